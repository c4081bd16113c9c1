"""Reading deflated NetCDF-4 variables without the netCDF library, which serves one thread at a time.

h5py tells where a variable's chunks lie in the file. They are then read and inflated here, outside any lock
on the library, and threads that want the same levels share out the chunks that hold them.
"""

import threading
import zlib
from dataclasses import dataclass
from itertools import product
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

    def inflated(self, corner: Corner) -> Array:
        """The values of one chunk. zlib checks them against their checksum."""
        offset, length = self.places[corner]
        with Path(self.path).open("rb") as file:
            file.seek(offset)
            raw = zlib.decompress(file.read(length), bufsize=prod(self.chunk) * self.dtype.itemsize)
        octets = np.frombuffer(raw, np.uint8)
        if self.shuffled:  # all the values' first bytes come first, then their second ones, and so on
            octets = np.stack(list(octets.reshape(self.dtype.itemsize, -1)), axis=1)
        return octets.view(self.dtype).reshape(self.chunk)

    def layer(self, plane: tuple[int, ...], runs: Runs) -> "Layer":
        """The chunks that hold a plane, which ``runs`` keeps for the planes next to it."""
        first = tuple(n - n % step for n, step in zip(plane, self.chunk, strict=False))
        count = prod(ceil(n / step) for n, step in zip(self.shape[-2:], self.chunk[-2:], strict=True))
        size = count * prod(self.chunk) * self.dtype.itemsize
        return runs.shared((self, first), lambda: Layer(self, first), size)

    def read(self, index: Index, runs: Runs) -> Array:
        """The values at an index whose last two parts take whole planes."""
        wanted = [np.arange(n)[part] for n, part in zip(self.shape[:-2], index[:-2], strict=True)]
        planes = product(*(np.atleast_1d(own).tolist() for own in wanted))
        result = np.empty((*(own.size for own in wanted if own.ndim), *self.shape[-2:]), self.dtype)
        for plane, target in zip(planes, result.reshape(-1, *self.shape[-2:]), strict=True):
            self.layer(plane, runs).copy(plane, target)
        return result


class Layer:
    """The chunks that lie side by side over some levels. Each is inflated once, by a thread that is free."""

    def __init__(self, variable: Deflated, first: Corner) -> None:
        (ny, nx), (rows, columns) = variable.shape[-2:], variable.chunk[-2:]
        self._variable, self._first = variable, first
        self._locks = {tile: threading.Lock() for tile in product(range(0, ny, rows), range(0, nx, columns))}
        self._values: dict[Corner, Array] = {}

    def _inflate(self, wait: bool) -> None:
        for tile, lock in self._locks.items():
            if tile not in self._values and lock.acquire(blocking=wait):
                try:
                    if tile not in self._values:
                        self._values[tile] = self._variable.inflated((*self._first, *tile))
                finally:
                    lock.release()

    def copy(self, plane: tuple[int, ...], target: Array) -> None:
        """Fill ``target`` with one plane."""
        self._inflate(wait=False)
        self._inflate(wait=True)
        within = tuple(n - first for n, first in zip(plane, self._first, strict=True))
        for (j, i), values in self._values.items():
            part = target[j : j + values.shape[-2], i : i + values.shape[-1]]
            part[...] = values[within][: part.shape[0], : part.shape[1]]
