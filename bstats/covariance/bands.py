"""Bands of rings. Spectra are kept for each ring, and correlations, which change slowly, for each band."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from bstats.arrays import Array
from bstats.constants import CONSTANTS
from bstats.geometry.spectral import Torus


@dataclass(frozen=True)
class Bands:
    """The rings of a torus, grouped into bands that widen with the wavenumber."""

    torus: Torus

    @cached_property
    def bounds(self) -> Array:
        """The first ring of each band.

        Band b holds the rings ``bounds[b]:bounds[b + 1]``. The first ten rings are bands of their own.
        """
        bounds = [0]
        while bounds[-1] < len(self.torus.rings):
            bounds.append(
                bounds[-1] + int(np.clip(CONSTANTS.band_width * bounds[-1], 1, CONSTANTS.widest_band))
            )
        return np.minimum(bounds, len(self.torus.rings))

    def __len__(self) -> int:
        return len(self.bounds) - 1

    @cached_property
    def rings(self) -> list[slice]:
        return [slice(start, stop) for start, stop in pairwise(self.bounds.tolist())]

    @cached_property
    def of_ring(self) -> Array:
        return np.repeat(np.arange(len(self)), np.diff(self.bounds))

    def sum(self, values: Array) -> Array:
        """Sum values (ring, ...) over each band, to (band, ...)."""
        return np.add.reduceat(values[: self.bounds[-1]], self.bounds[:-1], axis=0)

    def mean(self, values: Array) -> Array:
        """The mean over each band's modes of a value that is given for each ring."""
        return np.asarray(self.sum(values * self.torus.counts) / self.sum(self.torus.counts))

    @cached_property
    def wavenumbers(self) -> Array:
        return self.mean(self.torus.modes.numbers)

    def neighbours(self, ring: int) -> tuple[int, int, float]:
        """The bands on both sides of a ring, and the share of the second in a linear interpolation."""
        place = float(np.interp(self.torus.modes.numbers[ring], self.wavenumbers, np.arange(len(self))))
        return int(place), min(int(place) + 1, len(self) - 1), place - int(place)
