"""The Fourier sums of float32 fields, for the pass over the samples, where they are much of the work.

scipy transforms four lines at a time. Here each step of Gentleman and Sande's algorithm combines whole rows,
so it fills the processor's vectors, and the transform takes half the time. Its results are left in the order
in which they arise, as the caller picks its modes out anyway.
"""

import math
from typing import Any

import numpy as np
import scipy.fft

from bstats.arrays import Array
from bstats.compiled import kernel

RADICES = (4, 2, 3, 5)
LANES = 8  # complex numbers in a line of the processor's cache; rows begin at one

_HALF, _SIN_THIRD = np.float32(0.5), np.float32(math.sin(2 * math.pi / 3))
_COS_1, _COS_2 = (np.float32(math.cos(2 * math.pi * n / 5)) for n in (1, 2))
_SIN_1, _SIN_2 = (np.float32(math.sin(2 * math.pi * n / 5)) for n in (1, 2))


class Columns:
    """X_k = Σ_j x_j exp(-2πi jk / size), down the columns of (level, row, column). X_k is in ``rows[k]``."""

    def __init__(self, size: int) -> None:
        radices, rest = [], size
        for radix in RADICES:
            while rest % radix == 0:
                radices.append(radix)
                rest //= radix
        self._radices = np.array(radices, int) if rest == 1 else None
        self._roots = np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)
        self.rows = np.arange(size).reshape(radices).T.ravel() if rest == 1 else np.arange(size)

    def transform(self, values: Array) -> Array:
        """``values`` are used up. Sizes with other factors are left to scipy."""
        if self._radices is None:
            return np.asarray(scipy.fft.fft(values, axis=1, overwrite_x=True))
        _transform(values, self._radices, self._roots)
        return values


class FourierSums:
    """Of real fields on ``shape`` = (ny, nx) points: the wavenumbers m in x, and n from 0 to ny / 2 in y."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._ny, self._nx = shape
        self._along_y, self._along_x = Columns(self._ny), Columns(self._nx)
        self._width = _whole_lines(self._ny // 2 + 1)
        self.size = self._nx * self._width
        n = np.arange(self._width)
        self._ahead, self._behind = self._along_y.rows[np.array([n, -n]) % self._ny].astype(np.uint32)

    def places(self, m: Array, n: Array) -> tuple[Array, Array]:
        """Where the sums of these signed wavenumbers are, and which of them are there as conjugates."""
        mirrored = n % self._ny > self._ny // 2
        sign = np.where(mirrored, -1, 1)
        return self._along_x.rows[sign * m % self._nx] * self._width + sign * n % self._ny, mirrored

    def __call__(self, values: Array, means: Array, taper: Array) -> Array:
        """(level, place), of (values - mean) taper. Smaller fields get zeros north and east.

        Each pair of neighbouring columns is transformed as one of complex numbers, and then parted.
        """
        pairs = _aligned(len(values), self._ny, _whole_lines((self._nx + 1) // 2))
        _taper(values, means.astype(np.float32), taper, pairs.view(np.float32))
        parted = _aligned(len(values), self._nx, self._width)
        _part(self._along_y.transform(pairs), self._ahead, self._behind, parted)
        return self._along_x.transform(parted).reshape(len(values), -1)


def _whole_lines(count: int) -> int:
    return -(-count // LANES) * LANES


def _aligned(*shape: int) -> Array:
    size = math.prod(shape)
    room = np.empty(size + LANES, np.complex64)
    start = -(room.__array_interface__["data"][0] // room.itemsize) % LANES
    return room[start : start + size].reshape(shape)


@kernel
def _taper(values: Array, means: Array, taper: Array, out: Array) -> None:
    levels, ny, nx = values.shape
    for level in range(levels):
        mean = means[level]
        for j in range(out.shape[1]):
            filled = nx if j < ny else 0
            for i in range(filled):
                out[level, j, i] = (values[level, j, i] - mean) * taper[j, i]
            for i in range(filled, out.shape[2]):
                out[level, j, i] = 0


@kernel
def _part(pairs: Array, ahead: Array, behind: Array, out: Array) -> None:
    """From (level, row, pair of columns) to (level, column, n). Z(n) = A + iB, and Z(-n)* = A - iB."""
    levels, columns, width = out.shape
    for level in range(levels):
        for line in range(width // LANES):  # a few rows at a time, so that what is written fills whole lines
            for pair in range(columns // 2):
                for lane in range(LANES):
                    n = line * LANES + lane
                    z, mirror = pairs[level, ahead[n], pair], pairs[level, behind[n], pair].conjugate()
                    out[level, 2 * pair, n] = _times(z + mirror, _HALF)
                    out[level, 2 * pair + 1, n] = _times(_turned(z - mirror), _HALF)
            if columns % 2:  # the last column has zeros for a partner
                for n in range(line * LANES, (line + 1) * LANES):
                    out[level, -1, n] = pairs[level, ahead[n], columns // 2]


@kernel
def _transform(values: Array, radices: Array, roots: Array) -> None:
    """Each step splits every run of rows into ``radix`` shorter ones."""
    size = len(roots)
    for level in range(len(values)):
        x, run = values[level], size
        for radix in radices:
            gap = run // radix
            for start in range(0, size, run):
                for k in range(gap):
                    j, t = start + k, k * (size // run)
                    if radix == 2:
                        _two(x[j], x[j + gap], roots[t])
                    elif radix == 3:
                        _three(x[j], x[j + gap], x[j + 2 * gap], roots, t)
                    elif radix == 4:
                        _four(x[j], x[j + gap], x[j + 2 * gap], x[j + 3 * gap], roots, t)
                    else:
                        _five(x[j], x[j + gap], x[j + 2 * gap], x[j + 3 * gap], x[j + 4 * gap], roots, t)
            run = gap


@kernel
def _turned(z: Any) -> Any:
    """-i z"""
    return complex(z.imag, -z.real)


@kernel
def _times(z: Any, real: Any) -> Any:
    return complex(z.real * real, z.imag * real)


@kernel
def _two(a: Array, b: Array, root: Any) -> None:
    for i in range(len(a)):
        a[i], b[i] = a[i] + b[i], (a[i] - b[i]) * root


@kernel
def _three(a: Array, b: Array, c: Array, roots: Array, t: int) -> None:
    first, second = roots[t], roots[2 * t]
    for i in range(len(a)):
        total = b[i] + c[i]
        even, odd = a[i] - _times(total, _HALF), _times(_turned(b[i] - c[i]), _SIN_THIRD)
        a[i], b[i], c[i] = a[i] + total, (even + odd) * first, (even - odd) * second


@kernel
def _four(a: Array, b: Array, c: Array, d: Array, roots: Array, t: int) -> None:
    first, second, third = roots[t], roots[2 * t], roots[3 * t]
    for i in range(len(a)):
        ac, bd = a[i] + c[i], b[i] + d[i]
        even, odd = a[i] - c[i], _turned(b[i] - d[i])
        a[i], b[i], c[i], d[i] = ac + bd, (even + odd) * first, (ac - bd) * second, (even - odd) * third


@kernel
def _five(a: Array, b: Array, c: Array, d: Array, e: Array, roots: Array, t: int) -> None:
    first, second, third, fourth = roots[t], roots[2 * t], roots[3 * t], roots[4 * t]
    for i in range(len(a)):
        be, cd = b[i] + e[i], c[i] + d[i]
        even_1 = a[i] + _times(be, _COS_1) + _times(cd, _COS_2)
        even_2 = a[i] + _times(be, _COS_2) + _times(cd, _COS_1)
        odd_1 = _turned(_times(b[i] - e[i], _SIN_1) + _times(c[i] - d[i], _SIN_2))
        odd_2 = _turned(_times(b[i] - e[i], _SIN_2) - _times(c[i] - d[i], _SIN_1))
        a[i] += be + cd
        b[i], e[i] = (even_1 + odd_1) * first, (even_1 - odd_1) * fourth
        c[i], d[i] = (even_2 + odd_2) * second, (even_2 - odd_2) * third
