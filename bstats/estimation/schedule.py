"""Running the pass over all series: here, or in pieces on a cluster."""

from collections.abc import Callable
from math import gcd
from typing import NamedTuple

from bstats.arrays import Array
from bstats.crew import Crew
from bstats.estimation.accumulate import Accumulator, Job, Sums
from bstats.estimation.differencer import Differencer
from bstats.estimation.samples import Series
from bstats.estimation.state import Checkpoint, Progress
from bstats.messages import progress as progress_bar
from bstats.parallel import Threads
from bstats.scheduling import Workers, chunks


class Piece(NamedTuple):
    """Terms ``start:stop`` of a series."""

    number: int
    series: Series
    start: int
    stop: int


def accumulate(job: Job, series: list[Series], team: Workers, crew: Crew, checkpoint: Checkpoint) -> Sums:
    accumulator = Accumulator(job, crew)
    state = Progress(accumulator.sums)
    checkpoint.restore(state, accumulator.differencer)
    left = [Piece(n, one, state.done.get(n, 0), len(one.terms)) for n, one in enumerate(series)]
    left = [piece for piece in left if piece.start < piece.stop]
    total, spare = sum(piece.stop - piece.start for piece in left), accumulator.differencer()
    with crew.working(), progress_bar("Reading forecasts", total, crew.leads) as advance:

        def reached(piece: Piece, count: int, differencer: Differencer | None) -> None:
            advance(count - state.done.get(piece.number, 0))
            state.done[piece.number] = count
            state.held.pop(piece.number, None)
            if differencer and piece.series.centred and count < len(piece.series.terms):
                state.held[piece.number] = differencer
            if crew.leads:
                checkpoint.offer(state)

        if team.remote:
            _on_cluster(job, left, team, accumulator, state, reached)
        else:
            for piece in left:
                differencer = state.held.get(piece.number, spare)
                accumulator.begin(piece.series, piece.start, differencer)
                for step in range(piece.start, piece.stop):
                    accumulator.add_step(piece.series, step, differencer)
                    reached(piece, step + 1, differencer)
    return state.sums


def _work(job: Job, piece: Piece, pool: Threads) -> tuple[tuple[int, int], Sums, dict[str, Array]]:
    """The sums within a piece and, if it is only part of an ensemble, the mean of its terms."""
    accumulator, series = Accumulator(job, Crew(pool)), piece.series
    accumulator.begin(series, piece.start, differencer := accumulator.differencer())
    for step in range(piece.start, piece.stop):
        accumulator.add_step(series, step, differencer, piece.start if series.centred else 0)
    needed = series.centred and piece.stop - piece.start < len(series.terms)
    return (piece.number, piece.start), accumulator.sums, differencer.arrays() if needed else {}


def _on_cluster(
    job: Job,
    left: list[Piece],
    team: Workers,
    accumulator: Accumulator,
    state: Progress,
    reached: Callable[[Piece, int, Differencer | None], None],
) -> None:
    """Few series are cut to share out evenly; contrasts between the pieces' means complete them."""
    cuts, pieces = min(team.count // gcd(team.count, len(left)), -(-3 * team.count // max(len(left), 1))), {}
    moving = job.classifier is not None and job.classifier.moving
    for whole in left:
        count = 1 if moving and whole.series.centred else min(cuts, max((whole.stop - whole.start) // 2, 1))
        for steps in chunks(range(whole.start, whole.stop), count):
            pieces[whole.number, steps[0]] = whole._replace(start=steps[0], stop=steps[-1] + 1)
    waiting = {}
    for key, sums, mean in team.each(_work, job, pieces.values()):
        waiting[key] = sums, mean
        while (key := (key[0], state.done.get(key[0], 0))) in waiting:
            piece, (sums, mean) = pieces[key], waiting.pop(key)
            for name, moments in sums.items():
                state.sums[name].add(moments)
            differencer = accumulator.differencer().fill(mean.pop) if mean else None
            if differencer and piece.start:
                accumulator.add_mean(
                    piece.series, piece.start, piece.stop, state.held[piece.number], differencer
                )
            reached(piece, piece.stop, state.held.get(piece.number, differencer))
