"""The torus's transforms between rows of coefficients and rows of fields.

float32 is for long work, so it goes to our kernels, which take under half of scipy's time.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bstats.arrays import Array
from bstats.compiled import kernel
from bstats.compiled.lanes import LANES
from bstats.geometry.fft import new_strips
from bstats.geometry.fourier import Fourier, fourier_field, fourier_sums
from bstats.geometry.spectral import Torus

BATCH_POINTS = 100_000  # small fields go several at a time, as each call from Python costs the same

_ROOT_2, _IMAGINARY = np.float32(2**0.5), np.uint32(LANES)


class _Modes(NamedTuple):
    """Where the kernels keep each mode of a torus."""

    fourier: Fourier
    sums: Array  # among the results of fourier_sums
    amplitudes: Array  # in the argument of fourier_field
    signs: Array  # of the imaginary part there


class Transforms:
    """Coefficients are (row, mode) and fields (row, y, x), which may lack the north and east of the torus."""

    def __init__(self, torus: Torus) -> None:
        self._torus = torus

    def batches(self, start: int, stop: int) -> list[slice]:
        """Of those rows."""
        size = max(1, BATCH_POINTS // (self._torus.nx * self._torus.ny))
        return [slice(first, min(first + size, stop)) for first in range(start, stop, size)]

    @cached_property
    def _modes(self) -> _Modes:
        fourier, m, n = Fourier.of(self._torus.shape), self._torus.modes.m, self._torus.modes.n
        (sums, conjugate), amplitudes = fourier.places(m, n), fourier.amplitude_places(m, n)
        signs = np.where(conjugate, -1, 1).astype(np.float32)
        return _Modes(fourier, sums.astype(np.uint32), amplitudes.astype(np.uint32), signs)

    def to_grid(self, coefficients: Array, out: Array) -> Array:
        """As :meth:`Torus.to_grid`. ``out`` is contiguous, here and below."""
        if out.dtype == np.float32:
            _to_grid(np.ascontiguousarray(coefficients), self._modes, out)
        else:
            out[:] = self._torus.to_grid(coefficients, slice(out.shape[1]))[..., : out.shape[2]]
        return out

    def adjoint(self, fields: Array, out: Array | None = None) -> Array:
        """Of :meth:`to_grid`: the coefficients of the fields, times the points of the torus."""
        if out is None:
            out = np.empty((len(fields), self._torus.size), np.result_type(fields, np.complex64))
        if fields.dtype == np.float32:
            _adjoint(np.ascontiguousarray(fields), self._modes, out)
        else:
            self._torus.to_spectral(fields, self._torus.nx * self._torus.ny, out)
        return out


@kernel
def _to_grid(coefficients: Array, modes: _Modes, fields: Array) -> None:
    """Each mode but the mean stands for its conjugate too."""
    fourier, _, places, signs = modes
    strips = new_strips(2 * (fourier.highest + 1), len(fourier.along_x.roots))
    amplitudes = strips.ravel()
    for row in range(len(fields)):
        amplitudes[:] = 0
        for n in range(len(places)):
            wave = coefficients[row, n]
            amplitudes[places[n]] = _ROOT_2 * wave.real
            amplitudes[places[n] + _IMAGINARY] = _ROOT_2 * signs[n] * wave.imag
        amplitudes[places[0]] = coefficients[row, 0].real
        fourier_field(strips, fourier, fields[row])


@kernel
def _adjoint(fields: Array, modes: _Modes, coefficients: Array) -> None:
    fourier, places, _, signs = modes
    for row in range(len(fields)):
        sums = fourier_sums(fields[row], 0.0, None, fourier)
        for n in range(len(places)):
            real, imaginary = sums[places[n]], signs[n] * sums[places[n] + _IMAGINARY]
            coefficients[row, n] = complex(_ROOT_2 * real, _ROOT_2 * imaginary)
        coefficients[row, 0] = sums[places[0]]
