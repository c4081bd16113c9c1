"""A balanced B from a few numbers.

Every variable has the spectral density (1 + k² λ²)^-2, which is the k^-3 spectrum of large-scale turbulence
with an end at long waves, and the vertical correlation (1 + x) exp(-x), with x = |Δ ln p| / depth.
Temperature and surface pressure are tied to the stream function by geostrophic and hydrostatic balance:

    t = -(f / R) ∂psi/∂ln p + t_u,    lnsp = f psi / (R t) + lnsp_u,  with psi on the lowest level.
"""

from collections.abc import Mapping

import numpy as np

from bstats.arrays import Array, diagonal, ratio
from bstats.covariance.calibration import bisect, impose
from bstats.covariance.density import Annuli
from bstats.covariance.layout import Layout
from bstats.geometry.spectral import Torus
from bstats.physics import R_DRY, standard_temperature
from bstats.variables import DIVERGENCE, PSI, SURFACE_PRESSURE

MOST_BALANCED = 0.8  # share of a ring's variance
DIVERGENT_SHARES = (0.1, 0.5)  # of the wind's variance, in long waves and in short ones
MESOSCALE = 400e3  # the wavelength between those, in metres


def _spectra(torus: Torus, lengths: Array) -> Array:
    """The share (ring, level) of variance in each ring, with the λ that gives each level's Daley length."""
    annuli, k2 = Annuli.of(torus), torus.moment(2)

    def shares(log_ratio: Array) -> Array:
        shorter = 1 / (1 + np.square(annuli.edges[:, None] * lengths * np.exp(log_ratio)))
        spectra = -np.diff(shorter, axis=0) * annuli.filled[:, None]
        return np.asarray(spectra / spectra.sum(axis=0))

    return shares(bisect(lambda log_ratio: np.sqrt(2 / (k2 @ shares(log_ratio))), lengths, 8.0))


def _all_spectra(
    layout: Layout, torus: Torus, sigma: Mapping[str, Array], length: Mapping[str, Array]
) -> Array:
    """The spectra (ring, row) of psi, d and the scalars."""
    spectra = np.zeros((len(torus.rings), layout.size))
    for name in layout.scalars:
        spectra[:, layout[name]] = sigma[name] ** 2 * _spectra(torus, length[name])
    if layout.has_wind:
        each = sigma["u"] ** 2 * _spectra(torus, length["u"])
        k2 = torus.moment(2)[:, None]
        divergent = DIVERGENT_SHARES[0] + np.ptp(DIVERGENT_SHARES) * k2 / (k2 + (2 * np.pi / MESOSCALE) ** 2)
        spectra[:, layout[PSI]] = ratio(2 * (1 - divergent) * each, k2)
        spectra[:, layout[DIVERGENCE]] = ratio(2 * divergent * each, torus.moment(-2)[:, None])
        spectra[0, layout[PSI]] = spectra[0, layout[DIVERGENCE]] = each[0]  # the mean u and v
    return spectra


def _geostrophic(layout: Layout, log_p: Array, f: float) -> Array:
    """The matrix (row, level) from psi to itself and to the balanced t and lnsp."""
    matrix = np.zeros((layout.size, len(log_p)))
    matrix[layout[PSI]] = np.eye(len(log_p))
    if "t" in layout and len(log_p) > 1:
        matrix[layout["t"]] = -f / R_DRY * np.asarray(np.gradient(np.eye(len(log_p)), log_p, axis=0))
    if SURFACE_PRESSURE in layout:
        matrix[layout[SURFACE_PRESSURE], -1] = f / (R_DRY * standard_temperature(np.exp(log_p[-1])))
    return matrix


def prescribed_matrices(
    layout: Layout,
    torus: Torus,
    log_p: Array,
    f: float,
    sigma: Mapping[str, Array],
    length: Mapping[str, Array],
    depth: float,
) -> Array:
    """Each ring's covariance. Standard deviations and lengths are of the whole variables, by level.

    Where the balanced part would take more than ``MOST_BALANCED`` of a ring's variance, it is weakened.
    """
    spectra, distance = _all_spectra(layout, torus, sigma, length), np.abs(log_p - log_p[:, None]) / depth
    vertical, unbalanced = (1 + distance) * np.exp(-distance), np.eye(layout.size)
    for rows in (layout[name] for name in layout.variables if name not in (layout.surface or ())):
        unbalanced[rows, rows] = vertical
    matrices = np.tile(unbalanced, (len(spectra), 1, 1))
    impose(matrices, spectra, matrices)
    if not layout.has_wind:
        return matrices
    psi, geostrophic = layout[PSI], _geostrophic(layout, log_p, f)
    for matrix, variance in zip(matrices[1:], spectra[1:], strict=True):
        balanced = geostrophic @ matrix[psi, psi] @ geostrophic.T
        share = np.minimum(ratio(diagonal(balanced), variance), MOST_BALANCED)
        share[psi] = 1
        weakening, rest = np.sqrt(ratio(share * variance, diagonal(balanced))), np.sqrt(1 - share)
        matrix[:] = balanced * np.outer(weakening, weakening) + matrix * np.outer(rest, rest)
    return matrices
