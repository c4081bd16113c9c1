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
    return turn(u, v, np.cos(angle), np.sin(angle))


def turn(u: Array, v: Array, cos: Array, sin: Array) -> tuple[Array, Array]:
    """:func:`rotate`, given the angle's cosine and sine."""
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

    A cell has the index of its south-west corner. The last row and column, which have none, hold zeros.
    """

    def __init__(self, grid: Grid) -> None:
        hx, hy = grid.metric.hx, grid.metric.hy
        area = hx * hy
        self._hx, self._hy = hx.astype(np.float32), hy.astype(np.float32)
        self._conformal = np.allclose(hx, hy, rtol=1e-7, atol=0)
        corners = area[1:, 1:] + area[1:, :-1] + area[:-1, 1:] + area[:-1, :-1]
        self._scale = np.pad(2 / corners, (0, 1)).astype(np.float32)

    def vorticity(self, u: Array, v: Array) -> Array:
        """``u`` and ``v`` are used up."""
        u *= self._hx
        v *= self._hy
        return self._across(v - u, np.add(v, u, out=v), u, eastward=True)

    def both(self, u: Array, v: Array) -> tuple[Array, Array]:
        a, b = u * self._hx, v * self._hy
        minus, plus = b - a, np.add(b, a, out=b)
        vorticity = self._across(minus, plus, a, eastward=True)
        if not self._conformal:
            a, b = np.multiply(u, self._hy, out=minus), v * self._hx
            plus, minus = np.add(b, a, out=plus), np.subtract(b, a, out=a)
        return vorticity, self._across(plus, minus, np.empty_like(plus), eastward=False)

    def _across(self, up: Array, down: Array, out: Array, eastward: bool) -> Array:
        """The change in ``up`` to the north-east, and in ``down`` to the south-east or else the north-west.

        The fields are taken as one long run, which is quickest; the scale drops the cells that wrap round.
        """
        nx = out.shape[-1]
        up, down, flat = up.ravel(), down.ravel(), out.ravel()
        cells = np.subtract(up[nx + 1 :], up[: -nx - 1], out=flat[: -nx - 1])
        south_east, north_west = down[1:-nx], down[nx:-1]
        cells += south_east if eastward else north_west
        cells -= north_west if eastward else south_east
        flat[-nx - 1 :] = 0
        out *= self._scale
        return out


def cell_response(torus: Torus, kx: Array, ky: Array) -> tuple[Array, Array]:
    """(a, b) for each wave, with cell vorticity ``a vo + b d`` and cell divergence ``a d - b vo``.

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
    torus = _torus(nx, ny, dx, dy)
    coefficients = torus.to_spectral(fields)
    coefficients[0] *= ratio(-1.0, torus.k2)
    u, v = torus.to_grid(np.einsum("abm,bm->am", wind_factors(torus), coefficients))[:, : grid.ny, : grid.nx]
    gaps = 0 * (vo + d)
    return u * dx / metric.hx + gaps, v * dy / metric.hy + gaps


_torus = lru_cache(maxsize=2)(Torus)
