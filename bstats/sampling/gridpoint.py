"""Weighted sums of a sample over the grid points."""

import numpy as np

from bstats.arrays import Array
from bstats.compiled import kernel
from bstats.covariance.sums import STATISTICS
from bstats.geometry.windows import Window

SIZES = 1e-7, 1e7  # of values whose fourth power float32 can hold
RUN = 2048  # values that are summed in float32
POWERS = (1, 2, 2, 2, 3, 4)  # of the values, in each of the kernel's sums


def measure(values: Array, window: Window) -> tuple[Array, Array]:
    """The weighted means of float32 fields (level, y, x), and their :data:`STATISTICS` (level, statistic)."""
    points = float(window.totals[0] or 1)
    sums = _sums(values, window.weight, window.margin, points)
    statistics = np.empty((len(values), len(STATISTICS)))
    statistics[:, :5], statistics[:, 5:] = sums[:, 1:], [total * window.area for total in window.totals]
    return sums[:, 0] / points, statistics


@kernel
def _sums(values: Array, weight: Array | None, margin: int, points: float) -> Array:
    """The sums of :func:`_add_level` on each level.

    A level of very large or small values is summed again, in a unit of their own size.
    """
    sums = np.zeros((len(values), len(POWERS)))
    for level in range(len(values)):
        _add_level(values[level], weight, margin, sums[level])
        size = np.sqrt(sums[level, 1] / points)
        if 0 < size < SIZES[0] or size > SIZES[1]:
            factor, scaled = np.float32(1 / size), values[level].copy()
            flat = scaled.ravel()
            for n in range(len(flat)):
                flat[n] *= factor
            _add_level(scaled, weight, margin, sums[level])
            for n, power in enumerate(POWERS):
                sums[level, n] /= np.float64(factor) ** power
    return sums


@kernel
def _add_level(x: Array, weight: Array | None, margin: int, sums: Array) -> None:
    """Write a level's Σ w x, Σ w x², Σ w (step east)², Σ w (step north)², Σ w x³ and Σ w x⁴.

    A step has the smaller weight of its two ends. Each row is summed in float32, and the rows in float64.
    """
    ny, nx, one = x.shape[0] - margin, x.shape[1] - margin, np.float32(1)
    sums[:] = 0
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
            sums[n] += total


@kernel
def mean_and_variance(values: Array) -> Array:
    """The mean and the variance (2, level) of fields (level, y, x), over the points that are not missing."""
    result = np.empty((2, len(values)))
    for level in range(len(values)):
        flat, first = values[level].ravel(), 0
        while first < len(flat) - 1 and not np.isfinite(flat[first]):
            first += 1
        count, total, squares = 0, 0.0, 0.0
        for start in range(first, len(flat), RUN):
            part = _departure_sums(flat[start : start + RUN], flat[first])
            count, total, squares = count + part[0], total + part[1], squares + part[2]
        result[0, level] = flat[first] + total / count
        result[1, level] = max(squares / count - (total / count) ** 2, 0.0)
    return result


@kernel
def _departure_sums(values: Array, origin: float) -> tuple[int, float, float]:
    count, total, squares = np.int32(0), np.float32(0), np.float32(0)
    for n in range(len(values)):
        departure = np.float32(values[n] - origin)
        known = abs(departure) < np.float32(np.inf)
        departure = departure if known else np.float32(0)
        count = np.int32(count + known)
        total += departure
        squares += departure * departure
    return int(count), float(total), float(squares)
