"""How a window mixes the rings, and undoing that.

A window multiplies the covariance by its own autocorrelation, which moves variance between rings in a way
that is known exactly: seen = K true. Richardson-Lucy iteration solves that, and keeps variances positive.
"""

import numpy as np
import scipy.fft

from bstats.arrays import Array, ratio
from bstats.compute.parallel import Threads
from bstats.constants import CONSTANTS
from bstats.covariance.bands import Bands
from bstats.geometry.spectral import OUTER_REGIONS, Torus

STRIDE = 8  # in the middle of the spectrum, only one column of K in so many is computed


def coupling(window_power: Array, torus: Torus, pool: Threads) -> Array:
    """The matrices K (window, i, j): the share of region j's variance that each window shows in region i.

    The regions are the rings from 1 on, and then those beyond the truncation. ``window_power`` holds the
    windows' power spectra, summed over the samples.
    """
    autocorrelation = scipy.fft.irfft2(window_power, s=torus.shape)
    autocorrelation /= autocorrelation[:, :1, :1]
    plane, rings = torus.plane, len(torus.rings) - 1
    count = rings + OUTER_REGIONS

    def column(j: int) -> Array:
        inside = plane.region == j + 1
        spectrum = ratio(inside, plane.weight[inside].sum()).reshape(torus.ny, -1)
        seen = torus.fourier_sums(scipy.fft.irfft2(spectrum, s=torus.shape) * autocorrelation).real
        return np.array([np.bincount(plane.region, plane.weight * one, count + 1)[1:] for one in seen])

    # Far from both ends of the spectrum the columns differ only by a shift, so few need be computed.
    step = STRIDE if abs(torus.dx / torus.dy - 1) < 0.01 else 1
    known = [j for j in range(count) if j % step == 0 or not 4 * STRIDE < j < rings - 2 * STRIDE]
    columns = dict(zip(known, pool.map(column, known), strict=True))
    for j in set(range(count)).difference(known):
        shift = j % step
        columns[j] = columns[j - shift].copy()
        columns[j][:, :rings] = np.pad(columns[j], [(0, 0), (shift, 0)])[:, :rings]
    return np.maximum(np.stack([columns[j] for j in range(count)], axis=-1), 0)


def _smoothed(correction: Array, count: int) -> Array:
    """Smooth the first ``count`` rows of a correction between neighbouring rings, in place."""
    flow = CONSTANTS.unmixing_smoothing * np.diff(correction[:count], axis=0)
    correction[: count - 1] += flow
    correction[1:count] -= flow
    return correction


def unmixed(seen: Array, matrix: Array) -> Array:
    """The spectra (region, row) that give those ``seen`` when they are mixed by the ``matrix`` K.

    Each step multiplies the estimate by Kᵀ (seen / K estimate). The logarithm of all steps' factors is kept
    smooth from ring to ring.
    """
    transposed, rings = ratio(matrix, matrix.sum(axis=0)).T, len(seen) - OUTER_REGIONS
    estimate, correction = seen, np.zeros(seen.shape)
    for _ in range(CONSTANTS.unmixing_steps):
        factor = transposed @ ratio(seen, matrix @ estimate)
        correction += np.log(np.maximum(factor, 1e-30))
        estimate = seen * np.exp(_smoothed(correction, rings))
    return estimate


def band_flux(spectra: Array, mixing: Array, bands: Bands) -> Array:
    """The variance (i, j, row) that the window takes from band j to band i, for the bands from 1 on."""
    arriving = bands.sum(np.pad(mixing[:-OUTER_REGIONS, :-OUTER_REGIONS], (1, 0)))
    flux = np.stack([arriving[:, rings] @ spectra[rings] for rings in bands.rings], axis=1)
    return flux[1:, 1:]


def unmixed_shares(seen: Array, flux: Array) -> Array:
    """The share of each independent part in a row's variance, (band, part, row), as it was before the window.

    Each part is mixed as the whole is, by the :func:`band_flux`. So this is the iteration of :func:`unmixed`,
    with the sum of the parts held. It matters in small cells, whose windows mix far across the spectrum.
    """
    forward, back = ratio(flux, flux.sum(axis=1, keepdims=True)), ratio(flux, flux.sum(axis=0))
    shares, correction = seen, np.zeros(seen.shape)
    for _ in range(CONSTANTS.unmixing_steps):
        misfit = ratio(seen, np.einsum("ijr,jpr->ipr", forward, shares))
        correction += np.log(np.maximum(np.einsum("ijr,ipr->jpr", back, misfit), 1e-3))
        shares = seen * np.exp(_smoothed(correction, len(seen)))
        shares = ratio(shares, shares.sum(axis=1, keepdims=True))
    return shares
