"""Reuse of the large arrays that operators return.

Each iteration makes and drops several arrays the size of a state. The system clears every page of a
new one, which at operational size takes about a quarter of the iteration.
"""

import math
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from numpy.typing import DTypeLike

from bstats.arrays import Array

SMALLEST = 2**25  # bytes; malloc reuses smaller ones by itself
SLACK = 1.5  # how much too large a buffer may be, so that spectral and grid arrays can share

_idle: ContextVar[list[Array] | None] = ContextVar("idle buffers", default=None)


@contextmanager
def recycling() -> Iterator[None]:
    before = _idle.set([])
    try:
        yield
    finally:
        _idle.reset(before)


def empty(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """As ``np.empty``; inside :func:`recycling`, in the memory of an array of which no view is left."""
    size, idle = math.prod(shape) * np.dtype(dtype).itemsize, _idle.get()
    if idle is None or size < SMALLEST:
        return np.empty(shape, dtype)
    try:
        while not size <= (buffer := idle.pop()).size <= SLACK * size:
            pass  # those that do not fit are freed, so that the peak does not grow
    except IndexError:  # not tested beforehand, as another thread may take the last one
        buffer = np.empty(size, np.uint8)
    owner = np.frombuffer(buffer.data[:size], dtype)  # its base is no array, so every view refers to it
    weakref.finalize(owner, _give_back, buffer)
    return owner.reshape(shape)


def _give_back(buffer: Array) -> None:
    if (idle := _idle.get()) is not None:
        idle.append(buffer)
