"""The pass over all series, as tasks that each sum a piece of one."""

from collections.abc import Iterator
from contextlib import closing
from functools import partial
from math import ceil
from typing import NamedTuple

from bstats.compute.machine import Engine
from bstats.compute.parallel import Threads
from bstats.messages import progress as progress_bar
from bstats.sampling.accumulate import Accumulator
from bstats.sampling.checkpoint import Checkpoint, Progress
from bstats.sampling.job import Job, Sums
from bstats.sampling.samples import Series

MOST_PIECES = 4  # of a series, unless there are more workers


class Piece(NamedTuple):
    """The terms ``start:stop`` of a series."""

    number: int
    series: Series
    start: int
    stop: int


class Summer:
    """Sums pieces of series. Where a piece follows the last, it need not read the terms before it again.

    On this machine one summer takes all pieces, and adds them straight to the total. A worker of a cluster
    takes a new one for each, and sends its sums back.
    """

    def __init__(self, job: Job, sums: Sums) -> None:
        self._accumulator = Accumulator(job, sums)
        self._reached: tuple[int, int] | None = None

    def add(self, piece: Piece, pool: Threads) -> tuple[Piece, Sums]:
        """Add a piece to the total. Returns the piece, and no sums, as none are left to be added."""
        if self._reached != (piece.number, piece.start):
            self._accumulator.begin(piece.series, piece.start, pool)
        for step in range(piece.start, piece.stop):
            self._accumulator.add_step(piece.series, step, pool)
        self._reached = piece.number, piece.stop
        return piece, {}


def _apart(job: Job, piece: Piece, pool: Threads) -> tuple[Piece, Sums]:
    sums = job.zeros()
    Summer(job, sums).add(piece, pool)
    return piece, sums


def accumulate(job: Job, series: list[Series], tasks: Engine, checkpoint: Checkpoint) -> Sums:
    state = Progress(job.zeros(), sum(len(one.terms) for one in series))
    checkpoint.restore(state)
    left = [Piece(n, one, state.done.get(n, 0), len(one.terms)) for n, one in enumerate(series)]
    task = partial(_apart, job) if tasks.remote else Summer(job, state.sums).add
    results = tasks.map("sum-samples", task, _pieces(left, tasks), wide=True)
    with progress_bar("Reading forecasts", state.left) as advance, closing(results):
        for piece, sums in results:
            for name, moments in sums.items():
                state.sums[name].add(moments)
            state.done[piece.number] = piece.stop
            advance(piece.stop - piece.start)
            checkpoint.offer(state)
    return state.sums


def _pieces(left: list[Piece], tasks: Engine) -> Iterator[Piece]:
    """The pieces that are left: single terms on this machine, and on a cluster cut as workers are ready."""
    total = remaining = sum(whole.stop - whole.start for whole in left)
    for whole in left:
        start = whole.start
        while start < whole.stop:
            length = piece_length(whole.stop, remaining, total, tasks.count) if tasks.remote else 1
            stop = min(start + length, whole.stop)
            yield whole._replace(start=start, stop=stop)
            remaining, start = remaining - (stop - start), stop


def piece_length(series: int, remaining: int, total: int, workers: int) -> int:
    """The terms in the next piece: half a worker's share of what remains, so that late workers find work.

    Each cut has the terms before it read again, so pieces are no shorter than is needed to give all work.
    """
    shortest = max(min(series / MOST_PIECES, total / workers), 2)
    return ceil(max(remaining / (2 * workers), shortest))
