"""Where tasks run: on this machine's threads, or on a dask.distributed cluster."""

import sys
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any, TypeAlias, TypeVar

import numpy as np

from bstats.compute import process
from bstats.compute.parallel import SERIAL, Threads, threads
from bstats.errors import InputError
from bstats.formats import handles
from bstats.messages import log

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")

Scheduler: TypeAlias = Any  # an address, a scheduler file or a Client; None: any active Client; False: none
CONNECT_SECONDS, WORKER_SECONDS = 10, 600


def chunks(items: Sequence[T], count: int) -> list[list[T]]:
    """At most ``count`` runs of nearly equal length."""
    return [[items[n] for n in part] for part in np.array_split(range(len(items)), min(count, len(items)))]


class Workers:
    """This machine. A task is ``function(shared, item, pool)``."""

    count = 1  # tasks that can run at once, each with a pool of its own
    remote = False

    def __init__(self, pool: Threads) -> None:
        self.pool = pool

    @property
    def memory(self) -> float:
        """The smallest memory limit of a worker, in bytes."""
        return float("inf")

    def each(
        self, function: Callable[[S, T, Threads], R], shared: S, items: Iterable[T], small: bool = False
    ) -> Iterator[R]:
        """Results, in any order, with few held at a time. ``small`` tasks each take one thread."""
        queue = iter(items)
        while batch := list(islice(queue, 4 * self.pool.count if small else 1)):
            yield from self.pool.map(
                lambda item: function(shared, item, SERIAL if small else self.pool), batch
            )


def _on_worker(function: Callable[[S, T, Threads], R], parcel: list[Any], cores: int) -> R:
    process.reuse_memory()
    with threads(cores) as pool, handles.closing_files():
        return function(parcel[0], parcel[1], pool)


class _Parcel(list[Any]):
    """Keeps dask from searching a large argument for keys."""


class Cluster(Workers):
    """Each worker takes one large task at a time and gives it all its threads, as memory then stays flat."""

    remote = True

    def __init__(self, pool: Threads, client: Any) -> None:
        super().__init__(pool)
        self._client = client
        if not client.nthreads():
            log.info("Waiting for the cluster's first worker.")
            try:
                client.wait_for_workers(1, timeout=WORKER_SECONDS)
            except TimeoutError:
                raise InputError(
                    f"The cluster has had no worker for {WORKER_SECONDS} s. Start some."
                ) from None
        self.count = len(client.nthreads())
        log.info("Using %d dask workers at %s.", self.count, client.scheduler.address)

    @property
    def memory(self) -> float:
        limits = self._client.run(lambda dask_worker: dask_worker.memory_manager.memory_limit)
        return min(limit or float("inf") for limit in limits.values())

    def each(
        self, function: Callable[[S, T, Threads], R], shared: S, items: Iterable[T], small: bool = False
    ) -> Iterator[R]:
        from distributed import as_completed

        client, queue, running = self._client, iter(items), as_completed(loop=self._client.loop)
        try:
            while True:
                cores = client.nthreads() or {"": 1}
                room = 2 * sum(cores.values()) if small else len(cores)
                for item in islice(queue, max(room - running.count(), 0)):
                    given = 1 if small else min(cores.values())
                    key = f"bstats-{uuid.uuid4().hex}"
                    running.add(client.submit(_on_worker, function, _Parcel([shared, item]), given, key=key))
                if running.is_empty():
                    return
                yield next(running).result()
        finally:
            client.cancel(list(running.futures))


@contextmanager
def workers_for(scheduler: Scheduler, pool: Threads) -> Iterator[Workers]:
    if scheduler is False or (scheduler is None and "distributed" not in sys.modules):
        yield Workers(pool)
        return
    import distributed

    if isinstance(scheduler, str):
        where = {"scheduler_file" if scheduler.endswith(".json") else "address": scheduler}
        try:
            if "scheduler_file" in where:
                open(scheduler).close()  # noqa: PTH123 (dask would wait for the file for ever)
            client = distributed.Client(**where, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler {scheduler}: no dask scheduler answers ({error}). Give its address, as "
                "tcp://host:port, or its scheduler file."
            ) from None
        with client:
            yield Cluster(pool, client)
        return
    with suppress(ValueError):
        scheduler = scheduler or distributed.default_client()
    yield Workers(pool) if scheduler is None else Cluster(pool, scheduler)
