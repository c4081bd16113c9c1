"""Reading level by level from arrays whose chunks hold many levels, without unpacking a chunk for each."""

import sys
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from bstats.arrays import Array

# Runs that are kept whatever their size: WRF's temperature has three fields, a difference two forecasts.
FEWEST_RUNS = 8
ROOM = 2**28  # bytes, within which more are kept: one level may be read of every member in turn

T = TypeVar("T")
Index = tuple[int | slice, ...]
Stored = tuple[Array, Any]  # values, and their fill value


class Chunking(NamedTuple):
    """Of an array that is (..., level, y, x)."""

    owner: Hashable  # tells it from all other arrays
    bounds: Sequence[int]  # the first level of each chunk, and the number of levels
    whole: bool  # whether one level is known to cost as much as its whole chunks


class Runs:
    """The runs of levels that were read last. Only ``shared`` may be called by several threads at once."""

    def __init__(self) -> None:
        self._kept: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()  # with its bytes
        self._size = 0
        self._lock = threading.Lock()

    def read(self, read: Callable[[Index], Stored], index: Index, chunking: Chunking) -> Stored:
        """``read(index)``, out of a run of levels: at once if chunks are read whole, else when it recurs."""
        level = index[-3]
        first, stop = (level.start, level.stop) if isinstance(level, slice) else (level, level + 1)
        chunk = int(np.searchsorted(chunking.bounds, first or 0, "right"))
        if None in (first, stop) or not 0 < chunk < len(chunking.bounds):
            return read(index)
        start, end = chunking.bounds[chunk - 1 : chunk + 1]
        if end - start == 1:
            return read(index)
        if end < min(stop, chunking.bounds[-1]):
            parts = ((*index[:-3], part, *index[-2:]) for part in (slice(first, end), slice(end, stop)))
            (upper, fill), (lower, _) = (self.read(read, part, chunking) for part in parts)
            return np.concatenate([upper, lower], axis=-3), fill
        key = chunking.owner, str(index[:-3]), start
        if key not in self._kept and not chunking.whole:
            values, fill = read(index)
            self._keep(key, None, values.nbytes * (end - start))
            return values, fill
        run = self._kept.get(key, (None, 0))[0] or read((*index[:-3], slice(start, end), *index[-2:]))
        self._keep(key, run, run[0].nbytes)
        within = slice(first - start, stop - start) if isinstance(level, slice) else first - start
        return run[0][..., within, :, :], run[1]

    def shared(self, key: Hashable, make: Callable[[], T], size: int) -> T:
        """The run that is kept under a key, or else a new one of ``size`` bytes."""
        with self._lock:
            self._keep(key, run := self._kept[key][0] if key in self._kept else make(), size)
        return run

    def _keep(self, key: Hashable, run: object, size: int) -> None:
        """A run that is only noted takes up room too, so that none is read that could not stay."""
        self._size += size - self._kept.pop(key, (None, 0))[1]
        self._kept[key] = run, size
        while len(self._kept) > FEWEST_RUNS and self._size > ROOM:
            self._size -= self._kept.popitem(last=False)[1][1]

    def clear(self) -> None:
        self._kept.clear()
        self._size = 0


def computed(variable: Any) -> Array:
    """An xarray variable's values. They are computed in this thread, unless a cluster holds them."""
    if variable.chunks is None:
        return np.asarray(variable.values)
    held = "distributed" in sys.modules and sys.modules["distributed"].futures_of(variable.data)
    return np.asarray(variable.compute(scheduler=None if held else "synchronous").values)
