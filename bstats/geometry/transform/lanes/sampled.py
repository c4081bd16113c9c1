"""Filters of a periodic float32 field, whose results are needed only at every so many points.

At those points the wavenumbers m and m + nx / stride look alike. So they are added, and the transform back is
that of a coarser grid.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bstats.arrays import Array
from bstats.compiled import kernel
from bstats.geometry.strided import Strided
from bstats.geometry.transform.lanes.fft import new_strips, strip_length
from bstats.geometry.transform.lanes.fourier import Fourier, fourier_field, fourier_sums
from bstats.geometry.transform.lanes.vectors import BLOCK, LANES, each_times, load, store

NEGLIGIBLE = 1e-7  # of a gain, beside the largest: such waves are not visited


class _Filter(NamedTuple):
    """The waves that one filter passes: eight wavenumbers in y to a block, for some wavenumbers in x."""

    coarse: Fourier
    sums: Array  # where each block begins among the Fourier sums
    amplitudes: Array  # and in the argument of fourier_field
    gains: Array

    @classmethod
    def of(cls, gains: Array, stride: int, fine: Fourier) -> "_Filter":
        ny, nx = gains.shape
        n = np.arange(ny // 2 + 1)
        weights = gains[n] * np.where((n == 0) | (2 * n == ny), 1, 2)[:, None] / gains.size  # -n is implied
        in_blocks = np.pad(weights, [(0, -n.size % LANES), (0, 0)]).reshape(-1, LANES, nx).swapaxes(1, 2)
        group, m = np.nonzero(in_blocks.max(axis=2) >= NEGLIGIBLE * weights.max())
        highest = min(LANES * int(group.max()) + LANES - 1, ny // 2)
        coarse = Fourier.of((ny // stride, nx // stride))._replace(highest=highest)
        amplitudes = group * strip_length(nx // stride) + BLOCK * (-m % (nx // stride))
        sums = fine.places(m, LANES * group)[0]
        return cls(coarse, sums, amplitudes, np.tile(in_blocks[group, m], 2).astype(np.float32).ravel())


class LanesSampledFilters:
    """The compiled form of ``reference.sampled_filters``."""

    def __init__(self, gains: Sequence[Array], points: Sequence[Strided]) -> None:
        self._fine, self._points = Fourier.of(gains[0].shape), points
        pairs = zip(gains, points, strict=True)
        self._filters = [_Filter.of(own, where.stride, self._fine) for own, where in pairs]

    def __call__(self, field: Array) -> Iterator[Array]:
        sums = fourier_sums(field, 0.0, None, self._fine)
        for own, where in zip(self._filters, self._points, strict=True):
            _sampled(sums, own, part := np.empty(where.shape, np.float32))
            yield part


@kernel
def _sampled(sums: Array, own: _Filter, part: Array) -> None:
    strips = new_strips(2 * (own.coarse.highest + 1), len(own.coarse.along_x.roots))
    amplitudes = strips.ravel()
    amplitudes[:] = 0
    for n in range(len(own.sums)):
        wave = each_times(load(sums, own.sums[n]), load(own.gains, n * BLOCK))
        store(amplitudes, own.amplitudes[n], load(amplitudes, own.amplitudes[n]) + wave)
    fourier_field(strips, own.coarse, part)
