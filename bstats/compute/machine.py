"""The engine on this machine's threads. That of a cluster extends it."""

from collections.abc import Callable, Generator, Iterable
from itertools import islice
from typing import TypeVar

from bstats.compute.parallel import SERIAL, TASKS_PER_THREAD, Threads

T = TypeVar("T")
R = TypeVar("R")


class Engine:
    """This machine, as one worker. ``pool`` has its threads, also when the tasks run elsewhere."""

    remote = False

    def __init__(self, pool: Threads) -> None:
        self.pool = pool

    @property
    def count(self) -> int:
        """The workers that there are now."""
        return 1

    @property
    def memory(self) -> float:
        """The smallest memory limit of a worker, in bytes."""
        return float("inf")

    def map(
        self, name: str, function: Callable[[T, Threads], R], items: Iterable[T], wide: bool = False
    ) -> Generator[R]:
        """The results in order. Items are drawn as there is room, and few results are held at a time.

        A task has one thread. A ``wide`` one has a worker to itself, with all its threads and memory.
        """
        if wide:
            yield from (function(item, self.pool) for item in items)
            return
        queue = iter(items)
        while batch := list(islice(queue, TASKS_PER_THREAD * self.pool.count)):
            yield from self.pool.map(lambda item: function(item, SERIAL), batch, name)

    def each(
        self, name: str, function: Callable[[T, Threads], R], items: Iterable[T], then: Callable[[R], None]
    ) -> None:
        """Give each result to ``then``, which runs in this process: in any order, and on several threads.

        So one result can be written while others are made, and none has to wait in memory.
        """
        if self.remote:
            for result in self.map(name, function, items):
                then(result)
            return
        queue = iter(items)
        while batch := list(islice(queue, 4 * TASKS_PER_THREAD * self.pool.count)):
            self.pool.map(lambda item: then(function(item, SERIAL)), batch, name)
