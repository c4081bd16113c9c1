"""Regressions that are damped and localised by as much as left-out samples say."""

import numpy as np

from bstats.arrays import Array, modes, ratio
from bstats.estimation.shrunk.stacking import stacking_weights, vertical_tapers

PENALTIES = np.append(np.logspace(-6, 2, 17), np.inf)  # of a ridge regression on rows of unit variance
LARGEST_REFIT = 5.0  # a regression that would need a larger factor has been damped as noise


class Ridge:
    """Regressions on one set of predictors: N = C_yx (C_xx + λ)⁻¹, as a mixture over λ, and then localised.

    ``predictors`` is their covariance, as the parts (fold, row, row) that add up to it. Each fold is left out
    in turn, and judges what the others give.
    """

    def __init__(self, predictors: Array, values: float) -> None:
        self._parts, self._values, self._whole = predictors, values, predictors.sum(axis=0)
        self._others = self._whole - predictors
        self.modes = modes(self._whole)
        variances, self._vectors = modes(self._others)
        self._gains, self._own = _gains(variances), self._vectors.mT @ predictors @ self._vectors

    def regression(self, cross: Array, distance: Array) -> Array:
        """(predictand, predictor), from the parts of their covariance and their levels' distance."""
        whole, (variances, vectors) = cross.sum(axis=0), self.modes
        if len(cross) < 2:  # nothing can be left out; this λ is the best one if a third is explained
            return np.asarray((whole @ vectors / (variances + 2 * len(variances) / self._values)) @ vectors.T)
        others, tapers = whole - cross, vertical_tapers(distance)
        fitted = others @ self._vectors
        penalties = self._penalty_weights(fitted, cross @ self._vectors)
        without = (fitted * (penalties @ self._gains)[:, None]) @ self._vectors.mT
        weights = self._localisation_weights(tapers * without[:, None], others, cross)
        final = tapers * ((whole @ vectors * (penalties @ _gains(variances))) @ vectors.T)
        shares = np.einsum("kt,kty->ty", weights, _sizes(final, whole, self._whole))
        return np.asarray(np.einsum("ty,tyx->yx", shares, final))

    def _penalty_weights(self, fitted: Array, own: Array) -> Array:
        """The mixture that leaves least of the left-out samples, Σ |y - N x|².

        The arguments are C_yx of the other folds and of each one's own, in the other folds' modes.
        """
        with_y = np.einsum("fpm,fm->p", self._gains, (fitted * own).sum(axis=1))
        squares = (self._gains @ (fitted.mT @ fitted * self._own) @ self._gains.mT).sum(axis=0)
        return stacking_weights(squares - np.add.outer(with_y, with_y) + fitted.shape[1])

    def _localisation_weights(self, tapered: Array, others: Array, cross: Array) -> Array:
        """The same, (as it is or refitted, taper), for regressions (fold, taper, predictand, predictor)."""
        sizes = _sizes(tapered, others[:, None], self._others)
        with_y = np.einsum("kfty,fty->kt", sizes, np.vecdot(tapered, cross[:, None])).ravel()
        products = np.vecdot(_each_times(tapered, self._parts)[:, :, None], tapered[:, None])
        squares = np.einsum("kfty,ftsy,lfsy->ktls", sizes, products, sizes).reshape(len(with_y), -1)
        return stacking_weights(squares - np.add.outer(with_y, with_y) + cross.shape[1]).reshape(2, -1)


def _sizes(regression: Array, cross: Array, predictors: Array) -> Array:
    """Two factors for each predictand, on a new first axis: 1, and the one that refits its regression.

    Ridge and taper both weaken a regression, and some levels more than others. Refitting keeps each
    predictand's pattern, and gives it the size that least squares would.
    """
    size = ratio(np.vecdot(regression, cross), np.vecdot(_each_times(regression, predictors), regression))
    return np.array([np.ones(size.shape), np.clip(size, 0, LARGEST_REFIT)])


def _each_times(regressions: Array, predictors: Array) -> Array:
    """(..., taper, predictand, predictor) times (..., predictor, predictor), as one product."""
    rows = regressions.reshape(*predictors.shape[:-2], -1, predictors.shape[-1])
    return np.asarray(rows @ predictors).reshape(regressions.shape)


def _gains(variances: Array) -> Array:
    """1 / (variance + λ), (..., penalty, mode)."""
    return np.asarray(1 / (variances[..., None, :] + PENALTIES[:, None]))
