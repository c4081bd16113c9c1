"""B between columns of the grid, as a dense matrix.

Over a ring of wavenumber k, with n the direction of the wave and e that of the separation r, the mean of
exp(i k·r) is J0(k r), that of i n_a exp(i k·r) is -J1 e_a, and that of n_a n_b exp(i k·r) is
J0 δ_ab / 2 - J2 (e_a e_b - δ_ab / 2). Each component of the wind is i times a sum of such n, with the
rotational and the divergent speed as factors.
"""

from itertools import product

import numpy as np
from scipy.special import j0, j1

from bstats.arrays import Array
from bstats.covariance.layout import Layout
from bstats.covariance.model import SpectralB
from bstats.covariance.resample import as_wind
from bstats.variables import DIVERGENCE, PSI

X, Y = 0, 1
RUN = 16  # columns at a time, which keeps the ring means small


def _makeup(layout: Layout) -> list[tuple[slice, slice, int | None, float]]:
    """The terms of each field: its rows, the spectral rows, the component of n if any, and a sign."""
    terms: list[tuple[slice, slice, int | None, float]] = [(layout.scalar_rows, layout.scalar_rows, None, 1)]
    if layout.has_wind:
        u, v = psi, d = layout[PSI], layout[DIVERGENCE]
        terms += [(u, psi, Y, -1), (u, d, X, -1), (v, psi, X, 1), (v, d, Y, -1)]
    return terms


def _ring_means(k: Array, east: Array, north: Array) -> dict[tuple[int | None, int | None], Array]:
    """The ring means (ring, *separations) of a wave's correlation, for each pair of components of n."""
    z = np.multiply.outer(k, np.maximum(np.hypot(east, north), 1e-3))
    bessel0, bessel1 = j0(z), j1(z)
    bessel0, bessel1, bessel2 = np.array([bessel0, bessel1, 2 * bessel1 / z - bessel0], np.float32)
    angle = np.arctan2(north, east).astype(np.float32)
    e = np.cos(angle), np.sin(angle)
    means: dict[tuple[int | None, int | None], Array] = {(None, None): bessel0}
    for a in (X, Y):
        means[a, None], means[None, a] = -bessel1 * e[a], bessel1 * e[a]
        for b in (X, Y):
            half = (a == b) / 2
            means[a, b] = half * bessel0 - bessel2 * (e[a] * e[b] - half)
    return means


def column_covariance(b: SpectralB, scale: Array, j: Array, i: Array, first: int) -> Array:
    """B as a matrix (row, column, row, column), between the columns (j, i) and the ``first`` of them.

    Rows are those of the grid, each multiplied by its ``scale``. ``b`` should have fine rings.
    """
    torus, size = b.torus, b.layout.size
    factors = as_wind(b, torus) * scale
    matrices = (b.matrices * factors[:, :, None] * factors[:, None, :]).astype(np.float32)
    east, north = np.subtract.outer(i, i[:first]) * torus.dx, np.subtract.outer(j, j[:first]) * torus.dy
    result = np.zeros((size, len(j), size, first), np.float32)
    result += matrices[0, :, None, :, None]
    for start in range(0, len(j), RUN):
        run = slice(start, start + RUN)
        means, part = _ring_means(torus.moment(1)[1:], east[run], north[run]), result[:, run].swapaxes(1, 2)
        for (rows, left, a, sign), (others, right, c, other_sign) in product(_makeup(b.layout), repeat=2):
            part[rows, others] += np.tensordot(
                sign * other_sign * matrices[1:, left, right], means[a, c], (0, 0)
            )
    return result
