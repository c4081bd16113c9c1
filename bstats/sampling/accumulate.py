"""The one pass over the forecasts.

The cores share each sample: first they decode and transform its levels, then they add its products. So memory
holds one running state, one sample's coefficients and one set of sums, whatever the number of samples or
cores.
"""

import operator
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Protocol

import numpy as np

from bstats.arrays import Array, has_gaps
from bstats.compute.engine import chunks
from bstats.compute.parallel import TASKS_PER_THREAD, Threads
from bstats.compute.process import hint_at_fields
from bstats.constants import CONSTANTS
from bstats.covariance.sums import STATISTICS, Moments, Record
from bstats.errors import InputError
from bstats.forecasts.catalogue import Forecast, grouped
from bstats.forecasts.selection import Selection
from bstats.geometry.windows import Window
from bstats.sampling.gridpoint import mean_and_variance
from bstats.sampling.job import WHOLE, Job, Part, Rows, Sums, Windows
from bstats.sampling.periodic import PeriodicSampler, RunningState
from bstats.sampling.samples import Series, Term, combined
from bstats.sampling.windowed.differencer import Differencer
from bstats.sampling.windowed.sampler import WindowedSampler
from bstats.variables import is_surface

# Levels go several at a time, as each call from Python costs the same; but many cores need many batches.
BATCH_POINTS, BATCHES = (150_000, 1_000_000), 16  # the least and most points; and batches of a variable


class Sampler(Protocol):
    """How one estimator turns fields into sums."""

    compact: bool  # whether float32 fields will do
    domain: Window  # through which the whole domain is seen

    @property
    def differencer(self) -> Differencer | RunningState: ...

    def begin(self, windows: Windows) -> None:
        """Prepare for a sample that is seen through these windows."""

    def transform(self, levels: slice, fields: Rows, windows: Windows) -> Iterator[tuple[str, slice, Rows]]:
        """Keep the coefficients of some levels of a sample. Yield each class's grid-point sums on them."""

    def additions(
        self, name: str, window: Window, record: Record, fold: int, sums: Moments
    ) -> list[Callable[[], None]]:
        """The tasks that add the kept sample of a class to its sums, the largest first."""


class Accumulator:
    """Reads the terms of a series in turn, and adds each one's sample to ``sums``."""

    def __init__(self, job: Job, sums: Sums) -> None:
        hint_at_fields()
        self._job, self.sums, self._layout = job, sums, job.layout
        self._sampler: Sampler = WindowedSampler(job) if job.extension is None else PeriodicSampler(job)
        self._selection = replace(job.selection, compact=self._sampler.compact)
        self._statistics = {
            name: np.zeros((self._layout.measured.size, len(STATISTICS))) for name in job.classes
        }
        self._state = np.zeros((2, self._layout.size))  # the newest term's domain means and variances
        self._labels: dict[Forecast, Array] = {}  # of the last sample, which shares a forecast with the next
        self._compared: tuple[Forecast, ...] = ()
        self._of_classes: Windows = {}
        self._batches = _batches(job.selection, self._sampler.domain.taper.size)

    def begin(self, series: Series, start: int, pool: Threads) -> None:
        """Read what the terms from ``start`` on are set against: all before them, or else the last one.

        That costs far less than adding them, and the samples are then the same wherever a series is cut.
        """
        earlier = series.terms[:start] if series.centred else series.terms[start - 1 : start]
        for count, term in enumerate(earlier):
            self._read(series, term, count, {}, pool)

    def add_step(self, series: Series, step: int, pool: Threads) -> None:
        """Add the sample of one term, after :meth:`begin` or the step before."""
        windows, fold = self._windows(series, step), fold_of(series, step)
        self._sampler.begin(windows)
        self._read(series, series.terms[step], step, windows, pool)
        of_classes = [
            self._sampler.additions(
                name, window, self._record(name, series, step, area), fold, self.sums[name]
            )
            for name, (window, area) in windows.items()
        ]
        next_windows = partial(self._windows, series, step + 1)
        pool.map(operator.call, [next_windows, *chain(*zip(*of_classes, strict=True))], "add-products")
        if not step or series.terms[step] != series.terms[0]:  # a ring of pairs ends where it began
            known, (mean, variance) = np.isfinite(self._state[0]), np.nan_to_num(self._state)
            for moments in self.sums.values():
                moments.state += np.array([mean, known, mean**2 + variance])

    def _read(self, series: Series, term: Term, count: int, windows: Windows, pool: Threads) -> None:
        """Set a term against the ``count`` terms before, and transform the sample through each window."""
        differencer = self._sampler.differencer
        sample_of = differencer.contrast if series.centred else differencer.difference

        def in_order(batches: list[Part]) -> None:  # as a chunk of a file may hold many levels
            for batch in batches:
                fields, levels = {}, batch[1]
                for name, values in self._term(term, batch).items():
                    if (sample := sample_of((name, levels), values, count)) is not None:
                        fields[name] = sample
                if windows:
                    self._transform(levels, fields, windows)

        pool.map(in_order, chunks(self._batches, TASKS_PER_THREAD * pool.count), "transform-levels")

    def _transform(self, levels: slice, fields: Rows, windows: Windows) -> None:
        for name, some_levels, measured in self._sampler.transform(levels, fields, windows):
            for variable, values in measured.items():
                self._statistics[name][self._layout.measured[variable]][some_levels] = values

    def _term(self, term: Term, batch: Part) -> Rows:
        """Read some levels of a term. The domain's mean and variance in its first forecast are noted."""
        first, *other = (self._inner_fields(forecast, batch) for forecast in term)
        for name, values in first.items():
            self._state[:, self._layout.physical[name]][:, batch[1]] = mean_and_variance(values)
        return combined(first, *other)

    def _inner_fields(self, forecast: Forecast, batch: Part) -> Rows:
        whole = self._selection.read_levels(forecast, *batch)
        fields = {name: np.ascontiguousarray(self._job.rim.crop(values)) for name, values in whole.items()}
        if self._job.extension is not None:
            _require_no_gaps(forecast, fields, self._selection.levels.labels[batch[1]])
        return fields

    def _windows(self, series: Series, step: int) -> Windows:
        """The windows of a step's sample; none if the step gives no sample. The last ones are kept."""
        if not 0 < step < len(series.terms):
            return {}
        compared, classifier, domain = series.compared(step), self._job.classifier, self._sampler.domain
        if classifier and compared != self._compared:
            self._labels = {
                f: self._labels[f] if f in self._labels else self._job.rim.crop(classifier.labels(f))
                for f in compared
            }
            self._of_classes = classifier.windows(self._labels, domain)
            self._compared = compared
        return {WHOLE: (domain, 1.0)} | self._of_classes

    def _record(self, name: str, series: Series, step: int, area: float) -> Record:
        first, newest = series.terms[0][0], series.terms[step][0]
        labels = newest.when, str(newest.member), f"{first.when}, {first.member}", step * series.centred
        return Record(*labels, series.independence, 1.0, area, self._statistics[name].copy())


def _require_no_gaps(forecast: Forecast, fields: Rows, labels: Sequence[str]) -> None:
    for name, values in fields.items():
        if has_gaps(values):
            gaps = (~np.isfinite(values)).sum(axis=(1, 2))
            where = "" if is_surface(name) else f" on level {labels[int(gaps.argmax())]}"
            raise InputError(
                f"{forecast}: {name} is missing at {gaps.max()} points{where}, and --plain needs whole "
                "fields. Avoid them with --levels, --region or --rim, or leave out --plain."
            )


def _batches(selection: Selection, points: int) -> list[Part]:
    least, most = (max(limit // points, 1) for limit in BATCH_POINTS)
    size = min(max(len(selection.levels) // BATCHES, least), most)
    groups = grouped(selection.units, lambda unit: (unit[0], unit[1] // size)).values()
    return [(units[0][0], slice(units[0][1], units[-1][1] + 1)) for units in groups]


def fold_of(series: Series, step: int) -> int:
    """The fold of a step's sample, which is the group that it is left out with in cross-validation.

    It depends on the series alone, so that merged sums agree. Neighbours stay together, as they may share a
    forecast. A series too short to fill the folds begins at one that its first start time decides; so leads
    of one run, which are alike, stay together too.
    """
    if series.size >= CONSTANTS.folds:
        return CONSTANTS.folds * max(step - 1, 0) // series.size
    first = series.terms[0][0]
    begin = zlib.crc32(str(first.start or first.valid).encode())
    return (begin + (step if series.centred else 0)) % CONSTANTS.folds
