"""Taking a window's broadening out of the spectra.

A window multiplies the covariance by its own autocorrelation, which moves variance between rings
in a way that is known exactly. Richardson-Lucy iteration undoes that and keeps variances positive.
"""

import numpy as np
import scipy.fft

from bstats.arrays import Array, ratio
from bstats.compute.parallel import Threads
from bstats.covariance.layout import Layout
from bstats.covariance.sums import Moments
from bstats.geometry.spectral import Torus

ITERATIONS = 30
STRIDE = 8
SMOOTHING = 0.15  # of a ring's correction goes to each neighbour; without it, noise digs holes in spectra
SMALLEST_MEAN = 0.05  # of the variance seen in the domain mean, when leakage seems to explain it all


def coupling(window_power: Array, torus: Torus, pool: Threads) -> Array:
    """[window, i, j]: the share of ring j's variance that each window shows in ring i."""
    autocorrelation = scipy.fft.irfft2(window_power, s=torus.shape)
    autocorrelation /= autocorrelation[:, :1, :1]

    def column(ring: int) -> Array:
        coefficients = np.zeros(torus.size, complex)
        coefficients[torus.rings[ring]] = 2**0.5 / torus.counts[ring]
        seen = torus.to_spectral(torus.to_grid(coefficients) * autocorrelation)
        return 2**0.5 * torus.ring_sum(seen.real)[:, 1:]

    # Far from both ends of the spectrum the columns differ only by a shift, so few need be computed.
    count = len(torus.rings) - 1
    step = STRIDE if abs(torus.dx / torus.dy - 1) < 0.01 else 1
    known = [j for j in range(count) if j % step == 0 or not 4 * STRIDE < j < count - 2 * STRIDE]
    columns = dict(zip(known, pool.map(column, [j + 1 for j in known]), strict=True))
    nearest = [j if j in columns else j - j % step for j in range(count)]
    shifted = [np.pad(columns[k], [(0, 0), (j - k, 0)])[:, :count] for j, k in enumerate(nearest)]
    return np.maximum(np.stack(shifted, axis=-1), 0)


def deconvolved(seen: Array, moments: Moments, layout: Layout, torus: Torus, matrix: Array) -> Array:
    """The spectra (ring, row) that, through the windows, give those seen."""
    tapered = np.ones(seen.shape)  # takes each row to the quantity that was tapered
    if layout.has_wind:
        tapered[:, layout["psi"]] = torus.moment(2)[:, None]
    data = (seen * tapered)[1:]
    estimate, correction, back = data, np.zeros(data.shape), ratio(matrix, matrix.sum(axis=0)).T
    for _ in range(ITERATIONS):
        correction += np.log(np.maximum(back @ ratio(data, matrix @ estimate), 1e-30))
        flow = SMOOTHING * np.diff(correction, axis=0)
        correction[:-1] += flow
        correction[1:] -= flow
        estimate = data * np.exp(correction)
    spectra = np.vstack([seen[0], estimate / tapered[1:]])

    # The mean over part of the domain also holds some variance of shorter waves.
    leak = moments.mean_leak[1:] / moments.norm
    leaked = leak @ estimate
    if layout.has_wind:
        psi, d = layout["psi"], layout["d"]
        leaked[psi] = leaked[d] = (leaked[psi] + (leak * torus.moment(-2)[1:]) @ estimate[:, d]) / 2
    spectra[0] = np.maximum(seen[0] - leaked, SMALLEST_MEAN * seen[0])
    return spectra
