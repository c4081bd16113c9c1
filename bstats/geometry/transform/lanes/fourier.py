"""The Fourier sums of float32 fields, and the way back, for work that is largely made of them.

They take under half of scipy's time. Sixteen real columns are transformed as eight complex ones, and are
then parted; the rows of the result are transformed eight at a time.
"""

from typing import NamedTuple

import numpy as np

from bstats.arrays import Array
from bstats.compiled import kernel
from bstats.geometry.transform.lanes.fft import (
    Plan,
    from_strips,
    new_strips,
    strip_length,
    to_strips,
    transform,
)
from bstats.geometry.transform.lanes.vectors import BLOCK, LANES, TILE, load, same, store, transpose, turned

_HALF = np.float32(0.5)


class Fourier(NamedTuple):
    """The plan of a transform of real fields: all wavenumbers m in x, and n from 0 to ``highest`` in y."""

    along_y: Plan
    along_x: Plan
    scale: np.float32  # of every sum
    highest: int  # on the way back it may pass ny / 2, and such waves are aliased

    @classmethod
    def of(cls, shape: tuple[int, int], scale: float = 1.0) -> "Fourier":
        return cls(Plan.of(shape[0]), Plan.of(shape[1]), np.float32(scale), shape[0] // 2)

    def places(self, m: Array, n: Array) -> tuple[Array, Array]:
        """Where the sums of these signed wavenumbers are, and which of them are there as conjugates.

        A place is that of the real part. The imaginary one is :data:`LANES` further on.
        """
        start, m, mirrored = self._in_strips(m, n)
        return start + self.along_x.results[m], mirrored

    def amplitude_places(self, m: Array, n: Array) -> Array:
        """Where :func:`fourier_field` takes these waves from. The same ones are conjugates."""
        start, m, _ = self._in_strips(m, n)
        return start + BLOCK * (-m % len(self.along_x.roots))  # so that a transform sums exp(+i k x)

    def _in_strips(self, m: Array, n: Array) -> tuple[Array, Array, Array]:
        """The first place of each wave's line, its wavenumber along that, and whether it is mirrored."""
        ny, nx = len(self.along_y.roots), len(self.along_x.roots)
        mirrored = n % ny > ny // 2
        sign = np.where(mirrored, -1, 1)
        strip, lane = np.divmod(sign * n % ny, LANES)
        return strip * strip_length(nx) + lane, sign * m % nx, mirrored


@kernel
def fourier_sums(field: Array, mean: float, taper: Array | None, fourier: Fourier) -> Array:
    """The Fourier sums of (field - mean) taper, at their :meth:`Fourier.places`.

    Smaller fields get zeros north and east.
    """
    ny, nx = len(fourier.along_y.roots), len(fourier.along_x.roots)
    columns, rows = new_strips(field.shape[1], ny), new_strips(2 * (fourier.highest + 1), nx)
    spare = new_strips(1, max(ny, nx))[0]
    to_strips(field, np.float32(mean), taper, columns)
    for number in range(len(columns)):
        transform(columns[number], fourier.along_y, spare)
        for group in range(len(rows)):
            _part(columns[number], fourier.along_y.results, group * LANES, fourier.scale * _HALF, spare)
            transpose(spare, 0, rows[group], number * TILE)
    for group in range(len(rows)):
        rows[group, len(columns) * TILE :] = 0
        transform(rows[group], fourier.along_x, spare)
    return rows.ravel()


@kernel
def _part(strip: Array, results: Array, first: int, half: np.float32, tile: Array) -> None:
    """The real parts of all sixteen columns' sums at eight wavenumbers, and then the imaginary parts.

    They are the parts of Z that are even and odd in n: (Z_n + Z_-n) / 2 and (Z_n - Z_-n) / 2i.
    """
    size = len(results) - 1
    for lane in range(LANES):
        n = min(first + lane, size)
        ahead, behind = load(strip, results[n]), load(strip, results[size - n])
        store(tile, lane * BLOCK, (ahead + behind) * half)
        store(tile, (LANES + lane) * BLOCK, turned(ahead - behind) * half)


@kernel
def fourier_field(amplitudes: Array, fourier: Fourier, field: Array) -> None:
    """The real part of Σ a exp(+i k·x), on the south-west of the plane. The strips of a are used up."""
    ny, nx = len(fourier.along_y.roots), len(fourier.along_x.roots)
    columns, spare = new_strips(field.shape[1], ny), new_strips(2 * BLOCK, max(ny, nx))
    for group in range(len(amplitudes)):
        transform(amplitudes[group], fourier.along_x, spare[0])
    for number in range(len(columns)):
        columns[number] = 0
        for group in range(len(amplitudes)):
            for point in range(BLOCK):
                i = number * BLOCK + point
                line = load(amplitudes[group], fourier.along_x.results[i]) if i < nx else same(0)
                store(spare[0], point * BLOCK, line)
            transpose(spare[0], 0, spare[1], 0)
            _join(spare[1], group * LANES, fourier.highest, ny, columns[number])
        transform(columns[number], fourier.along_y, spare[0])
    from_strips(columns, fourier.along_y.results, field)


@kernel
def _join(tile: Array, first: int, highest: int, size: int, strip: Array) -> None:
    """The reverse of :func:`_part`: each wave adds half to -n, and half of its conjugate to n."""
    n = first % size
    for lane in range(min(LANES, highest + 1 - first)):
        real, imaginary = load(tile, lane * BLOCK) * _HALF, load(tile, (LANES + lane) * BLOCK) * _HALF
        ahead, behind = n * BLOCK, (size - n if n else 0) * BLOCK
        store(strip, ahead, load(strip, ahead) + real + turned(imaginary))
        store(strip, behind, load(strip, behind) + real - turned(imaginary))
        n = n + 1 if n + 1 < size else 0
