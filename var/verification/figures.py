"""Figures of verification scores."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from bstats.errors import listing
from bstats.figures import style
from bstats.figures.curves import legend
from bstats.figures.sheet import Sheet
from bstats.messages import log
from var.verification.paired import SIGNIFICANT

_OTHERS = {
    "rh": ("Relative humidity", 100.0, "%"),
    "speed": ("Wind speed", *style.display("u")),
    "radial_wind": ("Radial wind", *style.display("u")),
    "tv": ("Virtual temperature", *style.display("t")),
}


def _look(variable: str) -> tuple[str, float, str]:
    return _OTHERS.get(variable) or (style.heading(style.title(variable)), *style.display(variable))


def _circles(ax: Axes, x: pd.Series, y: pd.Series) -> None:
    ax.plot(
        x,
        y,
        "o",
        markersize=4,
        markerfacecolor="white",
        markeredgecolor="k",
        markeredgewidth=0.6,
    )


def profile(
    rows: pd.DataFrame, ax: Axes, name: str = "experiment", columns: tuple[str, ...] = ("rmse", "bias")
) -> None:
    """One variable's scores against pressure; circles mark significant differences from the first."""
    title, factor, unit = _look(rows["variable"].iloc[0])
    for number, (label, own) in enumerate(rows.groupby(name, sort=False)):
        for column, dash in zip(columns, "-:", strict=False):
            look: dict[str, Any] = style.line(number) | ({"linestyle": dash} if len(columns) > 1 else {})
            ax.plot(
                own[column] * factor,
                own["pressure_hpa"],
                gid=f"{label}, {column}" if len(columns) > 1 else label,
                marker="." if len(own) < 3 else "",
                **look,
            )
        marked = own[own["p_value"] < SIGNIFICANT]
        _circles(ax, marked[columns[0]] * factor, marked["pressure_hpa"])
    ax.axvline(0, color="0.7", linewidth=0.6, zorder=0)
    ax.set(title=title, xlabel=f"{'RMSE and bias' if len(columns) > 1 else 'RMSE'} ({unit})")
    style.pressure_axis(ax)
    legend(ax)
    style.record(
        ax, **{column: rows[column] for column in (name, "variable", "pressure_hpa", *columns, "p_value")}
    )


def _by_lead(rows: pd.DataFrame, ax: Axes) -> None:
    title, factor, unit = _look(rows["variable"].iloc[0])
    plane = rows.pivot(index="pressure_hpa", columns="lead_h", values="rmse_difference")
    style.shade(
        ax,
        plane.columns.to_numpy(float),
        plane.index.to_numpy(),
        factor * plane.to_numpy(),
        f"RMSE difference ({unit})",
    )
    marked = rows[rows["p_value"] < SIGNIFICANT]
    _circles(ax, marked["lead_h"], marked["pressure_hpa"])
    ax.set(title=f"{title}: {style.literal(rows['experiment'].iloc[0])}", xlabel="Lead (h)")
    style.pressure_axis(ax)
    style.record(
        ax,
        **{
            name: rows[name]
            for name in ("experiment", "variable", "pressure_hpa", "lead_h", "rmse_difference", "p_value")
        },
    )


def draw_profiles(scores: pd.DataFrame, folder: Path, against: str, note: str) -> None:
    aloft, control = scores.dropna(subset="pressure_hpa"), scores["experiment"].iloc[0]
    pooled, leads = (
        aloft[aloft["lead_h"] == "all"],
        aloft[(aloft["lead_h"] != "all") & (aloft["experiment"] != control)],
    )
    marks = f"Circles: the mean square error differs from that of {control} at the 5% level. {note}".strip()
    sheets = [
        Sheet(
            "profiles",
            f"Errors against {against}. {marks}",
            [partial(profile, rows) for _, rows in pooled.groupby("variable")],
            note=note,
        )
    ]
    if leads["lead_h"].nunique() > 1:
        panels = [partial(_by_lead, rows) for _, rows in leads.groupby(["variable", "experiment"])]
        sheets.append(
            Sheet(
                "rmse_difference",
                f"RMSE against {against}, less that of {control}. {marks}",
                panels,
                2,
                0.7,
                note,
            )
        )
    log.info(
        "Drew %s",
        listing(sheet.save(folder) for sheet in sheets if sheet.panels)
        or "nothing, as all scores are of the surface",
    )


def _by_threshold(rows: pd.DataFrame, column: str, title: str, ax: Axes) -> None:
    for number, (label, own) in enumerate(rows.groupby("experiment", sort=False)):
        ax.plot(own["threshold_mm"], own[column], gid=label, marker="o", markersize=2, **style.line(number))
    ax.axhline(1, color="0.7", linewidth=0.6, zorder=0)
    ax.set(
        xscale="log" if (rows["threshold_mm"] > 0).all() else "linear",
        xlabel="Threshold (mm)",
        title=title,
        ylim=(0, None),
    )
    ax.set_ylabel("Fractions skill score" if column == "fss" else "Frequency bias")
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    legend(ax)
    style.record(ax, **{name: rows[name] for name in ("experiment", "threshold_mm", "window_km", column)})


def draw_rain(table: pd.DataFrame, folder: Path, reference: str, note: str) -> None:
    panels = [
        partial(
            _by_threshold,
            table[table["window_km"] == np.min(table["window_km"])],
            "frequency_bias",
            "Frequency bias",
        )
    ]
    panels += [
        partial(_by_threshold, rows, "fss", f"Window {km:.0f} km") for km, rows in table.groupby("window_km")
    ]
    caption = f"Precipitation against {Path(reference).name}. Both scores are best at 1. {note}".strip()
    log.info("Drew %s", Sheet("rain_skill", caption, panels, note=note).save(folder))
