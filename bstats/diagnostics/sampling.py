"""What the sample says about itself: error bars, convergence, shape and outliers."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from bstats.arrays import Array, ratio
from bstats.covariance.sums import Record, summed, variances
from bstats.diagnostics.serial import FEWEST_DATES, dates_per_value, without_daily_cycle
from bstats.diagnostics.spectral import by_level
from bstats.forecasts.catalogue import grouped
from bstats.store.b import B
from bstats.store.netcdf import described
from bstats.variables import (
    describe,
    is_surface,
)

CONFIDENCE = 0.95
OUTLIER = 2.0  # times the median standard deviation
MOST_OUTLIERS = 10  # that are named
SHARED_FORECAST = 1.5**0.5  # neighbouring differences share a forecast, so their squares correlate by 1/4


class Sampling:
    """The statistics of a sample's variation, from the sums that B keeps for each sample.

    Its units are the dates, or the members if there is one date.
    """

    def __init__(self, b: B) -> None:
        assert b.moments is not None
        self._b, self._records, self._rows = b, b.moments.records, b.layout.measured
        self._dates = dict(sorted(grouped(self._records, lambda record: record.time).items()))
        self.unit = "date" if len(self._dates) > 1 else "member"
        groups = list(self._dates.values()) if self.unit == "date" else [[record] for record in self._records]
        self._sums = np.array([summed(group) for group in groups])
        chained = not self._records[0].contrast and len({r.series for r in self._records}) < len(groups)
        self._inflation = SHARED_FORECAST if chained else 1.0
        self._hours = [time[len("2000-01-01") :] for time in self._dates] if self.unit == "date" else None

    def _fields(self, dims: tuple[str, ...], values: Array, what: str, unit: str | None) -> xr.Dataset:
        """A diagnostic of each field, from ``values`` that have the measured rows on their last axis."""
        return xr.Dataset(
            {
                n: by_level(n, (*dims, "level"), values[..., self._rows[n]], what, unit or describe(n).unit)
                for n in self._rows.variables
            }
        )

    def _influence(self, numerator: int) -> Array:
        """Each unit's pull on the logarithm of the mean of one statistic, (unit, row)."""
        top, bottom = self._sums[:, :, numerator], self._sums[:, :, numerator + 5]
        return ratio(top, top.mean(axis=0)) - ratio(bottom, bottom.mean(axis=0))

    def _spread(self, influence: Array) -> tuple[Array, Array]:
        """The standard error of each row's mean times √(number of units), and the units that are worth one.

        A variable's levels share one autocorrelation, which is no less than that of all variables together.
        """
        repeats = np.ones(self._rows.size)
        if len(influence) < 2:
            return np.nan * repeats, repeats
        if self._hours is not None:
            influence = without_daily_cycle(influence, self._hours)
            repeats *= dates_per_value(influence)
            for rows in (self._rows[name] for name in self._rows.variables):
                repeats[rows] = np.maximum(repeats[rows], dates_per_value(influence[:, rows]))
        return np.maximum(self._inflation, np.sqrt(repeats)) * influence.std(axis=0, ddof=1), repeats

    def _half_width(self, influence: Array) -> Array:
        """The half-width of the confidence interval of a logarithm, by Student's t."""
        (spread, repeats), count = self._spread(influence), len(influence)
        return np.asarray(stdtrit(count / repeats - 1, (1 + CONFIDENCE) / 2) * spread / np.sqrt(count))

    @property
    def independent_units(self) -> float:
        """The number of independent dates, or members, that the sample is worth for sigma_b."""
        return float(len(self._sums) / np.median(self._spread(self._influence(0))[1]))

    def close_dates(self) -> list[str]:
        """A warning if the dates lie close together, and are too few to tell how far they repeat."""
        days = {time[: len("2000-01-01")] for time in self._dates}
        if len(days) == len(self._dates) or len(days) >= FEWEST_DATES:
            return []
        return [
            f"The {len(self._dates)} times lie on only {len(days)} days. They share their weather, so the "
            "intervals hold for those days, and are too narrow for a season."
        ]

    def intervals(self, sigma: xr.Dataset, length: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
        """The intervals of sigma_b and of length-scales, over (bound, level)."""
        gradient = (self._influence(1) + self._influence(2)) / 2
        results = []
        for centre, influence, title in (
            (sigma, self._influence(0), "sigma_b"),
            (length, self._influence(0) - gradient, "the length-scale"),
        ):
            factors = np.exp(np.outer([-1, 1], self._half_width(influence / 2)))
            what = f"95% confidence interval of {title} of {{}}, from the variation between {self.unit}s"
            group = self._fields(("bound",), factors, what, None if centre is sigma else "m")
            for name, variable in group.data_vars.items():
                variable.values *= centre[name].values
            results.append(group)
        return results[0], results[1]

    def needed(self, precision: float) -> xr.Dataset:
        """How many more units would narrow sigma_b's interval to plus or minus ``precision``."""
        count = len(self._sums)
        spread = self._spread(self._influence(0) / 2)[0]
        sizes = np.unique(np.r_[count : count + 200, np.geomspace(count, 1e7, 2000)].astype(int)).clip(2)
        widths = stdtrit(sizes - 1, (1 + CONFIDENCE) / 2) / np.sqrt(sizes)
        enough = np.searchsorted(-widths, -ratio(np.log1p(precision), spread, np.inf)).clip(
            max=sizes.size - 1
        )
        what = f"further {self.unit}s needed to know sigma_b of {{}} within {precision:.1%}"
        return self._fields((), sizes[enough] - count + 0 * spread, what, "1").assign_attrs(
            unit=self.unit, precision=precision
        )

    def convergence(self) -> xr.Dataset:
        sums = np.cumsum([record.weight * record.statistics for record in self._records], axis=0)
        sigma = np.sqrt(variances(sums, self._b.torus)[0])
        group = self._fields(("samples",), sigma, "standard deviation of {} in the first samples", None)
        return group.assign_coords(
            samples=described("samples", np.arange(1, len(sums) + 1), "number of samples", "1")
        )

    def sigma(self) -> xr.Dataset:
        values = np.sqrt(variances(self._sums.sum(axis=0), self._b.torus)[0])
        return self._fields((), values, "standard deviation of {} over the samples' grid points", None)

    def shape(self) -> tuple[xr.Dataset, xr.Dataset]:
        """Skewness and excess kurtosis of one forecast's error, over all points.

        A sample is Σ c x over forecasts, so its cumulants are theirs times Σ c³ and Σ c⁴.
        A plain difference has no skewness to show.
        """
        n = np.array([max(record.contrast, 1) for record in self._records], float)
        third, fourth = ((n**p + (-1) ** p * n) / (n * (n + 1)) ** (p / 2) for p in (3, 4))
        sums = np.array([record.weight * record.statistics for record in self._records])
        points = sums[:, :, 5]
        variance = ratio(sums[:, :, 0].sum(axis=0), points.sum(axis=0))
        skewness = ratio(third @ sums[:, :, 3], third**2 @ points * variance**1.5, np.nan)
        kurtosis = ratio(
            (sums[:, :, 4] - 3 * variance**2 * points).sum(axis=0), fourth @ points * variance**2, np.nan
        )
        return self._fields((), skewness, "skewness of the errors of {}", "1"), self._fields(
            (), kurtosis, "excess kurtosis of the errors of {}", "1"
        )

    def outliers(self) -> list[str]:
        """Warnings of dates, and of members within a date, whose spread is far from the rest."""

        def member(record: Record) -> str:
            return f"Member {record.member} of {record.time}" + (
                ", or the one before it," if record.contrast < 2 else ""
            )

        found = self._far(list(self._dates.values()), lambda record: f"The date {record.time}")
        for records in self._dates.values():
            found += self._far([[record] for record in records], member)
        if len(found) > MOST_OUTLIERS:
            found[MOST_OUTLIERS:] = [
                f"{len(found) - MOST_OUTLIERS} more members or dates are far from the rest."
            ]
        return found

    def _far(self, groups: list[list[Record]], label: Callable[[Record], str]) -> list[str]:
        if len(groups) < 3:
            return []
        variance = variances(np.array([summed(group) for group in groups]), self._b.torus)[0]
        relative = ratio(variance, np.median(variance, axis=0), 1.0)
        steady = [name for name in self._b.variables if not describe(name).patchy]
        if not (names := [name for name in steady if not is_surface(name)] or steady):
            return []
        sizes = np.sqrt([np.median(relative[:, self._rows[name]], axis=1) for name in names]).T
        found = []
        for group, size in zip(groups, sizes, strict=True):
            if not 1 / OUTLIER**2 < size[worst := np.abs(np.log(size + 1e-30)).argmax()] < OUTLIER:
                found.append(
                    f"{label(group[0])} is far from the rest: its spread in {names[worst]} is "
                    f"{size[worst]:.2g} times the median."
                )
        return found
