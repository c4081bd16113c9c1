"""Interpolation: bilinear on a grid, cubic halfway between its points, and linear in ln p."""

import numpy as np

from bstats.arrays import Array, ratio
from bstats.geometry.grid import Grid

EDGE_SLACK = 0.02  # in grid steps: a point on the edge stays inside when its position is rounded


def contains(grid: Grid, i: Array, j: Array) -> Array:
    """Whether fractional columns and rows lie on the grid."""
    across = grid.periodic | ((i >= -EDGE_SLACK) & (i <= grid.nx - 1 + EDGE_SLACK))
    return across & (j >= -EDGE_SLACK) & (j <= grid.ny - 1 + EDGE_SLACK)


def bilinear(grid: Grid, i: Array, j: Array) -> tuple[Array, Array]:
    """Flat indices and weights of the four points round each position, on a new last axis."""
    i = i % grid.nx if grid.periodic else np.clip(i, 0, grid.nx - 1)
    j = np.clip(j, 0, grid.ny - 1)
    west = np.minimum(i.astype(int), grid.nx - (1 if grid.periodic else 2))
    south = np.minimum(j.astype(int), grid.ny - 2)
    east, fx, fy = (west + 1) % grid.nx, i - west, j - south
    index = [row * grid.nx + column for row in (south, south + 1) for column in (west, east)]
    weight = [wy * wx for wy in (1 - fy, fy) for wx in (1 - fx, fx)]
    return np.stack(index, axis=-1), np.stack(weight, axis=-1)


def log_pressure(columns: Array, target: Array) -> tuple[Array, Array]:
    """Indices and weights, (point, 2), of the levels round each target pressure.

    ``columns`` is (level, point), top first. Beyond the outer levels the nearest one is taken.
    """
    count, points = columns.shape[0], np.arange(target.size)
    upper = np.clip((columns <= target).sum(axis=0) - 1, 0, max(count - 2, 0))
    lower = np.minimum(upper + 1, count - 1)
    top, bottom = columns[upper, points], columns[lower, points]
    fraction = np.clip(ratio(np.log(target / top), np.log(bottom / top)), 0, 1)
    return np.stack([upper, lower], axis=-1), np.stack([1 - fraction, fraction], axis=-1)


def weighted(values: Array, weights: Array) -> Array:
    """The weighted sum over the last axis. A missing value counts only where it has weight."""
    result = np.einsum("...i,...i->...", values, weights)
    if np.isnan(result).any():
        result = (np.where(np.abs(weights) > 1e-9, values, np.nan_to_num(values)) * weights).sum(axis=-1)
    return np.asarray(result)


def shifted(values: Array, shift: tuple[float, float], shape: tuple[int, int]) -> Array:
    """A field (y, x) at ``shape`` points that begin 0 or ±0.5 steps from its first.

    Halfway it is the cubic (-1, 9, 9, -1) / 16, or next to a gap the mean of two. Edges continue linearly.
    """
    for axis, (offset, size) in enumerate(zip(shift, shape, strict=True)):
        if not offset and size == values.shape[axis]:
            continue
        f = np.pad(np.moveaxis(values, axis, 0), ((3, 3), (0, 0)), "reflect", reflect_type="odd")
        start = 3 + int(np.floor(offset))
        before, left, right, after = (f[start + n : start + n + size] for n in (-1, 0, 1, 2))
        halfway = (left + right) / 2 + np.nan_to_num(left + right - before - after) / 16
        values = np.moveaxis(halfway if offset else left, 0, axis)
    return np.ascontiguousarray(values)
