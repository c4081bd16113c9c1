"""Diagnostics drawn as profiles, against pressure unless another vertical axis was chosen."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bstats.figures import style
from bstats.figures.curves import (
    ALL_COLUMNS_LOOK,
    CONTROL_LOOK,
    Curve,
    Diagnostics,
    curves_of,
    figure,
    legend,
    shares_of,
)
from bstats.figures.style import record
from bstats.figures.vertical import Vertical
from bstats.geometry.levels import nearest_in_log
from bstats.physics import STANDARD_PRESSURE
from bstats.variables import SURFACE_PRESSURE, describe, is_surface


def _at_lowest_level(curve: Curve) -> xr.DataArray:
    """A surface field's one value as a profile. It has 1013 hPa and the lowest level's number."""
    levels = curve.tree["sigma_b"].dataset
    lowest = levels["level"][[int(levels["pressure"].values.argmax())]].variable
    return curve.values.expand_dims("level").assign_coords(
        level=lowest, pressure=("level", [STANDARD_PRESSURE])
    )


def _draw_line(ax: Axes, curve: Curve, factor: float) -> None:
    values = curve.values if "level" in curve.values.dims else _at_lowest_level(curve)
    levels = Vertical(values)
    look: dict[str, Any] = {"marker": "o", "markersize": 2 if values.size < 20 else 0} | curve.look
    ax.plot(values.values * factor, levels.positions, gid=curve.legend, **look)
    levels.label(ax)
    units = values.attrs.get("units", "")
    record(
        ax, curve=curve.legend, field=str(values.name), **levels.columns(), value=values.values, units=units
    )


def _draw_interval(ax: Axes, curve: Curve, interval: xr.DataArray | None, factor: float) -> None:
    if interval is None or "level" not in interval.dims:
        return
    (lower, upper), levels = interval.values, Vertical(interval)
    colour = curve.look["color"]
    ax.fill_betweenx(levels.positions, lower * factor, upper * factor, color=colour, alpha=0.15, linewidth=0)
    label = f"{curve.label} 95% interval".strip()
    record(ax, curve=label, field=interval.name, **levels.columns(), lower=lower, upper=upper)


def _companions(curve: Curve, group: str) -> list[Curve]:
    """The curves that go with a class's: its control, and the same statistic over all its columns."""
    control = curve.companion(f"{group}_control", "control", CONTROL_LOOK)
    return list(
        filter(None, [control, curve.companion(f"{group}_all_columns", "all columns", ALL_COLUMNS_LOOK)])
    )


def _label(ax: Axes, field: str, quantity: str) -> Axes:
    ax.set(xlabel=quantity, title=style.heading(style.title(field)))
    legend(ax)
    return ax


def _profile(
    ax: Axes | None,
    diagnostics: Diagnostics,
    group: str,
    field: str,
    factor: float,
    quantity: str,
    from_zero: bool = True,
) -> Axes:
    ax, curves = style.axes(ax), curves_of(diagnostics, group, field)
    for curve in curves:
        _draw_line(ax, curve, factor)
        for other in _companions(curve, group):
            _draw_line(ax, other, factor)
    ax.margins(x=0.1)
    widest = 2 * ax.dataLim.x1  # a very wide band is cut off
    for curve in curves:
        _draw_interval(ax, curve, curve.beside(f"{group}_interval"), factor)
    if from_zero:
        ax.set_xlim(0, min(1.08 * ax.dataLim.x1, widest) if 0 < widest < np.inf else 1)
    return _label(ax, field, quantity)


def _with_zero(ax: Axes) -> Axes:
    ax.axvline(0, color="0.7", linewidth=0.6, zorder=0)
    ax.set_xlim(min(ax.get_xlim()[0], -0.3), max(ax.get_xlim()[1], 0.3))
    return ax


def _at_surface(
    ax: Axes | None, diagnostics: Diagnostics, group: str, field: str, factor: float, quantity: str
) -> Axes:
    """A bar for each B, with its 95% interval."""
    ax, curves = style.axes(ax), curves_of(diagnostics, group, field)
    for row, curve in enumerate(curves):
        value, interval = float(curve.values), curve.beside(f"{group}_interval")
        lower, upper = (np.nan, np.nan) if interval is None else interval.values
        ax.plot([0, value * factor], [row, row], gid=curve.legend, **curve.look)
        ax.plot(value * factor, row, "o", markersize=3, color=curve.look["color"])
        band = {"color": curve.look["color"], "alpha": 0.2, "linewidth": 0}
        ax.fill_betweenx([row - 0.2, row + 0.2], lower * factor, upper * factor, **band)
        units = curve.values.attrs["units"]
        record(ax, curve=curve.legend, field=field, value=value, units=units, lower=lower, upper=upper)
    largest = factor * max(float(curve.values.fillna(0)) for curve in curves)
    ax.set_xlim(0, min(1.08 * ax.dataLim.x1, 2 * largest) if largest else 1)
    title = "surface pressure" if field == SURFACE_PRESSURE else style.title(field)
    ax.set(ylim=(len(curves) - 0.3, -0.7), yticks=[], xlabel=quantity, title=style.heading(title))
    legend(ax)
    return ax


@figure
def sigma_b(diagnostics: Diagnostics, field: str = "t", ax: Axes | None = None) -> Axes:
    """Standard deviation against pressure. That of ``lnsp`` is shown in hPa, at 1013 hPa."""
    factor, unit = (STANDARD_PRESSURE / 100, "hPa") if field == SURFACE_PRESSURE else style.display(field)
    draw = _at_surface if is_surface(field) else _profile
    ax = draw(ax, diagnostics, "sigma_b", field, factor, rf"$\sigma_b$ ({unit})")
    if (kind := describe(field).kind) in ("wind", "derivative"):
        style.marks(ax).compared = kind
    return ax


@figure
def length_scale(diagnostics: Diagnostics, field: str = "t", ax: Axes | None = None) -> Axes:
    """Daley's length-scale against pressure."""
    if is_surface(field):
        return _at_surface(ax, diagnostics, "length_scale", field, 1e-3, "Length-scale (km)")
    ax = _profile(ax, diagnostics, "length_scale", field, 1e-3, "Length-scale (km)")
    style.marks(ax).compared = "derivative" if describe(field).kind == "derivative" else "length"
    return ax


@figure
def correlation_profile(
    diagnostics: Diagnostics, field: str = "t", ax: Axes | None = None, *, pressure_hpa: float = 500
) -> Axes:
    """Vertical correlation with the level nearest to a pressure."""
    ax = style.axes(ax)
    for curve in curves_of(diagnostics, "vertical_correlation", field):
        column = nearest_in_log(curve.values["other_pressure"].values / 100, pressure_hpa)
        for one in (curve, *_companions(curve, "vertical_correlation")):
            _draw_line(ax, replace(one, values=one.values.isel(other_level=column)), 1)
    style.marks(ax).compared = "correlation"
    return _label(_with_zero(ax), field, f"Correlation with\nabout {pressure_hpa:g} hPa")


@figure
def explained_variance(
    diagnostics: Diagnostics, field: str = "q", ax: Axes | None = None, *, corrected: bool = False
) -> Axes:
    """The share of variance that each predictor explains: in B, or in samples left out of the fit."""
    ax = style.axes(ax)
    group = "explained_variance_corrected" if corrected else "explained_variance"
    for curve, interval, control in shares_of(diagnostics, group, field):
        for one in filter(None, [curve, control]):
            _draw_line(ax, one, 100)
        _draw_interval(ax, curve, interval, 100)
    ax.set_xlim(min(0, 1.1 * ax.dataLim.x0), np.clip(1.1 * ax.dataLim.x1, 10, 100))
    style.marks(ax).compared = "explained"
    return _label(ax, field, "Explained variance (%)")


@figure
def skewness(diagnostics: Diagnostics, field: str = "q", ax: Axes | None = None) -> Axes:
    """Skewness of the errors against pressure."""
    return _with_zero(_profile(ax, diagnostics, "skewness", field, 1, "Skewness", from_zero=False))


@figure
def kurtosis(diagnostics: Diagnostics, field: str = "q", ax: Axes | None = None) -> Axes:
    """Excess kurtosis of the errors against pressure."""
    return _with_zero(_profile(ax, diagnostics, "kurtosis", field, 1, "Excess kurtosis", from_zero=False))
