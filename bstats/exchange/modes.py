"""Vertical modes for WRFDA, which gives each mode one horizontal length-scale.

Both functions take covariances (ring, level, level). A ``potential`` of the wind takes Daley's length, since
only that keeps the wind's variance.
"""

import numpy as np

from bstats.arrays import Array, correlation, diagonal, modes, ratio, root
from bstats.exchange import gaussian
from bstats.exchange.bedat import Modes
from bstats.geometry.spectral import Torus

FLOOR = 1e-9  # of the correlations' eigenvalues, as levels may have no variance


def _lengths(spectra: Array, torus: Torus, potential: bool) -> Array:
    spectra = np.maximum(spectra, 0)
    if potential:
        return gaussian.filter_length(gaussian.daley_lengths(torus, spectra))
    return gaussian.fitted_lengths(torus, spectra)


def eigenvectors(rings: Array, torus: Torus, potential: bool = False) -> Modes:
    """Those of the grid-point covariance, as gen_be has them. Each mixes levels of unlike scales."""
    vectors = np.linalg.eigh(rings.sum(axis=0))[1][:, ::-1]
    spectra = ((rings @ vectors) * vectors).sum(axis=1)
    return Modes(vectors, np.maximum(spectra.sum(axis=0), 0), _lengths(spectra, torus, potential))


def by_scale(rings: Array, torus: Torus, potential: bool = False) -> Modes:
    """Profiles R that part long waves from short ones, and are not orthogonal.

    R Rᵀ is the grid-point covariance, and R diag(x) Rᵀ that of the long waves alone, or of a potential's
    wind. So each level gets its own mixture of lengths. All have the variance 1, and so WRFDA drops none.
    """
    total, k2 = rings.sum(axis=0), gaussian.squared_wavenumbers(torus)
    sigma, own = np.sqrt(diagonal(total)), modes(correlation(total))
    whitening = root(*own, FLOOR, -0.5) * ratio(1.0, sigma)
    white = whitening @ rings @ whitening.T
    usual = np.median(gaussian.fitted_lengths(torus, diagonal(rings)))
    weights = k2 if potential else -np.exp(-k2 * usual**2 / 2)
    rotation = np.linalg.eigh(np.tensordot(weights, white, 1))[1]  # the longest first
    spectra = ((white @ rotation) * rotation).sum(axis=1)
    profiles = sigma[:, None] * root(*own, FLOOR) @ rotation
    return Modes(profiles, np.ones(len(total)), _lengths(spectra, torus, potential))


KINDS = {"eigen": eigenvectors, "scales": by_scale}
