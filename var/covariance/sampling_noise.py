"""The localisation that an ensemble's own sampling noise calls for (Ménétrier and Auligné, 2015)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bstats.arrays import Array, ratio
from bstats.geometry.grid import Grid

MOST_SEPARATIONS, MOST_POINTS = 16, 1500


class SamplingNoise(NamedTuple):
    separation: Array  # metres
    optimal: Array  # the localisation that is best at each separation
    correlation: Array  # the ensemble's mean correlation there
    length: float  # of the Gaussian that leaves the least squared error in the covariances


def _moments(deviations: Array, lags: list[tuple[int, int]]) -> Array:
    """For each lag, means over its pairs of b, b², v v' and the fourth moment."""
    count, ny, nx = deviations.shape
    stride, rows = max(1, round((ny * nx / MOST_POINTS) ** 0.5)), []
    for dj, di in lags:
        a, b = deviations[:, dj::stride, di::stride], deviations[:, : ny - dj : stride, : nx - di : stride]
        product = a * b
        covariance = product.sum(axis=0) / (count - 1)
        variances = np.square(a).sum(axis=0) * np.square(b).sum(axis=0) / (count - 1) ** 2
        rows.append([covariance.mean(), np.mean(covariance**2), variances.mean(), np.mean(product**2)])
    return np.array(rows)


def _lags(grid: Grid) -> tuple[list[tuple[int, int]], Array]:
    """Steps (dj, di) along each axis, nearest first, and their lengths in metres."""
    steps = [
        np.unique(np.geomspace(1, max(size // 2, 1), MOST_SEPARATIONS).astype(int)) for size in grid.shape
    ]
    lags = [(0, 0), *((j, 0) for j in steps[0]), *((0, i) for i in steps[1])]
    lags.sort(key=lambda lag: lag[0] * grid.spacing[1] + lag[1] * grid.spacing[0])
    return lags, np.array(lags) @ grid.spacing[::-1]


def _true_square(square: Array, variances: Array, fourth: Array, n: int) -> Array:
    """The square of the true covariance, from the moments of n members, which need not be Gaussian."""
    return ((n - 1) ** 2 / n * square + (n - 1) / (n * (n - 2)) * variances - n / (n - 2) * fourth) / (n - 3)


def _fitted_length(separation: Array, step: float, square: Array, true: Array) -> float:
    """``square`` and ``true`` are the mean squares of the sample's and the true covariance."""
    area = np.gradient((separation + step / 2) ** 2)
    lengths = np.geomspace(step, 2 * separation.max(), 200)
    shapes = np.exp(-((separation / lengths[:, None]) ** 2) / 2)
    return float(lengths[np.argmax((shapes @ (area * true)) ** 2 / (shapes**2 @ (area * square)))])


def moments_of(deviations: Array, grid: Grid) -> Array:
    """(3, separation): the mean covariance, its square and the true one's, for a field of unit variance."""
    n = len(deviations)
    variance = np.square(deviations).mean() * n / (n - 1)
    mean, square, variances, fourth = _moments(deviations / variance**0.5, _lags(grid)[0]).T
    return np.array([mean, square, _true_square(square, variances, fourth, n)])


def sampling_noise(moments: Sequence[Array], grid: Grid) -> SamplingNoise:
    """From the moments of several fields, which all count alike."""
    separation = _lags(grid)[1]
    correlation, square, true = np.mean(moments, axis=0)
    length = _fitted_length(separation, min(grid.spacing), square, true)
    return SamplingNoise(separation, ratio(true, square), correlation, length)
