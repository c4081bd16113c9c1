"""Reading deflated NetCDF-4 variables without the netCDF library, which serves one thread at a time.

h5py tells where a variable's chunks lie in the file. They are then read and inflated here, outside any lock
on the library, and threads that want the same levels share out the chunks that hold them.
"""

import threading
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, product
from math import ceil, prod
from pathlib import Path

import numpy as np

from bstats.arrays import Array
from bstats.formats.chunks import Index, Runs

_DEFLATE, _SHUFFLE = 1, 2  # HDF5's numbers for these filters
Corner = tuple[int, ...]  # the index of a chunk's first value


@dataclass(frozen=True, eq=False)
class Deflated:
    """A variable (..., y, x) whose chunks are all written, deflated, and perhaps shuffled first."""

    path: str
    shape: tuple[int, ...]
    chunk: tuple[int, ...]
    dtype: np.dtype
    shuffled: bool
    places: dict[Corner, tuple[int, int]]  # each chunk's offset and length in the file

    @classmethod
    def of(cls, path: str, name: str, shape: tuple[int, ...]) -> "Deflated | None":
        """A file's variable; None if it is stored in any other way, which is left to the library."""
        import h5py

        with h5py.File(path, "r", locking=False) as file:
            variable = file.get(name)
            if getattr(variable, "shape", None) != shape or variable.dtype.kind not in "iuf":
                return None
            made, chunks = variable.id.get_create_plist(), []  # type: ignore[var-annotated]
            filters = [made.get_filter(number)[0] for number in range(made.get_nfilters())]
            if filters not in ([_DEFLATE], [_SHUFFLE, _DEFLATE]) or not hasattr(variable.id, "chunk_iter"):
                return None
            variable.id.chunk_iter(chunks.append)
            places = {one.chunk_offset: (one.byte_offset, one.size) for one in chunks if not one.filter_mask}
            corners = product(*(range(0, n, step) for n, step in zip(shape, variable.chunks, strict=True)))
            if places.keys() != set(corners):
                return None
            return cls(path, shape, variable.chunks, variable.dtype, _SHUFFLE in filters, places)

    def inflate(self, corner: Corner, target: Array) -> None:
        """Write the values of one chunk. zlib checks them against their checksum."""
        offset, length = self.places[corner]
        with Path(self.path).open("rb") as file:
            file.seek(offset)
            raw = zlib.decompress(file.read(length), bufsize=prod(self.chunk) * self.dtype.itemsize)
        if not self.shuffled:
            target[...] = np.frombuffer(raw, self.dtype).reshape(self.chunk)
            return
        # All the values' first bytes come first, then their second ones, and so on.
        octets, size = target.view(np.uint8), self.dtype.itemsize
        for number, part in enumerate(np.frombuffer(raw, np.uint8).reshape(size, *self.chunk)):
            octets[..., number::size] = part

    def _layer(self, first: Corner, runs: Runs) -> Array:
        """The values of the chunks that begin at one plane. ``runs`` keeps them for the next planes."""
        plane = (ceil(n / step) * step for n, step in zip(self.shape[-2:], self.chunk[-2:], strict=True))
        shape = (*self.chunk[:-2], *plane)
        layer = runs.shared(
            (self, first), lambda: Layer(self, first, shape), prod(shape) * self.dtype.itemsize
        )
        return layer.values()[..., : self.shape[-2], : self.shape[-1]]

    def read(self, index: Index, runs: Runs) -> Array:
        """The values at an index whose last two parts take whole planes."""
        wanted = [np.arange(n)[part] for n, part in zip(self.shape[:-2], index[:-2], strict=True)]
        result = np.empty((*(own.size for own in wanted), *self.shape[-2:]), self.dtype)
        for pieces in product(*map(_by_chunk, wanted, self.chunk)):
            first, within, target = zip(*pieces, strict=True)
            result[target] = self._layer(first, runs)[within]
        return result.squeeze(tuple(axis for axis, own in enumerate(wanted) if not own.ndim))


def _by_chunk(indices: Array, step: int) -> Iterator[tuple[int, slice, slice]]:
    """For each chunk that evenly spaced indices meet: its start, their places in it and among all."""
    numbers, done = np.atleast_1d(indices).tolist(), 0
    for chunk, group in groupby(numbers, lambda n: n // step):
        own = [n - chunk * step for n in group]
        stride = own[1] - own[0] if len(own) > 1 else 1
        stop = own[-1] + stride
        yield chunk * step, slice(own[0], stop if stop >= 0 else None, stride), slice(done, done + len(own))
        done += len(own)


class Layer:
    """The chunks that lie side by side over some levels. Each is inflated once, by a thread that is free."""

    def __init__(self, variable: Deflated, first: Corner, shape: tuple[int, ...]) -> None:
        (ny, nx), (rows, columns) = shape[-2:], variable.chunk[-2:]
        self._variable, self._first, self._values = variable, first, np.empty(shape, variable.dtype)
        self._locks = {tile: threading.Lock() for tile in product(range(0, ny, rows), range(0, nx, columns))}
        self._done: set[Corner] = set()

    def _inflate(self, wait: bool) -> None:
        rows, columns = self._variable.chunk[-2:]
        for (j, i), lock in self._locks.items():
            if (j, i) not in self._done and lock.acquire(blocking=wait):
                try:
                    if (j, i) not in self._done:
                        target = self._values[..., j : j + rows, i : i + columns]
                        self._variable.inflate((*self._first, j, i), target)
                        self._done.add((j, i))
                finally:
                    lock.release()

    def values(self) -> Array:
        """All the chunks' values, with any padding at the north and east."""
        self._inflate(wait=False)
        self._inflate(wait=True)
        return self._values
