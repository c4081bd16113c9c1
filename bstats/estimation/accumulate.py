"""The one pass over the forecasts.

The threads share each sample: first they decode and transform its levels, then they add its rings'
products. So memory holds one running state, one sample's coefficients and one set of sums, whatever
the number of samples or cores.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bstats.arrays import Array, has_gaps
from bstats.covariance.layout import Layout
from bstats.estimation.classes import Classifier
from bstats.estimation.moments import STATISTICS, Moments, Record
from bstats.estimation.samples import Differencer, Series, evaluate
from bstats.estimation.transform import SPECTRAL, Rows, Transform, take_gaps
from bstats.estimation.windows import Window
from bstats.io.catalogue import Forecast, grouped
from bstats.io.selection import Selection
from bstats.parallel import Threads

WHOLE = ""  # the name of the class that is the whole domain

BATCH_POINTS = 150_000  # small levels go several at a time, as each call into numpy costs the same

Batch = tuple[str, range]  # "wind" or a scalar's name, and levels
Terms = dict[str, tuple[Array, Array | int]]  # fields, and how many terms each is the mean of
Sums = dict[str, Moments]


@dataclass(frozen=True)
class Job:
    """All that a worker needs to know, apart from its series."""

    selection: Selection
    classifier: Classifier | None = None
    single: bool = False  # whether the running mean is float32, to save memory

    @property
    def layout(self) -> Layout:
        return Layout(self.selection.variables, len(self.selection.levels)).spectral

    @property
    def classes(self) -> tuple[str, ...]:
        return (WHOLE, *(self.classifier.names if self.classifier else ()))


class Accumulator:
    def __init__(self, job: Job, pool: Threads) -> None:
        self._job, self._pool, self._layout = job, pool, job.layout
        self._transform = Transform(job.selection.grid)
        self.torus = torus = self._transform.torus
        self._domain = Window.of_domain(job.selection.grid.shape)
        self._domain_moments = Moments.of_window(self._domain, torus)
        self._coefficients = {
            name: np.empty((self._layout.size, torus.size), np.complex64) for name in job.classes
        }
        self._labels: dict[Forecast, Array] = {}  # of the last sample, which shares a forecast with the next
        size = max(1, BATCH_POINTS // self._domain.taper.size)
        levels = grouped(job.selection.units, lambda unit: (unit[0], unit[1] // size)).values()
        self._batches = [(units[0][0], range(units[0][1], units[-1][1] + 1)) for units in levels]
        self.sums: Sums = {name: Moments.zeros(self._layout, torus) for name in job.classes}

    def begin(self, series: Series, start: int) -> Differencer:
        """For the terms from ``start`` on. A chain of differences first reads the term before."""
        differencer = Differencer(series.centred, self._job.single)
        if start and not series.centred:
            self.add_step(series, start - 1, differencer, start - 1)
        return differencer

    def add_step(self, series: Series, step: int, differencer: Differencer, first: int = 0) -> None:
        """Add the sample of one term. ``differencer`` has seen those from ``first`` up to it."""

        def read(batch: Batch) -> Terms:
            levels = [
                evaluate(series.terms[step], self._job.selection, (batch[0], level)) for level in batch[1]
            ]
            return {
                name: (np.stack([x[name] for x in levels]) if levels[1:] else values[None], 1)
                for name, values in levels[0].items()
            }

        self._add(series, step, step - first, 1, differencer, read)

    def add_mean(
        self, series: Series, start: int, stop: int, before: Differencer, piece: Differencer
    ) -> None:
        """Add the contrast between the mean of a piece and that of all terms before it."""

        def read(batch: Batch) -> Terms:
            names = "uv" if batch[0] == "wind" else [batch[0]]
            return {name: piece.take_mean((name, batch[1][0]), stop - start) for name in names}

        self._add(series, start, start, stop - start, before, read)

    def _add(
        self,
        series: Series,
        step: int,
        count: int,
        weight: int,
        differencer: Differencer,
        read: Callable[[Batch], Terms],
    ) -> None:
        """Set the mean of ``weight`` terms against the ``count`` before."""
        windows = {WHOLE: (self._domain, 1.0)} if count else {}
        if count and (classifier := self._job.classifier):
            self._labels = {
                f: self._labels[f] if f in self._labels else classifier.labels(f)
                for f in series.compared(step)
            }
            windows |= classifier.windows(list(self._labels.values()), self._domain)
        statistics = {name: np.zeros((self._layout.measured.size, len(STATISTICS))) for name in windows}

        def levels(batch: Batch) -> None:
            samples = {
                name: differencer.sample((name, batch[1][0]), x, count, terms)
                for name, (x, terms) in read(batch).items()
            }
            if fields := {name: sample for name, sample in samples.items() if sample is not None}:
                self._store(batch[1], fields, windows, statistics)

        self._pool.map(levels, self._batches)
        rings = reversed(range(len(self.torus.rings)))  # the largest first, to even out the threads
        self._pool.map(self._add_ring, [(name, ring) for ring in rings for name in windows])

        first, newest = series.terms[0][0], series.terms[step][0]
        labels = newest.when, str(newest.member), f"{first.when}, {first.member}"
        for name, (window, area) in windows.items():
            record = Record(
                *labels,
                count * series.centred if weight == 1 else 1,
                series.independence,
                1.0,
                area,
                statistics[name],
            )
            moments = self._domain_moments if name == WHOLE else Moments.of_window(window, self.torus)
            self.sums[name].add(moments.with_record(record))

    def _store(
        self, levels: range, fields: Rows, windows: dict[str, tuple[Window, float]], statistics: Rows
    ) -> None:
        missing = None
        if len(levels) == 1:
            missing = take_gaps(list(fields.values()))
        elif any(map(has_gaps, fields.values())):  # then each level needs a window of its own
            for n in range(len(levels)):
                self._store(
                    levels[n : n + 1], {name: x[n : n + 1] for name, x in fields.items()}, windows, statistics
                )
            return
        rows = {name: self._layout[name] for name in (SPECTRAL.get(name, name) for name in fields)}
        fields, part = self._transform.prepared(fields), slice(levels.start, levels.stop)
        for name, (window, _) in windows.items():
            measured = self._transform(
                fields,
                window if missing is None else window.without(missing),
                (window.energy / (self.torus.nx * self.torus.ny)) ** 0.5,
                {variable: self._coefficients[name][at][part] for variable, at in rows.items()},
            )
            for variable, values in measured.items():
                statistics[name][self._layout.measured[variable]][part] = values

    def _add_ring(self, task: tuple[str, int]) -> None:
        """One sample's products are float32, as its coefficients are; the sum over samples is float64."""
        name, ring = task
        block = self._coefficients[name][:, self.torus.rings[ring]].view(np.float32)
        self.sums[name].products[ring] += block @ block.T  # numpy calls BLAS syrk for this
