"""The bi-Fourier transform with elliptic truncation, and rings of total wavenumber."""

from dataclasses import astuple, dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.fft

from bstats.arrays import Array, ratio
from bstats.compiled import kernel
from bstats.geometry.grid import Grid

FINE_RING_WIDTH = 0.03
OUTER_REGIONS = 2  # of a Plane, after the rings


def ellipse(mx: int, my: int) -> Array:
    """ALADIN's truncation: the largest y wavenumber kept for each x wavenumber 0..mx."""
    if mx == 0:
        return np.array([my])
    return np.floor(my / mx * np.sqrt(mx**2 - np.arange(mx + 1) ** 2) + 1e-10).astype(int)


def model_wavenumbers(mx: int, my: int) -> tuple[Array, Array]:
    """The wavenumbers m and n of each group of four numbers in ALADIN's order of spectral coefficients."""
    m, n = np.nonzero(np.arange(my + 1) <= ellipse(mx, my)[:, None])
    return m, n


def from_model_order(coefficients: Array, shape: tuple[int, int], mx: int, my: int) -> Array:
    """The field (y, x) of ALADIN's coefficients: the transforms in y of the real and imaginary parts in x."""
    (m, n), (ny, nx) = model_wavenumbers(mx, my), shape
    parts = np.zeros((2, ny // 2 + 1, nx // 2 + 1), complex)
    parts[:, n, m] = np.ascontiguousarray(coefficients, float).view(complex).reshape(-1, 2).T
    real, imaginary = scipy.fft.irfft(parts, ny, axis=1, norm="forward")
    return np.asarray(scipy.fft.irfft(real + 1j * imaginary, nx, norm="forward"))


def fast_size(n: int) -> int:
    """``n``, or the next quick FFT length if ``n`` has a prime factor above 13."""
    rest = n
    for prime in (2, 3, 5, 7, 11, 13):
        while rest % prime == 0:
            rest //= prime
    return n if rest == 1 else int(scipy.fft.next_fast_len(n, real=True))


class Modes(NamedTuple):
    m: Array  # wavenumber in x, 0 or more
    n: Array  # wavenumber in y, signed
    bounds: Array  # ring r holds modes bounds[r]:bounds[r + 1]
    numbers: Array  # total wavenumber of each ring


class Plane(NamedTuple):
    """Every place in the flattened output of ``rfft2``.

    Two regions follow the rings: the fringe, between the truncation and waves of two grid lengths, and the
    corners, where waves are shorter still along a diagonal.
    """

    region: Array
    weight: Array  # the real degrees of freedom that the place stands for
    kx: Array
    ky: Array


@dataclass(frozen=True)
class Torus:
    """A doubly periodic plane and its Fourier modes, sorted into rings of total wavenumber.

    One mode of each conjugate pair is kept, scaled so that the squared moduli sum to the mean
    square of the field. Rings are circles in physical wavenumber, counted in waves along the
    longer side. ``fine`` rings are 3% wide instead, which resolves the largest scales fully.
    """

    nx: int
    ny: int
    dx: float
    dy: float
    fine: bool = False
    truncation: tuple[int, int] | None = None  # in x and y: then rings are ALADIN's own bins

    @property
    def shape(self) -> tuple[int, int]:
        return self.ny, self.nx

    @property
    def fundamental(self) -> float:
        """Wavenumber 1, in radians per metre."""
        return 2 * np.pi / max(self.nx * self.dx, self.ny * self.dy)

    @cached_property
    def modes(self) -> Modes:
        most = (self.nx - 1) // 2, (self.ny - 1) // 2
        mx, my = self.truncation or most
        limit = ellipse(mx, my)
        m, n = np.meshgrid(np.arange(limit.size), np.arange(-limit[0], limit[0] + 1))
        keep = (np.abs(n) <= limit[m]) & ((m > 0) | (n >= 0)) & (m <= most[0]) & (np.abs(n) <= most[1])
        m, n = m[keep], n[keep]
        total = 2 * np.pi * np.hypot(m / (self.nx * self.dx), n / (self.ny * self.dy)) / self.fundamental
        if self.truncation:
            number = np.maximum(np.floor(my * np.hypot(m / mx, n / my) + 0.49), total > 0)
        elif self.fine:
            steps = np.rint(np.log(np.maximum(total, 0.5)) / FINE_RING_WIDTH)
            number = np.where(total > 0, np.exp(FINE_RING_WIDTH * steps), 0.0)
        else:
            number = np.floor(total + 0.49)  # not 0.5: modes lie exactly there on many grids
        order = np.argsort(number, kind="stable")
        numbers, starts = np.unique(number[order], return_index=True)
        return Modes(m[order], n[order], np.append(starts, m.size), numbers)

    @property
    def size(self) -> int:
        return int(self.modes.m.size)

    def first(self, rings: int) -> "Torus":
        """The same plane with only its longest waves. Their modes come in the same order."""
        return self if rings >= len(self.rings) else _first_rings(self, rings)

    @cached_property
    def rings(self) -> list[slice]:
        return [slice(start, stop) for start, stop in pairwise(self.modes.bounds.tolist())]

    @cached_property
    def real_rings(self) -> list[slice]:
        """The rings, among coefficients that are seen as pairs of reals."""
        return [slice(2 * ring.start, 2 * ring.stop) for ring in self.rings]

    @cached_property
    def counts(self) -> Array:
        """Real degrees of freedom in each ring."""
        counts = 2 * np.diff(self.modes.bounds)
        counts[0] = 1
        return counts

    @cached_property
    def kx(self) -> Array:
        return 2 * np.pi * self.modes.m / (self.nx * self.dx)

    @cached_property
    def ky(self) -> Array:
        return 2 * np.pi * self.modes.n / (self.ny * self.dy)

    @cached_property
    def k2(self) -> Array:
        return self.kx**2 + self.ky**2

    def ring_sum(self, values: Array) -> Array:
        return np.add.reduceat(values, self.modes.bounds[:-1], axis=-1)

    def ring_mean(self, values: Array) -> Array:
        return self.ring_sum(values) / np.diff(self.modes.bounds)

    def moment(self, power: int) -> Array:
        """The mean of ``k ** power`` in each ring. In ring 0 it is zero, unless the power is zero."""
        values = np.sqrt(self.k2) ** abs(power)
        return self.ring_mean(values if power >= 0 else ratio(1.0, values))

    @cached_property
    def flat_index(self) -> Array:
        """Place of each mode in the flattened output of ``rfft2``."""
        return (self.modes.n % self.ny) * (self.nx // 2 + 1) + self.modes.m

    @property
    def scale(self) -> float:
        """The factor from the sums of a discrete Fourier transform to the coefficients of the waves."""
        return float(2**0.5 / (self.nx * self.ny))

    def fourier_sums(self, fields: Array) -> Array:
        """The flattened ``rfft2`` of fields (..., y, x). Smaller fields get zeros north and east."""
        half = scipy.fft.rfft(fields, self.nx)
        full = scipy.fft.fft(half, self.ny, axis=-2, overwrite_x=True)
        return np.asarray(full.reshape(*full.shape[:-2], -1))

    def unscaled(self, fields: Array) -> Array:
        """The Fourier sums (..., mode) of fields (..., y, x)."""
        return self.fourier_sums(fields).take(self.flat_index, axis=-1, mode="wrap")

    @cached_property
    def plane(self) -> Plane:
        n, m = np.meshgrid(np.fft.fftfreq(self.ny), np.fft.rfftfreq(self.nx), indexing="ij")
        region = np.where(np.hypot(m, n) < 0.5, len(self.rings), len(self.rings) + 1)
        rings = np.repeat(np.arange(len(self.rings)), np.diff(self.modes.bounds))
        region[self.modes.n, self.modes.m] = rings
        on_axis = self.modes.m == 0
        region[-self.modes.n[on_axis], 0] = rings[on_axis]
        weight = np.where((m == 0) | (m == 0.5), 1.0, 2.0)
        return Plane(
            region.ravel(), weight.ravel(), 2 * np.pi * m.ravel() / self.dx, 2 * np.pi * n.ravel() / self.dy
        )

    def to_spectral(self, fields: Array, factor: float = 1.0, out: Array | None = None) -> Array:
        """The coefficients (..., mode) of fields (..., y, x)."""
        sums = self.unscaled(fields)
        coefficients = np.multiply(sums, factor * self.scale, out=sums if out is None else out)
        coefficients[..., 0] /= 2**0.5
        return coefficients

    @cached_property
    def _sources(self) -> Array:
        """The mode at each place in the output of ``rfft2``; ``size`` where there is none."""
        sources = np.full(self.ny * (self.nx // 2 + 1), self.size)
        sources[self.flat_index] = np.arange(self.size)
        return sources.reshape(self.ny, -1)

    def to_grid(self, coefficients: Array, rows: slice = np.s_[:]) -> Array:
        """The fields (..., y, x), or some ``rows`` of them, that have the coefficients (..., mode).

        Its adjoint is ``nx * ny`` times ``to_spectral``.
        """
        padded = np.empty((*coefficients.shape[:-1], self.size + 1), coefficients.dtype)
        np.multiply(coefficients, 0.5**0.5, out=padded[..., :-1])
        padded[..., 0], padded[..., -1] = coefficients[..., 0].real, 0
        full = np.take(padded, self._sources, axis=-1)
        half = (self.ny - 1) // 2
        full[..., self.ny - half :, 0] = full[..., half:0:-1, 0].conj()
        full = scipy.fft.ifft(full, axis=-2, norm="forward", overwrite_x=True)
        return np.asarray(scipy.fft.irfft(full[..., rows, :], self.nx, norm="forward"))


@dataclass(frozen=True)
class _FirstRings(Torus):
    count: int = 1

    @cached_property
    def modes(self) -> Modes:
        m, n, bounds, numbers = cached_torus(*astuple(self)[:-1]).modes
        kept = slice(bounds[self.count])
        return Modes(m[kept], n[kept], bounds[: self.count + 1], numbers[: self.count])


@lru_cache(maxsize=8)
def _first_rings(torus: Torus, count: int) -> Torus:
    return _FirstRings(torus.nx, torus.ny, torus.dx, torus.dy, torus.fine, torus.truncation, count)


def torus_of(grid: Grid) -> Torus:
    """The smallest torus that holds a grid and has quick transforms."""
    return cached_torus(fast_size(grid.nx), fast_size(grid.ny), *grid.spacing)


cached_torus = lru_cache(maxsize=4)(Torus)  # sorting its modes takes a while


@kernel
def sum_of_squares(modes: Array) -> float:
    """The sum of the squared moduli of contiguous complex64 numbers."""
    reals, total = modes.view(np.float32), np.float32(0)
    for n in range(len(reals)):
        total += reals[n] * reals[n]
    return float(total)
