"""One balance regression, damped and localised by as much as cross-validation says.

Least squares gives N = C_yx C_xx⁻¹ for a predictand y and a predictor x, each a column over the levels. With
few values that fits noise. So N is made in three steps:

1. The ridge regressions C_yx (C_xx + λ)⁻¹ are mixed over the penalties λ.
2. The result is multiplied by a Gaussian of the distance between y's level and x's, for several depths.
3. Both steps weaken N. So each row may be refitted: it keeps its pattern, and takes its least-squares size.

The mixtures are those that leave least of the samples left out, Σ |y - N x|². Covariances come as parts,
(fold, row, row), which add up to the whole sample's.
"""

from typing import NamedTuple

import numpy as np

from bstats.arrays import Array, modes, ratio
from bstats.constants import CONSTANTS
from bstats.estimation.shrunk.stacking import median, stacking_weights, vertical_tapers


class Regression(NamedTuple):
    """A regression matrix (predictand, predictor), with the median penalty and depth that went into it."""

    matrix: Array
    penalty: float
    depth: float


class Ridge:
    """Regressions on one set of predictors, whose covariance has these parts and so many independent values.

    They are computed in the eigenvectors of C_xx, where each penalty is only a gain 1 / (variance + λ).
    """

    def __init__(self, predictors: Array, values: float) -> None:
        self._parts, self._values, self._whole = predictors, values, predictors.sum(axis=0)
        self._modes = modes(self._whole)
        self._others = self._whole - predictors  # for each fold, the covariance without it
        variances, self._vectors = modes(self._others)
        self._gains = _gains(variances)
        self._left_out = self._vectors.mT @ predictors @ self._vectors  # each fold's own, in those modes

    def regression(self, cross: Array, variance: float, distance: Array) -> Regression:
        """A predictand's regression, from the parts of C_yx, the trace of C_yy, and distances in ln p."""
        whole, penalties = cross.sum(axis=0), self.penalties(cross, variance)
        ridged, penalty = self.ridged(whole, penalties), median(CONSTANTS.penalties, penalties)
        if len(cross) < 2:
            return Regression(ridged, penalty, np.inf)
        others, tapers = whole - cross, vertical_tapers(distance)
        by_fold = (others @ self._vectors * (penalties @ self._gains)[:, None]) @ self._vectors.mT
        weights = self._localisation_weights(tapers * by_fold[:, None], others, cross, variance)
        tapered = tapers * ridged
        shares = np.einsum("kt,kty->ty", weights, _sizes(tapered, whole, self._whole))
        depth = median(CONSTANTS.localisation_depths, weights.sum(axis=0))
        return Regression(np.einsum("ty,tyx->yx", shares, tapered), penalty, depth)

    def ridged(self, cross: Array, penalties: Array) -> Array:
        """The mixture of ridge regressions with these weights, for the whole sample's C_yx."""
        variances, vectors = self._modes
        return np.asarray((cross @ vectors * (penalties @ _gains(variances))) @ vectors.T)

    def penalties(self, cross: Array, variance: float) -> Array:
        """The weight of each penalty, from the parts of C_yx and the trace of C_yy.

        If nothing can be left out, all goes to the penalty that is best where a third of y is explained.
        """
        if len(cross) < 2:
            misses = np.abs(np.log(np.array(CONSTANTS.penalties) * self._values / (2 * len(self._whole))))
            return np.asarray(np.eye(len(misses))[misses.argmin()])
        others, left_out = (cross.sum(axis=0) - cross) @ self._vectors, cross @ self._vectors
        with_y = np.einsum("fpm,fm->p", self._gains, (others * left_out).sum(axis=1))
        with_each_other = self._gains @ (others.mT @ others * self._left_out) @ self._gains.mT
        return _best_mixture(with_y, with_each_other.sum(axis=0), variance)

    def _localisation_weights(self, tapered: Array, others: Array, left_out: Array, variance: float) -> Array:
        """The weights (as it is or refitted, taper) of regressions (fold, taper, predictand, predictor)."""
        sizes = _sizes(tapered, others[:, None], self._others)
        with_y = np.einsum("kfty,fty->kt", sizes, np.vecdot(tapered, left_out[:, None])).ravel()
        products = np.vecdot(_each_times(tapered, self._parts)[:, :, None], tapered[:, None])
        with_each_other = np.einsum("kfty,ftsy,lfsy->ktls", sizes, products, sizes).reshape(len(with_y), -1)
        return _best_mixture(with_y, with_each_other, variance).reshape(2, -1)


def _best_mixture(with_y: Array, with_each_other: Array, variance: float) -> Array:
    """The weights of predictions p, from <y - p_i, y - p_j> = <y, y> - <y, p_i> - <y, p_j> + <p_i, p_j>."""
    return stacking_weights(variance - np.add.outer(with_y, with_y) + with_each_other)


def _sizes(regression: Array, cross: Array, predictors: Array) -> Array:
    """Two factors for each row of a regression, on a new first axis: 1, and <y, N x> / <N x, N x>."""
    size = ratio(np.vecdot(regression, cross), np.vecdot(_each_times(regression, predictors), regression))
    return np.array([np.ones(size.shape), np.clip(size, 0, CONSTANTS.largest_refit)])


def _each_times(regressions: Array, predictors: Array) -> Array:
    """Regressions (..., taper, predictand, predictor) times C_xx (..., predictor, predictor)."""
    rows = regressions.reshape(*predictors.shape[:-2], -1, predictors.shape[-1])
    return np.asarray(rows @ predictors).reshape(regressions.shape)


def _gains(variances: Array) -> Array:
    """The gain 1 / (variance + λ) of each penalty in each mode, (..., penalty, mode)."""
    return np.asarray(1 / (variances[..., None, :] + np.array(CONSTANTS.penalties)[:, None]))
