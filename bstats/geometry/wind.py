"""Wind: its rotation between conventions, and its vorticity and divergence."""

from functools import lru_cache

import numpy as np
import scipy.fft

from bstats.arrays import Array, ratio
from bstats.geometry.extension import mirrored
from bstats.geometry.grid import Grid
from bstats.geometry.spectral import Torus


def rotate(u: Array, v: Array, angle: Array) -> tuple[Array, Array]:
    """Components along axes turned anticlockwise by ``angle``.

    With ``grid.metric.angle`` this takes east and north to the grid's axes; with its negative, back.
    """
    cos, sin = np.cos(angle), np.sin(angle)
    return cos * u + sin * v, cos * v - sin * u


def _derivative(values: Array, axis: int) -> Array:
    """For each grid step: fourth order inside, and lower on the two outer points."""
    result = np.gradient(values, axis=axis)
    f, inner = np.moveaxis(values, axis, 0), np.moveaxis(result, axis, 0)[2:-2]
    inner[...] = (4 * inner - (f[4:] - f[:-4]) / 4) / 3
    return result


def vorticity_divergence(grid: Grid, u: Array, v: Array) -> tuple[Array, Array]:
    """Of grid-relative wind, at the grid points, by centred differences with map factors."""
    hx, hy = grid.metric.hx, grid.metric.hy
    vo = _derivative(hy * v, -1) - _derivative(hx * u, -2)
    d = _derivative(hy * u, -1) + _derivative(hx * v, -2)
    return vo / (hx * hy), d / (hx * hy)


def wind_factors(torus: Torus) -> Array:
    """[u or v, psi or d, mode]: wind from stream function and divergence. Mode 0 is the mean wind."""
    kx, ky, inverse = torus.kx, torus.ky, ratio(1.0, torus.k2)
    factors = 1j * np.array([[-ky, -kx * inverse], [kx, -ky * inverse]])
    factors[:, :, 0] = np.eye(2)
    return factors


def inverse_wind_factors(torus: Torus) -> Array:
    """[psi or d, u or v, mode]."""
    return np.moveaxis(np.linalg.inv(np.moveaxis(wind_factors(torus), 2, 0)), 0, 2).copy()


class CellDerivatives:
    """Vorticity and divergence of grid-relative wind in the cells between four points.

    They are the circulation round a cell, and the flux out of it, over its true area, so map
    factors are included. Unlike centred differences these see every wave inside the elliptic
    truncation, and :func:`cell_response` says exactly how.
    """

    def __init__(self, grid: Grid) -> None:
        hx, hy = grid.metric.hx, grid.metric.hy
        area = hx * hy
        self._hx, self._hy = hx.astype(np.float32), hy.astype(np.float32)
        corners = area[1:, 1:] + area[1:, :-1] + area[:-1, 1:] + area[:-1, :-1]
        self._scale = (2 / corners).astype(np.float32)

    def vorticity(self, u: Array, v: Array) -> Array:
        return self._across(v * self._hy, u * self._hx, np.subtract, np.add)

    def both(self, u: Array, v: Array) -> tuple[Array, Array]:
        return self.vorticity(u, v), self._across(u * self._hy, v * self._hx, np.add, np.subtract)

    def _across(self, a: Array, b: Array, rising: np.ufunc, falling: np.ufunc) -> Array:
        """Sum of the differences along a cell's two diagonals. ``a`` and ``b`` serve as work space.

        The fields are taken as one long run, which is quickest; cells that wrap round are dropped at the end.
        """
        shape, nx = a.shape, a.shape[-1]
        a, b = a.ravel(), b.ravel()
        up = rising(a, b)
        down = falling(a, b, out=a)
        cells = np.subtract(up[nx + 1 :], up[: -nx - 1], out=b[: -nx - 1])
        cells += down[1:-nx]
        cells -= down[nx:-1]
        return np.asarray(b.reshape(shape)[..., :-1, :-1] * self._scale)


def cell_response(torus: Torus) -> tuple[Array, Array]:
    """(a, b) for each mode, with cell vorticity ``a vo + b d`` and cell divergence ``a d - b vo``.

    The phase of the half-cell shift is left out.
    """
    half_x, half_y = torus.kx * torus.dx / 2, torus.ky * torus.dy / 2
    sx = 2 * np.sin(half_x) * np.cos(half_y) / torus.dx
    sy = 2 * np.sin(half_y) * np.cos(half_x) / torus.dy
    return ratio(sx * torus.kx + sy * torus.ky, torus.k2), ratio(sx * torus.ky - sy * torus.kx, torus.k2)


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
    torus = _torus(nx, ny, dx, dy)
    coefficients = torus.to_spectral(fields)
    coefficients[0] *= ratio(-1.0, torus.k2)
    u, v = torus.to_grid(np.einsum("abm,bm->am", wind_factors(torus), coefficients))[:, : grid.ny, : grid.nx]
    gaps = 0 * (vo + d)
    return u * dx / metric.hx + gaps, v * dy / metric.hy + gaps


_torus = lru_cache(maxsize=2)(Torus)
