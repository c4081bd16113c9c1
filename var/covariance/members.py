"""An ensemble's perturbations at the time of an analysis."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from bstats.arrays import Array, has_gaps, ratio
from bstats.compute.parallel import SERIAL, Threads
from bstats.covariance.layout import Layout
from bstats.errors import InputError, listing
from bstats.forecasts.catalogue import Catalogue, Forecast
from bstats.forecasts.catalogue.starts import join_starts, together
from bstats.forecasts.selection import Selection, Unit
from bstats.forecasts.selection.screening import fingerprints
from bstats.forecasts.state import State, host_selection
from bstats.messages import log
from bstats.variables import is_surface

WORTH_KEEPING = 50_000_000  # values: a larger ensemble is read again when it is needed again


def keep_time(catalogue: Catalogue, like: Forecast, what: str, time_lagged: bool | None = None) -> None:
    """Keep the forecasts that are valid with another; of several leads, the shortest.

    For an ensemble, ``time_lagged`` is the user's switch. All leads of a time-lagged one are kept.
    """
    found = [f for f in catalogue.forecasts if like.valid is None or f.valid in (None, like.valid)]
    if not found:
        times = listing(sorted({str(forecast.valid) for forecast in catalogue.forecasts}), 4)
        raise InputError(
            f"{listing(catalogue.forecasts[0].paths, 2)}: the {what} is valid at {times}, and the "
            "background at "
            f"{like.valid}. Give forecasts of that time."
        )
    if time_lagged is not None:
        join_starts(found, time_lagged)
    catalogue.forecasts, *others = together(found)
    if others:
        log.warning("The %s has several times or leads; %s is used.", what, catalogue.forecasts[0].when)


def centre(values: Array) -> None:
    """Turn the members' values (member, ...) into deviations from their mean, in place.

    A missing value becomes zero. The others grow, so that the variance is that of those which are there.
    """
    if not has_gaps(values):
        values[1:] -= values[0]  # so that members which agree get exactly zero
        values[0] = 0
        values -= values.mean(axis=0)
        return
    known = ~np.isnan(values)
    count = known.sum(axis=0)
    values[~known] = 0
    values -= ratio(values.sum(axis=0), count)
    values *= known * np.sqrt(ratio(len(values) - 1.0, np.maximum(count - 1, 0)))


@dataclass(frozen=True)
class Members:
    forecasts: list[Forecast]
    selection: Selection
    pressure: Array | None = None  # of the levels that they are brought to
    kept: Mapping[Unit, dict[str, Array]] | None = None  # the deviations, if they are in memory
    _reported: set[Forecast] = field(default_factory=set, compare=False)

    @classmethod
    def like(
        cls,
        catalogue: Catalogue,
        state: State,
        variables: tuple[str, ...],
        pool: Threads,
        time_lagged: bool = False,
    ) -> "Members":
        """The members valid with a state, on its grid and levels."""
        keep_time(catalogue, state.forecast, "ensemble", time_lagged)
        if len(catalogue.forecasts) < 2:
            raise InputError(f"{catalogue.forecasts[0]}: is the ensemble's only member. Give two or more.")
        selection = host_selection(catalogue, state, variables)
        fingerprints(catalogue, selection, pool)
        if absent := [name for name in variables if name not in selection.variables]:
            raise InputError(
                f"{catalogue.forecasts[0]}: the ensemble lacks {listing(absent)}. Give members with all "
                f"of {listing(variables)}."
            )
        return cls(catalogue.forecasts, selection, state.pressure if selection.onto else None)

    @property
    def layout(self) -> Layout:
        return Layout(self.selection.variables, len(self.selection.levels))

    @property
    def reached(self) -> Array:
        """Which rows the members speak of. Above their top and below their lowest level, they say nothing."""
        layout, aloft = self.layout, ~self.selection.unreached
        return np.concatenate([[True] if is_surface(name) else aloft for name in layout.variables])

    def at_time(self, every: list[Forecast], valid: datetime | None) -> "Members | None":
        """The same members of the same runs at another time; None if none of them is among ``every``."""
        starts = {f.start for f in self.forecasts}
        found = {(f.start, f.member): f for f in every if f.valid == valid and f.start in starts}
        if not found:
            return None
        if absent := [f for f in self.forecasts if (f.start, f.member) not in found]:
            raise InputError(
                f"{absent[0]}: this member is missing at {valid}. Give all members at each time."
            )
        forecasts = [found[f.start, f.member] for f in self.forecasts]
        for forecast in forecasts:
            if fault := self.selection.fault(forecast):
                raise InputError(f"{fault} Give the same fields at each time.")
        return Members(forecasts, self.selection, self.pressure)

    def _read(self, units: list[Unit], pool: Threads) -> dict[Unit, dict[str, Array]]:
        """Read some units of all members, one member after another, as files are quickest to read."""
        members = pool.map(
            lambda f: [self.selection.read(f, unit, self.pressure) for unit in units], self.forecasts
        )
        result = {}
        for unit, fields in zip(units, zip(*members, strict=True), strict=True):
            result[unit] = {name: np.stack([one.pop(name) for one in fields]) for name in list(fields[0])}
            for name, stack in result[unit].items():
                self._report_gaps(name, unit[1], stack)
                centre(stack)
                if not is_surface(name) and self.selection.unreached[unit[1]]:
                    stack[:] = 0
        return result

    def _report_gaps(self, name: str, level: int, stack: Array) -> None:
        """Warn of each member that lacks a whole field, the first time that it is seen to."""
        for place in np.flatnonzero(np.isnan(stack[:, 0, 0])):
            if (forecast := self.forecasts[place]) not in self._reported and np.isnan(stack[place]).all():
                self._reported.add(forecast)
                where = "" if is_surface(name) else f" at {self.selection.levels.labels[level]}"
                log.warning(
                    "%s: %s is missing%s. In this member's gaps, the others give the spread.",
                    *(forecast, name, where),
                )

    def in_memory(self, pool: Threads) -> "Members":
        """The members with all their deviations read, unless those are too many."""
        size = len(self.forecasts) * self.layout.size * self.selection.grid.nx * self.selection.grid.ny
        return self if size > WORTH_KEEPING else replace(self, kept=self._read(self.selection.units, pool))

    def deviations(self, unit: Unit) -> dict[str, Array]:
        """The members' deviations (member, y, x) from their mean; zero on levels that they do not reach."""
        return (self.kept or self._read([unit], SERIAL))[unit]
