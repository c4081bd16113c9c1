"""Two fits of the balance that bracket its true strength, in each band of a sample's sums.

B's own regressions are damped, so they explain too little, and the more so the smaller the sample. No formula
corrects that, as a long wave has fewer values than predictors. But two other fits err in known directions:

- Least squares, scored on the samples that it was fitted to, explains too much.
- A ridge regression, scored on samples that were left out of it, explains too little.

Each is made with the first link of the chain, with the first two, and so on.
"""

from dataclasses import dataclass

import numpy as np

from bstats.arrays import Array, correlation, diagonal, modes, ratio
from bstats.compute.parallel import Threads
from bstats.constants import CONSTANTS
from bstats.covariance import triangles
from bstats.covariance.bands import Bands
from bstats.covariance.layout import Layout
from bstats.covariance.sums import WindowedMoments, rows_of
from bstats.estimation.predictors import ties
from bstats.estimation.shrunk import psi
from bstats.estimation.shrunk.estimator import independent_values
from bstats.store.b import B
from bstats.variables import DIVERGENCE

PENALTIES = np.array(CONSTANTS.penalties[::2])  # every other one is enough for a bound


def has_bracket(b: B) -> bool:
    """Whether B has sums to make the two fits from. Those of format version 1 will not do."""
    return b.moments is not None and b.moments.triangles.ndim == 3


@dataclass(frozen=True)
class Bracket:
    """The shares of variance that the first 0, 1, 2, ... links explain. A plain B's bands are its rings."""

    band_of_ring: Array
    variance: Array  # (fold, band, row): each fold's sum of squares, as seen through the window
    fitted: Array  # (links, band, row): on the fit's own samples
    left_out: Array  # (links, fold, band, row): on each fold, by the fit to the others
    values: Array  # (band,): the number of independent values
    overlap: Array  # (band,): the share of its sampling noise that a band does not have in common with others

    @classmethod
    def of(cls, b: B, pool: Threads) -> "Bracket":
        """The bracket of a B that has its sums."""
        assert b.moments is not None
        moments, layout = b.moments, b.layout
        sums = moments.triangles[triangles.diagonals(moments.triangles).any(axis=(1, 2))]
        if isinstance(moments, WindowedMoments):
            assert b.ring_share is not None
            band_of_ring, overlap = (bands := Bands(b.torus)).of_ring, np.minimum(bands.sum(b.ring_share), 1)
            values, weights = (
                independent_values(moments, bands, b.ring_share),
                psi.psi_weights(sums, layout, bands),
            )
        else:
            band_of_ring, overlap = np.arange(len(b.matrices)), np.ones(len(b.matrices))
            values, weights = moments.coverage * b.torus.counts, None
        tied = ties(layout, b.setup.predictors)

        def of_band(band: int) -> tuple[Array, Array]:
            parts = _parts(sums[:, band], layout, None if weights is None else weights[band])
            if band == 0 and layout.has_wind:  # the mean wind is no predictor
                wind = slice(layout[DIVERGENCE].stop)
                parts[:, wind] = parts[:, :, wind] = 0
            return _fits(parts, layout, tied, values[band])

        fitted, left_out = zip(*pool.map(of_band, range(len(values))), strict=True)
        variance = triangles.diagonals(sums)[..., : layout.size]
        return cls(
            band_of_ring, variance, np.stack(fitted, axis=1), np.stack(left_out, axis=2), values, overlap
        )


def _parts(sums: Array, layout: Layout, psi_weight: Array | None) -> Array:
    """The folds' parts (fold, row, row) of a band's correlations, with the best stream function as first
    link.
    """
    if psi_weight is None:
        parts = triangles.unpacked(sums, np.r_[tuple(rows_of(layout, name) for name in layout.variables)])
        return _normalised(parts)
    order = psi.chain(layout)[0]
    parts, rows = (
        psi.with_mixture(_normalised(triangles.unpacked(sums, order)), psi_weight),
        order < layout.size,
    )
    return _normalised(parts[:, rows][:, :, rows])


def _normalised(parts: Array) -> Array:
    scale = ratio(1.0, np.sqrt(diagonal(parts).sum(axis=0)))
    return np.asarray(parts * np.outer(scale, scale))


def _fits(parts: Array, layout: Layout, tied: set[tuple[int, int]], values: float) -> tuple[Array, Array]:
    """The shares explained in one band: fitted (links, row), and left out (links, fold, row)."""
    links = list(layout.blocks.values())
    whole = correlation(parts.sum(axis=0))
    diagonal(whole)[:] = 1 + CONSTANTS.eigenvalue_floor
    by_link = [
        np.square(column).sum(axis=1)
        for column in np.hsplit(np.linalg.cholesky(whole), [x.stop for x in links])
    ]
    fitted, left_out = np.zeros((len(links), layout.size)), np.zeros((len(links), *parts.shape[:2]))
    for number, link in enumerate(links[:-1]):
        fitted[number + 1] = fitted[number] + by_link[number]
        if len(parts) > 1:
            left_out[number + 1, :, link.stop :] = _cross_validated(parts, link.stop, links[number + 1 :])
        else:
            left_out[number + 1, 0] = _expected(
                fitted[number + 1], parts[0, : link.stop], values, left_out[number, 0]
            )
    return _without_untied(fitted, links, tied), _without_untied(left_out, links, tied)


def _cross_validated(parts: Array, count: int, predictands: list[slice]) -> Array:
    """The share (fold, later row) of each fold that the others' ridge regression on the first rows explains.

    Each link takes the penalty that scores best.
    """
    x, y, others = slice(count), slice(count, None), parts.sum(axis=0) - parts
    variances, vectors = modes(others[:, x, x])
    cross, own_cross, own = (
        others[:, y, x] @ vectors,
        parts[:, y, x] @ vectors,
        vectors.mT @ parts[:, x, x] @ vectors,
    )
    scores = [np.zeros(cross.shape[:2])]  # of no regression
    for penalty in PENALTIES:
        regression = cross / (variances[:, None] + penalty)
        scores.append(np.vecdot(regression, 2 * own_cross - regression @ own))
    by_link = np.split(np.array(scores), [rows.start - count for rows in predictands[1:]], axis=-1)
    best = np.hstack([score[score.sum(axis=(1, 2)).argmax()] for score in by_link])
    return ratio(best, diagonal(parts)[:, y])


def _expected(fitted: Array, predictors: Array, values: float, before: Array) -> Array:
    """What least squares would explain of new Gaussian samples, for sums that have no fold to leave out.

    With p predictors and n values, its residual is 1 - p / n of the true one on its own samples, and about
    the inverse of that on others. It need not do worse than the fit ``before`` it, which has fewer
    predictors.
    """
    kept = 1 - predictors.any(axis=1).sum() / values
    return np.maximum(1 - (1 - fitted) / kept**2, before) if kept > 0.5 else before


def _without_untied(shares: Array, links: list[slice], tied: set[tuple[int, int]]) -> Array:
    """Cumulative shares (links, ..., row), to which a link adds only where B regresses on it."""
    terms = np.diff(shares, axis=0, prepend=0)
    for predictand, rows in enumerate(links):
        for predictor in range(len(links) - 1):
            terms[predictor + 1, ..., rows] *= (predictand, predictor) in tied
    return np.cumsum(terms, axis=0)
