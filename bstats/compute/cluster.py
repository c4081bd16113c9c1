"""The engine's tasks on a cluster of dask.distributed."""

import os
import socket
import threading
import uuid
import warnings
from collections import defaultdict, deque
from collections.abc import Callable, Generator, Iterable
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple, TypeVar

import cloudpickle
import distributed

from bstats.compute import process
from bstats.compute.machine import Engine
from bstats.compute.parallel import Threads, threads
from bstats.errors import InputError
from bstats.formats import handles
from bstats.messages import collected_warnings, log
from bstats.variables import all_declared, own_variables

T = TypeVar("T")
R = TypeVar("R")

WORKER_SECONDS = 600  # to wait for a worker when there is none
LOOK_SECONDS = 0.5  # between looks for workers that have joined

_turns: defaultdict[str, threading.Lock] = defaultdict(threading.Lock)  # of each worker, for wide tasks


class _Outcome(NamedTuple):
    result: Any
    warnings: list[str]
    process: tuple[str, int]


def _this_process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


def _on_worker(function: Callable[[Any, Threads], Any], declared: bytes, item: bytes, wide: bool) -> _Outcome:
    """Run one task on a worker, and leave the worker as it was.

    Wide tasks take turns, as a worker may be handed those of one that was lost.
    """
    worker = distributed.get_worker()
    with (
        _turns[worker.address] if wide else nullcontext(),
        threads(worker.state.nthreads if wide else 1) as pool,
        process.reusing_memory(),
        own_variables(cloudpickle.loads(declared)),
        handles.closing_files(),
        collected_warnings() as said,
    ):
        return _Outcome(function(cloudpickle.loads(item), pool), said, _this_process())


class Cluster(Engine):
    remote = True

    def __init__(self, pool: Threads, client: distributed.Client) -> None:
        super().__init__(pool)
        self._client = client
        log.info("Using %d dask workers at %s.", self.count, client.scheduler.address)

    def _workers(self) -> dict[str, int]:
        """The address and the number of threads of each worker. There is at least one."""
        while not (workers := self._client.nthreads()):
            log.info("Waiting for a worker of the cluster.")
            try:
                self._client.wait_for_workers(1, timeout=WORKER_SECONDS)
            except TimeoutError:
                raise InputError(
                    f"The cluster has had no worker for {WORKER_SECONDS} s. Start some."
                ) from None
        return dict(workers)

    @property
    def count(self) -> int:
        return len(self._workers())

    @property
    def memory(self) -> float:
        limits = self._client.run(lambda dask_worker: dask_worker.memory_manager.memory_limit)
        return min((limit for limit in limits.values() if limit), default=float("inf"))

    def map(
        self, name: str, function: Callable[[T, Threads], R], items: Iterable[T], wide: bool = False
    ) -> Generator[R]:
        """Run a function on the workers, for each item.

        The function, which may hold much, is sent once. The scheduler keeps it for any worker.
        """
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            shared = self._submit(f"load-{name}", cloudpickle.loads, cloudpickle.dumps(function))
        start = partial(
            self._submit,
            name,
            _on_worker,
            shared,
            cloudpickle.dumps(all_declared()),
            allow_other_workers=True,
        )
        queue, said = map(cloudpickle.dumps, items), set[str]()
        begun: deque[tuple[distributed.Future, str]] = deque()
        news = threading.Event()
        try:
            while True:
                news.clear()
                for address, item in zip(self._vacancies(begun, wide), queue, strict=False):
                    future = start(item, wide, workers=[address])
                    future.add_done_callback(lambda _: news.set())
                    begun.append((future, address))
                if not begun:
                    return
                _raise_any_failure(future for future, _ in begun)
                if begun[0][0].done():
                    yield _reported(begun.popleft()[0].result(), said)
                else:
                    news.wait(LOOK_SECONDS)
        finally:
            self._client.cancel([shared, *(future for future, _ in begun)])

    def _submit(self, name: str, *call: Any, **options: Any) -> distributed.Future:
        return self._client.submit(*call, key=f"{name}-{uuid.uuid4().hex}", **options)

    def _vacancies(self, begun: deque[tuple[distributed.Future, str]], wide: bool) -> list[str]:
        """A worker's address for each further task that it has room for, unless many results wait."""
        room = {address: 1 if wide else 2 * count for address, count in self._workers().items()}
        most = 2 * sum(room.values()) - len(begun)
        for future, address in begun:
            if address in room and not future.done():
                room[address] -= 1
        places = sorted((-left, address) for address in room for left in range(1, room[address] + 1))
        return [address for _, address in places[: max(most, 0)]]


def _raise_any_failure(futures: Iterable[distributed.Future]) -> None:
    for future in futures:
        if future.status == "error":
            future.result()


def _reported(outcome: _Outcome, said: set[str]) -> Any:
    """A task's result. Its warnings would stay in its worker's log, so each is repeated here, once."""
    for line in outcome.warnings if outcome.process != _this_process() else ():
        if line not in said:
            said.add(line)
            log.warning("%s", line)
    return outcome.result
