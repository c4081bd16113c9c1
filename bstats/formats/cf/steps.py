"""The even steps of a horizontal axis. The Unified Model's regional grids have them only in the middle."""

from typing import NamedTuple

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError

UNEVEN = 0.02  # of a step: how far a point may lie from its place
MOST_GROWTH = 1.5  # from one step of a stretched rim to the next; a missing row gives 2

Rim = tuple[int, int]  # the points before the even part, and after it


class Axis(NamedTuple):
    lowest: float
    step: float
    size: int
    descends: bool
    rim: Rim


def even_axis(values: Array, name: str, rounding: float) -> Axis:
    """The whole axis if it is even, or else its middle. ``rounding`` is the error of the stored values."""
    rim = (0, 0) if is_even(values, rounding) else _stretched_rim(values, rounding)
    inner = values[rim[0] : values.size - rim[1]]
    if not is_even(inner, rounding):
        steps = np.diff(values)
        raise InputError(
            f"the steps of '{name}' vary from {steps.min():g} to {steps.max():g}. Regrid to even steps."
        )
    step = (inner[-1] - inner[0]) / max(inner.size - 1, 1)
    return Axis(float(min(inner[0], inner[-1])), float(abs(step)), inner.size, bool(step < 0), rim)


def is_even(values: Array, rounding: float) -> bool:
    step = (values[-1] - values[0]) / max(values.size - 1, 1)
    allowed = UNEVEN * abs(step) + min(rounding, 0.25 * abs(step))
    return bool(np.abs(values - values[0] - step * np.arange(values.size)).max() <= allowed)


def _stretched_rim(values: Array, rounding: float) -> Rim:
    """The points outside the finest steps, if those are a third of all and the others grow gradually."""
    steps = np.diff(values) * np.sign(values[-1] - values[0])
    if not (steps > 0).all() or np.abs(np.diff(np.log(steps))).max() > np.log(MOST_GROWTH):
        return 0, 0
    finest = np.flatnonzero(steps <= 1.002 * steps.min() + 2 * rounding)
    return (int(finest[0]), int(steps.size - 1 - finest[-1])) if 3 * finest.size > steps.size else (0, 0)
