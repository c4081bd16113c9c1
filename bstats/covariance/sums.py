"""The sums that B is made from. Sums of two samples add, in any order."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import scipy.fft

from bstats.arrays import Array, ratio
from bstats.constants import CONSTANTS
from bstats.covariance import triangles
from bstats.covariance.bands import Bands
from bstats.covariance.layout import Layout
from bstats.geometry.spectral import OUTER_REGIONS, Torus
from bstats.geometry.windows import Window
from bstats.variables import PSI, link_of

# Weighted sums over the grid, for each field and level of a sample.
STATISTICS = ("square", "x_difference", "y_difference", "cube", "fourth", "points", "x_pairs", "y_pairs")


class Record(NamedTuple):
    """What is kept of each sample: a few numbers for each level."""

    time: str  # of the newest forecast in it
    member: str
    series: str  # samples of one series share forecasts
    contrast: int  # 0 for a plain difference; else the number of terms that it is set against
    independence: float
    weight: float  # given when merging
    area: float  # the share of the domain that it covers
    statistics: Array  # (row of layout.measured, statistic)


def summed(records: list[Record]) -> Array:
    """The grid-point sums of several samples, with their weights, over (row, statistic)."""
    return np.asarray(sum(record.weight * record.statistics for record in records))


def summed_rows(layout: Layout) -> int:
    """The number of rows in the sums: B's, with vorticity in the place of psi, and then psi's own."""
    return layout.size + (layout.levels if layout.has_wind else 0)


def column_layout(layout: Layout) -> Layout:
    """The rows of the sums over columns of the grid: every field that is measured there, and then psi."""
    return replace(layout, variables=layout.measured.variables + (PSI,) * layout.has_wind)


def rows_of(layout: Layout, name: str) -> slice:
    """A field's rows in the sums."""
    if name == PSI:
        return slice(layout.size, summed_rows(layout))
    return layout[PSI if link_of(name) == PSI else name]


@dataclass(kw_only=True)
class Moments:
    """Sums over the samples. Berre's method needs no more: it has one fold, and a triangle for each ring."""

    triangles: Array  # (fold, ring or band, element): of the outer products of spectral coefficients
    norm: float = 0.0  # the sum of the samples' weights: products / norm is a covariance
    coverage: float = 0.0  # the effective number of whole-domain samples
    records: list[Record] = field(default_factory=list)
    state: Array | None = None  # (3, row): sum of the forecasts' domain means, count, and sum of mean squares

    @classmethod
    def zeros(cls, layout: Layout, torus: Torus) -> "Moments":
        products = np.zeros((1, len(torus.rings), triangles.elements(summed_rows(layout))))
        return cls(triangles=products, state=np.zeros((3, layout.size)))

    @property
    def arrays(self) -> dict[str, Array]:
        """All the arrays that are summed, by name."""
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    @property
    def products(self) -> Array:
        """A copy of the triangles as whole matrices, (..., row, row)."""
        return triangles.unpacked(self.triangles)

    def add(self, other: "Moments", weight: float = 1.0) -> None:
        """Add the sums of other samples, each of which counts with ``weight``."""
        for name, theirs in other.arrays.items():
            ours = getattr(self, name)
            for n in range(len(ours)):  # in parts, as a weighted copy of all the triangles would be large
                ours[n] += weight * theirs[n]
        self.norm += weight * other.norm
        self.coverage += weight * other.coverage
        self.records += [record._replace(weight=record.weight * weight) for record in other.records]

    def count(self, record: Record, norm: float, coverage: float) -> None:
        """Count one more sample, which has this weight and is worth this share of the whole domain."""
        self.records.append(record)
        self.norm += norm
        self.coverage += coverage * record.independence

    @property
    def samples(self) -> float:
        """The number of independent samples; with unequal weights, Kish's effective number."""
        counts, weights = (
            np.array([getattr(r, name) for r in self.records]) for name in ("independence", "weight")
        )
        return round(float(ratio((counts @ weights) ** 2, counts @ weights**2)), 9)

    def mean_state(self, layout: Layout) -> dict[str, Array] | None:
        """Each variable's mean over the domain and the forecasts; NaN on levels that have no valid point."""
        if self.state is None or not self.state[1].any():
            return None
        means = ratio(self.state[0], self.state[1], np.nan)
        return {name: means[layout.physical[name]] for name in layout.physical.variables}

    def state_spread(self, layout: Layout) -> dict[str, Array] | None:
        """The standard deviation of the forecasts themselves about :meth:`mean_state`."""
        if self.state is None or not self.state[1].any():
            return None
        mean, _, square = ratio(self.state, self.state[1])
        spread = np.sqrt(np.maximum(square - mean**2, 0))
        return {name: spread[layout.physical[name]] for name in layout.physical.variables}

    def totals(self) -> Array:
        """The grid-point sums over all samples, (row, statistic)."""
        return summed(self.records)


class Footprint(NamedTuple):
    """What a window does to a sample's spectrum, as far as undoing that needs to know."""

    power: Array  # the power spectra of the window and of its square, as rfft2 arranges them
    norm: float  # the window's mean square
    coverage: float  # the share of a whole-domain sample that it leaves

    @classmethod
    def of(cls, window: Window, torus: Torus) -> "Footprint":
        points = torus.nx * torus.ny
        square = np.square(window.taper, dtype=float)
        power = np.square(np.abs(scipy.fft.rfft2([window.taper, square], s=torus.shape))) / points**2
        norm = window.area * window.energy / points
        coverage = float(ratio(window.energy**2, points * np.square(square).sum())) * window.area
        return cls(power, norm, coverage)


@dataclass(kw_only=True)
class WindowedMoments(Moments):
    """The sums of our estimator: of windowed samples, by fold and band, and of the windows' footprints.

    Those of format version 1 have no ``spectra``, and ``triangles`` over (ring, element) in B's rows.
    """

    spectra: Array | None  # (region of the torus's plane, row): the squares of the coefficients
    window_power: Array
    # (sum or count, element): of the products between the rows of ``column_layout`` on the grid. Sums from
    # before format version 3 have none.
    columns: Array | None = None

    def add(self, other: Moments, weight: float = 1.0) -> None:
        assert isinstance(other, WindowedMoments)
        if self.columns is None or other.columns is None:
            self.columns, other = None, replace(other, columns=None)
        super().add(other, weight)

    @classmethod
    def zeros(cls, layout: Layout, torus: Torus) -> "WindowedMoments":
        rings, rows = len(torus.rings), summed_rows(layout)
        return cls(
            triangles=np.zeros((CONSTANTS.folds, len(Bands(torus)), triangles.elements(rows))),
            spectra=np.zeros((rings + OUTER_REGIONS, rows)),
            columns=np.zeros((2, triangles.elements(column_layout(layout).size))),
            window_power=np.zeros((2, torus.ny, torus.nx // 2 + 1)),
            state=np.zeros((3, layout.size)),
        )


def variances(totals: Array, torus: Torus) -> tuple[Array, Array]:
    """Variance of each field, and of its gradient by differences, from sums (..., statistic)."""
    means = ratio(totals[..., :3], totals[..., 5:])
    return means[..., 0], means[..., 1] / torus.dx**2 + means[..., 2] / torus.dy**2
