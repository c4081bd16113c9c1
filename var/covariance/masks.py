"""Where a class applies in an analysis: by a file, by a radar, or by its own rule in the background."""

import os
import re
from dataclasses import replace

import numpy as np

from bstats.arrays import Array
from bstats.classes.classifier import Classifier
from bstats.errors import InputError
from bstats.forecasts.catalogue import Forecast
from bstats.forecasts.catalogue.rain import REFLECTIVITY
from bstats.forecasts.state import State
from bstats.forecasts.state.planes import Plane, read_plane
from bstats.messages import log, quietly
from bstats.paths import existing
from bstats.store.b import B
from var.observations.echoes import rain_field
from var.observations.radar.mask import rain_mask
from var.observations.radar.volume import volume_format

BACKGROUND, REST = "background", "rest"


def is_word(source: Plane, word: str) -> bool:
    return isinstance(source, str) and source == word


def _rain(b: B, threshold: float | None, state: State, neighbours: list[Forecast]) -> Array:
    """Where the background rains: by the field and the threshold that B was measured with, if it has both."""
    recorded = b.setup.rain or {}
    amount, measure = rain_field(state, neighbours, recorded.get("field"))
    if threshold is None and recorded.get("field") in measure.names:
        threshold = recorded["threshold"]
    elif threshold is None and recorded:
        log.warning(
            "%s was measured where %s exceeded %g %s, which the background cannot tell. It is taken to rain "
            "where %s exceeds %g %s; see --mask-threshold.",
            *(b.name, recorded["field"], recorded["threshold"], recorded["unit"]),
            *(measure.field, measure.threshold, measure.unit),
        )
    return np.asarray(amount > (measure.threshold if threshold is None else threshold), float)


def _by_its_rule(b: B, state: State, neighbours: list[Forecast]) -> Array:
    """The background's columns that would be sorted into B's class, with the earlier classes taken out."""
    names, recorded = list(b.setup.rules), b.setup.rain or {}
    number = names.index(str(b.setup.class_name))
    rules = {name: b.setup.rules[name] for name in names[: number + 1]}
    forecast = replace(state.forecast, fields=dict(state.forecast.fields))
    others = [other for other in neighbours if other is not state.forecast]
    with quietly():
        classifier = Classifier.of(rules, state.selection, [forecast], others, True, recorded.get("field"))
    if (measure := classifier.rain_measure) and recorded.get("field") not in measure.names:
        raise InputError(
            f"{state.forecast}: has no {recorded.get('field')}, by which the class of {b.name} tells rain. "
            "Give --mask a file."
        )
    log.info(
        "The class '%s' is where the background meets its rule, %s.", names[number], rules[names[number]]
    )
    return np.asarray(classifier.labels(forecast) == number, float)


def _is_plain_rain(b: B) -> bool:
    """Whether B's class is the first, and is just where it rains; or has no rule, so that rain must do."""
    rules, name = b.setup.rules, b.setup.class_name
    return name not in rules or (
        name == next(iter(rules)) and bool(re.fullmatch(r"rain(>[^&=]*)?", rules[name]))
    )


def class_mask(
    b: B, source: Plane, threshold: float | None, state: State, neighbours: list[Forecast]
) -> Array:
    """The mask (y, x), from 0 to 1, of the class that has this B."""
    if is_word(source, BACKGROUND):
        if threshold is None and not _is_plain_rain(b):
            return _by_its_rule(b, state, neighbours)
        return _rain(b, threshold, state, neighbours)
    if isinstance(source, str | os.PathLike) and volume_format(path := existing(source, "a mask")):
        recorded = b.setup.rain or {}
        if threshold is None and recorded.get("field") in REFLECTIVITY.names:
            threshold = recorded["threshold"]
        return rain_mask(path, state.grid, threshold)
    return read_plane(source, state.grid, threshold)
