"""The rules that define classes of columns, as users write them."""

import operator
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.forecasts.catalogue import Forecast, rain
from bstats.forecasts.state.planes import Plane, read_plane
from bstats.formats.fields import Field
from bstats.geometry.grid import Grid

Classes = str | Sequence[str] | Mapping[str, Any]  # a mapping may also hold masks, as xarray objects
Rules = Mapping[str, Plane]  # each in words, or a mask

MIXED, REST = "mixed", "rest"

COMPARISONS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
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


def parsed_rule(text: Plane, grid: Grid, rain_threshold: float) -> Rule:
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
