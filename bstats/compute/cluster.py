"""The engine's tasks on a cluster of dask.distributed."""

import io
import os
import socket
import threading
import uuid
import warnings
from collections import defaultdict, deque
from collections.abc import Callable, Generator, Iterable
from contextlib import nullcontext, suppress
from itertools import chain, islice
from typing import Any, NamedTuple, TypeVar

import cloudpickle
import distributed
import numpy as np

from bstats.compute import process
from bstats.compute.machine import Engine
from bstats.compute.parallel import Threads, threads
from bstats.errors import InputError
from bstats.formats import archives, handles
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


def _release(mark: str) -> None:
    with handles.closing_files():
        archives.holders.discard(mark)


def _on_worker(
    function: Callable[[Any, Threads], Any], declared: bytes, item: bytes, wide: bool, mark: str
) -> _Outcome:
    """Run one task on a worker, and leave the worker as it was, but for archives that the run ``mark`` needs.

    Wide tasks take turns, as a worker may be handed those of one that was lost.
    """
    worker = distributed.get_worker()
    archives.holders.add(mark)
    with (
        _turns[worker.address] if wide else nullcontext(),
        threads(worker.state.nthreads if wide else 1) as pool,
        process.reusing_memory(),
        own_variables(cloudpickle.loads(declared)),
        handles.closing_files(),
        collected_warnings() as said,
    ):
        return _Outcome(function(cloudpickle.loads(item), pool), said, _this_process())


def _holds_futures(work: object) -> bool:
    """Whether work refers to data that the cluster holds. A task waiting for those would block a worker."""
    found = []

    class Finder(cloudpickle.Pickler):
        def persistent_id(self, part: object) -> int | None:
            if isinstance(part, distributed.Future):
                found.append(part)
            return 0 if isinstance(part, distributed.Future | np.ndarray) else None

    Finder(io.BytesIO()).dump(work)
    return bool(found)


class _Begun(NamedTuple):
    future: distributed.Future
    address: str  # of the worker that it was meant for
    item: bytes


class _Tasks:
    """The tasks of one ``map``. Their function may hold much, so it is sent once for all workers."""

    def __init__(
        self, client: distributed.Client, name: str, function: Callable, wide: bool, mark: str
    ) -> None:
        self._client, self._name, self._wide, self._mark = client, name, wide, mark
        self._function, self._declared = cloudpickle.dumps(function), cloudpickle.dumps(all_declared())
        self._shared = self._share()
        self._lost: dict[str, str] = {}  # the address of the last worker that each nanny has lost
        self.begun: deque[_Begun] = deque()
        self.news = threading.Event()

    def _submit(self, name: str, *call: Any, **options: Any) -> distributed.Future:
        return self._client.submit(*call, key=f"{name}-{uuid.uuid4().hex}", **options)

    def _share(self) -> distributed.Future:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._submit(f"load-{self._name}", cloudpickle.loads, self._function)

    def started(self, item: bytes, address: str) -> _Begun:
        call = (_on_worker, self._shared, self._declared, item, self._wide, self._mark)
        future = self._submit(self._name, *call, workers=[address], allow_other_workers=True)
        future.add_done_callback(lambda _: self.news.set())
        return _Begun(future, address, item)

    def mend(self) -> None:
        """Raise any task's error; but send again one that dask gave up because four workers left it."""
        for place, (future, address, item) in enumerate(list(self.begun)):
            if future.status not in ("error", "cancelled"):
                continue
            try:
                future.result()
            except distributed.KilledWorker as error:
                self._require_no_crashes(error.last_worker)
                if self._shared.status == "error":
                    self._shared = self._share()
                self.begun[place] = self.started(item, address)

    def _require_no_crashes(self, worker: Any) -> None:
        """A batch job that ends takes its nanny along. One that loses a second worker saw the first crash."""
        if worker.nanny and self._lost.setdefault(worker.nanny, worker.address) != worker.address:
            raise OSError(
                f"The dask workers on {worker.host} die again and again in the task {self._name}. Their "
                "memory may be too small; see their logs."
            )

    def cancel(self) -> None:
        self._client.cancel([self._shared, *(task.future for task in self.begun)])


class Cluster(Engine):
    remote = True

    def __init__(self, pool: Threads, client: distributed.Client) -> None:
        super().__init__(pool)
        self._client, self._mark = client, uuid.uuid4().hex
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
        """Run a function on the workers, for each item. A task whose worker is lost is sent again."""
        rest = iter(items)
        first = list(islice(rest, 1))
        if _holds_futures((function, first)):
            log.info("The dataset is persisted, so the cluster serves its chunks, and the work is done here.")
            yield from super().map(name, function, chain(first, rest), wide)
            return
        tasks = _Tasks(self._client, name, function, wide, self._mark)
        queue = map(cloudpickle.dumps, chain(first, rest))
        said = set[str]()
        try:
            while True:
                tasks.news.clear()
                for address, item in zip(self._vacancies(tasks.begun, wide), queue, strict=False):
                    tasks.begun.append(tasks.started(item, address))
                if not tasks.begun:
                    return
                tasks.mend()
                if tasks.begun[0].future.status == "finished":
                    yield _reported(tasks.begun.popleft().future.result(), said)
                else:
                    tasks.news.wait(LOOK_SECONDS)
        finally:
            tasks.cancel()

    def close(self) -> None:
        """Let the workers discard the archives that they have unpacked."""
        with suppress(OSError):  # of a cluster that has gone
            self._client.run(_release, self._mark, on_error="ignore")

    def _vacancies(self, begun: deque[_Begun], wide: bool) -> list[str]:
        """A worker's address for each further task that it has room for, unless many results wait."""
        room = {address: 1 if wide else 2 * count for address, count in self._workers().items()}
        most = 2 * sum(room.values()) - len(begun)
        for future, address, _ in begun:
            if address in room and not future.done():
                room[address] -= 1
        places = sorted((-left, address) for address in room for left in range(1, room[address] + 1))
        return [address for _, address in places[: max(most, 0)]]


def _reported(outcome: _Outcome, said: set[str]) -> Any:
    """A task's result. Its warnings would stay in its worker's log, so each is repeated here, once."""
    for line in outcome.warnings if outcome.process != _this_process() else ():
        if line not in said:
            said.add(line)
            log.warning("%s", line)
    return outcome.result
