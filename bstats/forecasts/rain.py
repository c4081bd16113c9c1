"""Where it rains in a forecast, from the best field that its files offer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError, listing
from bstats.forecasts.catalogue import Forecast, grouped, hours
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

    sources: tuple[Source, ...]
    weights: tuple[float, ...] | None = None

    @property
    def format(self) -> str:
        return self.sources[0].format

    @property
    def path(self) -> str:
        return self.sources[0].path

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


def named(forecast: Forecast, name: str) -> list[Field]:
    """A forecast's fields of one name, on the type of level that has most of them."""
    groups = grouped(
        (f for f in forecast.fields.values() if f.kind.name == name), lambda f: f.kind.level_type
    )
    return max(groups.values(), key=len, default=[])


def _column_mean(fields: list[Field]) -> Combination:
    """∫ r dp / ps, in g/kg, with the layers of a surface pressure of 1013.25 hPa."""
    if fields[0].kind.level_type not in LEVEL_TYPES:
        return Combination(tuple(f.source for f in fields), (1e3 / len(fields),) * len(fields))
    fields = sorted(fields, key=lambda f: f.kind.nominal_pressure)
    p = np.array([f.kind.nominal_pressure for f in fields])
    top = max(1.5 * p[0] - 0.5 * p[1], 0.0) if p.size > 1 else 0.0
    bounds = np.r_[top, (p[1:] + p[:-1]) / 2, max(STANDARD_PRESSURE, p[-1])]
    return Combination(tuple(f.source for f in fields), tuple(1e3 * np.diff(bounds) / bounds[-1]))


def _mean_rates(run: list[Forecast], name: str) -> dict[Forecast, tuple[Field, Combination]]:
    """mm/h since the lead before, for each forecast of one member's run."""
    rates, before = {}, None
    for forecast in run:
        if not (fields := named(forecast, name)):
            continue
        now = fields[0]
        period = now.kind.accumulation or forecast.lead
        start = forecast.valid - period if forecast.valid and period else None
        if before and forecast.valid and start == before[1] and before[0].valid:
            gap = hours(forecast.valid - before[0].valid)
            rates[forecast] = now, Combination((now.source, before[0].source), (1 / gap, -1 / gap))
        elif period:
            rates[forecast] = now, Combination((now.source,), (1 / hours(period),))
        if period or forecast.lead is None:
            before = now, start
    first = run[0]
    if len(run) > 1 and first not in rates and run[1] in rates and first.lead in (None, timedelta(0)):
        rates[first] = rates[run[1]]  # nothing has fallen yet, so the first period stands in
    return rates


def attach(forecasts: Sequence[Forecast], neighbours: Sequence[Forecast] = ()) -> Measure:
    """Give each forecast the field ``KEY``, in the measure's unit. ``neighbours`` are other leads."""
    every = sorted(dict.fromkeys([*forecasts, *neighbours]), key=lambda f: (f.valid is not None, f.valid))
    partial = ""
    for measure in (MIXING_RATIO, REFLECTIVITY, RATE, AMOUNT):
        for name in measure.names:
            found = {f: fields for f in every if (fields := named(f, name))}
            if measure is AMOUNT:
                runs = grouped(every, lambda f: (f.start, f.member)).values()
                made = {f: rate for run in runs for f, rate in _mean_rates(run, name).items()}
            else:
                made = {f: (fields[0], _instant(measure, fields)) for f, fields in found.items()}
            if lacking := [forecast for forecast in forecasts if forecast not in made]:
                partial = partial or (f" {lacking[0]} lacks a usable {name}." if found else "")
                continue
            for forecast in forecasts:
                item, source = made[forecast]
                kind = replace(item.kind, name=KEY[0], level_type=SURFACE, level=0.0)
                forecast.fields[KEY] = replace(item, kind=kind, source=source)
            log.info("Rain is told by %s (%s), in %s.", measure.title, name, measure.unit)
            return measure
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
