"""Maps and cross-sections of an analysis increment."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from bstats.arrays import Array
from bstats.figures import style
from bstats.figures.gallery import caveat
from bstats.figures.maps import draw_map
from bstats.figures.sheet import Sheet
from bstats.geometry.levels import nearest_in_log
from bstats.messages import log
from bstats.paths import PathLike
from bstats.variables import WIND, is_optional, is_surface, original
from var.covariance.localisation import Diagnosis
from var.result import Analysis

_MARK = {"marker": "+", "color": "k", "linestyle": "none", "markersize": 5, "markeredgewidth": 0.7}


def _observed(result: Analysis) -> tuple[Array, Array, Array]:
    """Column, row and pressure in hPa of the observations that were used."""
    used = result.feedback[result.feedback["status"] == "used"]
    i, j = result._background.grid.locate(used["lon"].to_numpy(), used["lat"].to_numpy())
    return i, j, used["pressure_hpa"].fillna(1013.25).to_numpy()


def _limits(largest: float | None, factor: float) -> tuple[float, float] | str:
    return (-largest * factor, largest * factor) if largest else "diverging"


@style.styled
def increment_map(
    result: Analysis,
    field: str = "t",
    ax: Axes | None = None,
    *,
    pressure_hpa: float = 500,
    largest: float | None = None,
) -> Axes:
    """The increment on the level nearest to a pressure. ``largest``, in SI units, fixes the scale."""
    ax, state, (factor, unit) = style.axes(ax), result._background, style.display(field)
    pressure, values, where = state.levels.pressure() / 100, result.increment[field].values, ""
    if values.ndim == 3:
        level = nearest_in_log(pressure, pressure_hpa)
        values, where = values[level], f", {pressure[level]:.0f} hPa"
    draw_map(ax, state.grid, values * factor, f"Increment ({unit})", _limits(largest, factor))
    i, j, _ = _observed(result)
    if i.size <= 20:
        ax.plot(i, j, **_MARK)  # type: ignore[arg-type]
    ax.set_title(style.heading(style.title(field)) + where)
    return ax


@style.styled
def increment_section(
    result: Analysis, field: str = "t", ax: Axes | None = None, *, largest: float | None = None
) -> Axes:
    """The increment from south to north, along the grid column through the observations."""
    ax, state, (factor, unit) = style.axes(ax), result._background, style.display(field)
    i, j, observed = _observed(result)
    column = round(float(np.median(i))) if i.size else state.grid.nx // 2
    step = state.grid.spacing[1] / 1e3
    km, pressure = np.arange(state.grid.ny) * step, state.levels.pressure() / 100
    values = result.increment[field].values[:, :, column]
    style.shade(ax, km, pressure, values * factor, f"Increment ({unit})", _limits(largest, factor))
    if i.size <= 20:
        ax.plot(j * step, observed, scalex=False, scaley=False, **_MARK)  # type: ignore[arg-type]
    style.pressure_axis(ax)
    ax.set(xlabel="Distance north (km)", title=style.heading(style.title(field)))
    style.record(
        ax,
        field=field,
        distance_km=km,
        pressure_hpa=pressure[:, None],
        value=values * factor,
        units=style.plain(unit),
    )
    return ax


@style.styled
def _localisation(diagnosis: Diagnosis, ax: Axes) -> None:
    km, fitted = diagnosis.separation / 1e3, np.exp(-((diagnosis.separation / diagnosis.length) ** 2) / 2)
    curves = {
        "optimal localisation": diagnosis.optimal,
        f"Gaussian, L = {diagnosis.length / 1e3:.0f} km": fitted,
        "mean correlation": diagnosis.correlation,
    }
    for number, (label, values) in enumerate(curves.items()):
        ax.plot(km, values, label=label, **style.line(number))
        style.record(ax, curve=label, separation_km=km, value=values)
    ax.set(
        xlabel="Separation (km)",
        xlim=(0, min(km[-1], 5e-3 * diagnosis.length)),
        ylabel="Localisation or correlation",
    )
    ax.set_title(f"Ensemble weight {diagnosis.weight:.2f}")
    ax.legend()


@style.styled
def _convergence(result: Analysis, ax: Axes) -> None:
    history = result.history
    for number, name in enumerate(name for name in ("J", "Jb", "Jo", "Jk") if name in history):
        ax.plot(history[name].to_numpy(), label=name, **style.line(number))
        style.record(
            ax, curve=name, outer=history["outer"], iteration=history["iteration"], value=history[name]
        )
    ax.set(xlabel="Iteration", ylabel="Cost", title="Minimisation")
    ax.legend()


def draw_analysis(result: Analysis, folder: PathLike) -> None:
    sheets = [increment_sheet(result, "increment", "Analysis increment.", 500)]
    if len(result.history):
        sheets.append(
            Sheet(
                "convergence",
                "The cost function and its terms.",
                [partial(_convergence, result)],
                2,
                0.8,
                note(result),
            )
        )
    if result.localisation is not None:
        caption = (
            "The localisation that the ensemble's own sampling noise calls for, and the Gaussian that is "
            "used."
        )
        sheets.append(
            Sheet(
                "localisation", caption, [partial(_localisation, result.localisation)], 2, 0.8, note(result)
            )
        )
    for sheet in sheets:
        sheet.save(folder)
    log.info("Drew %d figures in %s", len(sheets), folder)


def note(result: Analysis) -> str:
    return caveat([result._origin, "Synthetic" if result._background.forecast.synthetic else ""])


def increment_sheet(result: Analysis, name: str, caption: str, pressure_hpa: float) -> Sheet:
    """A map and a section of each analysed field."""
    panels = []
    analysed = [original(name) for name in result._layout.scalars] + [n for n in WIND if n in result._layout]
    aloft = [name for name in analysed if not is_surface(name)]
    for field in aloft:
        largest = float(np.abs(result.increment[field]).max())
        panels.append(partial(increment_map, result, field, pressure_hpa=pressure_hpa, largest=largest))
        if len(result._background.levels) > 1:
            panels.append(partial(increment_section, result, field, largest=largest))
    flat = [name for name in analysed if is_surface(name) and (is_optional(name) or not aloft)]
    panels += [partial(increment_map, result, name) for name in flat]
    caption += f" Left: maps. Right: sections from south to north. B: {result._origin}."
    return Sheet(name, caption, panels, 2, 0.62, note(result))
