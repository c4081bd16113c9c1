"""Bins of total wavenumber, as ALADIN's tools and as SABER count them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bstats.arrays import Array, ratio
from bstats.geometry.spectral import Torus, model_wavenumbers


@dataclass(frozen=True)
class Bins:
    """ALADIN's: k* = K sqrt((m / mx)² + (n / my)²), from 0 to K = my.

    A "pair" is one (m, n) with both 0 or more. It has four coefficients, of which 1, 2 or 4 are used.
    """

    mx: int
    my: int

    @property
    def last(self) -> int:
        return self.my

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        return model_wavenumbers(self.mx, self.my)

    @cached_property
    def total(self) -> Array:
        """k* of each pair."""
        m, n = self.pairs
        return np.asarray(self.last * np.hypot(m / self.mx, n / self.my))

    @cached_property
    def used(self) -> Array:
        """(pair, 4): which coefficients are not always zero."""
        m, n = self.pairs
        return np.column_stack([m >= 0, n > 0, m > 0, (m > 0) & (n > 0)])

    def torus(self, nx: int, ny: int, dx: float, dy: float) -> Torus:
        """One whose rings are these bins."""
        return Torus(nx, ny, dx, dy, truncation=(self.mx, self.my))

    def k2(self, nx: int, ny: int, dx: float, dy: float) -> Array:
        """The squared wavenumber of each pair, in m-2."""
        m, n = self.pairs
        return np.asarray((2 * np.pi) ** 2 * ((m / (nx * dx)) ** 2 + (n / (ny * dy)) ** 2))

    def to_vorticity(self, nx: int, ny: int, dx: float, dy: float) -> Array:
        """For each bin, vorticity's variance over the stream function's."""
        return self.torus(nx, ny, dx, dy).moment(4)

    def of_pairs(self, h: Array) -> Array:
        """One value for each pair, from four. SABER leaves the unused ones at zero."""
        slots = h.reshape(-1, 4)
        return ratio(slots.sum(axis=1), (slots != 0).sum(axis=1))

    def mean_h(self, h: Array) -> Array:
        """H for each bin, averaged over those near it as ALADIN's own diagnostics do."""
        values, sums = self.of_pairs(h), np.zeros((2, self.last + 1))
        for offset in range(-2, 3):
            ring = np.rint(self.total).astype(int) + offset
            distance = np.abs(self.total - ring)
            near = (distance <= 1.5) & (ring >= 1) & (ring <= self.last) & (self.total > 0)
            weight = (self.used.sum(axis=1) * 0.1**distance)[near]
            sums += [np.bincount(ring[near], x, self.last + 1) for x in (weight * values[near], weight)]
        return ratio(*sums)


class SaberBins(Bins):
    """SABER's: K = max(mx, my), and all used coefficients of a bin have one covariance.

    A pair with w used coefficients then adds w² times that covariance to the one on the grid.
    """

    @property
    def last(self) -> int:
        return max(self.mx, self.my)

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """SABER draws the ellipse in single precision, which now and then moves a pair across it."""
        width = np.sqrt((self.mx**2 - np.arange(self.mx + 1) ** 2).astype(np.float32))
        limits = (np.float32(self.my) / np.float32(self.mx) * width).astype(int)
        limits[0] = self.my
        m, n = np.nonzero(np.arange(self.my + 1) <= limits[:, None])
        return m, n

    def _sum(self, values: Array | float) -> Array:
        """Σ w² values, over the pairs of each bin."""
        bins = np.floor(self.total + 0.49).astype(int)
        return np.bincount(bins, self.used.sum(axis=1) ** 2.0 * values, self.last + 1)

    @cached_property
    def gain(self) -> Array:
        """For each bin, its variance on the grid over that of one coefficient."""
        return self._sum(1.0)

    def torus(self, nx: int, ny: int, dx: float, dy: float) -> Torus:
        """A torus counts bins along y, so a wide one is turned: an isotropic B is the same on it."""
        if self.mx > self.my:
            return Torus(ny, nx, dy, dx, truncation=(self.my, self.mx))
        return super().torus(nx, ny, dx, dy)

    def to_vorticity(self, nx: int, ny: int, dx: float, dy: float) -> Array:
        """Vorticity, not psi, is flat within SABER's bin, so it and the wind cannot both be kept.

        This is the geometric mean of the two factors, which differ only in the lowest bins.
        """
        torus = self.torus(nx, ny, dx, dy)
        for_wind = ratio(torus.moment(2) * self.gain, self._sum(ratio(1.0, self.k2(nx, ny, dx, dy))))
        return np.asarray(np.sqrt(for_wind * torus.moment(4)))

    def mean_h(self, h: Array) -> Array:
        """The root mean square, with H's sign: it gives the variance of balanced geopotential."""
        values = self.of_pairs(h)
        return np.asarray(np.copysign(np.sqrt(self._sum(values**2) / self.gain), self._sum(values)))
