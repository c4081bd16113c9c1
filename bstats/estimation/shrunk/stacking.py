"""Mixing candidates by how well they foretell samples that were left out."""

import numpy as np
import scipy.optimize

from bstats.arrays import Array, correlation, modes

LOCALISATION_DEPTHS = (np.inf, 1, 1 / 3, 1 / 9)  # of Gaussians in ln p


def stacking_weights(gram: Array) -> Array:
    """The weights, 0 or more and 1 in all, of the mixture of candidates that has the least square error.

    ``gram`` holds the products of their errors. Candidates that cannot be told apart count alike.
    """
    sizes = np.sqrt(np.maximum(np.diag(gram), 0))
    if not sizes.all():
        return np.eye(len(gram))[sizes.argmin()]
    # With G = RᵀR, the least |R w|² + (Σ w - 1)² lies along the least wᵀ G w under Σ w = 1.
    # Each weight is solved for in the unit of its candidate's error, as some of those are huge.
    values, vectors = modes(correlation(gram))
    root, unit = (vectors * np.sqrt(values + 1e-6)).T, sizes.min() / sizes
    weights = unit * scipy.optimize.nnls(np.vstack([root, unit]), np.eye(len(gram) + 1)[-1], maxiter=1000)[0]
    return np.asarray(weights / weights.sum())


def vertical_tapers(distance: Array) -> Array:
    """(depth, ...): Gaussians of a distance in ln p."""
    return np.array([np.exp(-((distance / depth) ** 2) / 2) for depth in LOCALISATION_DEPTHS])
