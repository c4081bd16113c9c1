"""Taking sampling noise out of correlations by pooling neighbouring bands, as far as cross-validation says.

The sums are triangles, (fold, band, element). Each fold is left out in turn, and its own correlations judge
what the other folds give with each width of pooling.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bstats.arrays import Array, correlation, ratio
from bstats.compute.parallel import Threads
from bstats.constants import CONSTANTS
from bstats.covariance import triangles
from bstats.estimation.shrunk.stacking import median, stacking_weights, vertical_tapers

RUN = 512  # elements that are pooled at a time
MODERATE = 1  # the candidate of each kind that serves when nothing can be left out


class Vertical(NamedTuple):
    """One variable's vertical correlations, and what was chosen for them in each band."""

    correlations: Array  # (band, level, level)
    borrowed: Array  # the share that comes from other bands
    depths: Array  # the median depth of the localisation, in ln p


def normalised(sums: Array, pool: Threads) -> Array:
    """The folds that hold anything, scaled so that those of each band add up to its correlation matrix."""
    variances = triangles.diagonals(sums)
    folds = np.flatnonzero(variances.any(axis=(1, 2)))
    scales, parts = _scales(variances.sum(axis=0)), np.empty((len(folds), *sums.shape[1:]))

    def of_band(band: int) -> None:
        scale = triangles.packed(np.outer(scales[band], scales[band]))
        for part, fold in zip(parts, folds, strict=True):
            np.multiply(sums[fold, band], scale, out=part[band])

    pool.map(of_band, range(len(scales)))
    return parts


def pooling_kernels(wavenumbers: Array) -> Array:
    """The candidates for pooling, (width, band, band): Gaussians in ln k, whose rows sum to 1.

    Bands count by their width in ln k, or the many short waves would outvote the band itself. The domain mean
    borrows from the waves, but lends nothing.
    """
    log_k = np.log(np.maximum(wavenumbers, 0.5))
    distance, kernels = np.subtract.outer(log_k, log_k), [np.eye(len(log_k))]
    for width in CONSTANTS.pooling_widths[1:]:
        kernel = np.exp(-(distance**2) / (2 * width**2)) * np.gradient(log_k)
        kernel[1:, 0] = 0
        kernel[0, 0] /= 8  # it is one value, where ring 1 has eight
        kernels.append(ratio(kernel, kernel.sum(axis=1, keepdims=True)))
    return np.array(kernels)


def pooling_weights(
    parts: Array, kernels: Array, links: Sequence[slice], values: Array, pool: Threads
) -> Array:
    """For each band, the mixture (band, band) of all that best predicts its correlations between links."""
    count = triangles.size(parts)
    judged = np.arange(1, count + 1)
    for rows in links:
        judged[rows] = rows.start
    if len(parts) < 2 or not judged.any():
        best = kernels[MODERATE]
    else:
        grams = _error_products(parts, kernels, judged, np.ones((1, count, count)), pool)
        best = np.einsum("bw,wbc->bc", [stacking_weights(gram) for gram in grams], kernels)
    return np.asarray(kernels[0] + _prior_share(count, values)[:, None] * (best - kernels[0]))


def pool_bands(weights: Array, parts: Array, pool: Threads) -> None:
    """Replace each band of the parts by a weighted sum of all, for weights (band, band)."""

    def of_run(start: int) -> None:
        run = parts[..., start : start + RUN]
        run[:] = weights @ run

    pool.map(of_run, range(0, parts.shape[-1], RUN))


def vertical_correlations(
    parts: Array, kernels: Array, values: Array, log_p: Array, pool: Threads
) -> Vertical:
    """One variable's correlations between levels: the best mixture of poolings and localisations."""
    count, tapers = len(log_p), vertical_tapers(np.subtract.outer(log_p, log_p))
    weights = np.zeros((len(values), len(kernels), len(tapers)))
    if len(parts) < 2 or count < 2:
        weights[:, MODERATE, MODERATE] = 1
    else:
        grams = _error_products(parts, kernels, np.arange(count), tapers, pool)
        weights[:] = np.reshape([stacking_weights(gram) for gram in grams], weights.shape)
    share = _prior_share(count, values)
    weights *= share[:, None, None]
    weights[:, 0, 0] += 1 - share  # the band's own correlations, as they are

    pooled = correlation(triangles.unpacked(kernels @ parts.sum(axis=0)))
    mixture = (np.tensordot(weights.swapaxes(0, 1), tapers, axes=1) * pooled).sum(axis=0)
    kept = np.einsum("bwt,wbb->b", weights, kernels)
    depths = [median(CONSTANTS.localisation_depths, one.sum(axis=0)) for one in weights]
    return Vertical(mixture, np.maximum(1 - kept, 0), np.array(depths))


def _prior_share(rows: int, values: Array) -> Array:
    """The share of a band's correlations that may come from elsewhere, if it has so many values itself."""
    prior = CONSTANTS.prior_values * rows
    return np.asarray(prior / (prior + values))


def _error_products(parts: Array, kernels: Array, judged: Array, tapers: Array, pool: Threads) -> Array:
    """The products (band, candidate, candidate) of the candidates' errors against the folds left out.

    A candidate is a width of pooling with a taper, (taper, row, row). Its error is the correlation that it
    gives from the other folds, less the fold's own. Of each row, the first ``judged[row]`` columns count.
    """
    bands, variances = parts.shape[1], triangles.diagonals(parts)
    weights = np.ascontiguousarray(kernels.swapaxes(0, 1))
    scale, own_scale = _scales(_pooled_others(weights, variances)), _scales(variances).swapaxes(0, 1)

    def of_row(row: int) -> Array:
        columns = slice(judged[row])
        products = parts[..., triangles.elements(row) :][..., columns]
        others = _pooled_others(weights, products)
        others *= scale[..., columns]
        others *= scale[..., row, None]
        own = products.swapaxes(0, 1) * own_scale[..., columns] * own_scale[..., row, None]
        errors = others[:, :, None] * tapers[:, None, row, columns]
        errors -= own[:, None, None]
        errors = errors.reshape(bands, len(kernels) * len(tapers), -1)
        return np.asarray(errors @ errors.mT)

    return np.asarray(sum(pool.map(of_row, np.flatnonzero(judged).tolist())))


def _pooled_others(weights: Array, values: Array) -> Array:
    """The pooled sum of all folds but one, (band, width, fold left out, column), of (fold, band, column)."""
    folds, bands, columns = values.shape
    others = (values.sum(axis=0) - values).swapaxes(0, 1).reshape(bands, -1)
    return np.asarray(weights.reshape(-1, bands) @ others).reshape(bands, -1, folds, columns)


def _scales(variances: Array) -> Array:
    return ratio(1.0, np.sqrt(variances))
