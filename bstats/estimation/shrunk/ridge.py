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
        self.modes = modes(self._whole)
        self._others = self._whole - predictors  # for each fold, the covariance without it
        variances, self._vectors = modes(self._others)
        self._gains = _gains(variances)
        self._left_out = self._vectors.mT @ predictors @ self._vectors  # each fold's own, in those modes

    def regression(self, cross: Array, distance: Array) -> Regression:
        """The regression of a predictand, from the parts of C_yx and the rows' distances in ln p."""
        if len(cross) < 2:
            return self._unvalidated(cross[0])
        whole, tapers = cross.sum(axis=0), vertical_tapers(distance)
        others = whole - cross
        in_modes = others @ self._vectors
        penalties = self._penalty_weights(in_modes, cross @ self._vectors)
        by_fold = (in_modes * (penalties @ self._gains)[:, None]) @ self._vectors.mT
        weights = self._localisation_weights(tapers * by_fold[:, None], others, cross)

        variances, vectors = self.modes
        ridged = (whole @ vectors * (penalties @ _gains(variances))) @ vectors.T
        tapered = tapers * ridged
        shares = np.einsum("kt,kty->ty", weights, _sizes(tapered, whole, self._whole))
        return Regression(
            np.einsum("ty,tyx->yx", shares, tapered),
            median(CONSTANTS.penalties, penalties),
            median(CONSTANTS.localisation_depths, weights.sum(axis=0)),
        )

    def _unvalidated(self, cross: Array) -> Regression:
        """The regression when nothing can be left out. Its λ is the best one if a third of y is explained."""
        variances, vectors = self.modes
        penalty = 2 * len(variances) / self._values
        return Regression((cross @ vectors / (variances + penalty)) @ vectors.T, penalty, np.inf)

    def _penalty_weights(self, others: Array, left_out: Array) -> Array:
        """The weight of each penalty. The arguments are C_yx without each fold and of it, in the modes."""
        with_y = np.einsum("fpm,fm->p", self._gains, (others * left_out).sum(axis=1))
        with_each_other = self._gains @ (others.mT @ others * self._left_out) @ self._gains.mT
        return _best_mixture(with_y, with_each_other.sum(axis=0), others.shape[1])

    def _localisation_weights(self, tapered: Array, others: Array, left_out: Array) -> Array:
        """The weights (as it is or refitted, taper) of regressions (fold, taper, predictand, predictor)."""
        sizes = _sizes(tapered, others[:, None], self._others)
        with_y = np.einsum("kfty,fty->kt", sizes, np.vecdot(tapered, left_out[:, None])).ravel()
        products = np.vecdot(_each_times(tapered, self._parts)[:, :, None], tapered[:, None])
        with_each_other = np.einsum("kfty,ftsy,lfsy->ktls", sizes, products, sizes).reshape(len(with_y), -1)
        return _best_mixture(with_y, with_each_other, left_out.shape[1]).reshape(2, -1)


def _best_mixture(with_y: Array, with_each_other: Array, predictands: int) -> Array:
    """The weights of predictions p, from <y - p_i, y - p_j> = <y, y> - <y, p_i> - <y, p_j> + <p_i, p_j>.

    Each predictand has unit variance, so <y, y> is their number.
    """
    return stacking_weights(predictands - np.add.outer(with_y, with_y) + with_each_other)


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
