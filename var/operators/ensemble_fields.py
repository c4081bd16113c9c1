"""The ensemble part of a hybrid increment on whole fields; ensemble.py describes its control.

A level's perturbations are far larger than the processor's cache. So the copies of the members are never
made: each line of the grid is shifted, rescaled and multiplied by alpha while it is at hand.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from bstats.arrays import Array
from bstats.compiled import kernel
from bstats.compute.parallel import Threads
from var.operators.base import Shape

STRIP_VALUES = 500_000  # of one copy's alpha at a time, unless one line of the grid has more


class Level(NamedTuple):
    """Rows that share alpha."""

    modes: Array  # the weight of each vertical mode
    perturbations: Callable[[], dict[int, Array]]  # (band, member, y, x), by row


class Copies(NamedTuple):
    """How the perturbations that alpha multiplies are made from the members' own."""

    sizes: Array  # (copy,): the factor of each
    steps: Array  # (copy, band, north or east): from a point to where its values are taken
    overlap: Array  # (band, band): the correlation of two bands' alpha at one point
    deviations: Mapping[int, Array]  # alpha's local standard deviation (y, x), of those members that have one


class FieldProduct:
    """The whole sum on whole fields, from the controls of all copies. A level is read once, and not kept."""

    def __init__(
        self,
        bases: list[tuple[Array, Array]],
        levels: Sequence[Level],
        copies: Copies,
        control: Shape,
        rows: int,
        pool: Threads,
    ) -> None:
        self._bases, self._levels, self._copies, self._pool = bases, levels, copies, pool
        self.domain: Shape = (len(copies.sizes), *control)
        self.range: Shape = (rows, *map(len, bases[0]))
        (_, ny, nx), members = self.range, control[2]
        height = max(STRIP_VALUES // (len(bases) * members * nx), 1)
        self._strips = [range(start, min(start + height, ny)) for start in range(0, ny, height)]

    def _bases_as(self, dtype: np.dtype) -> list[tuple[Array, Array]]:
        return [(y.astype(dtype), x.astype(dtype)) for y, x in self._bases]

    def _deviate(self, alpha: Array, lines: range) -> Array:
        for member, deviation in self._copies.deviations.items():
            alpha[..., member, :] *= deviation[lines]
        return alpha

    def _alpha(self, controls: Array, modes: Array) -> Callable[[range], Array]:
        """The function that gives a level's alpha (copy, band, y, member, x) on some lines."""
        (copies, _, _, members, _), bases = self.domain, self._bases_as(controls.dtype)
        waves = np.einsum("cymkx,m->cykx", controls, modes.astype(controls.dtype))
        along_y = [
            y @ waves[:, : y.shape[1], :, : x.shape[1]].reshape(copies, y.shape[1], -1) for y, x in bases
        ]

        def on(lines: range) -> Array:
            alpha = np.empty((copies, len(bases), len(lines) * members, self.range[2]), controls.dtype)
            for band, (own, (_, x)) in enumerate(zip(along_y, bases, strict=True)):
                np.matmul(own[:, lines].reshape(copies, -1, x.shape[1]), x.T, out=alpha[:, band])
            return self._deviate(alpha.reshape(copies, len(bases), len(lines), members, -1), lines)

        return on

    def forward(self, controls: Array) -> Array:
        result, alpha_of = np.zeros(self.range, controls.dtype), partial(self._alpha, controls)
        is_shared = all(np.array_equal(level.modes, self._levels[0].modes) for level in self._levels)
        shared = cache(alpha_of(self._levels[0].modes)) if is_shared else None

        def one(level: Level) -> None:
            alpha_on, rows = shared or alpha_of(level.modes), level.perturbations()
            for lines in self._strips:
                alpha = alpha_on(lines)
                for row, bands in rows.items():
                    _add_products(bands, *self._copies[:3], lines.start, alpha, result[row])

        self._pool.map(one, self._levels)
        return result

    def adjoint(self, fields: Array) -> Array:
        (copies, in_y, _, members, in_x), (_, ny, nx) = self.domain, self.range
        bases, fields = self._bases_as(fields.dtype), np.ascontiguousarray(fields)

        def one(level: Level) -> Array:
            rows = level.perturbations()
            along_x = [np.empty((copies, ny, members, x.shape[1]), fields.dtype) for _, x in bases]
            for lines in self._strips:
                alpha = np.zeros((copies, len(bases), len(lines), members, nx), fields.dtype)
                for row, bands in rows.items():
                    _add_adjoint(bands, *self._copies[:3], lines.start, fields[row], alpha)
                by_band = self._deviate(alpha, lines).reshape(copies, len(bases), -1, nx).swapaxes(0, 1)
                for own, part, (_, x) in zip(along_x, by_band, bases, strict=True):
                    own[:, lines] = (part @ x).reshape(copies, len(lines), members, -1)
            waves = np.zeros((copies, in_y, members, in_x), fields.dtype)
            for own, (y, x) in zip(along_x, bases, strict=True):
                used = waves[:, : y.shape[1], :, : x.shape[1]]
                used += (y.T @ own.reshape(copies, ny, -1)).reshape(used.shape)
            return waves

        modes = np.array([level.modes for level in self._levels], fields.dtype)
        by_mode = np.tensordot(modes, self._pool.map(one, self._levels), (0, 0))
        return np.ascontiguousarray(np.einsum("mcykx->cymkx", by_mode))


@kernel
def _add_products(
    bands: Array, sizes: Array, steps: Array, overlap: Array, first: int, alpha: Array, field: Array
) -> None:
    """Add one row's Σ alpha ∘ perturbation to its field, on the lines of alpha from the ``first``."""
    copies, count, lines, members, nx = alpha.shape
    taken, total = np.empty((count, members, nx), bands.dtype), np.empty(nx, field.dtype)
    for n in range(lines):
        for copy in range(copies):
            _take_line(bands, steps[copy], first + n, taken)
            total[:] = 0
            for band in range(count):
                _add_inner(alpha[copy, band, n], taken[band], total)
            keeper = _keeper(taken, overlap)
            for i in range(nx):
                field[first + n, i] += sizes[copy] * keeper[i] * total[i]


@kernel
def _add_adjoint(
    bands: Array, sizes: Array, steps: Array, overlap: Array, first: int, field: Array, alpha: Array
) -> None:
    """The adjoint of :func:`_add_products`."""
    copies, count, lines, members, nx = alpha.shape
    taken, weights = np.empty((count, members, nx), bands.dtype), np.empty(nx, field.dtype)
    for n in range(lines):
        for copy in range(copies):
            _take_line(bands, steps[copy], first + n, taken)
            keeper = _keeper(taken, overlap)
            for i in range(nx):
                weights[i] = sizes[copy] * keeper[i] * field[first + n, i]
            for band in range(count):
                for member in range(members):
                    own, values = alpha[copy, band, n, member], taken[band, member]
                    for i in range(nx):
                        own[i] += weights[i] * values[i]


@kernel
def _take_line(bands: Array, steps: Array, j: int, taken: Array) -> None:
    """Write what ``bands.shifted`` gives on the line j, as (band, member, x)."""
    count, members, ny, nx = bands.shape
    for band in range(count):
        line, east = min(max(j + steps[band, 0], 0), ny - 1), min(max(steps[band, 1], -nx), nx)
        start, stop = max(-east, 0), min(nx - east, nx)
        for member in range(members):
            source, target = bands[band, member, line], taken[band, member]
            target[:start], target[stop:] = source[0], source[-1]
            inside, there = target[start:], source[start + east :]
            for i in range(stop - start):
                inside[i] = there[i]


@kernel
def _keeper(taken: Array, overlap: Array) -> Array:
    """What ``bands.variance_keeper`` gives on one line."""
    count, _, nx = taken.shape
    if count == 1:
        return np.ones(nx, taken.dtype)
    whole, localised, covariance = (
        np.zeros(nx, taken.dtype),
        np.zeros(nx, taken.dtype),
        np.empty(nx, taken.dtype),
    )
    for a in range(count):
        for b in range(a, count):
            covariance[:] = 0
            _add_inner(taken[a], taken[b], covariance)
            times = 1.0 if a == b else 2.0
            for i in range(nx):
                whole[i] += times * covariance[i]
                localised[i] += times * overlap[a, b] * covariance[i]
    for i in range(nx):
        whole[i] = np.sqrt(whole[i] / localised[i]) if whole[i] > 0 and localised[i] > 0 else 0
    return whole


@kernel
def _add_inner(first: Array, second: Array, total: Array) -> None:
    """Add the products of two arrays (member, x), summed over the members."""
    for member in range(len(first)):
        a, b = first[member], second[member]
        for i in range(len(total)):
            total[i] += a[i] * b[i]
