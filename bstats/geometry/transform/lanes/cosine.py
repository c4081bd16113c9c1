"""The cosine series of float32 fields, and a filter in it, by Makhoul's (1980) cosine transform.

With a line's even points in order and then its odd ones backwards, the Fourier sums Z give the cosine sums
C_k = w_k Z_k + w_k* Z_-k, where w_k = exp(-iπk / 2 size). And Z_k = w_k* (C_k - i C_(size - k)) / 2.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bstats.arrays import Array
from bstats.compiled import kernel
from bstats.geometry.transform.lanes.fft import Plan, from_strips, new_strips, to_strips, transform
from bstats.geometry.transform.lanes.vectors import BLOCK, TILE, each_times, load, store, transpose, turned


class Axis(NamedTuple):
    plan: Plan
    phases: Array  # w
    order: Array  # each point's place in the reordered line

    @classmethod
    @lru_cache(maxsize=32)
    def of(cls, size: int) -> "Axis":
        j = np.arange(size)
        phases = np.exp(-0.5j * np.pi * j / size).astype(np.complex64)
        return cls(Plan.of(size), phases, np.where(j % 2, size - 1 - j // 2, j // 2))


class LanesFilter:
    """The compiled form of ``CosineFilter``."""

    def __init__(self, response: Array) -> None:
        ny, nx = response.shape
        self._axes = Axis.of(ny), Axis.of(nx)
        padded = np.pad(response / (4 * nx * ny), [(0, -ny % BLOCK), (0, 0)])
        in_strips = padded.reshape(-1, BLOCK, nx).swapaxes(1, 2).reshape(-1, nx * BLOCK)
        self._response = np.ascontiguousarray(in_strips, np.float32)

    def __call__(self, fields: Array, kept: int | None = None) -> None:
        response = self._response if kept is None else self._response[: -(-kept // BLOCK)]
        for level in np.ndindex(fields.shape[:-2]):
            _filter(fields[level], *self._axes, response)


def cosine_sums(field: Array, counts: tuple[int, int]) -> Array:
    """The first ``counts`` (y, x) terms of scipy's ``dctn``."""
    sums = np.empty(counts[::-1], np.float32)
    _both_ways(np.ascontiguousarray(field), Axis.of(len(field)), Axis.of(field.shape[1]), False, sums)
    return sums.T


def cosine_field(sums: Array, shape: tuple[int, int]) -> Array:
    """scipy's ``idctn`` of the first terms of a series, times four times the number of points."""
    field = np.empty(shape, np.float32)
    _both_ways(np.ascontiguousarray(sums.T), Axis.of(shape[1]), Axis.of(shape[0]), True, field)
    return field


@kernel
def _both_ways(source: Array, first: Axis, second: Axis, inverse: bool, target: Array) -> None:
    """Transform the columns of ``source``, and then its rows, which become the columns of ``target``.

    What the source lacks of the axes' lengths is zero, and what the target lacks is dropped.
    """
    columns = new_strips(source.shape[1], len(first.order))
    rows = new_strips(target.shape[1], len(second.order))
    spare = new_strips(1, max(len(first.order), len(second.order)))[0]
    to_strips(source, np.float32(0), None, columns)
    for n in range(len(columns)):
        _one_way(columns[n], first, inverse, spare)
    for group in range(len(rows)):
        for n in range(len(columns)):
            transpose(columns[n], group * TILE, rows[group], n * TILE)
        rows[group, len(columns) * TILE :] = 0
        _one_way(rows[group], second, inverse, spare)
    from_strips(rows, BLOCK * np.arange(len(target)), target)


@kernel
def _one_way(strip: Array, axis: Axis, inverse: bool, spare: Array) -> None:
    if inverse:
        _to_points(strip, axis, spare)
    else:
        _to_cosines(strip, axis, spare)


@kernel
def _filter(field: Array, y: Axis, x: Axis, response: Array) -> None:
    ny, nx = field.shape
    columns, rows = new_strips(nx, ny), new_strips(2 * BLOCK, max(ny, nx))
    row, spare = rows[0], rows[1]
    to_strips(field, np.float32(0), None, columns)
    for n in range(len(columns)):
        _to_cosines(columns[n], y, spare)
    for group in range(len(response)):
        for n in range(len(columns)):
            transpose(columns[n], group * TILE, row, n * TILE)
        _to_cosines(row, x, spare)
        factors = response[group]
        for k in range(0, nx * BLOCK, BLOCK):
            store(row, k, each_times(load(row, k), load(factors, k)))
        _to_points(row, x, spare)
        for n in range(len(columns)):
            transpose(row, n * TILE, columns[n], group * TILE)
    for n in range(len(columns)):
        columns[n, len(response) * TILE :] = 0
        _to_points(columns[n], y, spare)
    from_strips(columns, BLOCK * np.arange(ny), field)


@kernel
def _to_cosines(strip: Array, axis: Axis, spare: Array) -> None:
    size, results = len(axis.order), axis.plan.results
    for j in range(size):
        store(spare, axis.order[j] * BLOCK, load(strip, j * BLOCK))
    transform(spare, axis.plan, strip)
    for k in range(size):
        w, ahead, behind = axis.phases[k], load(spare, results[k]), load(spare, results[size - k])
        store(strip, k * BLOCK, ahead * w + behind * w.conjugate())


@kernel
def _to_points(strip: Array, axis: Axis, spare: Array) -> None:
    """The inverse cosine transform, times twice the size.

    That of a Fourier transform is the transform itself, read backwards.
    """
    size = len(axis.order)
    store(spare, 0, load(strip, 0))
    for k in range(1, size):
        mixed = load(strip, k * BLOCK) + turned(load(strip, (size - k) * BLOCK))
        store(spare, k * BLOCK, mixed * axis.phases[k].conjugate())
    transform(spare, axis.plan, strip)
    for j in range(size):
        store(strip, j * BLOCK, load(spare, axis.plan.results[size - axis.order[j]]))
