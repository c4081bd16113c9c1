"""Berre's (2000) estimator, as Montmerle and Berre state it in their equation 1:

    ζ       = ζ
    η       = M H ζ + η_u
    (T, Ps) = N H ζ + P η_u + (T, Ps)_u
    q       = Q H ζ + R η_u + S (T, Ps)_u + q_u

ζ is vorticity, η divergence, T temperature, Ps the logarithm of surface pressure and q specific humidity.
Each is a column of spectral coefficients over the levels, and each line of the equation is a link of the
chain. An added variable is one more line. M to S are least-squares regressions, made in each ring of total
wavenumber.

Pb = H ζ is the balanced geopotential, with H = -f / k² for each coefficient. That is f times the stream
function psi, so the code regresses on psi, and a B file holds those regressions divided by f.

The samples are made periodic and summed in sampling/periodic.py.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from bstats.arrays import Array, correlation, diagonal, modes, ratio
from bstats.compute.parallel import Threads
from bstats.covariance import triangles
from bstats.covariance.balance import Balance, Fit, compose
from bstats.covariance.layout import Layout
from bstats.covariance.sums import Moments, rows_of
from bstats.errors import listing
from bstats.estimation.predictors import Predictors
from bstats.geometry.spectral import Torus
from bstats.messages import log

Regressions = dict[tuple[str, str], Array]  # keyed (predictand, predictor)

ROUNDING = 1e-13  # of the largest eigenvalue of a correlation matrix; smaller ones are zero but for rounding


def berre(moments: Moments, layout: Layout, torus: Torus, predictors: Predictors, pool: Threads) -> Fit:
    """The regressions and the unbalanced covariances of every ring, from the sums of a sample."""
    by_ring = [_domain_mean(_covariance(moments, 0, np.arange(layout.size)), layout)]
    rows = _with_psi_for_vorticity(layout)

    def fit(ring: int) -> tuple[dict[str, Array], Regressions]:
        return successive_regressions(_covariance(moments, ring, rows), layout, predictors)

    by_ring += pool.map(fit, range(1, len(torus.rings)))
    unbalanced, regressions = (_stacked(parts) for parts in zip(*by_ring, strict=True))
    _warn_of_small_rings(moments, layout, torus)
    matrices = compose(unbalanced, regressions, layout)
    return Fit(matrices, Balance.of(unbalanced, regressions), _vorticity(moments, layout))


def successive_regressions(
    covariance: Array, layout: Layout, predictors: Predictors
) -> tuple[dict[str, Array], Regressions]:
    """Equation 1 in one ring: each link's unbalanced covariance, and its regression on each earlier link."""
    samples, sigma = _samples_with(covariance), np.sqrt(diagonal(covariance))
    unbalanced: dict[str, Array] = {}
    regressions: Regressions = {}
    for link, rows in layout.blocks.items():
        residual = samples[rows]
        for earlier, predictor in unbalanced.items():
            regression = np.zeros((len(residual), len(predictor)))
            if earlier in predictors.get(link, unbalanced):
                regression = least_squares(residual, predictor, sigma[layout.blocks[earlier]])
            regressions[link, earlier] = regression
            residual = residual - regression @ predictor
        unbalanced[link] = residual
    return {link: residual @ residual.T for link, residual in unbalanced.items()}, regressions


def least_squares(predictand: Array, predictor: Array, sigma: Array) -> Array:
    """The matrix A that minimises |predictand - A predictor|², for arrays (row, sample).

    If several do, it is the one of least norm in SI units. Where earlier links explain a predictor fully,
    only rounding errors are left of it. They are told by its whole standard deviation ``sigma``, and explain
    nothing.
    """
    _, sizes, patterns = np.linalg.svd(ratio(predictor, sigma[:, None]), full_matrices=False)
    real = patterns[sizes**2 > ROUNDING]
    return np.asarray(np.linalg.lstsq(real @ predictor.T, real @ predictand.T)[0].T)


def _samples_with(covariance: Array) -> Array:
    """Stand-in samples (row, sample) that have this covariance, and so the real samples' regressions."""
    variances, vectors = modes(correlation(covariance))
    real = variances > ROUNDING * variances[-1]
    return np.asarray(np.sqrt(diagonal(covariance))[:, None] * vectors[:, real] * np.sqrt(variances[real]))


def _domain_mean(covariance: Array, layout: Layout) -> tuple[dict[str, Array], Regressions]:
    """Ring 0 has no balance, as in ALADIN. The mean wind stands there in the place of ζ and η."""
    blocks = layout.blocks
    zeros = {(i, j): 0 * covariance[blocks[i], blocks[j]] for j, i in combinations(blocks, 2)}
    return {link: covariance[rows, rows] for link, rows in blocks.items()}, zeros


def _covariance(moments: Moments, ring: int, rows: Array) -> Array:
    """What one ring adds to the grid-point covariance between some rows of the sums."""
    return triangles.unpacked(moments.triangles[0, ring], rows) / moments.norm


def _with_psi_for_vorticity(layout: Layout) -> Array:
    """The rows of the sums that hold the links of the chain, with psi as the first."""
    return np.r_[tuple(rows_of(layout, name) for name in layout.variables)]


def _vorticity(moments: Moments, layout: Layout) -> Array | None:
    """The covariance of ζ in each ring, (ring, level, level)."""
    if not layout.has_wind:
        return None
    covariance = triangles.unpacked(moments.triangles[0], rows_of(layout, "vo")) / moments.norm
    covariance[0] = 0
    return covariance


def _stacked(by_ring: Sequence[dict[Any, Array]]) -> dict[Any, Array]:
    return {key: np.array([ring[key] for ring in by_ring]) for key in by_ring[0]}


def _warn_of_small_rings(moments: Moments, layout: Layout, torus: Torus) -> None:
    predictors = list(layout.blocks.values())[-1].start
    values = moments.samples * torus.counts[1:]
    if (small := torus.modes.numbers[1:][values < predictors]).size:
        log.warning(
            "The rings %s have fewer values (%.0f at the least) than predictors (%d). Their regressions are "
            "the minimum-norm solutions, which fit the sample exactly and so overstate the balance. Add "
            "members or dates, or leave out --plain.",
            listing(small),
            values.min(),
            predictors,
        )
