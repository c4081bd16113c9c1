"""Localisation and hybrid weights from the ensemble alone (Ménétrier and Auligné, 2015)."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.special import j0

from bstats.arrays import Array, ratio
from bstats.compute.parallel import Threads
from bstats.errors import InputError
from bstats.forecasts.selection import Unit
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


def diagnose_localisation(members: Members, b: B, rednmc: float, pool: Threads) -> Diagnosis:
    """Each field is scaled to unit mean variance, and all count alike."""
    n, grid, units = len(members.forecasts), b.grid, members.selection.units
    if n < 4:
        raise InputError(
            f"--localisation auto needs 4 members or more, and there are {n}. Give a length in km."
        )
    steps = [
        np.unique(np.geomspace(1, max(size // 2, 1), MOST_SEPARATIONS).astype(int)) for size in grid.shape
    ]
    lags = [(0, 0), *((j, 0) for j in steps[0]), *((0, i) for i in steps[1])]
    lags.sort(key=lambda lag: lag[0] * grid.spacing[1] + lag[1] * grid.spacing[0])
    separation = np.array(lags) @ grid.spacing[::-1]
    bessel = j0(np.outer(separation, b.torus.moment(1)))

    def one(unit: Unit) -> list[Array]:
        results = []
        for name, deviations in members.deviations(unit).items():
            if variance := np.square(deviations).mean() * n / (n - 1):
                m, square, variances, fourth = _moments(deviations / variance**0.5, lags).T
                true = (
                    (n - 1) ** 2 / n * square + (n - 1) / (n * (n - 2)) * variances - n / (n - 2) * fourth
                ) / (n - 3)
                static = rednmc**2 * bessel @ b.spectrum(name)[:, unit[1]] / variance
                results.append(np.array([m, square, true, m * static, static**2]))
        return results

    rows = [row for result in pool.map(one, units[:: -(-len(units) // MOST_UNITS)]) for row in result]
    if not rows:
        raise InputError(f"{members.forecasts[0]}: the ensemble has no spread. Give members that differ.")
    m, square, true, shared, static = np.mean(rows, axis=0)
    area = np.gradient((separation + min(grid.spacing) / 2) ** 2)

    # The expected squared error of a L ∘ sample + g static, summed over the plane, is quadratic in a and g.
    lengths = np.geomspace(min(grid.spacing), 2 * separation.max(), 200)
    shapes = np.exp(-((separation / lengths[:, None]) ** 2) / 2)
    best = int(np.argmax((shapes @ (area * true)) ** 2 / (shapes**2 @ (area * square))))
    shape = shapes[best]
    normal = np.array([[shape**2 * square, shape * shared], [shape * shared, static]]) @ area
    root = np.linalg.cholesky(normal + 1e-9 * normal.trace() * np.eye(2))
    weights = nnls(root.T, np.linalg.solve(root, np.array([shape * true, shared]) @ area))[0]
    weight = float(np.clip(ratio(weights[0], weights.sum(), 0.5), *WEIGHTS))
    return Diagnosis(separation, ratio(true, square), m, float(lengths[best]), weight)
