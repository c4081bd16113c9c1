"""Running the pass over all series: here, or in pieces on a cluster."""

from collections.abc import Generator
from contextlib import closing
from math import gcd
from typing import NamedTuple

from bstats.compute.crew import Crew
from bstats.compute.parallel import Threads
from bstats.compute.scheduling import Workers, chunks
from bstats.estimation.accumulate import Accumulator, Job, Sums
from bstats.estimation.checkpoint import Checkpoint, Progress
from bstats.estimation.samples import Series
from bstats.messages import progress as progress_bar

Steps = Generator[tuple[int, int]]  # a series, and how many of its terms are now in the sums


class Piece(NamedTuple):
    """Terms ``start:stop`` of a series."""

    number: int
    series: Series
    start: int
    stop: int


def accumulate(job: Job, series: list[Series], team: Workers, crew: Crew, checkpoint: Checkpoint) -> Sums:
    accumulator = Accumulator(job, crew)
    state = Progress(accumulator.sums, sum(len(one.terms) for one in series))
    checkpoint.restore(state)
    left = [Piece(n, one, state.done.get(n, 0), len(one.terms)) for n, one in enumerate(series)]
    left = [piece for piece in left if piece.start < piece.stop]
    steps = _on_cluster(job, left, team, state) if team.remote else _in_turn(accumulator, left)
    with crew.working(), progress_bar("Reading forecasts", state.left, crew.leads) as advance, closing(steps):
        for number, count in steps:
            advance(count - state.done.get(number, 0))
            state.done[number] = count
            if crew.leads:
                checkpoint.offer(state)
    return state.sums


def _in_turn(accumulator: Accumulator, pieces: list[Piece]) -> Steps:
    for piece in pieces:
        accumulator.begin(piece.series, piece.start)
        for step in range(piece.start, piece.stop):
            accumulator.add_step(piece.series, step)
            yield piece.number, step + 1


def _work(job: Job, piece: Piece, pool: Threads) -> tuple[tuple[int, int], int, Sums]:
    accumulator = Accumulator(job, Crew(pool))
    *_, (number, stop) = _in_turn(accumulator, [piece])
    return (number, piece.start), stop, accumulator.sums


def _on_cluster(job: Job, left: list[Piece], team: Workers, state: Progress) -> Steps:
    """Few series are cut to share out evenly. Their pieces are added in order, for the checkpoint's sake."""
    cuts = min(team.count // gcd(team.count, len(left)), -(-3 * team.count // max(len(left), 1)))
    pieces = [
        whole._replace(start=steps[0], stop=steps[-1] + 1)
        for whole in left
        for steps in chunks(
            range(whole.start, whole.stop), min(cuts, max((whole.stop - whole.start) // 2, 1))
        )
    ]
    waiting = {}
    for (number, start), stop, sums in team.each(_work, job, pieces):
        waiting[number, start] = stop, sums
        while (key := (number, state.done.get(number, 0))) in waiting:
            stop, sums = waiting.pop(key)
            for name, moments in sums.items():
                state.sums[name].add(moments)
            yield number, stop
