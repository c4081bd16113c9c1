"""Weighted sums of a sample over the grid points."""

import numpy as np

from bstats.arrays import Array, inner, ratio
from bstats.covariance.sums import STATISTICS
from bstats.geometry.windows import Window


def total(a: Array, b: Array, weight: Array | None = None) -> Array:
    """The weighted sum of a b on each level."""
    return inner(a.reshape(len(a), -1), (b if weight is None else b * weight).reshape(len(b), -1))


def measure(values: Array, window: Window) -> Array:
    """(level, statistic): :data:`STATISTICS` of float32 fields (level, y, x)."""
    (points, across, up), (ny, nx) = window.weights, window.shape
    result = np.empty((len(values), len(STATISTICS)))
    result[:, 0], result[:, 5:] = total(values, values, points), np.multiply(window.totals, window.area)
    step = np.empty_like(values)
    np.subtract(values.ravel()[1:], values.ravel()[:-1], out=step.ravel()[:-1])  # one long run is quickest
    step[:, :, nx - 1 :] = 0
    result[:, 1] = total(step, step, across)
    np.subtract(values[:, 1:], values[:, :-1], out=step[:, :-1])
    step[:, ny - 1 :] = 0
    result[:, 2] = total(step, step, up)
    scale = np.sqrt(result[:, 0] / max(window.totals[0], 1e-30))
    if scale.min() > 1e-7:
        scale[:] = 1
    else:  # the fourth power of a small humidity would underflow
        values = values * ratio(1.0, scale).clip(max=1e30).astype(values.dtype)[:, None, None]
    squared = np.square(values, out=step)
    result[:, 3], result[:, 4] = (
        total(squared, values, points) * scale**3,
        total(squared, squared, points) * scale**4,
    )
    return result


def domain_mean(values: Array) -> float:
    """Of the points that are not missing; NaN if all are."""
    if np.isfinite(mean := values.mean()):
        return float(mean)
    known = values[np.isfinite(values)]
    return float(known.mean()) if known.size else np.nan
