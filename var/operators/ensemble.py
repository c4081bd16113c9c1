"""The ensemble part of a hybrid increment: Σ alpha ∘ perturbation, over bands of scales and members.

Each alpha is Y χ Xᵀ, for a band's bases Y (y, wave) and X (x, wave). The control χ of one copy of the members
is (wave in y, vertical mode, member, wave in x). Every band uses its first waves, which keeps the covariances
between bands. alpha itself is far larger than a state, so only a small piece of it is ever held.

These operators give the sum at some points, and those of ensemble_fields.py on whole fields.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from bstats.arrays import Array
from bstats.compute.parallel import Threads
from var.operators.base import Shape
from var.operators.buffers import empty

STRIP_VALUES = 300_000  # of alpha at a time, unless one line of the grid has more


class AlongY:
    """From the control to the waves in x on each line of the grid, (y, mode, member, wave in x)."""

    def __init__(self, basis: Array, waves: int, control: Shape, pool: Threads) -> None:
        self._basis, self._pool = basis, pool
        self.domain: Shape = control
        self.range: Shape = (len(basis), *control[1:3], waves)

    def forward(self, control: Array) -> Array:
        result, basis = empty(self.range, control.dtype), self._basis.astype(control.dtype)
        lines, used = result.reshape(*self.range[:2], -1), control[: basis.shape[1], ..., : self.range[-1]]

        def one(mode: int) -> None:
            np.matmul(basis, used[:, mode].reshape(len(used), -1), out=lines[:, mode])

        self._pool.map(one, range(self.range[1]))
        return result

    def adjoint(self, y: Array) -> Array:
        result, basis = empty(self.domain, y.dtype), self._basis.astype(y.dtype)
        lines, used = y.reshape(*self.range[:2], -1), result[: basis.shape[1], ..., : self.range[-1]]

        def one(mode: int) -> None:
            result[:, mode] = 0
            used[:, mode] = (basis.T @ lines[:, mode]).reshape(used[:, mode].shape)

        self._pool.map(one, range(self.range[1]))
        return result


class Strip(NamedTuple):
    """The points on some lines of the grid."""

    lines: slice
    columns: Array  # that hold any
    points: Array
    weights: scipy.sparse.csr_array  # from alpha on them, (line and column and mode, member), to the points


def strips_of(j: Array, i: Array, modes: Array, alpha: Shape) -> list[Strip]:
    """For points that each have a weight for every vertical mode. ``alpha`` is (y, x, mode, member)."""
    (ny, nx, count, members), strips = alpha, []
    height, order = max(STRIP_VALUES // (nx * count * members), 1), np.lexsort((i, j))
    starts = range(0, ny, height)
    for start, points in zip(starts, np.split(order, j[order].searchsorted(starts[1:])), strict=True):
        lines = slice(start, min(start + height, ny))
        columns, column = np.unique(i[points], return_inverse=True)
        places = ((j[points] - start) * columns.size + column)[:, None] * count + np.arange(count)
        entries = modes[points].ravel(), places.ravel().astype(np.int32), count * np.arange(points.size + 1)
        shape = points.size, (lines.stop - start) * columns.size * count
        strips.append(Strip(lines, columns, points, scipy.sparse.csr_array(entries, shape)))
    return strips


class PointProduct:
    """One band's sum at some points, from what :class:`AlongY` gives; perturbations are (point, member)."""

    def __init__(
        self, basis: Array, strips: list[Strip], perturbations: Array, lines: Shape, pool: Threads
    ) -> None:
        self._basis, self._strips, self._x, self._pool = basis, strips, perturbations, pool
        self.domain: Shape = lines
        self.range: Shape = (len(perturbations),)

    def forward(self, x: Array) -> Array:
        result, basis = np.empty(self.range, x.dtype), self._basis.astype(x.dtype)
        waves = x.reshape(len(x), -1, x.shape[-1])

        def one(strip: Strip) -> None:
            alpha = basis[strip.columns] @ waves[strip.lines].mT
            at_points = strip.weights @ alpha.reshape(-1, self._x.shape[1])
            result[strip.points] = np.vecdot(at_points, self._x[strip.points])

        self._pool.map(one, self._strips)
        return result

    def adjoint(self, y: Array) -> Array:
        result, basis = empty(self.domain, y.dtype), self._basis.astype(y.dtype)
        waves = result.reshape(len(result), -1, result.shape[-1])

        def one(strip: Strip) -> None:
            own = waves[strip.lines]
            alpha = strip.weights.T @ (y[strip.points, None] * self._x[strip.points])
            np.matmul(
                alpha.reshape(len(own), strip.columns.size, own.shape[1]).mT, basis[strip.columns], out=own
            )

        self._pool.map(one, self._strips)
        return result
