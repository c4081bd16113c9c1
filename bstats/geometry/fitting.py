"""Setting a grid against the longitudes and latitudes that a file gives for its points."""

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.geometry.grid import Grid
from bstats.geometry.projection import Projection, wrap

MOST_STRETCH = 0.02  # error of scale, or of direction in radians


def sample_of(shape: tuple[int, int], count: int) -> tuple[slice, slice]:
    """At least ``count`` evenly spread rows and columns, from the first on, where there are as many."""
    rows, columns = (slice(0, size, max((size - 1) // (count - 1), 1)) for size in shape)
    return rows, columns


def _indices(shape: tuple[int, int], sampled: tuple[int, ...], count: int) -> tuple[Array, Array]:
    """Column and row of each point of a sample."""
    rows, columns = (np.arange(size)[part] for size, part in zip(shape, sample_of(shape, count), strict=True))
    return np.broadcast_to(columns, sampled), np.broadcast_to(rows[:, None], sampled)


def grid_through(projection: Projection, shape: tuple[int, int], lon: Array, lat: Array) -> Grid:
    """The grid of a projection that passes through ``sample_of(shape, 3)`` of its points."""
    i, j = _indices(shape, lon.shape, 3)
    x, y = projection.from_lonlat(lon, lat)
    if projection.angular:
        x = wrap(x[0, 0]) + (x - x[0, 0]) % 360
    dx, dy = (x[0, -1] - x[0, 0]) / max(i[0, -1], 1), (y[-1, 0] - y[0, 0]) / max(j[-1, 0], 1)
    grid = Grid(projection, shape[1], shape[0], float(x[0, 0]), float(y[0, 0]), float(dx), float(dy))
    require_on_grid(grid, lon, lat, 3)
    return grid


def require_on_grid(grid: Grid, lon: Array, lat: Array, count: int) -> None:
    """``lon`` and ``lat`` are those of ``sample_of(grid.shape, count)``, in degrees.

    A shift may be half a step, and more on a wide grid, where the Earth's figure tells. On a narrow
    grid that would hide a wrong scale or direction, so these are fitted and have a limit of their own.
    """
    i, j = _indices(grid.shape, lon.shape, count)
    known = np.isfinite(lon + lat) & (np.abs(lat) <= 90)
    if known.sum() < 4:
        return
    expected = np.stack([i[known], j[known]], axis=1)
    misses = np.stack(grid.locate(lon[known], lat[known]), axis=1) - expected
    if grid.projection.angular:  # a column that repeats the first lies a whole turn away
        turn = 360 / grid.dx
        misses[:, 0] = (misses[:, 0] + turn / 2) % turn - turn / 2
    worst = np.hypot(*misses.T).max()
    if worst <= 0.5 + 0.002 * max(grid.shape) and _stretch(expected, misses) <= MOST_STRETCH:
        return
    raise InputError(
        f"its latitudes and longitudes lie up to {worst:.2g} grid steps from those of a "
        f"{grid.projection.title} grid. Add or correct its projection (in CF, the grid_mapping), or regrid."
    )


def _stretch(indices: Array, misses: Array) -> float:
    """The largest slope of the misses, in steps for each step, less what their scatter can explain."""
    centred, departures = indices - indices.mean(axis=0), misses - misses.mean(axis=0)
    slopes = np.linalg.lstsq(centred, departures, rcond=None)[0]
    scatter = np.abs(departures - centred @ slopes).max()
    return float(
        (np.abs(slopes) - (2 * scatter + 0.02) / np.maximum(np.ptp(indices, axis=0), 1)[:, None]).max()
    )
