"""Several analyses of one background, side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bstats.arrays import Array
from bstats.figures import style
from bstats.figures.colours import Pale
from bstats.figures.gallery import MOST_COLUMNS
from bstats.figures.maps import arrows, base_map, draw_map, isolines, record_map
from bstats.figures.sheet import Panel, Sheet
from bstats.forecasts.state import State
from bstats.variables import WIND, is_surface
from var.figures import panels
from var.figures.captions import covariances_in_words, note, observations_in_words
from var.figures.panels import WIND_VECTOR, level_of, look_of
from var.result import Analysis

_BACKGROUND, _ANALYSIS, _FLOW, _OUTLINE = style.COLOURS[1], "k", "0.45", style.COLOURS[2]


def _plane(state: State, field: str, level: int) -> Array:
    """(y, x), in the unit that is shown."""
    if field == WIND_VECTOR:
        return np.hypot(*(state[name][level] for name in WIND))
    return state[field][0 if is_surface(field) else level] * look_of(field)[1]


def _round_values(values: Array) -> tuple[Array, float]:
    """For isolines, and their spacing."""
    ends = np.nanpercentile(values, [1, 99])
    marks = np.asarray(MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(*ends))
    return marks, float(marks[1] - marks[0])


def _mark_mask(ax: Axes, mask: Array, step_km: float) -> None:
    """On a section, a line at each edge of a mask and a bar over the part within it."""
    limits, inside = ax.get_xlim(), np.r_[False, mask >= 0.5, False]
    for start, end in (np.flatnonzero(np.diff(inside)).reshape(-1, 2) - 0.5) * step_km:
        ax.axvspan(start, end, 0.975, 1, color=_OUTLINE, linewidth=0)
        ax.axvspan(start, end, edgecolor=_OUTLINE, fill=False, linewidth=0.6)
    ax.set_xlim(limits)


@dataclass(frozen=True)
class Comparison:
    results: Mapping[str, Analysis]
    fields: Sequence[str]
    pressure_hpa: float
    same_scale: bool
    flow: bool  # whether maps show the background too
    outline: Array | None  # a mask (y, x)

    @property
    def first(self) -> Analysis:
        return next(iter(self.results.values()))

    @property
    def level(self) -> int:
        return level_of(self.first, self.pressure_hpa)[0]

    def _title(self, ax: Axes, label: str, field: str) -> None:
        where = "" if is_surface(field) else level_of(self.first, self.pressure_hpa)[1]
        ax.set_title(f"{style.literal(label)}\n{look_of(field)[0]}{where}")

    def _sheet(self, name: str, caption: str, drawn: list[Panel], each: int) -> Sheet:
        """With a row for each field, if its ``each`` panels fit in one."""
        columns = max(each, 2) if each <= MOST_COLUMNS else 3
        rows = [
            drawn[start : start + each] + [None] * (-each % columns) for start in range(0, len(drawn), each)
        ]
        placed = drawn if each == 1 else [panel for row in rows for panel in row]
        scales = "" if self.same_scale else " Scales differ."
        caption = f"{caption}{scales} {covariances_in_words(self.results)}"
        return Sheet(
            name, caption, placed, columns, 0.7 if columns == 2 else 1.0, note(*self.results.values())
        )

    def _largest(self, field: str, level: int | None) -> float | None:
        """The size of all the increments, on one level or on all."""
        every = [panels.values_of(result, field) for result in self.results.values()]
        shown = [values if level is None or values.ndim == 2 else values[level] for values in every]
        return float(np.nanmax(np.abs(shown))) if self.same_scale else None

    def _map(self, label: str, field: str, ax: Axes) -> None:
        largest, state = self._largest(field, self.level), self.first._background
        panels.increment_map(self.results[label], field, ax, pressure_hpa=self.pressure_hpa, largest=largest)
        if self.outline is not None:
            isolines(ax, self.outline, np.array([0.5]), _OUTLINE)
        if self.flow and field in (WIND_VECTOR, *WIND):
            u, v = (state[name][self.level] for name in WIND)
            grid = np.arange(state.grid.nx), np.arange(state.grid.ny)
            ax.streamplot(*grid, u, v, density=0.4, color=_FLOW, linewidth=0.3, arrowsize=0.4)
        elif self.flow and field in state.layout:
            plane = _plane(state, field, self.level)
            isolines(ax, plane, _round_values(plane)[0], _FLOW)
        self._title(ax, label, field)

    def maps(self, name: str) -> Sheet:
        caption = f"Increments from {observations_in_words(self.first)}."
        if self.outline is not None:
            caption += " The green line is the edge of the mask."
        if self.flow:
            caption += " Grey lines are the background's isolines, or for wind its streamlines."
        drawn: list[Panel] = [
            partial(self._map, label, field) for field in self.fields for label in self.results
        ]
        return self._sheet(name, caption, drawn, len(self.results))

    def _section(self, label: str, field: str, ax: Axes) -> None:
        column, largest = panels.section_line(self.first, field, "x"), self._largest(field, None)
        panels.increment_section(self.results[label], field, ax, largest=largest, column=column)
        if self.outline is not None:
            _mark_mask(ax, self.outline[:, column], self.first._background.grid.spacing[1] / 1e3)
        ax.set_title(f"{style.literal(label)}\n{ax.get_title('left')}")

    def sections(self, name: str) -> Sheet:
        caption = f"Increments, from south to north, from {observations_in_words(self.first)}."
        if self.outline is not None:
            caption += " Green lines are the edges of the mask, and the bar at the top is where it holds."
        drawn: list[Panel] = [partial(self._section, label, f) for f in self.fields for label in self.results]
        return self._sheet(name, caption, drawn, len(self.results))

    def _isolines(self, label: str, state: State, field: str, ax: Axes) -> None:
        before, after = (_plane(one, field, self.level) for one in (self.first._background, state))
        for values, colour, dashes in ((before, _BACKGROUND, "--"), (after, _ANALYSIS, "-")):
            isolines(ax, values, _round_values(before)[0], colour, dashes)
        record_map(ax, state.grid, background=before, value=after, units=style.plain(look_of(field)[2]))
        self._title(base_map(ax, state.grid), label, field)

    def isolines(self, name: str, host: State | None) -> Sheet:
        """Whole fields, as in Guidard's figure 5."""
        states = {} if host is None else {"host": host}
        states |= {label: result._analysed() for label, result in self.results.items()}
        drawn: list[Panel] = []
        spacings = []
        for field in self.fields:
            drawn += [partial(self._isolines, label, state, field) for label, state in states.items()]
            title, _, unit = look_of(field)
            spacing = _round_values(_plane(self.first._background, field, self.level))[1]
            spacings.append(f"{spacing:g} {style.plain(unit)} for {title.lower()}")
        caption = (
            f"The field that each panel names (black) and the background (dashed, red), with isolines every "
            f"{' and '.join(spacings)}. The analyses use {observations_in_words(self.first)}."
        )
        return self._sheet(name, caption, drawn, len(states))

    def _background(self, field: str, ax: Axes) -> None:
        state = self.first._background
        plane = _plane(state, field, self.level)
        draw_map(ax, state.grid, plane, look_of(field)[2], Pale(np.nanmin(plane), np.nanmax(plane)))
        if state.layout.has_wind:
            u, v = (state[name][self.level] for name in WIND)
            arrows(ax, state.grid, u, v, float(np.nanmax(np.hypot(u, v))))
        self._title(ax, "background", field)

    def background(self, name: str) -> Sheet:
        held = [
            field for field in self.fields if field == WIND_VECTOR or field in self.first._background.layout
        ]
        drawn: list[Panel] = [partial(self._background, field) for field in held]
        return Sheet(name, "The background, with arrows for its wind.", drawn, 2, 0.7, note(self.first))
