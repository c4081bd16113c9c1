"""The one pass over the forecasts.

The threads share each sample: first they decode and transform its levels, then they add its rings'
products. So memory holds one running state, one sample's coefficients and one set of sums, whatever
the number of samples or cores.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from bstats.arrays import Array
from bstats.covariance.layout import Layout
from bstats.estimation.classes import Classifier
from bstats.estimation.moments import STATISTICS, Moments, Record
from bstats.estimation.samples import Differencer, Series, evaluate
from bstats.estimation.transform import Transform, take_gaps
from bstats.estimation.windows import Window
from bstats.io.catalogue import Forecast
from bstats.io.selection import Selection, Unit
from bstats.parallel import Threads

WHOLE = ""  # the name of the class that is the whole domain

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
        self.sums: Sums = {name: Moments.zeros(self._layout, torus) for name in job.classes}

    def begin(self, series: Series, start: int) -> Differencer:
        """For the terms from ``start`` on. A chain of differences first reads the term before."""
        differencer = Differencer(series.centred, self._job.single)
        if start and not series.centred:
            self.add_step(series, start - 1, differencer, start - 1)
        return differencer

    def add_step(self, series: Series, step: int, differencer: Differencer, first: int = 0) -> None:
        """Add the sample of one term. ``differencer`` has seen those from ``first`` up to it."""
        read = partial(evaluate, series.terms[step], self._job.selection)
        self._add(series, step, step - first, 1, differencer, read)

    def add_mean(
        self, series: Series, start: int, stop: int, before: Differencer, piece: Differencer
    ) -> None:
        """Add the contrast between the mean of a piece and that of all terms before it."""

        def read(unit: Unit) -> dict[str, Array]:
            return {
                name: piece.held.pop((name, unit[1])) for name in ("uv" if unit[0] == "wind" else [unit[0]])
            }

        self._add(series, start, start, stop - start, before, read)

    def _add(
        self,
        series: Series,
        step: int,
        count: int,
        weight: int,
        differencer: Differencer,
        read: Callable[[Unit], dict[str, Array]],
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

        def level(unit: Unit) -> None:
            samples = [differencer.sample((n, unit[1]), x, count, weight) for n, x in read(unit).items()]
            if count:
                self._store(unit, [sample for sample in samples if sample is not None], windows, statistics)

        self._pool.map(level, self._job.selection.units)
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
        self,
        unit: Unit,
        fields: list[Array],
        windows: dict[str, tuple[Window, float]],
        statistics: dict[str, Array],
    ) -> None:
        (variable, level), transform = unit, self._transform
        missing = take_gaps(fields)
        if variable == "wind":
            fields += transform.derivatives(*fields)
        for name, (window, _) in windows.items():
            amplitude = (window.energy / (self.torus.nx * self.torus.ny)) ** 0.5
            window = window if missing is None else window.without(missing)
            if variable == "wind":
                rows, sums = transform.wind(fields, window, amplitude)
            else:
                rows, sums = transform.scalar(fields[0], window, amplitude)
            for target, row in zip(("psi", "d") if variable == "wind" else (variable,), rows, strict=True):
                self._coefficients[name][self._layout[target].start + level] = row
            for target, row in zip(
                ("u", "v", "vo", "d") if variable == "wind" else (variable,), sums, strict=True
            ):
                statistics[name][self._layout.measured[target].start + level] = row

    def _add_ring(self, task: tuple[str, int]) -> None:
        name, ring = task
        block = self._coefficients[name][:, self.torus.rings[ring]].view(np.float32).astype(float)
        self.sums[name].products[ring] += block @ block.T  # numpy calls BLAS syrk for this
