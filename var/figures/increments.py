"""The figures of one analysis."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from bstats.figures import style
from bstats.figures.sheet import Panel, Sheet
from bstats.messages import log
from bstats.paths import PathLike
from bstats.variables import WIND, is_optional, is_surface, original
from var.covariance.localisation import Diagnosis
from var.figures import panels
from var.figures.captions import note, observations_in_words
from var.result import Analysis

FAINT = 0.4  # of a field's largest increment: a level with less gives way to the level that has most


@style.styled
def _localisation(diagnosis: Diagnosis, ax: Axes) -> None:
    km, chosen = diagnosis.separation / 1e3, np.exp(-((diagnosis.separation / diagnosis.length) ** 2) / 2)
    curves = {
        "optimal localisation": diagnosis.optimal,
        f"chosen, L = {diagnosis.length / 1e3:.0f} km": chosen,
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
    sheets = [increment_sheet(result, "increment", 500)]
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
            "The localisation that the ensemble's sampling noise alone calls for, and the Gaussian that "
            "leaving members out chose; with bands of scales, that of the middle band."
        )
        sheets.append(
            Sheet(
                "localisation", caption, [partial(_localisation, result.localisation)], 2, 0.8, note(result)
            )
        )
    for sheet in sheets:
        sheet.save(folder)
    log.info("Drew %d figures in %s", len(sheets), folder)


def _map(result: Analysis, field: str, pressure_hpa: float, lines: dict[str, int], ax: Axes) -> None:
    """With the wind, and the lines of the sections."""
    size, level = np.abs(result.increment[field].fillna(0).values), panels.level_of(result, pressure_hpa)[0]
    if size[level].max() < FAINT * size.max():
        level = int(size.max(axis=(1, 2)).argmax())
    pressure_hpa = result._background.levels.pressure()[level] / 100
    panels.increment_map(result, field, ax, pressure_hpa=pressure_hpa, largest=float(size.max()))
    if result._layout.has_wind:
        panels.wind_arrows(ax, result, level)
    if lines:
        ax.axvline(lines["column"], color="k", linewidth=0.4, linestyle="--")
        ax.axhline(lines["row"], color="k", linewidth=0.4, linestyle="--")


def _row(result: Analysis, field: str, pressure_hpa: float) -> list[Panel]:
    """A map, and a section each way."""
    if len(result._background.levels) == 1:
        return [partial(_map, result, field, pressure_hpa, {})]
    column, row = (panels.section_line(result, field, axis) for axis in "xy")
    section = partial(
        panels.increment_section, result, field, largest=float(abs(result.increment[field]).max())
    )
    first = partial(_map, result, field, pressure_hpa, {"column": column, "row": row})
    return [first, partial(section, column=column), partial(section, row=row)]


def increment_sheet(result: Analysis, name: str, pressure_hpa: float) -> Sheet:
    """A row for each field that the analysis changes."""
    analysed = sorted(result._layout.variables, key=lambda field: field in WIND)
    shown = [original(field) for field in analysed if field in result._changed] or [original(analysed[0])]
    drawn = [panel for field in shown if not is_surface(field) for panel in _row(result, field, pressure_hpa)]
    caption = f"Increment from {observations_in_words(result)}."
    if drawn:
        caption += (
            " Each map is on the level that its title gives, and any arrows show the wind's increment there."
        )
    if drawn and len(result._background.levels) > 1:
        caption += " The sections follow its dashed lines."
    of_pressure = not drawn or set(result.feedback["variable"]) == {"sp"}
    flat = [field for field in shown if is_surface(field) and (is_optional(field) or of_pressure)]
    if drawn:
        drawn += [None] * (-len(flat) % 3)  # which puts these to the right, where the colour bars are
    drawn += [partial(panels.increment_map, result, field) for field in flat]
    if unchanged := [style.title(field) for field in analysed if field not in result._changed]:
        caption += f" Unchanged: {', '.join(unchanged)}."
    return Sheet(name, f"{caption} B: {result._origin}.", drawn, 3, 0.9, note(result))
