"""Localisation and hybrid weights from the ensemble alone (Ménétrier and Auligné, 2015)."""

from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy.optimize import nnls
from scipy.special import j0

from bstats.arrays import Array, ratio
from bstats.compute.parallel import Threads
from bstats.errors import InputError
from bstats.forecasts.selection import Unit
from bstats.geometry.grid import Grid
from bstats.store.b import B
from var.covariance.members import Members

MOST_UNITS, MOST_SEPARATIONS, MOST_POINTS = 24, 24, 40_000
WEIGHTS = (0.05, 0.95)  # limits on the ensemble's weight


@dataclass(frozen=True)
class Diagnosis:
    separation: Array  # metres
    optimal: Array  # the localisation that is best at each separation
    correlation: Array  # the ensemble's mean correlation there
    length: float  # of the Gaussian fitted to ``optimal``
    weight: float  # of the ensemble: 1 / beta_ens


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


def _fit(separation: Array, step: float, moments: Array) -> tuple[float, float]:
    """The length of the Gaussian L, and the ensemble's weight a / (a + g).

    They minimise the expected squared error of a L ∘ sample + g static over the plane, which is quadratic
    in a and g. ``moments`` are the means of sample², true², sample times static, and static², by separation.
    """
    square, true, shared, static = moments
    area = np.gradient((separation + step / 2) ** 2)
    lengths = np.geomspace(step, 2 * separation.max(), 200)
    shapes = np.exp(-((separation / lengths[:, None]) ** 2) / 2)
    best = int(np.argmax((shapes @ (area * true)) ** 2 / (shapes**2 @ (area * square))))
    shape = shapes[best]
    normal = np.array([[shape**2 * square, shape * shared], [shape * shared, static]]) @ area
    root = np.linalg.cholesky(normal + 1e-9 * normal.trace() * np.eye(2))
    weights = nnls(root.T, np.linalg.solve(root, np.array([shape * true, shared]) @ area))[0]
    return float(lengths[best]), float(np.clip(ratio(weights[0], weights.sum(), 0.5), *WEIGHTS))


def diagnose_localisation(members: Members, b: B, rednmc: float, pool: Threads) -> Diagnosis:
    """Each field is scaled to unit mean variance, and all count alike."""
    n, units = len(members.forecasts), members.selection.units
    if n < 4:
        raise InputError(
            f"--localisation auto needs 4 members or more, and there are {n}. Give a length in km."
        )
    lags, separation = _lags(b.grid)
    bessel = j0(np.outer(separation, b.torus.moment(1)))

    def one(unit: Unit) -> list[Array]:
        results = []
        for name, deviations in members.deviations(unit).items():
            if variance := np.square(deviations).mean() * n / (n - 1):
                mean, square, variances, fourth = _moments(deviations / variance**0.5, lags).T
                true = _true_square(square, variances, fourth, n)
                static = rednmc**2 * bessel @ b.spectrum(name)[:, unit[1]] / variance
                results.append(np.array([mean, square, true, mean * static, static**2]))
        return results

    rows = [row for result in pool.map(one, units[:: ceil(len(units) / MOST_UNITS)]) for row in result]
    if not rows:
        raise InputError(f"{members.forecasts[0]}: the ensemble has no spread. Give members that differ.")
    moments = np.mean(rows, axis=0)
    correlation, square, true = moments[:3]
    length, weight = _fit(separation, min(b.grid.spacing), moments[1:])
    return Diagnosis(separation, ratio(true, square), correlation, length, weight)
