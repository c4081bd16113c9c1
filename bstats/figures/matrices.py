"""Diagnostics of one B that are drawn as shaded planes."""

from collections.abc import Sequence

import xarray as xr
from matplotlib.axes import Axes

from bstats.figures import style
from bstats.figures.colours import Limits, about_zero
from bstats.figures.curves import curves_of, figure, nearest_level
from bstats.figures.style import record
from bstats.figures.vertical import Vertical


def _level_by_level(
    ax: Axes, values: xr.DataArray, factor: float, label: str, limits: Limits, of: Sequence[str] = ("", "")
) -> None:
    """Shade a matrix; ``of`` names the fields of its rows and columns, if they differ."""
    rows, columns = Vertical(values), Vertical(values, "other_")
    style.shade(ax, columns.positions, rows.positions, values.values * factor, label, limits)
    rows.label(ax, "y", of[0])
    columns.label(ax, "x", of[1])
    places = rows.columns(down=True) | columns.columns()
    record(ax, field=str(values.name), **places, value=values.values, units=values.attrs["units"])


@figure
def vertical_correlation(diagnostics: xr.DataTree, field: str = "t", ax: Axes | None = None) -> Axes:
    """Correlations between all levels."""
    ax, values = style.axes(ax), curves_of(diagnostics, "vertical_correlation", field)[0].values
    _level_by_level(ax, values, 1, "Correlation", (-1, 1))
    ax.set_title(style.heading(style.title(field)))
    return ax


@figure
def vertical_correlation_by_scale(
    diagnostics: xr.DataTree, field: str = "t", ax: Axes | None = None, *, pressure_hpa: float = 500
) -> Axes:
    """Correlation with one level, against wavelength and pressure."""
    ax, values = style.axes(ax), curves_of(diagnostics, "vertical_correlation_by_scale", field)[0].values
    values = nearest_level(values, pressure_hpa)[1:]
    values = values.dropna("wavenumber", how="all") if values.notnull().any() else values
    km, levels = values["wavelength"].values / 1e3, Vertical(values, "other_")
    style.shade(
        ax,
        km,
        levels.positions,
        values.values.T,
        f"Correlation with {float(values['pressure']) / 100:.0f} hPa",
        (-1, 1),
    )
    style.wavelength_axis(ax)
    levels.label(ax)
    ax.set_title(style.heading(style.title(field)))
    style.marks(ax).compared = "by scale"
    places = {name.removeprefix("other_"): column for name, column in levels.columns().items()}
    record(ax, field=field, wavelength_km=km[:, None], **places, value=values.values, units="1")
    return ax


def pair_of(covariance: xr.DataArray) -> list[str]:
    """The two fields of a cross-covariance."""
    return str(covariance.attrs.get("fields", "")).split() or str(covariance.name).split("_")


@figure
def cross_covariance(
    diagnostics: xr.DataTree, fields: str = "q_d", ax: Axes | None = None, *, largest: float | None = None
) -> Axes:
    """Covariance between two fields at one place, level by level; ``fields`` is such as "t_pb".

    ``largest``, in SI units, fixes the colour scale.
    """
    ax, values = style.axes(ax), curves_of(diagnostics, "cross_covariance", fields)[0].values
    first, second = pair_of(values)
    (left, left_unit), (right, right_unit) = style.display(first), style.display(second)
    unit = rf"{left_unit} $\times$ {right_unit}"
    _level_by_level(ax, values, left * right, unit, about_zero(largest, left * right), (first, second))
    ax.set_title(style.heading(f"{style.title(first)} with {style.title(second)}"))
    return ax
