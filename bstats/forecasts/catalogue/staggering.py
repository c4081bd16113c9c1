"""Fields between temperature's points or levels are read at those, and written back where they lie."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np

from bstats.arrays import Array
from bstats.forecasts.catalogue.forecast import Forecast, grouped
from bstats.formats.fields import HALF_LEVELS, PRESSURE, Field, Key, Kind
from bstats.formats.interface import Change
from bstats.geometry.grid import Grid
from bstats.geometry.interpolation import shifted
from bstats.variables import TABLE, WIND, is_optional, is_users, state_name

ON_HALF_LEVELS = ("wz", "w", "gh")  # what a model may keep there

Shift = tuple[float, float]  # in y and x: where the first point that is wanted lies, in stored steps
Parts = tuple[tuple[Field, float], ...]  # stored fields, and their weights


@dataclass(frozen=True, slots=True)
class Moved:
    """A field's source that is a weighted sum of stored fields, taken ``shift`` away."""

    parts: Parts
    shape: tuple[int, int] | None = None  # if it is shifted
    shift: Shift = (0.0, 0.0)

    @property
    def format(self) -> str:
        return self.parts[0][0].source.format

    @property
    def path(self) -> str:
        return self.parts[0][0].source.path

    @property
    def converts(self) -> bool:
        return self.parts[0][0].source.converts

    def unconverted(self) -> "Moved":
        parts = tuple((replace(item, source=item.source.unconverted()), w) for item, w in self.parts)
        return replace(self, parts=parts)

    def read(self, compact: bool = False) -> Array:
        planes = np.stack([item.source.read() for item, _ in self.parts])
        weights = np.array([weight for _, weight in self.parts])
        if self.parts[0][0].kind.name == PRESSURE:
            values = np.exp(np.tensordot(weights, np.log(planes), 1))
        else:
            values = np.tensordot(weights, planes, 1)
        if self.shape is None:
            return np.asarray(values)
        moved = shifted(values, self.shift, self.shape)
        return np.maximum(moved, np.minimum(np.nanmin(values), 0)) if _is_amount(self.parts[0][0]) else moved


def _is_amount(item: Field) -> bool:
    return item.kind.name in TABLE and TABLE[item.kind.name].never_negative


def destagger(forecast: Forecast) -> None:
    """Bring a forecast's fields to the levels and points of its temperature. Wind keeps its own levels."""
    aloft = [item.kind for item in forecast.fields.values() if item.kind.aloft]
    scalars = [kind for kind in aloft if kind.name not in WIND]
    main = [kind for kind in scalars if state_name(kind.name) == "t"] or scalars or aloft
    if levels := {kind.level: kind for kind in main if kind.level_type == "hybrid" and not kind.coefficients}:
        columns = grouped(forecast.fields.values(), lambda item: item.key[:2])
        for (name, level_type), column in columns.items():
            if level_type in ("hybrid", HALF_LEVELS) and name not in WIND:
                _to_levels(forecast, {item.kind.level: item for item in column}, levels)
    elif main:
        _from_interfaces(forecast, main)
    if grid := _mass_grid(main if scalars else [], aloft):
        _to_points(forecast, grid)


def _to_levels(forecast: Forecast, column: dict[float, Field], levels: dict[float, Kind]) -> None:
    own, first = next(iter(column.values())).kind, next(iter(levels.values()))
    if own.heights and first.heights:
        if all(column[n].kind.heights == levels[n].heights for n in column.keys() & levels.keys()):
            return
        reached = [n for n in levels if {n, n + 1} & column.keys()]
        parts = {n: _around(list(column.values()), levels[n]) for n in reached}
    elif own.level_type == HALF_LEVELS or (
        (own.name in ON_HALF_LEVELS or is_users(own.name)) and column.keys() == {*levels, max(levels) + 1}
    ):
        parts = {n: ((column[n], 0.5), (column[n + 1], 0.5)) for n in levels if {n, n + 1} <= column.keys()}
    else:
        return
    for item in column.values() if parts else ():
        del forecast.fields[item.key]
    for number, pair in parts.items():
        kind = replace(own, level_type="hybrid", level=number, heights=levels[number].heights)
        forecast.fields[kind.key] = replace(pair[0][0], kind=kind, source=Moved(pair))


def _from_interfaces(forecast: Forecast, main: list[Kind]) -> None:
    """Interpolate added variables from the interfaces to pressure or hybrid levels, linearly in pressure."""
    added = (item for item in forecast.fields.values() if _may_be_added(item.kind))
    for (_, level_type), column in grouped(added, lambda item: item.key[:2]).items():
        levels = {kind.nominal_pressure: kind for kind in main if kind.level_type == level_type}
        column = sorted(column, key=lambda item: item.kind.nominal_pressure)
        faces, middles = np.array([item.kind.nominal_pressure for item in column]), np.sort(list(levels))
        if len(faces) != len(middles) + 1 or not len(middles):
            continue
        shares = (middles - faces[:-1]) / np.diff(faces)
        if not ((shares > 0.1) & (shares < 0.9)).all():
            continue
        for item in column:
            del forecast.fields[item.key]
        for middle, share, (upper, lower) in zip(middles, shares, pairwise(column), strict=True):
            kind = replace(upper.kind, level=levels[middle].level, coefficients=levels[middle].coefficients)
            forecast.fields[kind.key] = replace(
                upper, kind=kind, source=Moved(((upper, 1 - share), (lower, share)))
            )


def _may_be_added(kind: Kind) -> bool:
    placed = kind.level_type == "pressure" or kind.coefficients is not None
    return placed and not kind.aloft and (is_users(kind.name) or is_optional(kind.name))


def _height(kind: Kind) -> float:
    return kind.heights[0] if kind.heights else 0.0


def _around(column: list[Field], wanted: Kind) -> Parts:
    """The weights that interpolate a column linearly in height.

    Beyond the outer levels only pressure is continued.
    """
    column = sorted(column, key=lambda item: _height(item.kind))
    if len(column) == 1:
        return ((column[0], 1.0),)
    heights = [_height(item.kind) for item in column]
    upper = int(np.clip(np.searchsorted(heights, _height(wanted)), 1, len(column) - 1))
    share = (_height(wanted) - heights[upper - 1]) / (heights[upper] - heights[upper - 1])
    if column[0].kind.name != PRESSURE:
        share = min(max(share, 0.0), 1.0)
    return (column[upper - 1], 1 - share), (column[upper], share)


def _mass_grid(scalars: list[Kind], aloft: list[Kind]) -> Grid | None:
    """The grid of the scalars; or, if there is only wind, the columns of v with the rows of u."""
    if scalars:
        return scalars[0].grid if isinstance(scalars[0].grid, Grid) else None
    u, v = (next((kind.grid for kind in aloft if kind.name == name), None) for name in WIND)
    return replace(u, nx=v.nx, x0=v.x0) if isinstance(u, Grid) and isinstance(v, Grid) else None


@lru_cache(maxsize=32)
def _shift(stored: Grid, wanted: Grid) -> Shift | None:
    """The half steps by which a stored grid is moved from the wanted one; None if it differs otherwise."""
    if stored.projection != wanted.projection or np.abs(np.subtract(stored.shape, wanted.shape)).max() > 1:
        return None
    last = np.array([[0, wanted.nx - 1], [0, wanted.ny - 1]])
    offsets = np.array(stored.locate(*wanted.lonlat(*last))) - last  # (x or y, first or last point)
    halves = np.round(2 * offsets[:, :1]) / 2
    if np.abs(offsets - halves).max() > 0.1 or np.abs(halves).max() != 0.5:
        return None
    return float(halves[1, 0]), float(halves[0, 0])


def _to_points(forecast: Forecast, grid: Grid) -> None:
    grids = {id(item.kind.grid): item.kind.grid for item in forecast.fields.values()}
    shifts = {n: _shift(own, grid) for n, own in grids.items() if isinstance(own, Grid) and own != grid}
    for key, item in forecast.fields.items() if any(shifts.values()) else ():
        if shift := shifts.get(id(item.kind.grid)):
            parts = item.source.parts if isinstance(item.source, Moved) else ((item, 1.0),)
            source = Moved(parts, grid.shape, shift)
            forecast.fields[key] = replace(item, kind=replace(item.kind, grid=grid), source=source)


Share = tuple[Moved, Callable[[], Array], float]  # a moved field, its new values, and a part's weight in it


def restaggered(change: Change) -> Change:
    """The same change, of the fields as they are stored. Only increments are interpolated."""
    moved = {key: item.source for key, item in change.fields.items() if isinstance(item.source, Moved)}
    fields = {key: item for key, item in change.fields.items() if key not in moved}
    new = {key: values for key, values in change.new.items() if key not in moved}
    shares: dict[Key, list[Share]] = {}
    for key, source in moved.items():
        for item, weight in source.parts:
            fields[item.key] = item
            if key in change.new:
                shares.setdefault(item.key, []).append((source, change.new[key], weight))
    new |= {key: partial(_with_increments, fields[key], own) for key, own in shares.items()}
    return replace(change, fields=fields, new=new)


def _with_increments(item: Field, shares: list[Share]) -> Array:
    old = item.source.read()
    new = old.copy()
    total = sum(weight for _, _, weight in shares) if shares[1:] else 1.0  # not 1 between uneven levels
    for source, values, weight in shares:
        increment = np.nan_to_num(values() - source.read())
        new += (
            weight
            / total
            * shifted(increment, (-source.shift[0], -source.shift[1]), (old.shape[0], old.shape[1]))
        )
    return np.maximum(new, np.minimum(old, 0)) if _is_amount(item) else new
