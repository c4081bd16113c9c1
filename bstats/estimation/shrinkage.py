"""Taking sampling noise out of correlations, by as much as left-out samples say.

Sums are (fold, band, row, row). Each fold is left out in turn, and judges what the others give.
"""

from collections.abc import Sequence

import numpy as np
import scipy.optimize

from bstats.arrays import Array, correlation, diagonal, ratio

POOLING_WIDTHS = (0.0, 0.35, 0.8)  # in ln k, of the Gaussians over which bands may be pooled
PENALTIES = np.append(np.logspace(-6, 2, 17), np.inf)  # of a ridge regression on rows of unit variance
PRIOR_VALUES = 4  # for each row: what all other bands together are worth to a band, at most
LARGEST_REFIT = 5.0  # a regression that would need a larger factor has been damped as noise
LOCALISATION_DEPTHS = (np.inf, 1 / 2, 1 / 6, 1 / 18)  # of Gaussians in the vertical, as shares of all levels


def filled_folds(sums: Array) -> Array:
    return sums[diagonal(sums).any(axis=(1, 2))]


def normalised(sums: Array) -> Array:
    """Scaled so that the folds of each band add up to its correlation matrix."""
    scale = ratio(1.0, np.sqrt(diagonal(sums).sum(axis=0)))
    return np.asarray(sums * (scale[:, :, None] * scale[:, None, :]))


def pooling_kernels(wavenumbers: Array) -> Array:
    """(width, band, band): weights that sum to 1 along each row.

    They are even in ln k, or the many short waves would outvote the band itself. The domain mean borrows from
    the waves, but lends nothing.
    """
    log_k = np.log(np.maximum(wavenumbers, 0.5))
    distance, kernels = np.subtract.outer(log_k, log_k), [np.eye(len(log_k))]
    for width in POOLING_WIDTHS[1:]:
        kernel = np.exp(-(distance**2) / (2 * width**2)) * np.gradient(log_k)
        kernel[1:, 0] = 0
        kernel[0, 0] /= 8  # it is one value, where ring 1 has eight
        kernels.append(ratio(kernel, kernel.sum(axis=1, keepdims=True)))
    return np.array(kernels)


def stacking_weights(gram: Array) -> Array:
    """The weights, 0 or more and 1 in all, of the mixture of candidates that has the least square error.

    ``gram`` holds the products of their errors. Candidates that cannot be told apart count alike.
    """
    sizes = np.sqrt(np.maximum(np.diag(gram), 0))
    if not sizes.all():
        return np.eye(len(gram))[sizes.argmin()]
    # With G = RᵀR, the least |R w|² + (Σ w - 1)² lies along the least wᵀ G w under Σ w = 1.
    # Each weight is solved for in the unit of its candidate's error, as some of those are huge.
    values, vectors = _modes(correlation(gram))
    root, unit = (vectors * np.sqrt(values + 1e-6)).T, sizes.min() / sizes
    weights = unit * scipy.optimize.nnls(np.vstack([root, unit]), np.eye(len(gram) + 1)[-1], maxiter=1000)[0]
    return np.asarray(weights / weights.sum())


def _nearest_mixture(candidates: Array, held_out: Array) -> Array:
    errors = (candidates - held_out).reshape(-1, held_out.size)
    return stacking_weights(errors @ errors.T)


def over_bands(weights: Array, parts: Array) -> Array:
    """Weighted sums, (fold, ..., row, row), for weights (..., band). ``tensordot`` would copy the parts."""
    sums = weights @ parts.reshape(*parts.shape[:2], -1)
    return np.asarray(sums.reshape(*sums.shape[:-1], *parts.shape[2:]))


def _left_out(parts: Array, kernels: Array, band: int) -> tuple[Array, Array]:
    """Correlations of all folds but one, (width, fold, row, row), and of that one, (fold, row, row)."""
    pooled = over_bands(kernels[:, band], parts).swapaxes(0, 1)
    return correlation(pooled.sum(axis=1, keepdims=True) - pooled), correlation(parts[:, band])


def _borrowed(rows: int, values: float) -> float:
    """The share of a band's correlations that may come from elsewhere, if it has so many independent values.

    Noise cancels in a sum over scales, but what pooling blurs does not. So all that is borrowed counts as a
    prior of a few values for each row.
    """
    return PRIOR_VALUES * rows / (PRIOR_VALUES * rows + values)


def pooling_weights(parts: Array, kernels: Array, links: Sequence[slice], band: int, values: float) -> Array:
    """The weight of every band in the mixture that best foretells one band's correlations between links."""
    between = np.tri(parts.shape[-1], dtype=bool)
    for rows in links:
        between[rows, rows] = False
    if len(parts) < 2 or not between.any():
        weights = np.eye(len(kernels))[1]
    else:
        others, own = _left_out(parts, kernels, band)
        weights = _nearest_mixture(others[..., between], own[:, between])
    borrowed = _borrowed(len(between), values)
    return np.asarray(borrowed * weights @ kernels[:, band] + (1 - borrowed) * kernels[0, band])


def vertical_correlation(parts: Array, kernels: Array, band: int, values: float) -> Array:
    """(level, level) of one variable: the best mixture of poolings over bands and vertical localisations."""
    count = parts.shape[-1]
    tapers = _tapers(np.subtract.outer(np.arange(count), np.arange(count)) / count)
    pooled = correlation(np.tensordot(kernels[:, band], parts.sum(axis=0), axes=1))
    if len(parts) < 2 or count < 2:
        best = pooled[1] * tapers[1]
    else:
        (others, own), pairs = _left_out(parts, kernels, band), np.tri(count, k=-1, dtype=bool)
        candidates = others[:, None][..., pairs] * tapers[None, :, None][..., pairs]
        weights = _nearest_mixture(candidates, own[:, pairs]).reshape(len(kernels), -1)
        best = np.einsum("wt,wij,tij->ij", weights, pooled, tapers)
    return np.asarray(pooled[0] + _borrowed(count, values) * (best - pooled[0]))


class Ridge:
    """Regressions on one set of predictors: N = C_yx (C_xx + λ)⁻¹, as a mixture over λ, and then localised.

    ``predictors`` is their covariance, as the parts (fold, row, row) that add up to it.
    """

    def __init__(self, predictors: Array, values: float) -> None:
        self._parts, self._values, whole = predictors, values, predictors.sum(axis=0)
        self._whole, self._others = _modes(whole), _modes(whole - predictors)
        self._own = self._others[1].swapaxes(1, 2) @ predictors @ self._others[1]

    def regression(self, cross: Array, distance: Array) -> Array:
        """(predictand, predictor), from the parts of their covariance and their levels' distance."""
        whole = cross.sum(axis=0)
        if len(cross) < 2:  # nothing can be left out; this λ is the best one if a third is explained
            variances, vectors = self._whole
            return np.asarray((whole @ vectors / (variances + 2 * len(variances) / self._values)) @ vectors.T)
        penalties, tapers = self._penalty_weights(cross), _tapers(distance)
        predictors = self._parts.sum(axis=0)
        without = _solved(whole - cross, *self._others, penalties)
        tried = _localised(without, tapers[:, None], whole - cross, predictors - self._parts)
        final = _localised(_solved(whole, *self._whole, penalties), tapers, whole, predictors)
        return np.tensordot(self._mixture(tried, cross), final, 1)

    def _penalty_weights(self, cross: Array) -> Array:
        """The mixture that leaves least of the left-out samples, Σ |y - N x|²."""
        variances, vectors = self._others
        fitted, own, gains = (cross.sum(axis=0) - cross) @ vectors, cross @ vectors, _gains(variances)
        with_y = np.einsum("fpm,fm->p", gains, (fitted * own).sum(axis=1))
        squares = (gains @ (fitted.swapaxes(1, 2) @ fitted * self._own) @ gains.swapaxes(1, 2)).sum(axis=0)
        return stacking_weights(squares - np.add.outer(with_y, with_y) + cross.shape[1])

    def _mixture(self, tried: Array, cross: Array) -> Array:
        """The same for any regressions, (candidate, fold, predictand, predictor)."""
        flat = tried.reshape(len(tried), -1)
        with_y, squares = flat @ cross.ravel(), (tried @ self._parts).reshape(flat.shape) @ flat.T
        return stacking_weights(squares - np.add.outer(with_y, with_y) + cross.shape[1])


def _localised(regression: Array, tapers: Array, cross: Array, predictors: Array) -> Array:
    """Candidates, on a new first axis: the regression under each taper, and each of those refitted.

    Ridge and taper both weaken a regression, and some levels more than others. Refitting keeps each
    predictand's pattern, and gives it the size that least squares would.
    """
    tapered = tapers * regression
    size = ratio(np.vecdot(tapered, cross), np.vecdot(tapered @ predictors, tapered))
    return np.concatenate([tapered, np.clip(size, 0, LARGEST_REFIT)[..., None] * tapered])


def _solved(cross: Array, variances: Array, vectors: Array, weights: Array) -> Array:
    return np.asarray(
        (cross @ vectors * (weights @ _gains(variances))[..., None, :]) @ vectors.swapaxes(-1, -2)
    )


def _tapers(distance: Array) -> Array:
    """(depth, ...): Gaussians of a distance that is given as a share of all levels."""
    return np.array([np.exp(-((distance / depth) ** 2) / 2) for depth in LOCALISATION_DEPTHS])


def _gains(variances: Array) -> Array:
    """1 / (variance + λ), (..., penalty, mode)."""
    return np.asarray(1 / (variances[..., None, :] + PENALTIES[:, None]))


def _modes(covariance: Array) -> tuple[Array, Array]:
    variances, vectors = np.linalg.eigh(covariance)
    return np.maximum(variances, 0), vectors
