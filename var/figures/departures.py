"""Counts of observations, and the mean and spread of their departures, by cycle, level and station."""

import re
from collections.abc import Collection, Iterator
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator

from bstats.figures import style
from bstats.figures.curves import legend
from bstats.figures.sheet import Panel, Sheet
from var.figures.captions import look_of
from var.observations.rows import USED
from var.observations.screening import layer_of

MOST_NAMED = 6  # stations on a panel
_DEPARTURES = {"o_minus_b": "O-B", "o_minus_a": "O-A"}


def statistics(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """How many rows there are and were used, and the mean and spread of all their departures."""
    groups = rows.assign(used=rows["status"] == USED).groupby(keys)
    moments = {
        f"{how}_{name}": (name, own)
        for name in _DEPARTURES
        for how, own in (("mean", "mean"), ("spread", "std"))
    }
    return groups.agg(count=("used", "size"), used=("used", "sum"), **moments).reset_index()


def along_cycles(ax: Axes, cycles: pd.Series) -> None:
    """Label the x axis with times, or with the numbers of files that have none."""
    if pd.api.types.is_numeric_dtype(cycles):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set_xlabel("File")
    else:
        ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=6))
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        ax.set_xlabel("Time (UTC)")


def _lines(
    table: pd.DataFrame,
    key: str,
    lines: dict[str, tuple[str, dict[str, Any]]],
    label: str,
    factor: float,
    ax: Axes,
) -> None:
    """Some columns against the cycle, the level or the station's number."""
    is_upright, are_points = key == "pressure_hpa", key == "number" or len(table) < 3
    for name, (title, look) in lines.items():
        along, values = table[key], factor * table[name]
        x, y = (values, along) if is_upright else (along, values)
        points: dict[str, Any] = {
            "linestyle": "none",
            "marker": "." if look["linestyle"] == "-" else "x",
            "markersize": 2.5,
        }
        ax.plot(x, y, gid=title, **look | (points if are_points else {}))
    (ax.axvline if is_upright else ax.axhline)(0, color="0.7", linewidth=0.6, zorder=0)
    (ax.set_xlabel if is_upright else ax.set_ylabel)(label)
    if is_upright:
        style.pressure_axis(ax)
    elif key == "cycle":
        along_cycles(ax, table[key])
    else:
        ax.set_xlabel("Station, in order of name")
    ax.set_title(style.heading(style.literal(look_of(table["variable"].iloc[0])[0])))
    legend(ax)
    style.record(
        ax, **{name: table[name] for name in ("variable", "station" if key == "number" else key, *lines)}
    )


def _counts(table: pd.DataFrame, key: str, ax: Axes) -> None:
    looks: dict[str, tuple[str, dict[str, Any]]] = {
        "count": ("all", {"color": "0.6", "linestyle": "-"}),
        "used": ("used", {"color": "k", "linestyle": ":"}),
    }
    _lines(table, key, looks, "Number", 1, ax)


def _departures(table: pd.DataFrame, key: str, named: Collection[str], ax: Axes) -> None:
    _, factor, unit = look_of(table["variable"].iloc[0])
    lines = {
        f"{how}_{name}": (f"{how} of {title}", {"color": style.COLOURS[number], "linestyle": dash})
        for number, (name, title) in enumerate(_DEPARTURES.items())
        for how, dash in (("mean", "-"), ("spread", "--"))
    }
    _lines(table, key, lines, f"Departure ({style.literal(unit)})", factor, ax)
    for row in table[table["station"].isin(named)][:MOST_NAMED].itertuples() if key == "number" else ():
        point = row.number, factor * max(row.mean_o_minus_b, row.spread_o_minus_b, key=abs)
        ax.annotate(style.literal(row.station), point, (3, -3), textcoords="offset points", size=6, va="top")


def sheets(rows: pd.DataFrame, accused: pd.DataFrame, note: str) -> Iterator[Sheet]:
    """For each type, sheets by cycle, by level and by station. The ``accused`` stations are named."""
    for number, (kind, own) in enumerate(rows.groupby("type")):
        stem = re.sub(r"\W", "_", str(kind), flags=re.ASCII)[:30] or "all"
        stem += str(number) * (stem != (kind or "all"))
        own = own.assign(pressure_hpa=layer_of(own), number=pd.factorize(own["station"], sort=True)[0] + 1)
        views = {"time": (own, ["cycle"]), "level": (own[own["pressure_hpa"] > 0], ["pressure_hpa"])}
        for name, (part, keys) in (views | {"station": (own, ["number", "station"])}).items():
            panels: list[Panel] = []
            for variable, table in statistics(part, ["variable", *keys]).groupby("variable"):
                of_it = accused["variable"].isin([variable, "wind" if variable in ("u", "v") else variable])
                named = set(accused["station"][of_it & (accused["type"] == kind)])
                panels += [partial(_counts, table, keys[0]), partial(_departures, table, keys[0], named)]
            caption = (
                f"Observations{f' of the type {kind}' * bool(kind)} by {name}: their number, and the mean "
                "and standard deviation of their departures from the background (O-B) and the analysis "
                "(O-A). Observations that were compared but not used count too."
            )
            if panels:
                yield Sheet(f"{stem}_by_{name}", caption, panels, 2, 0.45, note)
