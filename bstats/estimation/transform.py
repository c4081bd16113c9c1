"""From levels of a sample, (level, y, x), to their spectral coefficients and grid-point sums."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bstats.arrays import Array, has_gaps, ratio
from bstats.compiled import kernel
from bstats.estimation.gridpoint import measure
from bstats.geometry.fourier import FourierSums
from bstats.geometry.grid import Grid
from bstats.geometry.spectral import OUTER_REGIONS, Torus
from bstats.geometry.stream_function import StreamFunction
from bstats.geometry.wind import CellDerivatives, cell_response
from bstats.geometry.windows import Window
from bstats.variables import DERIVATIVES, DIVERGENCE, PSI, WIND

Rows = dict[str, Array]

VORTICITY = DERIVATIVES[0]
MEAN_OF = dict(zip(DERIVATIVES, WIND, strict=True))  # the field whose mean is mode 0, if it is another


class Transformed(NamedTuple):
    """Where the results for some levels of a field go."""

    coefficients: Array  # (level, mode); those of some modes are conjugated, which no product notices
    spectra: Array  # (level, region of the plane): the variance in each ring, and beyond the truncation


def take_gaps(fields: list[Array]) -> Array | None:
    """Zero the points that any of the fields lacks, and say which they are."""
    if not any(map(has_gaps, fields)):
        return None
    missing: Array = np.logical_or.reduce([~np.isfinite(values) for values in fields])
    for values in fields:
        values[missing] = 0
    return missing


def _stencilled(values: Array, window: Window) -> Array:
    return values if window.stencil is None else values * window.stencil


class Transform:
    """Every derived field is taken on the whole domain, and the window comes last.

    Stream function is not local: that of a masked wind is not the masked stream function. Only when predictor
    and predictand have the same window does their regression survive it.

    Both psi and vorticity are transformed, as a window spoils each where it is weak: long waves leak into the
    short waves of psi, and short waves into the long waves of vorticity. The window's mean is taken out
    before the taper, which would smear it, and kept as mode 0. There the mean wind stands for vo and d.
    """

    def __init__(self, inner: Grid, torus: Torus) -> None:
        """``inner`` is the grid of the fields, which may be smaller than the torus."""
        self._torus = torus
        self._cells, self._stream_function = CellDerivatives(inner), StreamFunction(inner)
        self._fourier_sums = FourierSums(torus.shape)
        places, conjugate = self._fourier_sums.places(torus.modes.m, torus.modes.n)
        self._places, self._outer = places.astype(np.uint32), _outer_weights(torus, self._fourier_sums)
        a, b = cell_response(torus, torus.kx, torus.ky)
        half_cell = np.where(conjugate, 0.5j, -0.5j) * (torus.kx * torus.dx + torus.ky * torus.dy)
        back = np.exp(half_cell) * ratio(torus.scale, a**2 + b**2)
        self._a, self._b = (np.array(x * back, np.complex64) for x in (a, b))

    def prepared(self, fields: Rows, missing: Array | None) -> Rows:
        """With the wind's vorticity, divergence and stream function, which every window shares."""
        if WIND[0] not in fields:
            return fields
        u, v = (fields[name] for name in WIND)
        derivatives = dict(zip(DERIVATIVES, self._cells.both(u, v), strict=True))
        return fields | derivatives | {PSI: self._stream_function(u, v, missing)}

    def __call__(
        self, fields: Rows, window: Window, amplitude: float, out: Mapping[str, Transformed]
    ) -> Rows:
        """Fill ``out``, and return the grid-point statistics.

        ``amplitude``, the taper's root mean square, scales the mean.
        """
        windows = {name: window.cells if name in DERIVATIVES else window for name in fields}
        fields = {name: _stencilled(values, windows[name]) for name, values in fields.items()}
        means, statistics = {}, {}
        for name, values in fields.items():
            means[name], statistics[name] = measure(values, windows[name])
        if WIND[0] in fields:
            self._wind(fields, window.cells, out)
        # With a stencil, the method knows only masked vorticity.
        apart = DERIVATIVES if window.stencil is None else (*DERIVATIVES, PSI)
        for name in out.keys() - apart:
            sums = self._sums(fields[name], means[name], window, out[name])
            _gather(sums, self._places, self._torus.scale, out[name].coefficients)
        for name, (coefficients, spectra) in out.items():
            coefficients[:, 0] = 0 if name == PSI else amplitude * means[MEAN_OF.get(name, name)]
            for level in range(len(spectra)):
                _ring_squares(coefficients[level].view(np.float32), self._torus.modes.bounds, spectra[level])
        statistics.pop(PSI, None)
        return statistics

    def _sums(self, values: Array, means: Array, window: Window, out: Transformed) -> Array:
        """The Fourier sums of the tapered anomalies. Their variance beyond the truncation goes to ``out``."""
        sums = self._fourier_sums(values, means, window.taper)
        out.spectra[:, -OUTER_REGIONS:] = _outer_squares(sums, self._outer, 1 / math.prod(self._torus.shape))
        return sums

    def _wind(self, fields: Rows, cells: Window, out: Mapping[str, Transformed]) -> None:
        """The cells' differences mix vorticity and divergence a little, which is undone here."""
        no_mean = np.zeros(len(fields[VORTICITY]))
        rotation, spreading = (self._sums(fields[name], no_mean, cells, out[name]) for name in DERIVATIVES)
        vo, d = out[VORTICITY].coefficients, out[DIVERGENCE].coefficients
        _gather_wind(rotation, spreading, self._places, self._a, self._b, vo, d)


def _outer_weights(torus: Torus, sums: FourierSums) -> Array:
    """(region beyond the truncation, place): the real degrees of freedom that each Fourier sum stands for."""
    n, m = np.divmod(np.arange(torus.plane.region.size), torus.nx // 2 + 1)
    places, outer = sums.places(m, n)[0], torus.plane.region - len(torus.rings)
    weights = [
        np.bincount(places, (outer == r) * torus.plane.weight, sums.size) for r in range(OUTER_REGIONS)
    ]
    return np.array(weights, np.uint8)


@kernel
def _outer_squares(sums: Array, weights: Array, scale: float) -> Array:
    """(level, region): Σ weight |scale sum|², for sums (level, place) and weights (region, place)."""
    result, factor = np.zeros((len(sums), len(weights))), np.float32(scale)
    for level in range(len(sums)):
        for region in range(len(weights)):
            total = np.float32(0)
            for n in range(sums.shape[1]):
                real, imaginary = sums[level, n].real * factor, sums[level, n].imag * factor
                total += np.float32(weights[region, n]) * (real**2 + imaginary**2)
            result[level, region] = total
    return result


@kernel
def _gather(sums: Array, places: Array, scale: float, out: Array) -> None:
    """The coefficients (level, mode), from the sums at their places."""
    for level in range(len(sums)):
        for n in range(len(places)):
            out[level, n] = sums[level, places[n]]
        reals = out[level].view(np.float32)
        for n in range(len(reals)):
            reals[n] *= np.float32(scale)


@kernel
def _gather_wind(
    rotation: Array, spreading: Array, places: Array, a: Array, b: Array, vo: Array, d: Array
) -> None:
    """vo = a rotation - b spreading, and d = b rotation + a spreading, (level, mode)."""
    for level in range(len(rotation)):
        for n in range(len(places)):
            vo[level, n], d[level, n] = rotation[level, places[n]], spreading[level, places[n]]
        for n in range(len(places)):
            around, outward = vo[level, n], d[level, n]
            vo[level, n] = a[n] * around - b[n] * outward
            d[level, n] = b[n] * around + a[n] * outward


@kernel
def _ring_squares(reals: Array, bounds: Array, out: Array) -> None:
    """The sum of squares in each ring, of coefficients that are seen as pairs of reals."""
    for ring in range(len(bounds) - 1):
        part, total = reals[2 * bounds[ring] : 2 * bounds[ring + 1]], np.float32(0)
        for n in range(len(part)):
            total += part[n] * part[n]
        out[ring] = total
