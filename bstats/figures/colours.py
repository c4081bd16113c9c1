"""Colour scales for shaded fields, from Crameri's perceptually uniform maps."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from matplotlib.colors import BoundaryNorm, Colormap
from matplotlib.ticker import MaxNLocator

from bstats.arrays import Array

DIVERGING, SEQUENTIAL = "vik", "batlowW_r"
# Labelled ratios above 1; a scale has their reciprocals too.
_LADDERS = ((1.05, 1.1, 1.15), (1.1, 1.2, 1.3), (1.25, 1.5, 2), (1.5, 2, 3), (2, 3, 5), (2, 4, 8))


@dataclass(frozen=True)
class Ratios:
    """Limits for factors about 1, where a half is as far from it as two is."""

    ladder: tuple[float, ...]

    @classmethod
    def holding(cls, values: Array) -> "Ratios":
        """Wide enough for the largest factor, and for most of the small ones."""
        positive = np.append(values[values > 0], 1.0)
        reach = max(positive.max(), 1 / np.percentile(positive, 10))
        return cls(next((ladder for ladder in _LADDERS if reach <= ladder[-1]), _LADDERS[-1]))


@dataclass(frozen=True)
class Pale:
    """Limits for a field under arrows, which keep to the lighter colours."""

    low: float
    high: float


# "diverging" is centred on zero, and "sequential" spans the values.
Limits = tuple[float, float] | Ratios | Pale | str


def about_zero(largest: float | None, factor: float = 1.0) -> Limits:
    """Limits that reach ``largest`` times ``factor``; without it, as far as the values do."""
    return (-largest * factor, largest * factor) if largest else "diverging"


@dataclass(frozen=True)
class ColourScale:
    label: str
    name: str
    bounds: tuple[float, ...]
    ticks: tuple[float, ...]
    beyond: Literal["neither", "both"] = "neither"  # "both": the end colours also stand for values beyond
    depth: float = 1.0  # the share of the colours that is used

    @property
    def colours(self) -> Colormap:
        from cmcrameri import cm

        return cm.cmaps[self.name]

    @property
    def norm(self) -> BoundaryNorm:
        return BoundaryNorm(self.bounds, round(self.depth * self.colours.N))

    def clipped(self, values: Array) -> Array:
        margin = 1e-6 * (self.bounds[-1] - self.bounds[0])
        return np.clip(values, self.bounds[0] + margin, self.bounds[-1] - margin)


def _spanning(values: Array, kind: str) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    if kind == "diverging":
        largest = float(np.abs(finite).max(initial=0)) or 1.0
        return -largest, largest
    if finite.size and np.ptp(finite):
        return float(finite.min()), float(finite.max())
    return 0, float(finite.max(initial=0)) or 1


def _centred_on(marks: Array) -> Array:
    """Bounds that put each mark in the middle of a colour, so that the central one has a neutral band."""
    between = (marks[1:] + marks[:-1]) / 2
    return np.r_[2 * marks[0] - between[0], between, 2 * marks[-1] - between[-1]]


def _of_ratios(label: str, ladder: tuple[float, ...]) -> ColourScale:
    ticks = np.r_[1 / np.array(ladder[::-1]), 1, ladder]
    halves = np.interp(np.arange(2 * ticks.size - 1) / 2, np.arange(ticks.size), np.log(ticks))
    return ColourScale(label, DIVERGING, tuple(np.exp(_centred_on(halves))), tuple(ticks.round(2)), "both")


def colour_scale(values: Array, label: str, limits: Limits) -> ColourScale:
    if isinstance(limits, Ratios):
        return _of_ratios(label, limits.ladder)
    if isinstance(limits, Pale):
        scale = colour_scale(
            values, label, (limits.low, limits.high) if limits.low < limits.high else "sequential"
        )
        return replace(scale, depth=0.6)
    low, high = _spanning(values, limits) if isinstance(limits, str) else limits
    steps = MaxNLocator(16, steps=[1, 2, 2.5, 5, 10], symmetric=low == -high)
    marks = np.asarray(steps.tick_values(low, high))
    if low != -high:
        return ColourScale(label, SEQUENTIAL, tuple(marks), tuple(marks[::2]))
    ticks = marks[(marks.size // 2) % 2 :: 2]
    return ColourScale(label, DIVERGING, tuple(_centred_on(marks)), tuple(ticks))
