"""From levels of a sample, (level, y, x), to their spectral coefficients and grid-point sums."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bstats.arrays import Array, has_gaps, ratio
from bstats.compiled import kernel
from bstats.compiled.lanes import BLOCK, LANES, each_times, load, same, store
from bstats.covariance.bands import WIDEST, Bands
from bstats.estimation.gridpoint import measure
from bstats.estimation.spectra import SHORTEST_PSI
from bstats.geometry.fourier import Fourier, fourier_sums
from bstats.geometry.grid import Grid
from bstats.geometry.spectral import OUTER_REGIONS, Torus
from bstats.geometry.stream_function import StreamFunction
from bstats.geometry.wind import CellDerivatives, cell_response
from bstats.geometry.windows import Window
from bstats.variables import DERIVATIVES, DIVERGENCE, PSI, WIND

Rows = dict[str, Array]

NARROW = 1 / 6  # of a band's wavenumber. Over that width, a constant explains more than 99% of k²
MIXED_RINGS = 32  # further off than this, the domain's window mixes nothing that matters

VORTICITY = DERIVATIVES[0]
MEAN_OF = dict(zip(DERIVATIVES, WIND, strict=True))  # the field whose mean is mode 0, if it is another


class Transformed(NamedTuple):
    """Where the results for some levels of a field go."""

    coefficients: Array  # (level, mode); those of some modes are conjugated, which no product notices
    spectra: Array  # (level, region of the plane): the variance in each ring, and beyond the truncation
    long_only: Array  # (level,): whether only the first :func:`psi_rings` have coefficients

    @classmethod
    def zeros(cls, rows: int, torus: Torus) -> "Transformed":
        spectra = np.zeros((rows, len(torus.rings) + OUTER_REGIONS))
        return cls(np.zeros((rows, torus.size), np.complex64), spectra, np.zeros(rows, bool))

    def part(self, rows: slice, levels: slice) -> "Transformed":
        at = slice(rows.start + levels.start, rows.start + levels.stop)
        return Transformed(self.coefficients[at], self.spectra[at], self.long_only[at])


def psi_rings(torus: Torus) -> int:
    """How many rings psi needs, if it is seen through the domain's smooth window.

    The later bands are short waves, and so narrow that psi in them is just vorticity times a constant. A mask
    or a gap, though, moves psi's long waves into every band.
    """
    starts = Bands(torus).bounds[:-1]
    is_short = torus.moment(1)[starts] * min(torus.dx, torus.dy) > SHORTEST_PSI
    return int(starts[is_short & (NARROW * starts >= WIDEST)].min(initial=len(torus.rings)))


class Sorting(NamedTuple):
    """How Fourier sums are taken, and sorted into the regions of the plane."""

    fourier: Fourier
    places: Array  # of each mode
    bounds: Array  # of the rings that are wanted, among the modes
    outer: tuple["Outer", ...]


class Outer(NamedTuple):
    """The Fourier sums in a region beyond the truncation."""

    blocks: Array  # where those begin that hold any
    weights: Array  # for each value in them: the variance that its square stands for

    @classmethod
    def of(cls, torus: Torus, fourier: Fourier, region: int) -> "Outer":
        inside = np.flatnonzero(torus.plane.region == len(torus.rings) + region)
        n, m = np.divmod(inside, torus.nx // 2 + 1)
        block, lane = np.divmod(fourier.places(m, n)[0], BLOCK)
        blocks, number = np.unique(block, return_inverse=True)
        weights = np.bincount(number * LANES + lane, torus.plane.weight[inside] / 2, len(blocks) * LANES)
        return cls(blocks * BLOCK, np.tile(weights.reshape(-1, LANES), 2).astype(np.float32).ravel())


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
        self._cells, self._stream_function = CellDerivatives(inner), StreamFunction(inner)
        fourier = Fourier.of(torus.shape, torus.scale)
        places, conjugate = fourier.places(torus.modes.m, torus.modes.n)
        outer = tuple(Outer.of(torus, fourier, region) for region in range(OUTER_REGIONS))
        self._all = Sorting(fourier, places.astype(np.uint32), torus.modes.bounds, outer)
        self._psi_rings, self._k4 = psi_rings(torus), torus.moment(4)
        bounds = torus.modes.bounds[: self._psi_rings + 1]
        highest = int(np.abs(torus.modes.n[: bounds[-1]]).max())
        self._long = self._all._replace(fourier=fourier._replace(highest=highest), bounds=bounds)
        self._cosines = 2 * (highest + MIXED_RINGS)  # in y, that those waves are made of
        a, b = cell_response(torus, torus.kx, torus.ky)
        half_cell = np.where(conjugate, 0.5j, -0.5j) * (torus.kx * torus.dx + torus.ky * torus.dy)
        back = np.exp(half_cell) * ratio(1.0, a**2 + b**2)
        self._a, self._b = (np.array(x * back, np.complex64) for x in (a, b))

    def prepared(self, fields: Rows, missing: Array | None, smooth: bool = False) -> Rows:
        """With the wind's vorticity, divergence and stream function, which every window shares.

        ``smooth`` says that the only one is the domain's.
        """
        if WIND[0] not in fields:
            return fields
        u, v = (fields[name] for name in WIND)
        derivatives = dict(zip(DERIVATIVES, self._cells.both(u, v), strict=True))
        psi = self._stream_function(u, v, missing, self._cosines if smooth else None)
        return fields | derivatives | {PSI: psi}

    def __call__(
        self, fields: Rows, window: Window, amplitude: float, out: Mapping[str, Transformed]
    ) -> Rows:
        """Fill ``out``, and return the grid-point statistics.

        ``amplitude``, the taper's root mean square, scales the mean.
        """
        means, statistics = {}, {}
        for name in fields.keys() - {PSI}:
            own = window.cells if name in DERIVATIVES else window
            values = _stencilled(fields[name], own)
            means[name], statistics[name] = measure(values, own)
            if name in out:
                removed = np.zeros(len(values)) if name in DERIVATIVES else means[name]
                _to_modes(values, removed, own.taper, self._all, out[name])
        if PSI in out:
            _unmix(self._a, self._b, self._all.bounds, out[VORTICITY], out[DIVERGENCE])
        if PSI in out and window.stencil is None:  # with one, the method knows only masked vorticity
            self._psi(fields[PSI], window, out[PSI], out[VORTICITY])
        for name, (coefficients, spectra, _) in out.items():
            coefficients[:, 0] = 0 if name == PSI else amplitude * means[MEAN_OF.get(name, name)]
            spectra[:, 0] = np.square(coefficients[:, 0].real)
        return statistics

    def _psi(self, psi: Array, window: Window, out: Transformed, vo: Transformed) -> None:
        short = slice(self._psi_rings, len(self._k4))
        out.long_only[:] = long_only = window.weight is None and short.start < short.stop
        means = np.zeros(len(psi)) if window.weight is None else measure(psi, window)[0]
        _to_modes(psi, means, window.taper, self._long if long_only else self._all, out)
        if long_only:
            out.spectra[:, short], out.spectra[:, short.stop :] = vo.spectra[:, short] / self._k4[short], 0


@kernel
def _to_modes(values: Array, means: Array, taper: Array, sorting: Sorting, out: Transformed) -> None:
    """Transform the tapered anomalies, and sort their modes into the rings."""
    fourier, places, bounds, outer = sorting
    rings, spectra = len(bounds) - 1, out.spectra
    for level in range(len(values)):
        sums, modes = fourier_sums(values[level], means[level], taper, fourier), out.coefficients[level]
        for ring in range(rings):
            own, at = modes[bounds[ring] : bounds[ring + 1]], places[bounds[ring] : bounds[ring + 1]]
            for n in range(len(own)):
                own[n] = complex(sums[at[n]], sums[at[n] + np.uint32(LANES)])
            spectra[level, ring] = _squares(own)
        for region in range(len(outer) if bounds[-1] == len(places) else 0):
            spectra[level, rings + region] = _outer_squares(sums, outer[region])


@kernel
def _unmix(a: Array, b: Array, bounds: Array, vo: Transformed, d: Transformed) -> None:
    """The cells' differences mix vorticity and divergence a little; they become a vo - b d and b vo + a d."""
    for level in range(len(vo.spectra)):
        for ring in range(len(bounds) - 1):
            own = slice(bounds[ring], bounds[ring + 1])
            x, y, straight, crossed = vo.coefficients[level][own], d.coefficients[level][own], a[own], b[own]
            for n in range(len(x)):
                x[n], y[n] = straight[n] * x[n] - crossed[n] * y[n], crossed[n] * x[n] + straight[n] * y[n]
            vo.spectra[level, ring], d.spectra[level, ring] = _squares(x), _squares(y)


@kernel
def _squares(modes: Array) -> float:
    reals, total = modes.view(np.float32), np.float32(0)
    for n in range(len(reals)):
        total += reals[n] * reals[n]
    return float(total)


@kernel
def _outer_squares(sums: Array, outer: Outer) -> float:
    total, lanes = same(0), np.empty(BLOCK, np.float32)
    for n in range(len(outer.blocks)):
        z = load(sums, outer.blocks[n])
        total = total + each_times(each_times(z, z), load(outer.weights, n * BLOCK))
    store(lanes, 0, total)
    return float(lanes.sum())
