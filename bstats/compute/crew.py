"""Cores that work together on the same arrays: as threads, or as processes that share memory.

Threads hand Python's lock to each other between numpy calls, which costs a fifth of an estimate's
time on two cores. Processes do not, but only the command may fork them.
"""

import gc
import math
import mmap
import os
import signal
import struct
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe
from typing import NoReturn, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from bstats.arrays import Array
from bstats.compute.parallel import Threads

T = TypeVar("T")

_TICKET = struct.Struct("H")
_MOST_TICKETS = 4096 // _TICKET.size  # what the smallest pipe holds


class Crew:
    """Threads. What :meth:`run` changes must come from :meth:`zeros`, asked before :meth:`working`."""

    leads = True  # only the leader may report, write files, or rely on what a run has left in the arrays

    def __init__(self, pool: Threads) -> None:
        self._pool = pool

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike = float) -> Array:
        """An array that takes memory only where it is written."""
        return np.zeros(shape, dtype)

    @contextmanager
    def working(self) -> Iterator[None]:
        yield

    def run(self, function: Callable[[T], None], items: Sequence[T]) -> None:
        self._pool.map(function, items)


class ForkedCrew(Crew):
    """Every process goes through the block of :meth:`working`, and they share out the items of each run.

    So nothing is pickled. All must make the same runs in the same order; only the leader leaves the block.
    """

    def __init__(self, count: int) -> None:
        self._count = count

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike = float) -> Array:
        size = math.prod(shape)
        return np.frombuffer(mmap.mmap(-1, size * np.dtype(dtype).itemsize), dtype).reshape(shape)

    @contextmanager
    def working(self) -> Iterator[None]:
        self._tickets, self._issue = os.pipe()
        os.set_blocking(self._tickets, False)
        self._links: dict[int, Connection] = {}  # to each follower by its id; or to the leader, under 0
        try:
            while self.leads and len(self._links) < self._count - 1:
                self._fork()
            yield
        except BaseException as error:
            if not self.leads:
                self._leave(error)
            raise
        finally:
            if not self.leads:
                os._exit(0)
            for follower, link in self._links.items():
                with suppress(ProcessLookupError, ChildProcessError):  # the parent may have SIGCHLD ignored
                    os.kill(follower, signal.SIGKILL)
                    os.waitpid(follower, 0)
                link.close()
            os.close(self._tickets)
            os.close(self._issue)

    def _fork(self) -> None:
        ours, theirs = Pipe()
        if follower := os.fork():
            theirs.close()
            self._links[follower] = ours
            return
        self.leads = False
        gc.freeze()  # a collection would make this process copy every page of objects
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        for link in (ours, *self._links.values()):  # so that every follower notices the leader's death
            link.close()
        self._links = {0: theirs}

    def _leave(self, error: BaseException) -> NoReturn:
        try:
            error.add_note("In a worker process:\n" + "".join(traceback.format_tb(error.__traceback__)))
            self._links[0].send(error)
        finally:
            os._exit(1)

    def run(self, function: Callable[[T], None], items: Sequence[T]) -> None:
        if self.leads:
            os.write(self._issue, b"".join(map(_TICKET.pack, range(min(len(items), _MOST_TICKETS)))))
            for link in self._links.values():
                with suppress(ConnectionError):  # its fate is told below
                    link.send(None)
        else:
            self._links[0].recv()
        while (ticket := self._draw()) is not None:
            for item in items[ticket::_MOST_TICKETS]:
                function(item)
        if self.leads:
            for link in self._links.values():
                _await(link)
        else:
            self._links[0].send(None)

    def _draw(self) -> int | None:
        try:
            return int(_TICKET.unpack(os.read(self._tickets, _TICKET.size))[0])
        except BlockingIOError:
            return None


def _await(follower: Connection) -> None:
    try:
        error = follower.recv()
    except (EOFError, ConnectionError):
        raise OSError(
            "A worker process was killed, perhaps for lack of memory. Run the command again, with a lower "
            "--memory-limit or fewer --workers; it goes on from its last checkpoint, if it has one."
        ) from None
    if error is not None:
        raise error
