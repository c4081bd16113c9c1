"""One twin experiment: a member is the truth, and another is analysed with soundings of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bstats.arrays import Array
from bstats.compute.parallel import Threads
from bstats.forecasts.catalogue import Forecast
from bstats.forecasts.selection import Selection
from bstats.forecasts.state import State
from var.analysis import solve
from var.observations.echoes import rain_field
from var.observations.load import load
from var.observations.simulate import network, observe
from var.verification.candidates import Candidate

WEATHER = ("rain", "clear")


class Case(NamedTuple):
    number: int
    date: int
    truth: Forecast
    background: Forecast
    others: list[Forecast]  # the date's other members
    leads: list[Forecast]  # the background's other leads, which tell its accumulated rain


def cases_of(ensembles: list[list[Forecast]], every: list[Forecast], most: int) -> list[Case]:
    """No two share a member, and they are spread over as many dates as can be."""
    if most < len(ensembles):
        pairs = [(int(date), 0) for date in np.linspace(0, len(ensembles) - 1, most)]
    else:
        firsts = [(n, date) for date, members in enumerate(ensembles) for n in range(0, len(members) - 1, 2)]
        pairs = sorted((date, n) for n, date in sorted(firsts)[:most])
    cases = []
    for number, (date, n) in enumerate(pairs):
        members = ensembles[date]
        truth, background = members[n : n + 2]
        leads = [f for f in every if (f.start, f.member) == (background.start, background.member)]
        cases.append(Case(number, date, truth, background, members[:n] + members[n + 2 :], leads))
    return cases


@dataclass(frozen=True)
class Area:
    """Where errors count."""

    weight: Array  # (y, x), from 0 to 1
    weather: str | None = None  # of WEATHER, in the background
    threshold: float | None = None  # of rain, if it is not its measure's

    def weights(self, background: State, leads: list[Forecast]) -> Array:
        """The truth has no say, as points that it chose would favour whatever moves towards that weather."""
        if self.weather is None:
            return self.weight
        amount, measure = rain_field(background, leads)
        threshold = measure.threshold if self.threshold is None else self.threshold
        return np.asarray(
            self.weight * (amount > threshold if self.weather == "rain" else amount <= threshold)
        )


@dataclass(frozen=True)
class Twins:
    selection: Selection
    candidates: dict[str, Candidate]
    area: Area
    stations: int
    seed: int

    def score(self, case: Case, pool: Threads) -> list[dict[str, Any]]:
        """For each candidate, variable and level: the sums of the weights, and of weighted squared errors."""
        return [row | {"case": case.number, "date": case.date} for row in self._rows(case, pool)]

    def _rows(self, case: Case, pool: Threads) -> Iterator[dict[str, Any]]:
        truth, state = (
            State.load(forecast, self.selection, pool) for forecast in (case.truth, case.background)
        )
        if not (weights := self.area.weights(state, case.leads)).any():
            return
        difference, rng = state.values - truth.values, np.random.default_rng([self.seed, case.number])
        spread = np.sqrt(np.nanmean(difference**2, axis=(1, 2)) / 2)
        table = load(observe(truth, network(truth, self.stations, rng, spread), rng))
        for label, candidate in self.candidates.items():
            settings = candidate.for_twins(case.others, pool)
            result = solve(candidate.b, state, table, settings, pool, case.leads, with_sigma_b=False)
            for name in result._layout.variables:
                errors = zip(
                    difference[state.layout[name]], result._increment[result._layout[name]], strict=True
                )
                for level, (before, increment) in enumerate(errors):
                    yield {
                        "b": label,
                        "variable": name,
                        "level": level,
                        "weight": np.sum(weights * np.isfinite(before)),
                        "background": np.nansum(weights * before**2),
                        "analysis": np.nansum(weights * (before + increment) ** 2),
                    }
