"""Loops shared between the cores of one machine, as tasks of dask's threaded scheduler."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import partial
from typing import Any, TypeVar

import dask.threaded
from dask.system import cpu_count
from threadpoolctl import threadpool_limits

from bstats import ranges

T = TypeVar("T")
R = TypeVar("R")

TASKS_PER_THREAD = 8


def core_count(workers: int | None = None) -> int:
    """The number of cores to use: ``workers``, or what CPU affinity and the control group allow."""
    if workers is None:
        allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else cpu_count()
        return max(1, min(allowed, cpu_count()))
    ranges.check(workers=workers)
    return workers


class Threads:
    """Shares a loop between threads, which may all use the same arrays. One thread is the caller's."""

    def __init__(self, count: int = 1, pool: ThreadPoolExecutor | None = None) -> None:
        self.count = count
        self._pool = pool

    def map(self, function: Callable[[T], R], items: Sequence[T], name: str = "loop") -> list[R]:
        """The function's results for all items, in order. Put large items first.

        A dask task costs 60 microseconds, so many items are dealt out to a few. Each runs in the caller's
        context.
        """
        if self._pool is None or len(items) < 2:
            return _each(function, items)
        count = min(len(items), TASKS_PER_THREAD * self.count)
        # Of tasks that do not depend on each other, dask starts those whose keys sort last.
        keys = [f"{name}-{count - n:05}" for n in range(count)]
        graph = {
            key: (partial(copy_context().run, _each, function, items[n::count]),)
            for n, key in enumerate(keys)
        }
        results: list[Any] = [None] * len(items)
        for n, part in enumerate(dask.threaded.get(graph, keys, pool=self._pool, chunksize=1)):
            results[n::count] = part
        return results


def _each(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    return [function(item) for item in items]


SERIAL = Threads()


_granted: ContextVar[int | None] = ContextVar("workers", default=None)


_limits, _blocks = ExitStack(), set[object]()  # BLAS's threads belong to the whole process
_LOCK = threading.Lock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS gets its threads back when the last such block ends, in whichever thread that is."""
    with _LOCK:
        _blocks.add(block := object())
        _limits.enter_context(threadpool_limits(1))  # each time, as a further library may have been loaded
    try:
        yield
    finally:
        with _LOCK:
            _blocks.remove(block)
            if not _blocks:
                _limits.close()


@contextmanager
def threads(workers: int | None = None) -> Iterator[Threads]:
    """A pool of threads: by default as many as an enclosing pool has, or else cores.

    BLAS keeps to one thread meanwhile, so that cores are not oversubscribed.
    """
    count = core_count(_granted.get() if workers is None else workers)
    before = _granted.set(count)
    try:
        with one_blas_thread(), ThreadPoolExecutor(count) as pool:
            yield Threads(count, pool if count > 1 else None)
    finally:
        _granted.reset(before)


def lasting_threads(workers: int | None = None) -> Threads:
    """A pool for an object that outlives the call which makes it. Its threads end when it is forgotten."""
    count = core_count(_granted.get() if workers is None else workers)
    return Threads(count, ThreadPoolExecutor(count) if count > 1 else None)


@contextmanager
def meanwhile(function: Callable[[], R]) -> Iterator[Callable[[], R]]:
    """Start a function beside the block, if there is a core for it, and yield the way to its result."""
    if core_count(_granted.get()) == 1:
        yield function
        return
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(copy_context().run, function).result
