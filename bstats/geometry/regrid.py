"""Bringing fields from a host's grid and levels to a limited area's."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.geometry.gaussian import GaussianGrid
from bstats.geometry.grid import Grid
from bstats.geometry.interpolation import bilinear, contains, weighted
from bstats.geometry.levels import Levels, nearest_in_log
from bstats.geometry.mesh import Mesh
from bstats.geometry.projection import unit_vectors
from bstats.physics import STANDARD_PRESSURE

AnyGrid = Grid | GaussianGrid | Mesh


@lru_cache(maxsize=256)
def same_grid(first: object, second: AnyGrid) -> bool:
    return first == second or (isinstance(first, Grid) and isinstance(second, Grid) and first.matches(second))


@dataclass(frozen=True)
class Regridding:
    """Interpolation from ``parent`` to ``grid``, which it must cover: bilinear, or from a mesh by splines."""

    parent: AnyGrid
    grid: Grid

    def __post_init__(self) -> None:
        _stencil(self.parent, self.grid)

    def take(self, values: Array) -> Array:
        index, weight = _stencil(self.parent, self.grid)
        return weighted(values.ravel()[index], weight)

    def put(self, whole: Array, values: Array) -> None:
        """Add to the parent's points what ``values`` differ by from :meth:`take`. Those outside stay."""
        points, index, weight = _way_back(self.parent, self.grid)
        whole.flat[points] += weighted(np.nan_to_num(values - self.take(whole)).ravel()[index], weight)

    @property
    def stored_angle(self) -> Array | float:
        """Of the parent's x axis from east, at our points."""
        return _angle(self)


@lru_cache(maxsize=4)
def _stencil(parent: AnyGrid, grid: Grid) -> tuple[Array, Array]:
    lon, lat = grid.metric[:2]
    if isinstance(parent, GaussianGrid):
        return parent.stencil(lon, lat)
    if isinstance(parent, Mesh):
        index, weight, inside = parent.stencil(grid)
        _require_cover(parent, grid, inside)
        return index, weight
    i, j = parent.locate(lon, lat)
    if parent.periodic and np.abs(parent.y[[0, -1]]).min() + parent.dy >= 90:
        j = np.clip(j, 0, parent.ny - 1)  # a globe whose last rows stop short of the poles
    _require_cover(parent, grid, contains(parent, i, j))
    return bilinear(parent, i, j)


def _require_cover(parent: AnyGrid, grid: Grid, inside: Array) -> None:
    if not inside.all():
        raise InputError(
            f"does not cover the domain: {1 - inside.mean():.1%} of the points lie outside it.\n"
            f"  found:  {parent}\n  domain: {grid}\nGive fields on a larger area."
        )


def spacing_near(parent: AnyGrid, grid: Grid) -> float:
    """The distance between the parent's points, in metres, where a smaller grid lies."""
    if isinstance(parent, Grid):
        i, j = parent.locate(*grid.centre)
        corners = unit_vectors(*parent.lonlat(i + np.array([0, 1, 0]), j + np.array([0, 0, 1]))).T
        return float(parent.projection.radius * np.linalg.norm(corners[1:] - corners[0], axis=1).max())
    inside = contains(grid, *grid.locate(*parent.positions())).sum()
    return float(np.sqrt((grid.nx - 1) * (grid.ny - 1) * np.prod(grid.spacing) / max(inside, 1)))


@lru_cache(maxsize=1)
def _way_back(parent: AnyGrid, grid: Grid) -> tuple[Array, Array, Array]:
    """The flat indices of the parent's points that lie on the grid, and their bilinear stencils."""
    i, j = grid.locate(*parent.positions())
    points = np.flatnonzero(contains(grid, i, j))
    return points, *bilinear(grid, i[points], j[points])


@lru_cache(maxsize=4)
def _angle(regridding: Regridding) -> Array | float:
    if not isinstance(regridding.parent, Grid):
        return 0.0
    angle = regridding.parent.metric.angle
    return np.asarray(np.arctan2(regridding.take(np.sin(angle)), regridding.take(np.cos(angle))))


def to_pressure(
    read: Callable[[int], Array],
    pressure: Callable[[int], Array | float],
    levels: Levels,
    target: Array | float,
) -> Array:
    """Linear in log pressure, and constant beyond the outer levels. Only the levels needed are read.

    ``read`` and ``pressure`` take the index of one of the ``levels``.
    """
    pressure = cache(pressure)
    first = last = nearest_in_log(levels.pressure(), float(np.nanmean(target)))
    while first > 0 and np.any(pressure(first) > target):
        first -= 1
    while last < len(levels) - 1 and np.any(pressure(last) < target):
        last += 1
    result = below = read(first)
    for level in range(first + 1, last + 1):
        top, bottom = pressure(level - 1), pressure(level)
        share = np.clip(np.log(target / top) / np.log(bottom / top), 0, 1)
        above, below = below, read(level)
        result = np.where(share >= 1, below, np.where(share > 0, above + share * (below - above), result))
    return result


def beyond(levels: Levels, targets: Levels) -> Array:
    """Which targets lie above or below all of the levels, by more than 2% in pressure."""
    ends, wanted = levels.pressure(STANDARD_PRESSURE)[[0, -1]], targets.pressure(STANDARD_PRESSURE)
    return np.asarray((wanted < 0.98 * ends[0]) | (wanted > 1.02 * ends[1]))
