"""Diagnostics drawn against wavelength, or against the size of the sample."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bstats.figures import style
from bstats.figures.curves import Curve, Diagnostics, curves_of, figure, legend, nearest_level, shares_of
from bstats.figures.style import record
from bstats.variables import describe


def _density(spectrum: xr.DataArray, pressure_hpa: float) -> xr.DataArray:
    """Variance for each unit of ln wavenumber on one level, without the domain mean."""
    return (nearest_level(spectrum, pressure_hpa) * spectrum["wavenumber"])[1:]


def _draw_spectrum(ax: Axes, curve: Curve, factor: float, pressure_hpa: float) -> float:
    """Draw one B's spectrum, with E_kb if it has that.

    Returns the level's hPa, which a surface field lacks.
    """
    density = _density(curve.values, pressure_hpa)
    km = density["wavelength"].values / 1e3
    pressure = float(density["pressure"]) / 100 if "pressure" in density.coords else np.nan
    where = {"field": curve.values.name, "pressure_hpa": pressure, "wavelength_km": km}
    ax.plot(km, density.where(density > 0) * factor**2, gid=curve.legend, **curve.look)
    record(ax, curve=curve.label, **where, value=density.values, units=curve.values.attrs["units"])
    if (cross_spectrum := curve.beside("cross_spectrum")) is not None:
        cross = _density(cross_spectrum, pressure_hpa)
        size = abs(cross.where(cross != 0)) * factor**2
        ax.plot(km, size, gid=f"|E_kb| of {curve.label}", color="k", linestyle="-.", linewidth=0.8)
        record(ax, curve=f"E_kb of {curve.label}", **where, value=cross.values)
    return pressure


def _mark_means(ax: Axes, curves: list[Curve], factor: float, pressure_hpa: float) -> None:
    """Mark the variance of wavenumber 0, which has no place on the axis, by a dot and its share in words."""
    km = 2e-3 * max(float(curve.values["wavelength"][1]) for curve in curves)
    for row, curve in enumerate(reversed(curves)):
        variance = nearest_level(curve.values, pressure_hpa).values
        if not variance[0] > 1e-4 * variance.sum():
            continue
        share, colour = variance[0] / variance.sum(), curve.look["color"]
        ax.plot(km, variance[0] * factor**2, "o", markersize=3, color=colour)
        text = "domain mean: " + (f"{share:.0%}" if share >= 0.01 else "under 1%")
        ax.text(0.03, 0.03 + 0.08 * row, text, transform=ax.transAxes, size=6.5, color=colour)
        where = {"curve": f"{curve.label} domain mean".strip(), "field": curve.values.name}
        record(ax, **where, wavelength_km=np.inf, value=variance[0], units=curve.values.attrs["units"])


def _on_level(pressures: list[float], wanted: float) -> str:
    """The end of a title, for curves on these levels."""
    levels = {f"{pressure:.0f}" for pressure in pressures if np.isfinite(pressure)}
    if len(levels) > 1:
        return f", near {wanted:g} hPa"
    return f", {levels.pop()} hPa" if levels else ""


@figure
def spectrum(
    diagnostics: Diagnostics, field: str = "t", ax: Axes | None = None, *, pressure_hpa: float = 500
) -> Axes:
    """Variance for each unit of ln wavelength, which does not depend on the domain's size.

    A dot gives the variance of the domain's mean, wavenumber 0, and its share of the whole is written.
    """
    ax, (factor, unit) = style.axes(ax), style.display(field)
    curves = curves_of(diagnostics, "spectrum", field)
    pressures = [_draw_spectrum(ax, curve, factor, pressure_hpa) for curve in curves]
    _mark_means(ax, curves, factor, pressure_hpa)
    if 0 < (top := ax.dataLim.y1) < np.inf:
        style.powers_of_ten(ax)
        ax.set_ylim(np.clip(ax.dataLim.y0 / 2, top * 1e-7, top * 1e-2), top * 2)
    if (kind := describe(field).kind) in ("wind", "derivative"):
        style.marks(ax).compared = kind
    base = unit if unit.isalpha() else f"({unit})"
    ax.set_ylabel(f"Variance per ln k\n({base}$^2$)")
    ax.set_title(style.heading(style.title(field)) + _on_level(pressures, pressure_hpa))
    style.wavelength_axis(ax)
    legend(ax)
    return ax


@figure
def explained_variance_by_scale(diagnostics: Diagnostics, field: str = "q", ax: Axes | None = None) -> Axes:
    """The share of variance, summed over the levels, that each predictor explains at each wavelength."""
    ax = style.axes(ax)
    for curve, interval, control in shares_of(diagnostics, "explained_variance_by_scale", field):
        km = curve.values["wavelength"].values[1:] / 1e3
        for one in filter(None, [curve, control]):
            ax.plot(km, 100 * one.values.values[1:], gid=one.legend, **one.look)
            record(ax, curve=one.label, field=field, wavelength_km=km, value=one.values.values[1:], units="1")
        if interval is not None:
            lower, upper = interval.values[:, 1:]
            ax.fill_between(km, 100 * lower, 100 * upper, color=curve.look["color"], alpha=0.15, linewidth=0)
            record(
                ax,
                curve=f"{curve.label} 95% interval",
                field=field,
                wavelength_km=km,
                lower=lower,
                upper=upper,
            )
    style.marks(ax).compared = "explained"
    ax.set(ylabel="Explained variance (%)", ylim=(0, np.clip(1.1 * ax.dataLim.y1, 10, 100)))
    ax.set_title(style.heading(style.title(field)))
    style.wavelength_axis(ax)
    legend(ax)
    return ax


@figure
def convergence(
    diagnostics: Diagnostics, field: str = "t", ax: Axes | None = None, *, pressure_hpa: float = 500
) -> Axes:
    """The standard deviation as samples are added."""
    ax, (factor, unit) = style.axes(ax), style.display(field)
    for curve in curves_of(diagnostics, "convergence", field):
        values = nearest_level(curve.values, pressure_hpa)
        samples, marker = values["samples"], "." if values.size < 20 else ""
        ax.plot(samples, values * factor, gid=curve.legend, marker=marker, **curve.look)
        record(ax, curve=curve.label, field=field, samples=samples, value=values, units=values.attrs["units"])
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.set(xlabel="Samples", ylabel=rf"$\sigma_b$ ({unit})", title=style.heading(style.title(field)))
    legend(ax)
    return ax
