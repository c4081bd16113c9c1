"""Wind: its rotation between conventions, and its vorticity and divergence."""

import numpy as np
import scipy.fft

from bstats.arrays import Array, ratio
from bstats.compiled import kernel
from bstats.geometry.extension import mirrored
from bstats.geometry.grid import Grid
from bstats.geometry.spectral import Torus, cached_torus


def rotate(u: Array, v: Array, angle: Array) -> tuple[Array, Array]:
    """Components along axes turned anticlockwise by ``angle``.

    With ``grid.metric.angle`` this takes east and north to the grid's axes; with its negative, back.
    """
    return turn(u, v, np.cos(angle), np.sin(angle))


def turn(u: Array, v: Array, cos: Array, sin: Array) -> tuple[Array, Array]:
    """Rotate a wind as :func:`rotate` does, given the angle's cosine and sine."""
    return cos * u + sin * v, cos * v - sin * u


def _derivative(values: Array, axis: int) -> Array:
    """The change per grid step along an axis: fourth order inside, and lower on the two outer points."""
    result = np.empty_like(values)
    f, slope = np.moveaxis(values, axis, 0), np.moveaxis(result, axis, 0)
    slope[2:-2] = (f[3:-1] - f[1:-3]) * (2 / 3) - (f[4:] - f[:-4]) * (1 / 12)
    slope[:2], slope[-2:] = np.gradient(f[:3], axis=0)[:2], np.gradient(f[-3:], axis=0)[-2:]
    return result


def vorticity_divergence(grid: Grid, u: Array, v: Array) -> tuple[Array, Array]:
    """Vorticity and divergence of a grid-relative wind at the grid points, with map factors."""
    hx, hy = (h.astype(np.result_type(u, np.float32), copy=False) for h in (grid.metric.hx, grid.metric.hy))
    vo = _derivative(hy * v, -1) - _derivative(hx * u, -2)
    d = _derivative(hy * u, -1) + _derivative(hx * v, -2)
    return vo / (hx * hy), d / (hx * hy)


def wind_factors(torus: Torus) -> Array:
    """The factors (u or v, psi or d, mode) that give wind from stream function and divergence.

    Mode 0 is the mean wind.
    """
    kx, ky, inverse = torus.kx, torus.ky, ratio(1.0, torus.k2)
    factors = 1j * np.array([[-ky, -kx * inverse], [kx, -ky * inverse]])
    factors[:, :, 0] = np.eye(2)
    return factors


def inverse_wind_factors(torus: Torus) -> Array:
    """The factors (psi or d, u or v, mode) that give stream function and divergence from wind."""
    return np.moveaxis(np.linalg.inv(np.moveaxis(wind_factors(torus), 2, 0)), 0, 2).copy()


def periodic_derivatives(wind: Array, torus: Torus) -> Array:
    """Vorticity and divergence of a wind (u or v, ..., y, x) on a whole torus, taken in spectral space."""
    (u, v), kx, ky = torus.to_spectral(wind), torus.kx, torus.ky
    return torus.to_grid(1j * np.array([kx * v - ky * u, kx * u + ky * v]))


class CellDerivatives:
    """Vorticity and divergence of grid-relative wind in the cells between four points.

    They are the circulation round a cell, and the flux out of it, over its true area, so map
    factors are included. Unlike centred differences these see every wave inside the elliptic
    truncation, and :func:`cell_response` says exactly how.

    A cell has the index of its south-west corner. The last row and column, which have none, hold zeros.
    """

    def __init__(self, grid: Grid) -> None:
        hx, hy = grid.metric.hx, grid.metric.hy
        area = hx * hy
        self._hx, self._hy = hx.astype(np.float32), hy.astype(np.float32)
        corners = area[1:, 1:] + area[1:, :-1] + area[:-1, 1:] + area[:-1, :-1]
        self._scale = np.pad(2 / corners, (0, 1)).astype(np.float32)

    def both(self, u: Array, v: Array) -> tuple[Array, Array]:
        """The vorticity and the divergence of a wind (..., y, x)."""
        vorticity, divergence = np.empty(u.shape, u.dtype), np.empty(u.shape, u.dtype)
        for level in np.ndindex(u.shape[:-2]):
            _cells(u[level], v[level], self._hx, self._hy, self._scale, vorticity[level], divergence[level])
        return vorticity, divergence


@kernel
def _cells(u: Array, v: Array, hx: Array, hy: Array, scale: Array, vo: Array, d: Array) -> None:
    """Fill in the cells' vorticity and divergence.

    Each column of points has a share in the cell to its west, and one in the cell to its east.
    """
    ny, nx = vo.shape
    west, east = np.empty(nx, vo.dtype), np.empty(nx, vo.dtype)
    for j in range(ny - 1):
        for a, b, sign, out in ((u, v, np.float32(1), vo), (v, u, np.float32(-1), d)):
            for i in range(nx):
                side = b[j, i] * hy[j, i] + b[j + 1, i] * hy[j + 1, i]
                ends = sign * (a[j + 1, i] * hx[j + 1, i] - a[j, i] * hx[j, i])
                west[i], east[i] = side - ends, side + ends
            for i in range(nx - 1):
                out[j, i] = (west[i + 1] - east[i]) * scale[j, i]
            out[j, nx - 1] = 0
    vo[ny - 1] = d[ny - 1] = 0


def cell_response(torus: Torus, kx: Array, ky: Array) -> tuple[Array, Array]:
    """The factors (a, b) of each wave: the cells see a vorticity ``a vo + b d`` and a divergence ``a d - b
    vo``.

    The phase of the half-cell shift is left out.
    """
    half_x, half_y = kx * torus.dx / 2, ky * torus.dy / 2
    sx = 2 * np.sin(half_x) * np.cos(half_y) / torus.dx
    sy = 2 * np.sin(half_y) * np.cos(half_x) / torus.dy
    return ratio(sx * kx + sy * ky, kx**2 + ky**2), ratio(sx * ky - sy * kx, kx**2 + ky**2)


def induced_wind(grid: Grid, vo: Array, d: Array) -> tuple[Array, Array]:
    """A grid-relative wind with this vorticity and divergence. Flow that has neither is left out."""
    (dx, dy), metric = grid.spacing, grid.metric
    nx, ny = (scipy.fft.next_fast_len(n + max(n // 4, 8), real=True) for n in (grid.nx, grid.ny))
    fields = mirrored(np.nan_to_num([vo, d]) * (metric.hx * metric.hy / (dx * dy)), (ny, nx))
    outside = [
        np.maximum(np.minimum(np.arange(n) - m + 1, n - np.arange(n)), 0)
        for n, m in ((ny, grid.ny), (nx, grid.nx))
    ]
    fields *= np.exp(-np.add.outer(*(steps**2 for steps in outside)) / 8)  # what lies beyond is unknown
    zone = np.add.outer(*outside)
    fields -= fields.sum(axis=(1, 2), keepdims=True) * zone / zone.sum()  # on a torus both sum to zero
    torus = cached_torus(nx, ny, dx, dy)
    coefficients = torus.to_spectral(fields)
    coefficients[0] *= ratio(-1.0, torus.k2)
    u, v = torus.to_grid(np.einsum("abm,bm->am", wind_factors(torus), coefficients))[:, : grid.ny, : grid.nx]
    gaps = 0 * (vo + d)
    return u * dx / metric.hx + gaps, v * dy / metric.hy + gaps
