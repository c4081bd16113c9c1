"""From levels of a sample, (level, y, x), to their spectral coefficients and grid-point sums."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bstats.arrays import Array, has_gaps, inner, ratio
from bstats.estimation.gridpoint import measure
from bstats.geometry.grid import Grid
from bstats.geometry.spectral import OUTER_REGIONS, Torus
from bstats.geometry.stream_function import StreamFunction
from bstats.geometry.wind import CellDerivatives, cell_response
from bstats.geometry.windows import Window
from bstats.variables import DERIVATIVES, DIVERGENCE, PSI, WIND

Rows = dict[str, Array]

VORTICITY = DERIVATIVES[0]


class Transformed(NamedTuple):
    """Where the results for some levels of a field go."""

    coefficients: Array  # (level, mode)
    outer: Array  # (level, region): the variance beyond the truncation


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


def _mean(values: Array, window: Window) -> Array:
    """The weighted mean of each level, (level, 1, 1)."""
    sums = inner(
        values.reshape(len(values), -1), np.broadcast_to(window.everywhere, (len(values), values[0].size))
    )
    return (sums / (window.totals[0] or 1.0)).astype(values.dtype)[:, None, None]


def _tapered(values: Array, mean: Array, taper: Array) -> Array:
    anomaly = values - mean
    anomaly *= taper
    return np.asarray(anomaly)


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
        a, b = cell_response(torus, torus.kx, torus.ky)
        back = np.exp(-0.5j * (torus.kx * torus.dx + torus.ky * torus.dy)) * ratio(torus.scale, a**2 + b**2)
        self._a, self._b = (np.array(x * back, np.complex64) for x in (a, b))
        plane = torus.plane
        self._outer = [np.flatnonzero(plane.region == len(torus.rings) + n) for n in range(OUTER_REGIONS)]
        self._outer_weights = [
            np.repeat(plane.weight[places] / (torus.nx * torus.ny) ** 2, 2).astype(np.float32)
            for places in self._outer
        ]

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
        if WIND[0] in fields:
            self._wind(fields, window, amplitude, out)
        else:
            ((name, values),) = fields.items()
            self._scalar(values, window, amplitude, out[name])
        return {name: measure(values, windows[name]) for name, values in fields.items() if name != PSI}

    def _sums(self, tapered: Array, out: Transformed) -> Array:
        """The Fourier sums of the modes inside the truncation. The variance of the others goes to ``out``."""
        sums = self._torus.fourier_sums(tapered)
        for region, (places, weight) in enumerate(zip(self._outer, self._outer_weights, strict=True)):
            parts = sums.take(places, axis=-1, mode="wrap").view(sums.real.dtype)
            out.outer[:, region] = np.vecdot(parts * weight, parts)
        return sums.take(self._torus.flat_index, axis=-1, mode="wrap")

    def _scalar(self, values: Array, window: Window, amplitude: float, out: Transformed) -> None:
        mean = _mean(values, window)
        np.multiply(
            self._sums(_tapered(values, mean, window.taper), out), self._torus.scale, out=out.coefficients
        )
        out.coefficients[:, 0] = amplitude * mean.ravel()

    def _wind(self, fields: Rows, window: Window, amplitude: float, out: Mapping[str, Transformed]) -> None:
        """The cells' differences mix vorticity and divergence a little, which is undone here."""
        rotation, spreading = (self._sums(fields[n] * window.cells.taper, out[n]) for n in DERIVATIVES)
        np.subtract(self._a * rotation, self._b * spreading, out=out[VORTICITY].coefficients)
        np.add(self._b * rotation, self._a * spreading, out=out[DIVERGENCE].coefficients)
        for name, component in zip(DERIVATIVES, WIND, strict=True):
            out[name].coefficients[:, 0] = amplitude * _mean(fields[component], window).ravel()
        if window.stencil is None:  # with a stencil, the method knows only masked vorticity
            self._scalar(fields[PSI], window, 0.0, out[PSI])
