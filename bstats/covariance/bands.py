"""Bands of rings. Spectra are kept for each ring, and correlations, which change slowly, for each band."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from bstats.arrays import Array
from bstats.geometry.spectral import Torus

RELATIVE_WIDTH = 0.2
WIDEST = 16  # rings; wider bands would be too few to share between many cores


@dataclass(frozen=True)
class Bands:
    torus: Torus

    @cached_property
    def bounds(self) -> Array:
        """Band b holds the rings ``bounds[b]:bounds[b + 1]``. The first ten rings are bands of their own."""
        bounds = [0]
        while bounds[-1] < len(self.torus.rings):
            bounds.append(bounds[-1] + int(np.clip(RELATIVE_WIDTH * bounds[-1], 1, WIDEST)))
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
        """(ring, ...) to (band, ...)."""
        return np.add.reduceat(values[: self.bounds[-1]], self.bounds[:-1], axis=0)

    def mean(self, values: Array) -> Array:
        """(ring,) to the mean over each band's modes."""
        return np.asarray(self.sum(values * self.torus.counts) / self.sum(self.torus.counts))

    @cached_property
    def wavenumbers(self) -> Array:
        return self.mean(self.torus.modes.numbers)

    def neighbours(self, ring: int) -> tuple[int, int, float]:
        """The bands on both sides of a ring, and the share of the second in a linear interpolation."""
        place = float(np.interp(self.torus.modes.numbers[ring], self.wavenumbers, np.arange(len(self))))
        return int(place), min(int(place) + 1, len(self) - 1), place - int(place)
