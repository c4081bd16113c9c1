"""Maps and cross-sections of an analysis increment."""

import numpy as np
from matplotlib.axes import Axes

from bstats.arrays import Array
from bstats.errors import InputError, require_choice
from bstats.figures import style
from bstats.figures.colours import Pale, about_zero
from bstats.figures.maps import arrows, draw_map
from bstats.geometry.levels import nearest_in_log
from bstats.variables import WIND, declare
from var.result import Analysis

WIND_VECTOR = "wind"
MOST_MARKED = 20  # places of observations
NODAL = 0.25  # a line with less of the mean square than this, against the best line's, would show nothing


def observed(result: Analysis) -> tuple[Array, Array, Array]:
    """Column, row and pressure in hPa of the observations that were used."""
    used = result.feedback[result.feedback["status"] == "used"]
    i, j = result._background.grid.locate(used["lon"].to_numpy(), used["lat"].to_numpy())
    return i, j, used["pressure_hpa"].fillna(1013.25).to_numpy()


def _mark(ax: Axes, x: Array, y: Array) -> None:
    if len(np.unique(np.c_[x, y].round(1), axis=0)) <= MOST_MARKED:
        ax.plot(x, y, "+", color="k", markersize=5, markeredgewidth=0.7, zorder=4, scalex=False, scaley=False)


def level_of(result: Analysis, pressure_hpa: float) -> tuple[int, str]:
    """The index of the nearest level, and the end of a title for it."""
    pressure = result._background.levels.pressure() / 100
    level = nearest_in_log(pressure, pressure_hpa)
    return level, f", {pressure[level]:.0f} hPa"


def wind_of(result: Analysis) -> Array:
    """The increment along the grid's axes, (component, level, y, x)."""
    return np.array([result._increment[result._layout[name]] for name in WIND])


def values_of(result: Analysis, field: str) -> Array:
    """A field's increment, or the length of the wind's."""
    declare(result._declared)
    vector = [WIND_VECTOR] if result._layout.has_wind else []
    require_choice("field", field, [*map(str, result.increment.data_vars), *vector])
    return np.hypot(*wind_of(result)) if field == WIND_VECTOR else result.increment[field].values


def look_of(field: str) -> tuple[str, float, str]:
    """A field's title, its factor from SI, and its unit."""
    if field == WIND_VECTOR:
        return "Wind", *style.display(WIND[0])
    return style.heading(style.title(field)), *style.display(field)


def wind_arrows(ax: Axes, result: Analysis, level: int, fastest: float | None = None) -> None:
    u, v = wind_of(result)[:, level]
    arrows(ax, result._background.grid, u, v, fastest or float(np.hypot(u, v).max()))


@style.styled
def increment_map(
    result: Analysis,
    field: str = "t",
    ax: Axes | None = None,
    *,
    pressure_hpa: float = 500,
    largest: float | None = None,
) -> Axes:
    """The increment on the level nearest to a pressure; the field "wind" is drawn with arrows.

    ``largest``, in SI units, fixes the scale.
    """
    ax, values, (title, factor, unit) = style.axes(ax), values_of(result, field), look_of(field)
    level, where = level_of(result, pressure_hpa)
    if values.ndim == 3:
        values, title = values[level], title + where
    limits = about_zero(largest, factor)
    if field == WIND_VECTOR:
        limits = Pale(0, largest or float(values.max()))
        wind_arrows(ax, result, level, largest)
    draw_map(ax, result._background.grid, values * factor, f"Increment ({unit})", limits)
    _mark(ax, *observed(result)[:2])
    ax.set_title(title)
    return ax


def section_line(result: Analysis, field: str, axis: str) -> int:
    """The grid column ("x") or row ("y") through the observations, unless the increment is 0 there."""
    i, j, _ = observed(result)
    places, others = (i, (0, 1)) if axis == "x" else (j, (0, 2))
    power = np.nansum(np.square(values_of(result, field), dtype=float), axis=others)
    through = round(float(np.median(places))) if places.size else power.size // 2
    return through if power[through] >= NODAL * power.max() else int(power.argmax())


@style.styled
def increment_section(
    result: Analysis,
    field: str = "t",
    ax: Axes | None = None,
    *,
    largest: float | None = None,
    column: int | None = None,
    row: int | None = None,
) -> Axes:
    """The increment from south to north along a grid ``column``, or from west to east along a ``row``.

    By default it is the column through the observations, unless the increment nearly vanishes there.
    """
    ax, values, (title, factor, unit) = style.axes(ax), values_of(result, field), look_of(field)
    if values.ndim != 3 or None not in (column, row):
        raise InputError("A section takes a field on levels, and a column or a row but not both.")
    state, (i, j, observed_hpa) = result._background, observed(result)
    if row is None:
        column = section_line(result, field, "x") if column is None else column
        values, places, step, direction = values[:, :, column], j, state.grid.spacing[1] / 1e3, "north"
    else:
        values, places, step, direction = values[:, row], i, state.grid.spacing[0] / 1e3, "east"
    km, pressure = np.arange(values.shape[1]) * step, state.levels.pressure() / 100
    style.shade(ax, km, pressure, values * factor, f"Increment ({unit})", about_zero(largest, factor))
    _mark(ax, places * step, observed_hpa)
    style.pressure_axis(ax)
    ax.set(xlabel=f"Distance {direction} (km)", title=title)
    style.record(
        ax,
        field=field,
        distance_km=km,
        pressure_hpa=pressure[:, None],
        value=values * factor,
        units=style.plain(unit),
    )
    return ax
