"""The one pass over the forecasts.

The cores share each sample: first they decode and transform its levels, then they add its bands'
products. So memory holds one running state, one sample's coefficients and one set of sums, whatever
the number of samples or cores.
"""

import operator
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol

import numpy as np

from bstats.arrays import Array, has_gaps
from bstats.compute.engine import chunks
from bstats.compute.parallel import TASKS_PER_THREAD, Threads, meanwhile
from bstats.compute.process import hint_at_fields
from bstats.covariance.layout import Layout
from bstats.covariance.sums import FOLDS, STATISTICS, Moments, Record, rows_of, summed_rows
from bstats.forecasts.catalogue import Forecast, grouped
from bstats.forecasts.selection import Selection
from bstats.geometry.rim import Rim
from bstats.geometry.spectral import torus_of
from bstats.geometry.windows import Window
from bstats.sampling.differencer import Differencer
from bstats.sampling.gridpoint import mean_and_variance
from bstats.sampling.products import Products
from bstats.sampling.samples import Series, Term, combined
from bstats.sampling.windowed import Rows, Transform, Transformed, take_gaps
from bstats.variables import WIND

WHOLE = ""  # the name of the class that is the whole domain

# Levels go several at a time, as each call from Python costs the same; but many cores need many batches.
BATCH_POINTS, BATCHES = (150_000, 1_000_000), 16  # the least and most points; and batches of a variable

Batch = tuple[str, slice]  # the wind or a scalar, and some of its levels
Windows = dict[str, tuple[Window, float]]  # of each class that is present, with its share of the domain
Sums = dict[str, Moments]


class Classes(Protocol):
    """What the pass needs to know of classes of columns, such as rain and clear air."""

    @property
    def names(self) -> tuple[str, ...]: ...

    def labels(self, forecast: Forecast) -> Array:
        """The class of each column (y, x) in a forecast."""

    def windows(self, labels: Sequence[Array], domain: Window) -> Windows:
        """The window of each class that is present in a sample, from the labels of its forecasts."""


@dataclass(frozen=True)
class Job:
    """All that a worker needs to know, apart from its series."""

    selection: Selection
    classifier: Classes | None = None
    rim: Rim = field(default_factory=Rim)
    single: bool = False  # whether the running mean is kept at half its size

    @property
    def layout(self) -> Layout:
        return Layout(self.selection.variables, len(self.selection.levels)).spectral

    @property
    def classes(self) -> tuple[str, ...]:
        return (WHOLE, *(self.classifier.names if self.classifier else ()))

    def zeros(self) -> Sums:
        return {name: Moments.zeros(self.layout, torus_of(self.selection.grid)) for name in self.classes}


class Accumulator:
    def __init__(self, job: Job, sums: Sums) -> None:
        hint_at_fields()
        self._job, self.sums, self._layout = job, sums, job.layout
        self._selection = replace(job.selection, compact=True)
        inner = job.rim.inner(job.selection.grid)
        self.torus = torus = torus_of(job.selection.grid)
        self._domain = Window.of_domain(inner.shape)
        self._domain_moments = Moments.of_window(self._domain, torus)
        rows, measured = summed_rows(self._layout), self._layout.measured.size
        self._transformed = {name: Transformed.zeros(rows, torus) for name in job.classes}
        self._statistics = {name: np.zeros((measured, len(STATISTICS))) for name in job.classes}
        self._state = np.zeros((2, self._layout.size))  # the newest term's domain means and variances
        self._differencer = Differencer(self._layout.physical, self._domain.shape, job.single)
        with meanwhile(self._claim_memory):  # loading the compiler keeps only one core busy
            self._transform, self._products = Transform(inner, torus), Products(self._layout, torus)
        self._labels: dict[Forecast, Array] = {}  # of the last sample, which shares a forecast with the next
        self._compared: tuple[Forecast, ...] = ()
        self._of_classes: Windows = {}
        self._batches = _batches(job.selection, self._domain.taper.size)

    def _claim_memory(self) -> None:
        """The system hands out pages only when they are first written, which is slow on virtual machines."""
        self._differencer.room.fill(0)

    def begin(self, series: Series, start: int, pool: Threads) -> None:
        """Read what the terms from ``start`` on are set against: all before them, or else the last one.

        That costs far less than adding them, and the samples are then the same wherever a series is cut.
        """
        for count, term in enumerate(
            series.terms[:start] if series.centred else series.terms[start - 1 : start]
        ):
            self._read(series, term, count, {}, pool)

    def add_step(self, series: Series, step: int, pool: Threads) -> None:
        """Add the sample of one term, after :meth:`begin` or the step before."""
        windows = self._windows(series, step)
        self._read(series, series.terms[step], step, windows, pool)
        fold, bands = fold_of(series, step), reversed(range(len(self._products.bands)))  # the largest first
        work: list[Callable[[], object]] = [partial(self._windows, series, step + 1)]  # ready for the next
        work += [partial(self._add_window, name, series, step, *windows[name]) for name in windows]
        work += [partial(self._add_band, name, fold, band) for band in bands for name in windows]
        pool.map(operator.call, work, "add-products")
        if not step or series.terms[step] != series.terms[0]:  # a ring of pairs ends where it began
            known, (mean, variance) = np.isfinite(self._state[0]), np.nan_to_num(self._state)
            for moments in self.sums.values():
                moments.add_state(np.array([mean, known, mean**2 + variance]))

    def _read(self, series: Series, term: Term, count: int, windows: Windows, pool: Threads) -> None:
        """Set a term against the ``count`` before, and transform the sample through each window."""
        sampler = self._differencer.contrast if series.centred else self._differencer.difference

        def one(batch: Batch) -> None:
            fields, levels = {}, batch[1]
            for name, values in self._term(term, batch).items():
                if (sample := sampler((name, levels), values, count)) is not None:
                    fields[name] = sample
            if windows:
                self._store(levels, fields, windows)

        def in_order(batches: list[Batch]) -> None:  # as a chunk of a file may hold many levels
            for batch in batches:
                one(batch)

        pool.map(in_order, chunks(self._batches, TASKS_PER_THREAD * pool.count), "transform-levels")

    def _term(self, term: Term, batch: Batch) -> Rows:
        """Some levels of a term. The domain's mean and variance in its first forecast are noted."""
        first, *other = (self._inner(self._selection.read_levels(forecast, *batch)) for forecast in term)
        for name, values in first.items():
            self._state[:, self._layout.physical[name]][:, batch[1]] = mean_and_variance(values)
        return combined(first, *other)

    def _inner(self, fields: Rows) -> Rows:
        return {name: np.ascontiguousarray(self._job.rim.crop(values)) for name, values in fields.items()}

    def _windows(self, series: Series, step: int) -> Windows:
        """None for a term that gives no sample. The last that were made are kept."""
        if not 0 < step < len(series.terms):
            return {}
        compared, classifier = series.compared(step), self._job.classifier
        if classifier and compared != self._compared:
            self._labels = {
                f: self._labels[f] if f in self._labels else self._job.rim.crop(classifier.labels(f))
                for f in compared
            }
            self._compared, self._of_classes = (
                compared,
                classifier.windows(list(self._labels.values()), self._domain),
            )
        return {WHOLE: (self._domain, 1.0)} | self._of_classes

    def _store(self, levels: slice, fields: Rows, windows: Windows) -> None:
        suspects = [fields[name] for name in fields if self._differencer.held((name, levels)).gaps]
        if not any(map(has_gaps, suspects)):
            self._store_whole(levels, fields, windows)
            return
        for n, level in enumerate(range(levels.start, levels.stop)):  # each needs a window of its own
            one = {name: values[n : n + 1] for name, values in fields.items()}
            self._store_whole(slice(level, level + 1), one, windows, take_gaps(list(one.values())))

    def _store_whole(
        self, levels: slice, fields: Rows, windows: Windows, missing: Array | None = None
    ) -> None:
        fields = self._transform.prepared(fields, missing, list(windows) == [WHOLE] and missing is None)
        rows = {name: rows_of(self._layout, name) for name in fields if name not in WIND}
        for name, (window, _) in windows.items():
            measured = self._transform(
                fields,
                window if missing is None else window.without(missing),
                (window.energy / (self.torus.nx * self.torus.ny)) ** 0.5,
                {key: self._transformed[name].part(at, levels) for key, at in rows.items()},
            )
            for variable, values in measured.items():
                self._statistics[name][self._layout.measured[variable]][levels] = values

    def _add_window(self, name: str, series: Series, step: int, window: Window, area: float) -> None:
        """All of a class's sums but the products."""
        first, newest = series.terms[0][0], series.terms[step][0]
        labels = newest.when, str(newest.member), f"{first.when}, {first.member}", step * series.centred
        record = Record(*labels, series.independence, 1.0, area, self._statistics[name].copy())
        moments = self._domain_moments if name == WHOLE else Moments.of_window(window, self.torus)
        self.sums[name].add(moments.with_record(record))
        self.sums[name].spectra += self._transformed[name].spectra.T

    def _add_band(self, name: str, fold: int, band: int) -> None:
        self._products.add(self._transformed[name], band, self.sums[name].triangles[fold])


def _batches(selection: Selection, points: int) -> list[Batch]:
    least, most = (max(limit // points, 1) for limit in BATCH_POINTS)
    size = min(max(len(selection.levels) // BATCHES, least), most)
    groups = grouped(selection.units, lambda unit: (unit[0], unit[1] // size)).values()
    return [(units[0][0], slice(units[0][1], units[-1][1] + 1)) for units in groups]


def fold_of(series: Series, step: int) -> int:
    """Which samples are left out together. It depends on the series alone, so that merged sums agree.

    Neighbours stay together, as they may share a forecast. A series too short to fill the folds begins
    at one that its first start time decides; so leads of one run, which are alike, stay together too.
    """
    if series.size >= FOLDS:
        return FOLDS * max(step - 1, 0) // series.size
    first = series.terms[0][0]
    begin = zlib.crc32(str(first.start or first.valid).encode())
    return (begin + (step if series.centred else 0)) % FOLDS
