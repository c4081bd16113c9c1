"""Worker processes for small grids, where threads would mostly wait for the interpreter's lock."""

import ctypes
import multiprocessing
import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from itertools import islice
from typing import TypeVar

from bstats import process
from bstats.estimation import memory
from bstats.estimation.accumulate import Job
from bstats.estimation.survey import Survey
from bstats.io import handles
from bstats.parallel import SERIAL, Threads
from bstats.scheduling import Workers

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")

MOST_POINTS, FEWEST_VALUES = 50_000, 2e7  # of a level, and of the whole sample
_SIGNAL_AT_PARENTS_DEATH = 1


def _follow_parent() -> None:
    ctypes.CDLL(None).prctl(_SIGNAL_AT_PARENTS_DEATH, signal.SIGKILL)
    signal.signal(signal.SIGINT, signal.SIG_IGN)


class _Forked(Workers):
    remote = True

    def __init__(self, pool: Threads, executor: ProcessPoolExecutor) -> None:
        super().__init__(SERIAL)
        self.count, self._executor = pool.count, executor

    def each(
        self, function: Callable[[S, T, Threads], R], shared: S, items: Iterable[T], small: bool = False
    ) -> Iterator[R]:
        queue = iter(items)
        running: set[Future[R]] = set()
        while True:
            running |= {
                self._executor.submit(function, shared, item, SERIAL)
                for item in islice(queue, self.count + 1 - len(running))
            }
            if not running:
                return
            done, running = wait(running, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in done)


@contextmanager
def forked_if_quicker(team: Workers, job: Job, plan: Survey, limit: float) -> Iterator[Workers]:
    """Only the command forks, as nothing is known of another program's threads; nor of Zarr's and FA's."""
    grid, cores, forecasts = job.selection.grid, team.pool.count, plan.catalogue.forecasts
    small = (
        grid.nx * grid.ny <= MOST_POINTS
        and grid.nx * grid.ny * job.layout.size * len(forecasts) > FEWEST_VALUES
    )
    plain = all(path.is_file() for path in plan.catalogue.files) and not plan.declared
    fits = (cores + 1) * memory.need(grid, job.layout.size, len(job.classes), 1, 8) <= limit
    if team.remote or not (process.may_fork and cores > 1 and small and plain and fits):
        yield team
        return
    handles.close_all()  # children must not share file offsets
    executor = ProcessPoolExecutor(cores, multiprocessing.get_context("fork"), _follow_parent)
    try:
        executor.submit(int).result()  # forks now, before a progress bar starts its thread
        yield _Forked(team.pool, executor)
    finally:
        executor.shutdown(cancel_futures=True)
