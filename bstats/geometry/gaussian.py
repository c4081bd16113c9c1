"""Global Gaussian grids, regular or reduced. Fields are interpolated from them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import roots_legendre

from bstats.arrays import Array


@dataclass(frozen=True)
class GaussianGrid:
    counts: tuple[int, ...]  # points in each row, in the stored order
    first_longitude: float
    north_first: bool

    def _latitudes(self) -> Array:
        """The latitude of each row, south first."""
        return np.asarray(np.degrees(np.arcsin(roots_legendre(len(self.counts))[0])))

    def positions(self) -> tuple[Array, Array]:
        """The longitude and latitude of each point, in the stored order."""
        lon = np.concatenate([self.first_longitude + 360 * np.arange(count) / count for count in self.counts])
        return lon, np.repeat(self._latitudes()[:: -1 if self.north_first else 1], self.counts)

    def stencil(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        """Flat indices and weights: linear along the two nearest rows, and between them."""
        counts = np.array(self.counts)
        position = np.interp(-lat if self.north_first else lat, self._latitudes(), np.arange(counts.size))
        first = np.minimum(position.astype(int), counts.size - 2)
        index, weight = [], []
        for row, share in ((first, first + 1 - position), (first + 1, position - first)):
            along = (lon - self.first_longitude) % 360 / 360 * counts[row]
            start, west = (counts.cumsum() - counts)[row], along.astype(int)
            index += [start + west % counts[row], start + (west + 1) % counts[row]]
            weight += [share * (west + 1 - along), share * (along - west)]
        return np.stack(index, axis=-1), np.stack(weight, axis=-1)

    def __str__(self) -> str:
        return (
            f"global {'reduced' if len(set(self.counts)) > 1 else 'regular'} Gaussian, {len(self.counts)} "
            "rows"
        )
