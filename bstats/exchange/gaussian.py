"""Gaussian correlations exp(-r² / 2 L²), as WRFDA gives one to each vertical mode. L is in grid lengths."""

import numpy as np
from scipy.special import j0

from bstats.arrays import Array, ratio
from bstats.geometry.spectral import Torus

PASSES = 6  # of WRFDA's recursive filter, by default
SHORTEST = 0.1
_LENGTHS = np.geomspace(SHORTEST, 1e4, 1000)


def squared_wavenumbers(torus: Torus) -> Array:
    """Of each ring, in radians per grid length."""
    return torus.moment(2) * torus.dx * torus.dy


def daley_lengths(torus: Torus, spectra: Array) -> Array:
    """For spectra (ring, n): sqrt(2 Σ spectrum / Σ k² spectrum)."""
    return np.sqrt(ratio(2 * spectra.sum(axis=0), squared_wavenumbers(torus) @ spectra, 1.0))


def ring_shares(torus: Torus, lengths: Array, potential: bool) -> Array:
    """(ring, mode): shares of variance in Gaussian spectra.

    Rings are coarse beside a long scale, so each is adjusted until it measures as its length. A
    ``potential`` of the wind has no mean, and is measured as Daley does.
    """
    k2, counts = squared_wavenumbers(torus)[:, None], torus.counts[:, None] * 1.0
    counts[0] = 0 if potential else 1
    measure = daley_lengths if potential else fitted_lengths
    trial = wanted = np.clip(np.abs(lengths), SHORTEST, max(torus.shape))
    for _ in range(8):
        shares = counts * np.exp(-k2 * trial**2 / 2)
        shares /= shares.sum(axis=0)
        trial = np.clip(trial * wanted / measure(torus, shares), wanted / 2**0.5, wanted * 2**0.5)
    return np.asarray(shares)


def fitted_lengths(torus: Torus, spectra: Array) -> Array:
    """For spectra (ring, n), the L that fits each whole correlation, Σ spectrum J0(k r), in least squares.

    Distances up to half the domain count alike. Daley's length would fit only the peak.
    """
    distances = np.linspace(0, 1, 200) ** 2 * max(torus.shape) / 2
    waves = j0(np.outer(distances, np.sqrt(squared_wavenumbers(torus))))
    correlations, steps = waves @ ratio(spectra, spectra.sum(axis=0)), np.gradient(distances)
    trials = np.geomspace(SHORTEST, distances[-1], 3000)
    curves = np.exp(-0.5 * (distances[:, None] / trials) ** 2)
    misfits = (steps @ curves**2)[:, None] - 2 * (curves.T * steps) @ correlations  # less a constant
    return trials[misfits.argmin(axis=0)]


def _effective(lengths: Array) -> Array:
    """sqrt(2 var(psi) / var(wind)), as the recursive filter and centred differences make it of each L.

    The filter's spectrum along an axis is (1 + (1 - cos k) L² / PASSES)^-PASSES. That has more short
    waves than a Gaussian, which matters to a derivative: for large L its wind has 4/3 of the variance.
    """
    k = np.geomspace(1e-7, np.pi, 500)[:, None]
    spectrum = (1 + 2 * np.sin(k / 2) ** 2 * lengths**2 / PASSES) ** -PASSES
    whole, gradient = (np.trapezoid(values, k, axis=0) for values in (spectrum, spectrum * np.sin(k) ** 2))
    return np.asarray(np.sqrt(ratio(whole, gradient)))


def potential_length(lengths: Array) -> Array:
    """The Daley length that a stream function or velocity potential of length L has in WRFDA."""
    return np.interp(lengths, _LENGTHS, _effective(_LENGTHS))


def filter_length(daley: Array) -> Array:
    """The inverse of :func:`potential_length`."""
    return np.interp(daley, _effective(_LENGTHS), _LENGTHS)
