"""The fast Fourier transform of eight complex lines at once, by Gentleman and Sande's algorithm.

The lines make a strip: a block of lanes for each point, which is small enough to stay in the nearest cache.
The results are left in the order in which they arise, as callers pick theirs out anyway.
"""

import math
from typing import NamedTuple

import numpy as np

from bstats.arrays import Array
from bstats.compiled import kernel
from bstats.geometry.transform.lanes.vectors import BLOCK, TILE, each_times, load, same, store, turned

_HALF, _SIN_THIRD = np.float32(0.5), np.float32(math.sin(2 * math.pi / 3))
_COS_1, _COS_2 = (np.float32(math.cos(2 * math.pi * n / 5)) for n in (1, 2))
_SIN_1, _SIN_2 = (np.float32(math.sin(2 * math.pi * n / 5)) for n in (1, 2))


class Plan(NamedTuple):
    """The steps of the transform X_k = Σ_j x_j exp(-2πi jk / size)."""

    radices: Array
    roots: Array  # exp(-2πi k / size)
    tables: Array  # (step, n - 1, m - 1): exp(2πi nm / radix), for n and m up to half the radix
    results: Array  # where X_k begins in the strip; the last is X_size, which is X_0

    @classmethod
    def of(cls, size: int) -> "Plan":
        radices, rest = [], size
        for radix in (4, *range(2, size + 1)):
            while rest % radix == 0:
                radices.append(radix)
                rest //= radix
        roots = np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)
        order = np.arange(size).reshape(radices).T.ravel()
        halves = np.arange(1, max(radices, default=0) // 2 + 1)
        tables = np.exp(2j * np.pi * np.outer(halves, halves) / np.reshape(radices, (-1, 1, 1)))
        return cls(np.array(radices, int), roots, tables.astype(np.complex64), BLOCK * np.append(order, 0))


@kernel
def strip_length(points: int) -> int:
    """The length of a strip: whole tiles, and a block more, so that strips do not compete in the cache."""
    return -(-points // BLOCK) * TILE + BLOCK


@kernel
def new_strips(lines: int, points: int) -> Array:
    """Room for so many real lines, sixteen to a strip. It begins where a line of the cache does."""
    count, length = -(-lines // BLOCK), strip_length(points)
    room = np.empty(count * length + BLOCK, np.float32)
    start = -np.intp(room.ctypes.data // 4) % BLOCK
    return room[start : start + count * length].reshape(count, length)


@kernel
def to_strips(field: Array, mean: np.float32, taper: Array | None, columns: Array) -> None:
    """The columns of (field - mean) taper, with zeros beyond the field."""
    (ny, nx), length = field.shape, columns.shape[1]
    values, out = field.ravel(), columns.ravel()
    weights = values if taper is None else taper.ravel()
    for j in range(length // BLOCK):
        whole = nx // BLOCK if j < ny else 0
        for number in range(whole):
            point = j * nx + number * BLOCK
            weight = same(1) if taper is None else load(weights, point)
            store(out, number * length + j * BLOCK, each_times(load(values, point) - same(mean), weight))
        for number in range(whole, len(columns)):
            store(out, number * length + j * BLOCK, same(0))
        for i in range(whole * BLOCK, nx if j < ny else 0):
            factor = np.float32(1) if taper is None else taper[j, i]
            columns[whole, j * BLOCK + i % BLOCK] = (field[j, i] - mean) * factor


@kernel
def from_strips(columns: Array, places: Array, field: Array) -> None:
    """The field whose row j begins at ``places[j]`` in each strip."""
    (ny, nx), length = field.shape, columns.shape[1]
    values, out, whole = columns.ravel(), field.ravel(), nx // BLOCK
    for j in range(ny):
        for number in range(whole):
            store(out, j * nx + number * BLOCK, load(values, number * length + places[j]))
        for i in range(whole * BLOCK, nx):
            field[j, i] = columns[whole, places[j] + i % BLOCK]


@kernel
def transform(strip: Array, steps: Plan, spare: Array) -> None:
    """Transform a strip in place, with a ``spare`` one of the same length.

    Each step splits every run of points into ``radix`` shorter ones.
    """
    roots = steps.roots
    gap = len(roots) * BLOCK
    for step, radix in enumerate(steps.radices):
        gap //= radix
        if radix == 4:
            _four(strip, gap, roots)
        elif radix == 3:
            _three(strip, gap, roots)
        elif radix == 2:
            _two(strip, gap, roots)
        elif radix == 5:
            _five(strip, gap, roots)
        else:
            _odd(strip, gap, roots, radix, steps.tables[step], spare)


@kernel
def _two(x: Array, gap: int, roots: Array) -> None:
    runs = len(roots) * BLOCK // (2 * gap)
    for k in range(gap // BLOCK):
        root = roots[k * runs]
        for run in range(runs):
            j = k * BLOCK + run * 2 * gap
            a, b = load(x, j), load(x, j + gap)
            store(x, j, a + b)
            store(x, j + gap, (a - b) * root)


@kernel
def _three(x: Array, gap: int, roots: Array) -> None:
    runs = len(roots) * BLOCK // (3 * gap)
    for k in range(gap // BLOCK):
        first, second = roots[k * runs], roots[2 * k * runs]
        for run in range(runs):
            j = k * BLOCK + run * 3 * gap
            a, b, c = load(x, j), load(x, j + gap), load(x, j + 2 * gap)
            even, odd = a - (b + c) * _HALF, turned(b - c) * _SIN_THIRD
            store(x, j, a + (b + c))
            store(x, j + gap, (even + odd) * first)
            store(x, j + 2 * gap, (even - odd) * second)


@kernel
def _four(x: Array, gap: int, roots: Array) -> None:
    runs = len(roots) * BLOCK // (4 * gap)
    for k in range(gap // BLOCK):
        first, second, third = roots[k * runs], roots[2 * k * runs], roots[3 * k * runs]
        for run in range(runs):
            j = k * BLOCK + run * 4 * gap
            a, b, c, d = load(x, j), load(x, j + gap), load(x, j + 2 * gap), load(x, j + 3 * gap)
            even, odd = a - c, turned(b - d)
            store(x, j, (a + c) + (b + d))
            store(x, j + gap, (even + odd) * first)
            store(x, j + 2 * gap, ((a + c) - (b + d)) * second)
            store(x, j + 3 * gap, (even - odd) * third)


@kernel
def _five(x: Array, gap: int, roots: Array) -> None:
    runs = len(roots) * BLOCK // (5 * gap)
    for k in range(gap // BLOCK):
        t = k * runs
        first, second, third, fourth = roots[t], roots[2 * t], roots[3 * t], roots[4 * t]
        for run in range(runs):
            j = k * BLOCK + run * 5 * gap
            a, b, c = load(x, j), load(x, j + gap), load(x, j + 2 * gap)
            d, e = load(x, j + 3 * gap), load(x, j + 4 * gap)
            even_1 = a + (b + e) * _COS_1 + (c + d) * _COS_2
            even_2 = a + (b + e) * _COS_2 + (c + d) * _COS_1
            odd_1 = turned((b - e) * _SIN_1 + (c - d) * _SIN_2)
            odd_2 = turned((b - e) * _SIN_2 - (c - d) * _SIN_1)
            store(x, j, a + (b + e) + (c + d))
            store(x, j + gap, (even_1 + odd_1) * first)
            store(x, j + 2 * gap, (even_2 + odd_2) * second)
            store(x, j + 3 * gap, (even_2 - odd_2) * third)
            store(x, j + 4 * gap, (even_1 - odd_1) * fourth)


@kernel
def _odd(x: Array, gap: int, roots: Array, radix: int, table: Array, pairs: Array) -> None:
    """One step of any other prime radix, by its plain sums.

    Points m and radix - m share a cosine and a sine.
    """
    size, half = len(roots), radix // 2
    runs = size * BLOCK // (radix * gap)
    for k in range(gap // BLOCK):
        for run in range(runs):
            j = k * BLOCK + run * radix * gap
            first = total = load(x, j)
            for m in range(half):
                a, b = load(x, j + (m + 1) * gap), load(x, j + (radix - 1 - m) * gap)
                store(pairs, 2 * m * BLOCK, a + b)
                store(pairs, (2 * m + 1) * BLOCK, turned(a - b))
                total = total + (a + b)
            store(x, j, total)
            for n in range(1, half + 1, 2):
                second = min(n + 1, half)  # two at a time, as each sum waits for its last term
                even = even_2 = first
                odd = odd_2 = same(0)
                for m in range(half):
                    root, root_2 = table[n - 1, m], table[second - 1, m]
                    summed, differenced = load(pairs, 2 * m * BLOCK), load(pairs, (2 * m + 1) * BLOCK)
                    even, odd = even + summed * root.real, odd + differenced * root.imag
                    even_2, odd_2 = even_2 + summed * root_2.real, odd_2 + differenced * root_2.imag
                for at, a, b in ((n, even, odd), (second, even_2, odd_2)):
                    store(x, j + at * gap, (a + b) * roots[at * k * runs])
                    store(x, j + (radix - at) * gap, (a - b) * roots[(radix - at) * k * runs])
