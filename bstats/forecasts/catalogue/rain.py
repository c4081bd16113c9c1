"""Where it rains in a forecast, from the best field that its files offer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError, listing
from bstats.forecasts.catalogue.forecast import Forecast, grouped, hours, paths_of
from bstats.formats.fields import LEVEL_TYPES, SURFACE, Field, Source
from bstats.messages import log
from bstats.physics import STANDARD_PRESSURE
from bstats.variables import TABLE

KEY = ("rain", SURFACE, 0.0)


class Measure(NamedTuple):
    title: str
    variable: str
    threshold: float
    unit: str
    field: str = ""  # the one of its names that the forecasts have

    @property
    def names(self) -> tuple[str, ...]:
        return self.variable, *TABLE[self.variable].akin


MIXING_RATIO = Measure("the mass-weighted column mean of rain mixing ratio", "rwmr", 0.1, "g/kg")
REFLECTIVITY = Measure("the column maximum of reflectivity", "refc", 15.0, "dBZ")
RATE = Measure("precipitation rate", "prate", 0.1, "mm/h")
AMOUNT = Measure("accumulated precipitation, differenced in time", "tp", 0.1, "mm/h")


@dataclass(frozen=True, slots=True)
class Combination:
    """A weighted sum of fields or, without weights, their maximum. Missing values take no part."""

    converts = False

    sources: tuple[Source, ...]
    weights: tuple[float, ...] | None = None

    @property
    def format(self) -> str:
        return self.sources[0].format

    @property
    def path(self) -> str:
        return self.sources[0].path

    def unconverted(self) -> "Combination":
        return self

    def read(self, compact: bool = False) -> Array:
        total = None
        for number, source in enumerate(self.sources):
            values = source.read() * (1.0 if self.weights is None else self.weights[number])
            if total is None:
                total = values
            elif self.weights is None:
                total = np.fmax(total, values)
            else:
                total = np.where(np.isnan(total), values, total + np.nan_to_num(values))
        assert total is not None
        return total


Rain = dict[Forecast, tuple[Field, Combination]]  # the field that it is made from, and the measure


def named(forecast: Forecast, name: str) -> list[Field]:
    """A forecast's fields of one name, on the type of level that has most of them."""
    fields = [item for item in forecast.fields.values() if item.kind.name == name]
    if not fields:
        spares = [item for item in forecast.spares if item.kind.name == name]
        fields = [f for f in spares if any(f.kind.grid == own.kind.grid for own in forecast.fields.values())][
            :1
        ]
    return max(grouped(fields, lambda item: item.kind.level_type).values(), key=len, default=[])


def _column_mean(fields: list[Field]) -> Combination:
    """The column's mean mixing ratio ∫ r dp / ps in g/kg, for a surface pressure of 1013.25 hPa."""
    if fields[0].kind.level_type not in LEVEL_TYPES:
        return Combination(tuple(f.source for f in fields), (1e3 / len(fields),) * len(fields))
    fields = sorted(fields, key=lambda f: f.kind.nominal_pressure)
    p = np.array([f.kind.nominal_pressure for f in fields])
    top = max(1.5 * p[0] - 0.5 * p[1], 0.0) if p.size > 1 else 0.0
    bounds = np.r_[top, (p[1:] + p[:-1]) / 2, max(STANDARD_PRESSURE, p[-1])]
    return Combination(tuple(f.source for f in fields), tuple(1e3 * np.diff(bounds) / bounds[-1]))


def _period_start(item: Field) -> datetime | None:
    """When an amount's sum began: at the start of its run, unless it states a period."""
    period = item.kind.accumulation or item.lead
    return None if item.valid is None or period is None else item.valid - period


def _has_grown(before: Field, now: Field) -> bool:
    """Whether ``now`` can be a running total that holds ``before``: it is nowhere less, but for rounding."""
    earlier, later = before.source.read(), now.source.read()
    slack = 0.05 + 0.01 * np.nan_to_num(earlier).max()
    return earlier.shape == later.shape and not (later < earlier - slack).any()


def _mean_rate(now: Field, before: Field | None) -> tuple[Combination | None, bool]:
    """The rate in mm/h over the last known period, and whether a seeming total is of that period alone."""
    period = now.kind.accumulation or now.lead
    gap = now.valid - before.valid if before and before.valid and now.valid else None
    if before and gap:
        same_start = _period_start(now) == _period_start(before)
        if same_start or now.kind.accumulation is None:
            if _has_grown(before, now):
                return Combination((now.source, before.source), (1 / hours(gap), -1 / hours(gap))), False
            return Combination((now.source,), (1 / hours(gap),)), same_start
    return Combination((now.source,), (1 / hours(period),)) if period else None, False


def _mean_rates(forecasts: list[Forecast], name: str) -> Rain:
    """The mean rain rates of forecasts that are in order of time.

    A restarted run may carry on the total of the run before.
    """
    amounts = {f: fields[0] for f in forecasts if (fields := named(f, name))}
    ends = {(f.valid, f.member): item for f, item in amounts.items() if f.lead}
    rates: Rain = {}
    fallen: list[Field] = []
    for run in grouped(amounts, lambda f: (f.start, f.member)).values():
        before = ends.get((run[0].start, run[0].member))
        for step, forecast in enumerate(run):
            rate, is_interval = _mean_rate(now := amounts[forecast], before)
            if rate:
                rates[forecast] = now, rate
            if is_interval:
                fallen.append(now)
            if rate and is_interval and step == 1:  # then so is the first amount
                rates[run[0]] = amounts[run[0]], replace(rate, sources=(amounts[run[0]].source,))
            before = now
    for first, second, *_ in [
        run for run in grouped(forecasts, lambda f: (f.start, f.member)).values() if run[1:]
    ]:
        if second in rates and not first.lead:
            rates.setdefault(first, rates[second])  # nothing has fallen yet, so the first period stands in
    if fallen:
        log.warning(
            "%s: %s falls from one time to the next, so there it is no running total, and is taken as the "
            "amount since the time before.",
            *(paths_of(fallen), name),
        )
    return rates


def _measured(measure: Measure, name: str, forecasts: list[Forecast]) -> Rain:
    if measure is AMOUNT:
        return _mean_rates(forecasts, name)
    return {f: (fields[0], _instant(measure, fields)) for f in forecasts if (fields := named(f, name))}


def attach(
    forecasts: Sequence[Forecast], neighbours: Sequence[Forecast] = (), first: str | None = None
) -> Measure:
    """Give each forecast the field ``KEY``, in the measure's unit.

    ``neighbours`` are other leads. The field named ``first`` is tried before the better ones.
    """
    every = sorted(dict.fromkeys([*forecasts, *neighbours]), key=lambda f: (f.valid is not None, f.valid))
    partial = ""
    for measure in sorted((MIXING_RATIO, REFLECTIVITY, RATE, AMOUNT), key=lambda one: first not in one.names):
        for name in sorted(measure.names, key=lambda one: one != first):
            made = _measured(measure, name, every)
            if lacking := [forecast for forecast in forecasts if forecast not in made]:
                if not partial and any(named(forecast, name) for forecast in every):
                    partial = f" {lacking[0]} lacks a usable {name}."
                continue
            for forecast in forecasts:
                item, source = made[forecast]
                kind = replace(item.kind, name=KEY[0], level_type=SURFACE, level=0.0)
                forecast.fields[KEY] = replace(item, kind=kind, source=source)
            log.info("Rain is told by %s (%s), in %s.", measure.title, name, measure.unit)
            return measure._replace(field=name)
    names = listing(sorted({key[0] for key in forecasts[0].fields}), 15)
    raise InputError(
        f"{listing(forecasts[0].paths, 2)}: there is no field to tell rain by; found {names}.{partial} Give "
        "rain mixing ratio (rwmr), reflectivity (refc), precipitation rate (prate) or accumulated "
        "precipitation (tp), or use a mask file."
    )


def _instant(measure: Measure, fields: list[Field]) -> Combination:
    if measure is MIXING_RATIO:
        return _column_mean(fields)
    if measure is RATE:
        return Combination((fields[0].source,), (3600.0,))
    return Combination(tuple(item.source for item in fields))
