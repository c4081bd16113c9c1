"""From the fields of a sample to the sums of our estimator."""

from collections.abc import Callable, Iterator
from functools import partial

from bstats.arrays import Array, has_gaps
from bstats.compute.parallel import meanwhile
from bstats.covariance.sums import (
    Footprint,
    Moments,
    Record,
    WindowedMoments,
    rows_of,
    summed_rows,
)
from bstats.geometry.windows import Window
from bstats.sampling.job import WHOLE, Job, Rows, Windows
from bstats.sampling.windowed.columns import Columns
from bstats.sampling.windowed.differencer import Differencer
from bstats.sampling.windowed.products import Products
from bstats.sampling.windowed.transform import Transform, Transformed, take_gaps
from bstats.variables import WIND


class WindowedSampler:
    """The :class:`Sampler` of our estimator."""

    compact = True

    def __init__(self, job: Job) -> None:
        self._layout, self._torus, inner = job.layout, job.torus, job.inner
        self.domain = Window.of_domain(inner.shape)
        self._domain_footprint = Footprint.of(self.domain, self._torus)
        self._transformed = {
            name: Transformed.zeros(summed_rows(self._layout), self._torus) for name in job.classes
        }
        self.differencer = Differencer(self._layout.physical, inner.shape, job.single)
        # The system hands out pages only when they are first written, which is slow on virtual machines.
        with meanwhile(lambda: self.differencer.room.fill(0)):
            self._transform, self._products = (
                Transform(inner, self._torus, job.relative_f),
                Products(self._layout, self._torus),
            )

        self._columns: dict[str, Columns] = {}

    def begin(self, windows: Windows) -> None:
        self._columns = {name: Columns(self._layout, window) for name, (window, _) in windows.items()}

    def transform(self, levels: slice, fields: Rows, windows: Windows) -> Iterator[tuple[str, slice, Rows]]:
        suspects = [fields[name] for name in fields if self.differencer.held((name, levels)).gaps]
        if not any(map(has_gaps, suspects)):
            yield from self._through_windows(levels, fields, windows, None)
            return
        for n, level in enumerate(range(levels.start, levels.stop)):  # each needs a window of its own
            one = {name: values[n : n + 1] for name, values in fields.items()}
            yield from self._through_windows(
                slice(level, level + 1), one, windows, take_gaps(list(one.values()))
            )

    def _through_windows(
        self, levels: slice, fields: Rows, windows: Windows, missing: Array | None
    ) -> Iterator[tuple[str, slice, Rows]]:
        fields = self._transform.prepared(fields, missing, list(windows) == [WHOLE] and missing is None)
        rows = {name: rows_of(self._layout, name) for name in fields if name not in WIND}
        domain = None
        for name, (window, _) in windows.items():  # the whole domain's comes first
            amplitude = (window.energy / (self._torus.nx * self._torus.ny)) ** 0.5
            out = {field: self._transformed[name].part(at, levels) for field, at in rows.items()}
            valid = window if missing is None else window.without(missing)
            self._columns[name].keep(levels, fields, missing)
            measured = self._transform(fields, valid, amplitude, out, domain)
            domain = domain or measured
            yield name, levels, measured.statistics

    def additions(
        self, name: str, window: Window, record: Record, fold: int, sums: Moments
    ) -> list[Callable[[], None]]:
        assert isinstance(sums, WindowedMoments) and sums.columns is not None
        sample = self._transformed[name]

        def all_but_products() -> None:
            footprint = self._domain_footprint if name == WHOLE else Footprint.of(window, self._torus)
            sums.count(record, footprint.norm, footprint.coverage)
            sums.window_power += footprint.power
            sums.spectra += sample.spectra.T

        bands = reversed(range(len(self._products.bands)))
        return [
            all_but_products,
            partial(self._columns[name].add, sums.columns),
            *(partial(self._products.add, sample, band, sums.triangles[fold]) for band in bands),
        ]
