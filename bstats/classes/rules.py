"""Classes of columns, such as rain and clear air, each with a B of its own."""

import operator
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError, nearest
from bstats.forecasts.catalogue import Forecast, rain
from bstats.forecasts.selection import Selection
from bstats.forecasts.selection.labels import check_units
from bstats.forecasts.state.planes import Plane, read_plane
from bstats.formats.fields import Field
from bstats.geometry.grid import Grid
from bstats.geometry.windows import Window, rise
from bstats.lazy import ndimage

Classes = str | Sequence[str] | Mapping[str, Any]  # a mapping may also hold masks, as xarray objects
Rules = Mapping[str, Plane]  # each in words, or a mask

MIXED, REST = "mixed", "rest"
EDGE_RAMP = 5  # points over which a class's window rises from its edge

_COMPARISONS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
_CONDITION = re.compile(
    r"\s*([\w.]+)\s*(?:@\s*([\d.]+))?\s*(>=|<=|>|<)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*", re.I
)


class Condition(NamedTuple):
    name: str
    level: float | None  # in hPa on pressure levels; None: the column's maximum
    comparison: str
    threshold: float

    def fields(self, forecast: Forecast) -> list[Field]:
        if self.level is None:
            return rain.named(forecast, self.name)
        same = [item for item in forecast.fields.values() if item.kind.name == self.name]
        return [
            f for f in same if f.kind.level == self.level * (100 if f.kind.level_type == "pressure" else 1)
        ]


Rule = tuple[Condition, ...] | Array  # all conditions hold, which no conditions always do; or a fixed mask


def _named_rules(classes: Classes) -> list[tuple[str, Plane]]:
    if isinstance(classes, Mapping):
        as_text = str | os.PathLike
        return [(n.strip(), str(x).strip() if isinstance(x, as_text) else x) for n, x in classes.items()]
    parts = [text.partition("=") for text in ([classes] if isinstance(classes, str) else classes)]
    return [(name.strip(), rule.strip()) for name, _, rule in parts]


def in_words(rules: Rules) -> dict[str, str]:
    return {name: rule if isinstance(rule, str) else "a mask in memory" for name, rule in rules.items()}


def definitions(classes: Classes, rain_threshold: float | None = None) -> Rules:
    """Each class's name and rule, in order."""
    found: dict[str, Plane] = {}
    for name, rule in _named_rules(classes):
        text = in_words({name: rule})[name]
        item = f"{name}={text}".rstrip("=")
        wet = "rain" if rain_threshold is None else f"rain>{rain_threshold}"
        new: dict[str, Plane] = {"rain": wet, "clear": REST} if item == "rain" else {name: rule}
        if not all(in_words(new).values()) or not all(re.fullmatch(r"[\w-]+", key) for key in new):
            raise InputError(
                f"--classes takes 'rain' or NAME=RULE, with a name of letters and digits; got '{item}'. "
                "Rules are such as 'refc>35', 'r@925>0.97 & t@925>273', a mask file, or 'rest'."
            )
        if taken := new.keys() & {*found, MIXED}:
            raise InputError(f"--classes: the name '{taken.pop()}' is taken. Give each class its own.")
        found |= new
    return found


@dataclass(frozen=True)
class Classifier:
    """A column is in the first class whose rule it meets; in a pair, if it is so in both forecasts."""

    rules: dict[str, Rule]
    selection: Selection
    corrected: bool

    @classmethod
    def of(
        cls,
        given: Rules,
        selection: Selection,
        forecasts: list[Forecast],
        every: list[Forecast],
        corrected: bool,
    ) -> "Classifier":
        """``every`` also holds the forecasts that are not used, between which rain may be differenced."""
        needs_rain = any(re.search(r"(^|&)\s*rain\s*($|[&<>])", text) for text in in_words(given).values())
        threshold = rain.attach(forecasts, every).threshold if needs_rain else 0.0
        rules = {name: _rule(rule, selection.grid, threshold) for name, rule in given.items()}
        for condition in (c for rule in rules.values() if isinstance(rule, tuple) for c in rule):
            for forecast in forecasts:
                _require(condition, forecast, selection)
            check_units(forecasts, [condition.name])
        return cls(rules, selection, corrected)

    @property
    def moving(self) -> bool:
        """Whether the classes depend on the forecast."""
        return any(isinstance(rule, tuple) and len(rule) for rule in self.rules.values())

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.rules, MIXED) if self.moving else tuple(self.rules)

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
                inside &= _COMPARISONS[condition.comparison](loaded[key], condition.threshold)
            labels[inside & (labels == -1)] = number
        return labels

    def windows(self, labels: Sequence[Array], domain: Window) -> dict[str, tuple[Window, float]]:
        """The window and share of the domain of each class that is present in a sample."""
        first, last = labels[0], labels[-1]
        areas = {name: (first == number) & (last == number) for number, name in enumerate(self.rules)}
        areas[MIXED] = (first != last) & (np.minimum(first, last) > -2)
        return {
            name: (self._window(area, domain), float(area.mean()))
            for name, area in areas.items()
            if area.any()
        }

    def _window(self, area: Array, domain: Window) -> Window:
        if not self.corrected:
            blurred = ndimage.gaussian_filter(area.astype(np.float32), 1.0, mode="nearest", radius=2)
            return Window(domain.taper, stencil=blurred)
        if area.all():
            return domain
        depth = ndimage.distance_transform_edt(area)
        inner = rise(depth, min(2 * depth[area].mean(), EDGE_RAMP))  # a class of slivers has no room for more
        return Window(domain.taper * inner, inner * inner).matched()


def _rule(text: Plane, grid: Grid, rain_threshold: float) -> Rule:
    if not isinstance(text, str):
        return read_plane(text, grid) >= 0.5
    if text == REST:
        return ()
    parts = [f"rain>{rain_threshold}" if part.strip() == "rain" else part for part in text.split("&")]
    if not any(sign in part for part in parts for sign in "<>"):
        return read_plane(text, grid) >= 0.5
    conditions = []
    for part in parts:
        if (match := _CONDITION.fullmatch(part)) is None:
            raise InputError(
                f"--classes: cannot read '{part}'. Write a condition such as refc>35 or r@925>0.97."
            )
        conditions.append(
            Condition(match[1], float(match[2]) if match[2] else None, match[3], float(match[4]))
        )
    return tuple(conditions)


def _require(condition: Condition, forecast: Forecast, selection: Selection) -> None:
    if not (fields := condition.fields(forecast)):
        where = "" if condition.level is None else f" on level {condition.level:g}"
        advice = nearest(condition.name, sorted({key[0] for key in forecast.fields}))
        raise InputError(f"{forecast}: has no field '{condition.name}'{where} to classify by. {advice}")
    for item in fields:
        if problem := selection.mismatch(item):
            raise InputError(f"{item.source.path}: {problem}")
