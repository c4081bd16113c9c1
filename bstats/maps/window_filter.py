"""The part of a field that lies in each window of scale and direction."""

from collections.abc import Iterator
from functools import lru_cache
from math import ceil

import numpy as np
import scipy.fft

from bstats.arrays import Array, has_gaps
from bstats.geometry.grid import Grid
from bstats.geometry.transform import SampledFilters
from bstats.maps.scales import by_direction, sampled_points, wavelengths_of, windows
from bstats.maps.sums import PowerSums

MARGIN = 8  # points of mirror image beyond each edge, which keep the transform's seam outside


def _beyond(count: int) -> Array:
    """The points that continue a line to a periodic one: mirror images of its end, and then of its start."""
    size = MARGIN * scipy.fft.next_fast_len(ceil(count / MARGIN) + 2, real=True)
    mirrored = np.pad(np.arange(count), (MARGIN, size - count - MARGIN), "symmetric")
    return np.roll(mirrored, -MARGIN)[count:]


class WindowFilter:
    """Filters fields by the root of each window, so that the variances of the parts add up."""

    def __init__(self, grid: Grid, directed: bool) -> None:
        self._north, self._east = _beyond(grid.ny), _beyond(grid.nx)
        self._shape = grid.ny + self._north.size, grid.nx + self._east.size
        self.points = sampled_points(grid, directed)
        kx = 2 * np.pi * np.fft.fftfreq(self._shape[1], grid.spacing[0])
        ky = 2 * np.pi * np.fft.fftfreq(self._shape[0], grid.spacing[1])[:, None]
        shares = windows(np.hypot(kx, ky), wavelengths_of(grid))
        if directed:  # a wave of two grid lengths has two directions, which count alike
            shares = by_direction(shares, kx, ky)
            shares = (shares + np.roll(shares[:, ::-1, ::-1], 1, axis=(1, 2))) / 2
        self._filters = SampledFilters(list(np.sqrt(shares, dtype=np.float32)), self.points)

    def __call__(self, field: Array) -> Iterator[Array]:
        """Each window's part of a field (y, x), at that window's ``points``. Gaps stay."""
        periodic, (ny, nx) = np.empty(self._shape, np.float32), field.shape
        periodic[:ny, :nx], periodic[:ny, nx:] = field, field[:, self._east]
        periodic[ny:] = periodic[self._north]
        if not has_gaps(periodic):
            yield from self._filters(periodic)
            return
        periodic[gaps := np.isnan(periodic)] = 0
        for part, points in zip(self._filters(periodic), self.points, strict=True):
            part[gaps[:: points.stride, :: points.stride][: len(part), : part.shape[1]]] = np.nan
            yield part

    def zeros(self) -> list[PowerSums]:
        """Empty sums for each window."""
        return [PowerSums.zeros(points.shape, 2) for points in self.points]

    def add(self, deviations: Array, sums: list[PowerSums]) -> None:
        """Add the parts of some members (member, y, x) to each window's sums."""
        for deviation in deviations:
            for total, part in zip(sums, self(deviation), strict=True):
                total.add(part[None])


window_filter = lru_cache(maxsize=2)(WindowFilter)
