"""The compiled transforms, between the order in which the kernels keep waves and that of a torus."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bstats.arrays import Array
from bstats.compiled import kernel
from bstats.geometry.spectral import OUTER_REGIONS, Torus, sum_of_squares
from bstats.geometry.transform.lanes.fft import new_strips
from bstats.geometry.transform.lanes.fourier import Fourier, fourier_field, fourier_sums
from bstats.geometry.transform.lanes.vectors import BLOCK, LANES, each_times, load, same, store

_ROOT_2, _IMAGINARY = np.float32(2**0.5), np.uint32(LANES)


class _Modes(NamedTuple):
    """Where the kernels keep each mode of a torus."""

    fourier: Fourier
    sums: Array  # among the results of fourier_sums
    amplitudes: Array  # in the argument of fourier_field
    signs: Array  # of the imaginary part there


class _Outer(NamedTuple):
    """Where the kernels keep the Fourier sums of one region beyond the truncation."""

    blocks: Array  # the start of each block that holds any
    weights: Array  # for each value in those blocks: the variance that its square stands for

    @classmethod
    def of(cls, torus: Torus, fourier: Fourier, region: int) -> "_Outer":
        inside = np.flatnonzero(torus.plane.region == len(torus.rings) + region)
        n, m = np.divmod(inside, torus.nx // 2 + 1)
        block, lane = np.divmod(fourier.places(m, n)[0], BLOCK)
        blocks, number = np.unique(block, return_inverse=True)
        weights = np.bincount(number * LANES + lane, torus.plane.weight[inside] / 2, len(blocks) * LANES)
        return cls(blocks * BLOCK, np.tile(weights.reshape(-1, LANES), 2).astype(np.float32).ravel())


class LanesBackEnd:
    """The compiled :class:`BackEnd`, for float32."""

    def __init__(self, torus: Torus) -> None:
        fourier, m, n = Fourier.of(torus.shape), torus.modes.m, torus.modes.n
        (sums, conjugate), amplitudes = fourier.places(m, n), fourier.amplitude_places(m, n)
        signs = np.where(conjugate, -1, 1).astype(np.float32)
        self._torus, fourier = torus, fourier._replace(highest=int(np.abs(n).max()))
        self._modes = _Modes(fourier, sums.astype(np.uint32), amplitudes.astype(np.uint32), signs)

    def to_grid(self, coefficients: Array, fields: Array) -> None:
        _to_grid(np.ascontiguousarray(coefficients), self._modes, fields)

    def adjoint(self, fields: Array, coefficients: Array) -> None:
        _adjoint(np.ascontiguousarray(fields), self._modes, coefficients)

    @cached_property
    def _outer(self) -> tuple[_Outer, ...]:
        return tuple(_Outer.of(self._torus, self._modes.fourier, region) for region in range(OUTER_REGIONS))

    def tapered(
        self, fields: Array, means: Array, taper: Array, rings: int, coefficients: Array, spectra: Array
    ) -> None:
        torus, bounds = self._torus, self._torus.modes.bounds[: rings + 1]
        fourier = self._modes.fourier._replace(scale=np.float32(torus.scale), highest=torus.ny // 2)
        if rings < len(torus.rings):
            fourier = fourier._replace(highest=int(np.abs(torus.modes.n[: bounds[-1]]).max()))
        modes = self._modes._replace(fourier=fourier)
        _tapered(fields, means, taper, modes, bounds, self._outer, coefficients, spectra)


@kernel
def _to_grid(coefficients: Array, modes: _Modes, fields: Array) -> None:
    """Sum the waves on the grid. Each mode but the mean stands for its conjugate too."""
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


@kernel
def _tapered(
    fields: Array,
    means: Array,
    taper: Array,
    modes: _Modes,
    bounds: Array,
    outer: tuple[_Outer, ...],
    coefficients: Array,
    spectra: Array,
) -> None:
    """Taper, transform and sort each field into its rings, without leaving the processor's cache."""
    fourier, places, _, signs = modes
    rings = len(bounds) - 1
    for row in range(len(fields)):
        sums = fourier_sums(fields[row], means[row], taper, fourier)
        for ring in range(rings):
            own = slice(bounds[ring], bounds[ring + 1])
            waves, at, sign = coefficients[row][own], places[own], signs[own]
            for n in range(len(waves)):
                waves[n] = complex(sums[at[n]], sign[n] * sums[at[n] + _IMAGINARY])
            spectra[row, ring] = sum_of_squares(waves)
        for region in range(len(outer) if bounds[-1] == len(places) else 0):
            spectra[row, rings + region] = _outer_squares(sums, outer[region])


@kernel
def _outer_squares(sums: Array, outer: _Outer) -> float:
    total, lanes = same(0), np.empty(BLOCK, np.float32)
    for n in range(len(outer.blocks)):
        z = load(sums, outer.blocks[n])
        total = total + each_times(each_times(z, z), load(outer.weights, n * BLOCK))
    store(lanes, 0, total)
    return float(lanes.sum())
