"""Wind: its rotation between conventions, and its vorticity and divergence."""

import numpy as np

from bstats.arrays import Array, ratio
from bstats.geometry.grid import Grid
from bstats.geometry.spectral import Torus


def rotate(u: Array, v: Array, angle: Array) -> tuple[Array, Array]:
    """Components along axes turned anticlockwise by ``angle``.

    With ``grid.metric.angle`` this takes east and north to the grid's axes; with its negative, back.
    """
    cos, sin = np.cos(angle), np.sin(angle)
    return cos * u + sin * v, cos * v - sin * u


def vorticity_divergence(grid: Grid, u: Array, v: Array) -> tuple[Array, Array]:
    """Of grid-relative wind, at the grid points, by centred differences with map factors."""
    hx, hy = grid.metric.hx, grid.metric.hy
    vo = np.gradient(hy * v, axis=-1) - np.gradient(hx * u, axis=-2)
    d = np.gradient(hy * u, axis=-1) + np.gradient(hx * v, axis=-2)
    return vo / (hx * hy), d / (hx * hy)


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
        a, b = v * self._hy, u * self._hx
        return self._across(a - b, a + b)

    def divergence(self, u: Array, v: Array) -> Array:
        a, b = u * self._hy, v * self._hx
        return self._across(a + b, a - b)

    def _across(self, rising: Array, falling: Array) -> Array:
        """Sum of the differences along a cell's two diagonals."""
        result = rising[1:, 1:] - rising[:-1, :-1]
        result += falling[:-1, 1:]
        result -= falling[1:, :-1]
        result *= self._scale
        return result


def cell_response(torus: Torus) -> tuple[Array, Array]:
    """(a, b) for each mode, with cell vorticity ``a vo + b d`` and cell divergence ``a d - b vo``.

    The phase of the half-cell shift is left out.
    """
    half_x, half_y = torus.kx * torus.dx / 2, torus.ky * torus.dy / 2
    sx = 2 * np.sin(half_x) * np.cos(half_y) / torus.dx
    sy = 2 * np.sin(half_y) * np.cos(half_x) / torus.dy
    return ratio(sx * torus.kx + sy * torus.ky, torus.k2), ratio(sx * torus.ky - sy * torus.kx, torus.k2)
