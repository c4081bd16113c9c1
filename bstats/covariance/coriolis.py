"""The Coriolis parameter across a domain.

Geostrophic balance is Pb = f psi. ALADIN's statistics take one f for the whole domain, which fails where f
changes much, and has the wrong sign beyond the equator. A B whose balance follows f has Pb = s F psi instead.
F is the typical f, and s(y, x) = f / F has a mean square of 1, so B's matrices still hold the domain's mean.
"""

import numpy as np

from bstats.arrays import Array
from bstats.constants import CONSTANTS
from bstats.geometry.grid import Grid
from bstats.physics import EARTH_ROTATION

FEW = 16  # points along each side, which are enough for a mean of so smooth a field


def _latitudes(grid: Grid, i: Array, j: Array) -> Array:
    return np.asarray(grid.lonlat(*np.meshgrid(i, j))[1])


def _coriolis(grid: Grid, nx: int, ny: int) -> Array:
    """The value of f in the middles of nx by ny equal parts of the domain."""
    i, j = ((np.arange(parts) + 0.5) * size / parts - 0.5 for parts, size in ((nx, grid.nx), (ny, grid.ny)))
    return np.asarray(2 * EARTH_ROTATION * np.sin(np.radians(_latitudes(grid, i, j))))


def typical_coriolis(grid: Grid) -> float:
    """F: the root mean square of f over the domain, with the sign of its mean."""
    f = _coriolis(grid, FEW, FEW)
    return float(np.copysign(np.sqrt(np.mean(f**2)), f.mean()))


def relative_coriolis(grid: Grid) -> Array:
    """The factor s (y, x) = f / F."""
    return _coriolis(grid, grid.nx, grid.ny) / typical_coriolis(grid)


def changes_much(grid: Grid) -> bool:
    """Whether f changes so much across the domain that one value may not do for the balance."""
    return bool(_coriolis(grid, FEW, FEW).std() > CONSTANTS.least_change_of_f * abs(typical_coriolis(grid)))


def span(grid: Grid) -> str:
    """The domain's latitudes in words, as in "from 20S to 39N, across the equator"."""
    latitudes = _latitudes(grid, np.linspace(0, grid.nx - 1, FEW), np.linspace(0, grid.ny - 1, FEW))
    south, north = latitudes.min(), latitudes.max()
    first, last = (f"{abs(degrees):.0f}{'S' if degrees < 0 else 'N'}" for degrees in (south, north))
    return f"from {first} to {last}" + ", across the equator" * bool(south < 0 < north)
