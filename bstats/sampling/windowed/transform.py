"""From levels of a sample, (level, y, x), to their spectral coefficients and grid-point sums."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bstats.arrays import Array, has_gaps, ratio
from bstats.compiled import kernel
from bstats.constants import CONSTANTS
from bstats.covariance.bands import Bands
from bstats.geometry.grid import Grid
from bstats.geometry.spectral import OUTER_REGIONS, Torus, sum_of_squares
from bstats.geometry.stream_function import StreamFunction
from bstats.geometry.transform import Transforms
from bstats.geometry.wind import CellDerivatives, cell_response
from bstats.geometry.windows import Window
from bstats.sampling.gridpoint import measure
from bstats.sampling.job import Rows
from bstats.variables import DERIVATIVES, DIVERGENCE, PSI, WIND

NARROW = 1 / 6  # of a band's wavenumber. Over that width, a constant explains more than 99% of k²
MIXED_RINGS = 32  # further off than this, the domain's window mixes nothing that matters

VORTICITY = DERIVATIVES[0]
MEAN_OF = dict(zip(DERIVATIVES, WIND, strict=True))  # the field whose mean is mode 0, if it is another


class Transformed(NamedTuple):
    """The coefficients and spectra of some levels of a field."""

    coefficients: Array  # (level, mode)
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
    is_short = torus.moment(1)[starts] * min(torus.dx, torus.dy) > CONSTANTS.shortest_psi
    return int(starts[is_short & (NARROW * starts >= CONSTANTS.widest_band)].min(initial=len(torus.rings)))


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


class Measured(NamedTuple):
    """What a window shows of each field on the grid points."""

    means: Rows  # (level,): what stands as mode 0
    statistics: Rows  # (level, statistic)


def _mean_psi(psi: Array, window: Window) -> Array:
    """The stream function's mean over the valid points, which is zero if all are valid."""
    return np.zeros(len(psi)) if window.weight is None else measure(psi, window)[0]


def _quieter(own: Array, domain: Array) -> Array:
    """A class's root mean square over the domain's, but at most 1, from their statistics (level, statistic).

    The domain's mean is scaled by this for the class. Otherwise clear air would get the mean of the rain.
    """
    return np.sqrt(np.minimum(ratio(own[:, 0] * domain[:, 5], own[:, 5] * domain[:, 0]), 1))


class Transform:
    """Transforms a sample's fields. Derived fields are taken on the whole domain, and the window comes last.

    Stream function is not local: that of a masked wind is not the masked stream function. Only when predictor
    and predictand have the same window does their regression survive it. Both psi and vorticity are
    transformed, as a window spoils each where it is weak: long waves leak into the short waves of psi, and
    short waves into the long waves of vorticity.

    The domain's mean is taken out before the taper, which would smear it, and kept as mode 0. There the mean
    wind stands for vo and d. A class, too, loses only the domain's mean. Its own mean is largely made of
    waves that are shorter than the domain, and those are balanced, which mode 0 cannot be.
    """

    def __init__(self, inner: Grid, torus: Torus, relative_f: Array | None = None) -> None:
        """Prepare for fields on the grid ``inner``, which may be smaller than the torus.

        If the balance follows the Coriolis parameter, ``relative_f`` (y, x) multiplies its predictors, psi
        and vorticity, like one more window.
        """
        self._relative_f = None if relative_f is None else relative_f.astype(np.float32)
        self._cells, self._stream_function = CellDerivatives(inner), StreamFunction(inner)
        self._torus, self._back_end = torus, Transforms(torus).back_end(np.dtype(np.float32))
        self._psi_rings, self._k4 = psi_rings(torus), torus.moment(4)
        highest = int(np.abs(torus.modes.n[: torus.modes.bounds[self._psi_rings]]).max())
        self._cosines = 2 * (highest + MIXED_RINGS)  # in y, that the long waves of psi are made of
        a, b = cell_response(torus, torus.kx, torus.ky)
        half_cell = -0.5j * (torus.kx * torus.dx + torus.ky * torus.dy)
        back = np.exp(half_cell) * ratio(1.0, a**2 + b**2)
        self._a, self._b = (np.array(x * back, np.complex64) for x in (a, b))

    def prepared(self, fields: Rows, missing: Array | None, smooth: bool = False) -> Rows:
        """The fields with the wind's vorticity, divergence and stream function, which every window shares.

        ``smooth`` says that the domain's taper is the only window.
        """
        if WIND[0] not in fields:
            return fields
        u, v = (fields[name] for name in WIND)
        derivatives = dict(zip(DERIVATIVES, self._cells.both(u, v), strict=True))
        psi = self._stream_function(u, v, missing, self._cosines if smooth else None)
        if self._relative_f is not None:
            psi *= self._relative_f
        return fields | derivatives | {PSI: psi}

    def __call__(
        self,
        fields: Rows,
        window: Window,
        amplitude: float,
        out: Mapping[str, Transformed],
        domain: Measured | None,
    ) -> Measured:
        """Write the windowed fields' coefficients to ``out``, and measure them on the grid points.

        ``amplitude``, the taper's root mean square, scales the mean. For a class, ``domain`` is what was
        measured on the whole domain.
        """
        means, statistics = {}, {}
        for name in fields.keys() - {PSI}:
            own = window.cells if name in DERIVATIVES else window
            values = _stencilled(fields[name], own)
            means[name], statistics[name] = measure(values, own)
            if domain is not None and window.stencil is None:
                means[name] = domain.means[name] * _quieter(statistics[name], domain.statistics[name])
            if name in out:
                removed = np.zeros(len(values)) if name in DERIVATIVES else means[name]
                follows_f = name == VORTICITY and self._relative_f is not None
                taper = own.taper * self._relative_f if follows_f else own.taper
                self._back_end.tapered(values, removed, taper, len(self._k4), *out[name][:2])
        if PSI in out:
            _unmix(self._a, self._b, self._torus.modes.bounds, out[VORTICITY], out[DIVERGENCE])
        if PSI in out and window.stencil is None:  # with one, the method knows only masked vorticity
            means[PSI] = _mean_psi(fields[PSI], window) if domain is None else domain.means[PSI]
            self._psi(fields[PSI], means[PSI], window, out[PSI], out[VORTICITY])
        for name, (coefficients, spectra, _) in out.items():
            coefficients[:, 0] = 0 if name == PSI else amplitude * means[MEAN_OF.get(name, name)]
            spectra[:, 0] = np.square(coefficients[:, 0].real)
        return Measured(means, statistics)

    def _psi(self, psi: Array, means: Array, window: Window, out: Transformed, vo: Transformed) -> None:
        short = slice(self._psi_rings, len(self._k4))
        out.long_only[:] = long_only = window.weight is None and short.start < short.stop
        rings = short.start if long_only else short.stop
        self._back_end.tapered(psi, means, window.taper, rings, out.coefficients, out.spectra)
        if long_only:
            out.spectra[:, short], out.spectra[:, short.stop :] = vo.spectra[:, short] / self._k4[short], 0


@kernel
def _unmix(a: Array, b: Array, bounds: Array, vo: Transformed, d: Transformed) -> None:
    """Undo the cells' mixing of vorticity and divergence, in place: they become a vo - b d and b vo + a d."""
    for level in range(len(vo.spectra)):
        for ring in range(len(bounds) - 1):
            own = slice(bounds[ring], bounds[ring + 1])
            x, y, straight, crossed = vo.coefficients[level][own], d.coefficients[level][own], a[own], b[own]
            for n in range(len(x)):
                x[n], y[n] = straight[n] * x[n] - crossed[n] * y[n], crossed[n] * x[n] + straight[n] * y[n]
            vo.spectra[level, ring], d.spectra[level, ring] = sum_of_squares(x), sum_of_squares(y)
