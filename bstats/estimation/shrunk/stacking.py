"""Cross-validation by stacking: candidates are mixed by how well they predict samples that were left out."""

import numpy as np
import scipy.optimize

from bstats.arrays import Array, correlation, modes
from bstats.constants import CONSTANTS

TIE = 1e-6  # added to the correlations of the candidates' errors, so that equal candidates get equal weights


def stacking_weights(gram: Array) -> Array:
    """The weights w, none negative and 1 in all, of the mixture of candidates with the least square error.

    ``gram`` is the matrix G of the products of the candidates' errors, so the mixture's error is wᵀ G w. With
    G = Rᵀ R, the best w is a multiple of the one that minimises |R w|² + (Σ w - 1)², which is a non-negative
    least-squares problem. Some errors are huge, so each weight is solved for in its own unit.
    """
    sizes, count = np.sqrt(np.maximum(np.diag(gram), 0)), len(gram)
    if not sizes.all():
        return np.eye(count)[sizes.argmin()]
    values, vectors = modes(correlation(gram))
    root, unit = (vectors * np.sqrt(values + TIE)).T, sizes.min() / sizes
    target = np.append(np.zeros(count), 1.0)
    weights = unit * scipy.optimize.nnls(np.vstack([root, unit]), target, maxiter=1000)[0]
    return np.asarray(weights / weights.sum())


def median(candidates: tuple[float, ...], weights: Array) -> float:
    """The weighted median of ordered candidates, which stands for their mixture in B's record."""
    return candidates[int(np.searchsorted(np.cumsum(weights), weights.sum() / 2))]


def vertical_tapers(distance: Array) -> Array:
    """The candidates for vertical localisation, (depth, ...): exp(-Δ² / 2 depth²) of a distance Δ in ln p."""
    return np.array([np.exp(-((distance / depth) ** 2) / 2) for depth in CONSTANTS.localisation_depths])
