"""Weighted sums of a sample over the grid points."""

import numpy as np

from bstats.arrays import Array, ratio
from bstats.compiled import kernel
from bstats.covariance.sums import STATISTICS
from bstats.geometry.windows import Window

SIZES = 1e-7, 1e7  # of values whose fourth power float32 can hold
POWERS = np.array([1, 2, 2, 2, 3, 4])  # of the values, in each of the kernel's sums


def measure(values: Array, window: Window) -> tuple[Array, Array]:
    """Of float32 fields (level, y, x): the weighted means, and :data:`STATISTICS` as (level, statistic)."""
    points = window.totals[0] or 1.0
    sums = _sums(values, window.weight, window.margin)
    size = np.sqrt(sums[:, 1] / points)
    if (extreme := (size > 0) & (size != size.clip(*SIZES))).any():
        factor = ratio(1.0, size[extreme]).astype(np.float32)
        scaled = _sums(values[extreme] * factor[:, None, None], window.weight, window.margin)
        sums[extreme] = scaled / factor.astype(float)[:, None] ** POWERS
    statistics = np.empty((len(values), len(STATISTICS)))
    statistics[:, :5], statistics[:, 5:] = sums[:, 1:], np.multiply(window.totals, window.area)
    return sums[:, 0] / points, statistics


@kernel
def _sums(values: Array, weight: Array | None, margin: int) -> Array:
    """(level, 6): Σ w x, Σ w x², Σ w (step east)², Σ w (step north)², Σ w x³ and Σ w x⁴.

    A step has the smaller weight of its two ends. Each row is summed in float32, and the rows in float64.
    """
    levels, ny, nx = values.shape[0], values.shape[1] - margin, values.shape[2] - margin
    sums, one = np.zeros((levels, 6)), np.float32(1)
    for level in range(levels):
        x = values[level]
        for j in range(ny):
            north = min(j + 1, ny - 1)  # the last row steps to itself
            first = second = third = fourth = across = up = np.float32(0)
            for i in range(nx):
                w = one if weight is None else weight[j, i]
                w_north = one if weight is None else min(w, weight[north, i])
                square = x[j, i] * x[j, i]
                first += w * x[j, i]
                second += w * square
                third += w * square * x[j, i]
                fourth += w * square * square
                up += w_north * (x[north, i] - x[j, i]) ** 2
            for i in range(nx - 1):
                w_east = one if weight is None else min(weight[j, i], weight[j, i + 1])
                across += w_east * (x[j, i + 1] - x[j, i]) ** 2
            for n, total in enumerate((first, second, across, up, third, fourth)):
                sums[level, n] += total
    return sums


@kernel
def mean_and_variance(values: Array) -> tuple[float, float]:
    """Over the points of (y, x) that are not missing; NaN if all are."""
    count, total, squares = 0.0, 0.0, 0.0
    for j in range(values.shape[0]):
        for i in range(values.shape[1]):
            known = np.isfinite(values[j, i])
            value = np.float64(values[j, i]) if known else 0.0
            count += known
            total += value
            squares += value * value
    return total / count, max(squares / count - (total / count) ** 2, 0.0)
