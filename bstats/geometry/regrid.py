"""Bringing fields from a host's grid and levels to a limited area's."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.geometry.gaussian import GaussianGrid
from bstats.geometry.grid import Grid
from bstats.geometry.interpolation import bilinear, contains, weighted
from bstats.geometry.levels import Levels

AnyGrid = Grid | GaussianGrid


@dataclass(frozen=True)
class Regridding:
    """Bilinear interpolation from ``parent`` to ``grid``, which it must cover."""

    parent: AnyGrid
    grid: Grid

    def __post_init__(self) -> None:
        _stencil(self.parent, self.grid)

    def take(self, values: Array) -> Array:
        index, weight = _stencil(self.parent, self.grid)
        return weighted(values.ravel()[index], weight)

    @property
    def stored_angle(self) -> Array | float:
        """Of the parent's x axis from east, at our points."""
        return _angle(self)


@lru_cache(maxsize=4)
def _stencil(parent: AnyGrid, grid: Grid) -> tuple[Array, Array]:
    lon, lat = grid.metric[:2]
    if isinstance(parent, GaussianGrid):
        return parent.stencil(lon, lat)
    i, j = parent.locate(lon, lat)
    if parent.periodic and np.abs(parent.y[[0, -1]]).min() + parent.dy >= 90:
        j = np.clip(j, 0, parent.ny - 1)  # a globe whose last rows stop short of the poles
    if not (inside := contains(parent, i, j)).all():
        raise InputError(
            f"does not cover the domain: {1 - inside.mean():.1%} of the points lie outside it.\n"
            f"  found:  {parent}\n  domain: {grid}\nGive fields on a larger area."
        )
    return bilinear(parent, i, j)


@lru_cache(maxsize=4)
def _angle(regridding: Regridding) -> Array | float:
    if isinstance(regridding.parent, GaussianGrid):
        return 0.0
    angle = regridding.parent.metric.angle
    return np.asarray(np.arctan2(regridding.take(np.sin(angle)), regridding.take(np.cos(angle))))


def to_pressure(
    read: Callable[[int], Array], levels: Levels, surface: Array | float, target: Array | float
) -> Array:
    """Linear in log pressure, and constant beyond the outer levels. Only the levels needed are read."""
    ends = levels.pressure(np.array([np.nanmin(surface), np.nanmax(surface)]))
    first = max(int((ends[:, 1] <= np.nanmin(target)).sum()) - 1, 0)
    last = min(int((ends[:, 0] < np.nanmax(target)).sum()), len(levels) - 1)
    result = below = read(first)
    for level in range(first + 1, last + 1):
        top, bottom = (levels.a[n] + levels.b[n] * np.asarray(surface) for n in (level - 1, level))
        share = np.clip(np.log(target / top) / np.log(bottom / top), 0, 1)
        above, below = below, read(level)
        result = np.where(share >= 1, below, np.where(share > 0, above + share * (below - above), result))
    return result


def beyond(levels: Levels, targets: Levels) -> Array:
    """Which targets lie above or below all of the levels, by more than 2% in pressure."""
    ends, wanted = levels.pressure()[[0, -1]], targets.pressure()
    return np.asarray((wanted < 0.98 * ends[0]) | (wanted > 1.02 * ends[1]))
