"""Samples for Berre's method: made periodic as ALADIN does it, and transformed in float64.

The steps are those of Festat. The wind is divided by the map factor. Every field is continued across an
extension zone by splines, and transformed. Vorticity and divergence are taken in spectral space. The outer
products of the coefficients are summed in each ring, so all statistics are means over the domain and the
zone.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from bstats.arrays import Array, ratio
from bstats.covariance import triangles
from bstats.covariance.layout import Layout
from bstats.covariance.sums import Moments, Record, rows_of, summed_rows
from bstats.geometry.extension import mirrored, spline
from bstats.geometry.grid import Grid
from bstats.geometry.spectral import Torus
from bstats.geometry.wind import periodic_derivatives
from bstats.geometry.windows import Window
from bstats.sampling.gridpoint import measure
from bstats.sampling.job import Job, Part, Rows, Windows
from bstats.sampling.samples import ROOT_HALF
from bstats.variables import DERIVATIVES, PSI, WIND


class RunningState:
    """Turns the terms of a series into samples. It holds the last term, or the mean of all so far."""

    def __init__(self, layout: Layout, shape: tuple[int, int]) -> None:
        self._layout, self._held = layout, np.zeros((layout.size, *shape))

    def difference(self, part: Part, values: Array, count: int) -> Array | None:
        """The difference from the term before, over √2. The first term, with a ``count`` of 0, gives none."""
        held = self._held[self._layout[part[0]]][part[1]]
        sample = (values - held) * ROOT_HALF if count else None
        held[...] = values
        return sample

    def contrast(self, part: Part, values: Array, count: int) -> Array | None:
        """The Helmert contrast with the ``count`` terms before."""
        if not count:
            return self.difference(part, values, count)
        mean = self._held[self._layout[part[0]]][part[1]]
        departure = values - mean
        mean += departure / (count + 1)
        return np.asarray(departure * (count / (count + 1)) ** 0.5)


class Periodic:
    """Makes fields on a grid periodic on a torus."""

    def __init__(self, grid: Grid, torus: Torus) -> None:
        self._torus = torus
        self._map_factor = np.sqrt(np.prod(grid.spacing) / (grid.metric.hx * grid.metric.hy))  # about 1

    def __call__(self, fields: Rows) -> Rows:
        """The fields on the whole torus. The wind comes with its vorticity and divergence."""
        reduced = {name: x / self._map_factor if name in WIND else x for name, x in fields.items()}
        periodic = {name: spline(values, self._torus.shape) for name, values in reduced.items()}
        if WIND[0] in fields:
            wind = np.array([periodic[name] for name in WIND])
            periodic.update(zip(DERIVATIVES, periodic_derivatives(wind, self._torus), strict=True))
        return periodic


class PeriodicSampler:
    """The :class:`Sampler` of Berre's method."""

    compact = False

    def __init__(self, job: Job) -> None:
        self._layout, self._torus, inner = job.layout, job.torus, job.inner
        self.domain = Window(np.ones(inner.shape, np.float32))
        self.differencer = RunningState(self._layout.physical, inner.shape)
        self._periodic = Periodic(inner, self._torus)
        shape = summed_rows(self._layout), self._torus.size
        self._coefficients = {name: np.zeros(shape, complex) for name in job.classes}

    def begin(self, windows: Windows) -> None:
        """Nothing has to be prepared for a sample."""

    def transform(self, levels: slice, fields: Rows, windows: Windows) -> Iterator[tuple[str, slice, Rows]]:
        periodic, (ny, nx) = self._periodic(fields), self.domain.shape
        for name, (window, _) in windows.items():
            mask = self._mask(window)
            masked = {field: values * mask for field, values in periodic.items()}
            self._store(masked, self._coefficients[name], levels)
            on_domain = {field: values[:, :ny, :nx].astype(np.float32) for field, values in masked.items()}
            yield name, levels, {field: measure(values, window)[1] for field, values in on_domain.items()}

    def _mask(self, window: Window) -> Array:
        """The mask G δ of Montmerle and Berre's section 2.1 on the torus; 1 for the whole domain."""
        return (
            np.ones(())
            if window.stencil is None
            else mirrored(window.stencil.astype(float), self._torus.shape)
        )

    def _store(self, fields: Rows, coefficients: Array, levels: slice) -> None:
        """Transform the fields into their rows. Mode 0 of vorticity and divergence is the mean wind."""
        for name in fields.keys() - set(WIND):
            own = coefficients[rows_of(self._layout, name)][levels]
            self._torus.to_spectral(fields[name], out=own)
            if name == "vo":
                coefficients[rows_of(self._layout, PSI)][levels] = own * ratio(-1.0, self._torus.k2)
            if name in DERIVATIVES:
                own[:, 0] = fields[WIND[DERIVATIVES.index(name)]].mean(axis=(1, 2))

    def additions(
        self, name: str, window: Window, record: Record, fold: int, sums: Moments
    ) -> list[Callable[[], None]]:
        reals, rings = self._coefficients[name].view(float), self._torus.real_rings

        def count() -> None:
            """A class's variances are rescaled by its area, as in Montmerle and Berre's section 2.2.1."""
            area = float(self._mask(window).mean())
            sums.count(record, area, area)

        def add_products(ring: int) -> None:
            values = reals[:, rings[ring]]
            sums.triangles[0, ring] += triangles.packed(values @ values.T)

        return [count, *(partial(add_products, ring) for ring in reversed(range(len(rings))))]
