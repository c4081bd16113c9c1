"""Taking sampling noise out of correlations by pooling bands, as far as left-out samples say.

Sums are triangles, (fold, band, element). Each fold is left out in turn, and judges what the others give.
"""

from collections.abc import Sequence

import numpy as np

from bstats.arrays import Array, correlation, ratio
from bstats.compute.parallel import Threads
from bstats.covariance import triangles
from bstats.estimation.shrunk.stacking import stacking_weights, vertical_tapers

POOLING_WIDTHS = (0.0, 0.35, 0.8)  # in ln k, of the Gaussians over which bands may be pooled
PRIOR_VALUES = 4  # for each row: what all other bands together are worth to a band, at most
RUN = 512  # elements that are pooled at a time


def normalised(sums: Array, pool: Threads) -> Array:
    """The folds that hold anything, scaled so that those of each band add up to its correlation matrix."""
    variances = triangles.diagonals(sums)
    folds = np.flatnonzero(variances.any(axis=(1, 2)))
    scales, parts = _scales(variances.sum(axis=0)), np.empty((len(folds), *sums.shape[1:]))

    def one(band: int) -> None:
        scale = triangles.packed(np.outer(scales[band], scales[band]))
        for part, fold in zip(parts, folds, strict=True):
            np.multiply(sums[fold, band], scale, out=part[band])

    pool.map(one, range(len(scales)))
    return parts


def _scales(variances: Array) -> Array:
    return ratio(1.0, np.sqrt(variances))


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


def pool_bands(weights: Array, parts: Array, pool: Threads) -> None:
    """Replace each band by a weighted sum of all, for weights (band, band)."""

    def one(start: int) -> None:
        run = parts[..., start : start + RUN]
        run[:] = weights @ run

    pool.map(one, range(0, parts.shape[-1], RUN))


def _error_products(parts: Array, kernels: Array, judged: Array, tapers: Array, pool: Threads) -> Array:
    """(band, candidate, candidate): how the correlations of the other folds err from each fold's own.

    A candidate is a width of pooling with a taper, (taper, row, row). Of each row, the first ``judged[row]``
    columns count.
    """
    bands, variances = parts.shape[1], triangles.diagonals(parts)
    weights = np.ascontiguousarray(kernels.swapaxes(0, 1))
    scale, own_scale = _scales(_pooled_others(weights, variances)), _scales(variances).swapaxes(0, 1)

    def one(row: int) -> Array:
        columns = slice(judged[row])
        of_row = parts[..., triangles.elements(row) :][..., columns]
        others = _pooled_others(weights, of_row)
        others *= scale[..., columns]
        others *= scale[..., row, None]
        own = of_row.swapaxes(0, 1) * own_scale[..., columns] * own_scale[..., row, None]
        errors = others[:, :, None] * tapers[:, None, row, columns]
        errors -= own[:, None, None]
        errors = errors.reshape(bands, len(kernels) * len(tapers), -1)
        return np.asarray(errors @ errors.mT)

    return np.asarray(sum(pool.map(one, np.flatnonzero(judged).tolist())))


def _pooled_others(weights: Array, values: Array) -> Array:
    """From (fold, band, column) to (band, width, fold, column): all folds but that one, pooled."""
    folds, bands, columns = values.shape
    others = (values.sum(axis=0) - values).swapaxes(0, 1).reshape(bands, -1)
    return np.asarray(weights.reshape(-1, bands) @ others).reshape(bands, -1, folds, columns)


def _borrowed(rows: int, values: Array) -> Array:
    """The share of a band's correlations that may come from elsewhere, if it has so many independent values.

    Noise cancels in a sum over scales, but what pooling blurs does not. So all that is borrowed counts as a
    prior of a few values for each row.
    """
    return np.asarray(PRIOR_VALUES * rows / (PRIOR_VALUES * rows + values))


def pooling_weights(
    parts: Array, kernels: Array, links: Sequence[slice], values: Array, pool: Threads
) -> Array:
    """(band, band): for each band, the mixture of all that best foretells its correlations between links."""
    count = triangles.size(parts)
    between = np.arange(1, count + 1)
    for rows in links:
        between[rows] = rows.start
    if len(parts) < 2 or not between.any():
        best = kernels[1]
    else:
        grams = _error_products(parts, kernels, between, np.ones((1, count, count)), pool)
        best = np.einsum("bw,wbc->bc", [stacking_weights(gram) for gram in grams], kernels)
    return np.asarray(kernels[0] + _borrowed(count, values)[:, None] * (best - kernels[0]))


def vertical_correlations(parts: Array, kernels: Array, values: Array, log_p: Array, pool: Threads) -> Array:
    """(band, level, level) of one variable: the best mixture of poolings and vertical localisations."""
    count = triangles.size(parts)
    tapers = vertical_tapers(np.subtract.outer(log_p, log_p))
    pooled = correlation(triangles.unpacked(kernels @ parts.sum(axis=0)))
    if len(parts) < 2 or count < 2:
        best = pooled[1] * tapers[1]
    else:
        grams = _error_products(parts, kernels, np.arange(count), tapers, pool)
        weights = np.reshape([stacking_weights(gram) for gram in grams], (len(grams), len(kernels), -1))
        best = (np.tensordot(weights.swapaxes(0, 1), tapers, axes=1) * pooled).sum(axis=0)
    return np.asarray(pooled[0] + _borrowed(count, values)[:, None, None] * (best - pooled[0]))
