"""Diagnostics drawn as lines. Any number of B can be overlaid, also of other domains and levels."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bstats.errors import InputError
from bstats.figures import style
from bstats.figures.style import record, styled
from bstats.geometry.levels import nearest_in_log

Diagnostics = xr.DataTree | Mapping[str, xr.DataTree]

PREDICTOR_TITLES = {
    "pb": "balanced geopotential",
    "d_u": "unbalanced divergence",
    "t_u": "unbalanced temperature and pressure",
}


def each(diagnostics: Diagnostics, group: str, field: str) -> Iterator[tuple[int, str, xr.DataArray]]:
    """Number, label and values of every B that has this diagnostic."""
    trees = {"": diagnostics} if isinstance(diagnostics, xr.DataTree) else diagnostics
    found = [
        (n, label, t[group])
        for n, (label, t) in enumerate(trees.items())
        if group in t and field in t[group].data_vars
    ]
    if not found:
        raise InputError(f"The diagnostics have no {group} of '{field}'. Choose a field that B has.")
    for number, label, node in found:
        yield number, label, node.dataset[field]


def nearest_level(values: xr.DataArray, pressure_hpa: float) -> xr.DataArray:
    if "level" not in values.dims:
        return values
    return values.isel(level=nearest_in_log(values["pressure"].values / 100, pressure_hpa))


def legend(ax: Axes) -> None:
    lines = [line for line in ax.get_lines() if line.get_gid()]
    if lines:
        ax.legend(lines, [style.literal(line.get_gid()) for line in lines])


def _draw_profile(ax: Axes, values: xr.DataArray, factor: float, label: str, **look: Any) -> None:
    pressure = values["pressure"].values / 100 if "level" in values.dims else np.array([1013.25])
    ax.plot(
        np.atleast_1d(values.values) * factor,
        pressure,
        gid=label,
        marker="o",
        markersize=2 * (pressure.size < 20),
        **look,
    )
    record(
        ax,
        curve=label,
        field=str(values.name),
        pressure_hpa=pressure,
        value=values.values,
        units=values.attrs.get("units", ""),
    )


def _profile(
    ax: Axes | None,
    diagnostics: Diagnostics,
    group: str,
    field: str,
    factor: float,
    label: str,
    from_zero: bool = True,
) -> Axes:
    ax = style.axes(ax)
    labelled = not isinstance(diagnostics, xr.DataTree) and len(diagnostics) > 1
    curves = list(each(diagnostics, group, field))
    for number, name, values in curves:
        _draw_profile(ax, values, factor, name if labelled else "", **style.line(number))
    ax.margins(x=0.1)
    widest = 2 * ax.dataLim.x1  # a very wide band is cut off
    for number, name, _ in curves:
        tree = diagnostics if isinstance(diagnostics, xr.DataTree) else diagnostics[name]
        if (
            (node := tree.children.get(f"{group}_interval"))
            and field in node.data_vars
            and "level" in node[field].dims
        ):
            (lower, upper), pressure = node.dataset[field].values, node.dataset["pressure"].values / 100
            ax.fill_betweenx(
                pressure,
                lower * factor,
                upper * factor,
                color=style.line(number)["color"],
                alpha=0.2,
                linewidth=0,
            )
            record(
                ax,
                curve=f"{name} 95% interval".strip(),
                field=field,
                pressure_hpa=pressure,
                lower=lower,
                upper=upper,
            )
    if from_zero:
        ax.set_xlim(0, min(1.08 * ax.dataLim.x1, widest) if 0 < widest < np.inf else 1)
    ax.set(xlabel=label, title=style.heading(style.title(field)))
    style.pressure_axis(ax)
    legend(ax)
    return ax


@styled
def sigma_b(diagnostics: Diagnostics, field: str = "t", ax: Axes | None = None) -> Axes:
    """Standard deviation against pressure."""
    factor, unit = style.display(field)
    return _profile(ax, diagnostics, "sigma_b", field, factor, rf"$\sigma_b$ ({unit})")


@styled
def length_scale(diagnostics: Diagnostics, field: str = "t", ax: Axes | None = None) -> Axes:
    """Daley's length-scale against pressure."""
    return _profile(ax, diagnostics, "length_scale", field, 1e-3, "Length-scale (km)")


@styled
def spectrum(
    diagnostics: Diagnostics, field: str = "t", ax: Axes | None = None, *, pressure_hpa: float = 500
) -> Axes:
    """Variance for each unit of ln wavelength, which does not depend on the domain's size."""
    ax, (factor, unit) = style.axes(ax), style.display(field)
    curves = [
        (n, label, nearest_level(values, pressure_hpa))
        for n, label, values in each(diagnostics, "spectrum", field)
    ]
    levels = {
        f"{float(values['pressure']) / 100:.0f}" for *_, values in curves if "pressure" in values.coords
    }
    for number, label, values in curves:
        density = (values * values["wavenumber"])[1:]
        km = density["wavelength"].values / 1e3
        ax.plot(
            km, density.where(density > 0) * factor**2, gid=label * (len(curves) > 1), **style.line(number)
        )
        pressure = float(values["pressure"]) / 100 if "pressure" in values.coords else np.nan
        record(
            ax,
            curve=label,
            field=field,
            pressure_hpa=pressure,
            wavelength_km=km,
            value=density.values,
            units=values.attrs["units"],
        )
        tree = diagnostics if isinstance(diagnostics, xr.DataTree) else diagnostics[label]
        if (node := tree.children.get("cross_spectrum")) and field in node.data_vars:
            cross = (nearest_level(node.dataset[field], pressure_hpa) * values["wavenumber"])[1:]
            ax.plot(
                km,
                abs(cross.where(cross != 0)) * factor**2,
                gid=f"|E_kb| of {label}",
                color="k",
                linestyle="-.",
                linewidth=0.8,
            )
            record(
                ax,
                curve=f"E_kb of {label}",
                field=field,
                pressure_hpa=pressure,
                wavelength_km=km,
                value=cross.values,
            )
    if 0 < ax.dataLim.y1 < np.inf:
        ax.set(yscale="log", ylim=(max(ax.dataLim.y0 / 2, ax.dataLim.y1 * 1e-7), ax.dataLim.y1 * 2))
    where = f", {levels.pop()} hPa" if len(levels) == 1 else f", near {pressure_hpa:g} hPa" if levels else ""
    ax.set(
        ylabel=f"Variance per ln $k$ (({unit})$^2$)".replace("(K)", "K"),
        title=style.heading(style.title(field)) + where,
    )
    style.wavelength_axis(ax)
    legend(ax)
    return ax


@styled
def correlation_profile(
    diagnostics: Diagnostics, field: str = "t", ax: Axes | None = None, *, pressure_hpa: float = 500
) -> Axes:
    """Vertical correlation with the level nearest to a pressure."""
    ax, curves = style.axes(ax), list(each(diagnostics, "vertical_correlation", field))
    for number, label, values in curves:
        column = nearest_in_log(values["other_pressure"].values / 100, pressure_hpa)
        _draw_profile(ax, values.isel(other_level=column), 1, label * (len(curves) > 1), **style.line(number))
    _with_zero(ax).set(
        xlabel=f"Correlation with about {pressure_hpa:g} hPa", title=style.heading(style.title(field))
    )
    style.pressure_axis(ax)
    legend(ax)
    return ax


def _explained(
    ax: Axes, diagnostics: Diagnostics, group: str, field: str
) -> Iterator[tuple[xr.DataArray, str, dict[str, Any]]]:
    """Colour tells the predictors apart, and dashes the B."""
    curves = list(each(diagnostics, group, field))
    for number, label, values in curves:
        for colour, (predictor, name) in zip(style.COLOURS, PREDICTOR_TITLES.items(), strict=False):
            if (part := values.sel(predictor=predictor)).any():
                dash = style.line(number)["linestyle"]
                yield (
                    part,
                    f"{label}: {name}" if len(curves) > 1 else name,
                    {"color": colour, "linestyle": dash},
                )
    ax.set_title(style.heading(style.title(field)))
    legend(ax)


@styled
def explained_variance(
    diagnostics: Diagnostics, field: str = "q", ax: Axes | None = None, *, corrected: bool = False
) -> Axes:
    """The share of variance that each predictor explains: in B, or corrected for overfitting."""
    ax = style.axes(ax)
    for values, label, look in _explained(
        ax, diagnostics, "explained_variance" + "_corrected" * corrected, field
    ):
        _draw_profile(ax, values, 100, label, **look)
    ax.set(xlabel="Explained variance (%)", xlim=(min(0, 1.1 * ax.dataLim.x0), max(10, 1.1 * ax.dataLim.x1)))
    style.pressure_axis(ax)
    return ax


@styled
def explained_variance_by_scale(diagnostics: Diagnostics, field: str = "q", ax: Axes | None = None) -> Axes:
    """The same against wavelength, with variances summed over the levels."""
    ax = style.axes(ax)
    for values, label, look in _explained(ax, diagnostics, "explained_variance_by_scale", field):
        km = values["wavelength"].values[1:] / 1e3
        ax.plot(km, 100 * values.values[1:], gid=label, **look)
        record(ax, curve=label, field=field, wavelength_km=km, value=values.values[1:], units="1")
    ax.set(ylabel="Explained variance (%)", ylim=(0, max(10, 1.1 * ax.dataLim.y1)))
    style.wavelength_axis(ax)
    return ax


@styled
def skewness(diagnostics: Diagnostics, field: str = "q", ax: Axes | None = None) -> Axes:
    """Skewness of the errors against pressure."""
    return _with_zero(_profile(ax, diagnostics, "skewness", field, 1, "Skewness", from_zero=False))


@styled
def kurtosis(diagnostics: Diagnostics, field: str = "q", ax: Axes | None = None) -> Axes:
    """Excess kurtosis of the errors against pressure."""
    return _with_zero(_profile(ax, diagnostics, "kurtosis", field, 1, "Excess kurtosis", from_zero=False))


def _with_zero(ax: Axes) -> Axes:
    ax.axvline(0, color="0.7", linewidth=0.6, zorder=0)
    ax.set_xlim(min(ax.get_xlim()[0], -0.3), max(ax.get_xlim()[1], 0.3))
    return ax


@styled
def convergence(
    diagnostics: Diagnostics, field: str = "t", ax: Axes | None = None, *, pressure_hpa: float = 500
) -> Axes:
    """The standard deviation as samples are added."""
    ax, (factor, unit), curves = (
        style.axes(ax),
        style.display(field),
        list(each(diagnostics, "convergence", field)),
    )
    for number, label, values in curves:
        values = nearest_level(values, pressure_hpa)
        ax.plot(
            values["samples"],
            values * factor,
            gid=label * (len(curves) > 1),
            marker="." * (values.size < 20),
            **style.line(number),
        )
        record(
            ax, curve=label, field=field, samples=values["samples"], value=values, units=values.attrs["units"]
        )
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.set(xlabel="Samples", ylabel=rf"$\sigma_b$ ({unit})", title=style.heading(style.title(field)))
    legend(ax)
    return ax
