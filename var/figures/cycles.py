"""The course of a cycled assimilation: departures, spread against error, and the running B."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes

from bstats.figures import style
from bstats.figures.curves import legend
from bstats.figures.sheet import Panel, Sheet
from var.figures.captions import look_of
from var.figures.departures import along_cycles


class _View(NamedTuple):
    name: str
    label: str
    lines: dict[str, str]  # the columns, and their names in the legend
    caption: str


_VIEWS = (
    _View(
        "departures",
        "Departure",
        {"o_minus_b": "O-B", "o_minus_a": "O-A"},
        "Root-mean-square departures of observations from the background (O-B) and the analysis (O-A).",
    ),
    _View(
        "spread_and_error",
        "Size",
        {"error": "error", "spread": "spread"},
        "The true error of the backgrounds' mean, and the spread of any members, over all points.",
    ),
    _View(
        "spread_and_error_at_observations",
        "Size",
        {"observed_error": "error", "observed_spread": "spread"},
        "The members' spread at the observations, and the error of their mean. That error is the root of the "
        "mean squared departure less the observations' stated error variance, and is noisy if they are few.",
    ),
    _View(
        "running_b",
        "$\\sigma_b$",
        {"sigma_b": "running B"},
        "The running B's standard deviation after each cycle, as a root mean square over the levels.",
    ),
)


def _course(rows: pd.DataFrame, view: _View, ax: Axes) -> None:
    title, factor, unit = look_of(rows["variable"].iloc[0])
    lines = {name: label for name, label in view.lines.items() if rows[name].notna().any()}
    for (name, label), colour, dash in zip(lines.items(), style.COLOURS, ("-", "--"), strict=False):
        ax.plot(rows["time"], factor * rows[name], gid=label, color=colour, linestyle=dash, marker=".", ms=3)
    ax.set_ylim(0, 1.1 * factor * rows[list(lines)].max(axis=None) or 1)
    ax.set_ylabel(f"{view.label} ({style.literal(unit)})")
    ax.set_title(style.heading(style.literal(title)))
    along_cycles(ax, rows["time"])
    if len(lines) > 1:
        legend(ax)
    style.record(ax, **{name: rows[name] for name in ("time", "variable", *lines)})


def sheets(scores: pd.DataFrame, note: str) -> Iterator[Sheet]:
    """A sheet for each kind of score that the cycle has, with a panel for each variable."""
    for view in _VIEWS:
        known = scores.dropna(subset=list(view.lines), how="all")
        panels: list[Panel] = [
            partial(_course, rows, view) for _, rows in known.groupby("variable", sort=False)
        ]
        if panels:
            yield Sheet(view.name, view.caption, panels, 2, 0.55, note)
