"""Sorting the columns of forecasts into classes: the operators δ of Montmerle and Berre's section 2.1."""

import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bstats.arrays import Array
from bstats.classes import masks
from bstats.classes.control import moved
from bstats.classes.rules import COMPARISONS, MIXED, Condition, Rule, Rules, in_words, parsed_rule
from bstats.errors import InputError, nearest
from bstats.forecasts.catalogue import Forecast, rain
from bstats.forecasts.selection import Selection
from bstats.forecasts.selection.labels import check_units
from bstats.geometry.windows import Window
from bstats.sampling.job import CONTROL


@dataclass(frozen=True)
class Classifier:
    """Sorts columns into classes.

    A column is in the first class whose rule it meets. In a pair of forecasts, it must be so in both.
    """

    rules: dict[str, Rule]
    selection: Selection
    corrected: bool  # whether masks are ours, whose bias is undone, or Montmerle and Berre's
    rain_measure: rain.Measure | None  # by which rain is told, if a rule needs it
    control: bool = False  # whether each class has a control, with its masks moved

    @classmethod
    def of(
        cls,
        given: Rules,
        selection: Selection,
        forecasts: list[Forecast],
        every: list[Forecast],
        corrected: bool,
        rain_field: str | None = None,
    ) -> "Classifier":
        """The classifier for some ``forecasts``. ``every`` has their other leads, for accumulated rain.

        Rain is told by ``rain_field`` if the forecasts have it, and else by the best that they have.
        """
        needs_rain = any(re.search(r"(^|&)\s*rain\s*($|[&<>])", text) for text in in_words(given).values())
        measure = rain.attach(forecasts, every, rain_field) if needs_rain else None
        threshold = measure.threshold if measure else 0.0
        rules = {name: parsed_rule(rule, selection.grid, threshold) for name, rule in given.items()}
        for condition in (c for rule in rules.values() if isinstance(rule, tuple) for c in rule):
            for forecast in forecasts:
                _require(condition, forecast, selection)
            check_units(forecasts, [condition.name])
        return cls(rules, selection, corrected, measure)

    @property
    def rain_rule(self) -> dict[str, Any] | None:
        """The field and unit by which rain is told, and the threshold of the first class that asks for it."""
        if (measure := self.rain_measure) is None:
            return None
        conditions = (c for rule in self.rules.values() if isinstance(rule, tuple) for c in rule)
        threshold = next(c.threshold for c in conditions if c.name == rain.KEY[0])
        return {
            "field": measure.field,
            "measure": measure.title,
            "unit": measure.unit,
            "threshold": threshold,
        }

    @property
    def moving(self) -> bool:
        """Whether the classes depend on the forecast."""
        return any(isinstance(rule, tuple) and len(rule) for rule in self.rules.values())

    @property
    def names(self) -> tuple[str, ...]:
        names = (*self.rules, MIXED) if self.moving else tuple(self.rules)
        return names + tuple(name + CONTROL for name in names if self.control)

    def labels(self, forecast: Forecast) -> Array:
        """The number of each column's class; -1 for none, and -2 where a field is missing."""
        shape, loaded = self.selection.grid.shape, {}
        labels = np.full(shape, -1, np.int16)
        for number, rule in enumerate(self.rules.values()):
            inside = np.ones(shape, bool) if isinstance(rule, tuple) else rule
            for condition in rule if isinstance(rule, tuple) else ():
                if (key := condition[:2]) not in loaded:
                    column = rain.Combination(tuple(item.source for item in condition.fields(forecast)))
                    loaded[key] = self.selection.cut.take(column.read())
                labels[np.isnan(loaded[key]) & (labels == -1)] = -2
                inside &= COMPARISONS[condition.comparison](loaded[key], condition.threshold)
            labels[inside & (labels == -1)] = number
        return labels

    def windows(self, labels: Mapping[Forecast, Array], domain: Window) -> dict[str, tuple[Window, float]]:
        """The window and share of the domain of each class that is present in a sample."""
        first, last = labels[forecast := next(iter(labels))], labels[list(labels)[-1]]
        areas = {name: (first == number) & (last == number) for number, name in enumerate(self.rules)}
        areas[MIXED] = (first != last) & (np.minimum(first, last) > -2)
        areas = {name: area for name, area in areas.items() if area.any()}
        if self.control and areas:
            seed = zlib.crc32(f"{forecast.when} {forecast.member} {list(labels)[-1].member}".encode())
            areas |= {name + CONTROL: area for name, area in moved(areas, domain.taper, seed).items()}
        window = masks.interior if self.corrected else masks.blurred
        return {name: (window(area, domain), float(area.mean())) for name, area in areas.items()}


def _require(condition: Condition, forecast: Forecast, selection: Selection) -> None:
    if not (fields := condition.fields(forecast)):
        where = "" if condition.level is None else f" on level {condition.level:g}"
        advice = nearest(condition.name, sorted({key[0] for key in forecast.fields}))
        raise InputError(f"{forecast}: has no field '{condition.name}'{where} to classify by. {advice}")
    for item in fields:
        if problem := selection.mismatch(item):
            raise InputError(f"{item.source.path}: {problem}")
