"""The one way that work is shared out: as dask tasks, on this machine's threads or on a cluster.

    with engine(workers, scheduler) as tasks:
        for result in tasks.map("score-case", partial(score, b), cases):
            ...

A task is ``function(item, pool)``. It reads what it needs and returns its result, and changes nothing else,
as it may run elsewhere, or twice. It may share its own loops between the threads of ``pool``.
"""

import sys
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from typing import Any, TypeAlias, TypeVar

import numpy as np

from bstats.compute.machine import Engine
from bstats.compute.parallel import threads
from bstats.errors import InputError

T = TypeVar("T")

Scheduler: TypeAlias = Any  # an address, a scheduler file or a Client; None: any active Client; False: none
CONNECT_SECONDS = 10


def chunks(items: Sequence[T], count: int) -> list[list[T]]:
    """At most ``count`` runs of nearly equal length."""
    return [[items[n] for n in part] for part in np.array_split(range(len(items)), min(count, len(items)))]


@contextmanager
def engine(workers: int | None = None, scheduler: Scheduler = None) -> Iterator[Engine]:
    """On the cluster that is given or active; or else, as within a dask task, on ``workers`` threads."""
    with threads(workers) as pool, _client(scheduler) as client:
        if client is None:
            yield Engine(pool)
        else:
            from bstats.compute.cluster import Cluster

            with closing(Cluster(pool, client)) as cluster, _without_own_thread():
                yield cluster


def _is_in_task() -> bool:
    """Whether this thread is running a task of a dask worker."""
    worker = sys.modules.get("distributed.worker")
    return hasattr(getattr(worker, "thread_state", None), "execution_state")


@contextmanager
def _without_own_thread() -> Iterator[None]:
    """In a dask task, give up its place while it waits for other tasks, or those might never start."""
    if not _is_in_task():
        yield
        return
    sys.modules["distributed"].secede()
    try:
        yield
    finally:
        sys.modules["distributed"].rejoin()


@contextmanager
def _client(scheduler: Scheduler) -> Iterator[Any]:
    if isinstance(scheduler, str):
        with _connected(scheduler) as client:
            yield client
        return
    if scheduler is None and "distributed" in sys.modules and not _is_in_task():
        with suppress(ValueError):
            scheduler = sys.modules["distributed"].default_client()
    yield scheduler or None


def _connected(scheduler: str) -> Any:
    import distributed

    where = {"scheduler_file" if scheduler.endswith(".json") else "address": scheduler}
    try:
        if "scheduler_file" in where:
            open(scheduler).close()  # noqa: PTH123 (dask would wait for the file for ever)
        return distributed.Client(**where, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {scheduler}: no dask scheduler answers ({error}). Give its address, as "
            "tcp://host:port, or its scheduler file."
        ) from None
