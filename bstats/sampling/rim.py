"""The boundary zone, where a model is relaxed towards lateral boundaries that the members share or nearly so.

There the spread falls, or at least loses its short waves, and it does so within a few points. So the zone is
found from the roughness of the samples along each line of points that is parallel to an edge.
"""

from typing import TypeVar

import numpy as np

from bstats.arrays import Array, ratio
from bstats.compute.parallel import Threads
from bstats.constants import CONSTANTS
from bstats.errors import InputError
from bstats.forecasts.selection import Selection, Unit
from bstats.geometry.rim import Rim
from bstats.messages import log
from bstats.sampling.samples import Series, Term, evaluate
from bstats.variables import is_optional, is_surface

T = TypeVar("T")


MOST_PAIRS, MOST_LEVELS = 6, 4  # that are read to find the zone
NARROWEST_DOMAIN, WIDEST_ZONE = 24, 40  # points; nor is it over a quarter of the domain


def choose_rim(width: int | None, series: list[Series], selection: Selection, pool: Threads) -> Rim:
    """The zone that was asked for or else is found, which is reported."""
    grid = selection.grid
    if width is not None and min(grid.shape) - 2 * width < 4:
        raise InputError(
            f"--rim {width} leaves fewer than 4x4 of the {grid.nx}x{grid.ny} points. "
            f"Give at most {(min(grid.shape) - 4) // 2}."
        )
    if width is not None:
        log.info("rim:       %s", f"{width} points, as asked" if width else "none")
        return Rim(width)
    if found := zone_width(_profiles(series, selection, pool)):
        log.info("rim:       %d points are left out, as the spread falls there; --rim changes that", found)
    else:
        log.info("rim:       none, as the spread does not fall at the edges")
    return Rim(found)


def evenly(items: list[T], most: int) -> list[T]:
    """The middles of at most ``most`` equal parts."""
    count = min(most, len(items))
    return [items[(2 * n + 1) * len(items) // (2 * count)] for n in range(count)]


def some_pairs(series: list[Series], most: int) -> list[tuple[Term, Term]]:
    """At most so many pairs of neighbouring terms, which share no forecast and are spread over the sample."""
    return evenly([(one.terms[n], one.terms[n + 1]) for one in series for n in range(0, one.size, 2)], most)


def _profiles(series: list[Series], selection: Selection, pool: Threads) -> Array:
    """The ln roughness (pair of forecasts, side, line), averaged over some levels of each variable."""
    depth = min(min(selection.grid.shape) // 4, WIDEST_ZONE)
    if min(selection.grid.shape) < NARROWEST_DOMAIN:
        return np.zeros((0, 4, depth))
    levels = evenly(list(range(len(selection.levels))), MOST_LEVELS)
    units = [unit for unit in selection.units if unit[1] in levels or is_surface(unit[0])]
    units = [unit for unit in units if not is_optional(unit[0])] or units  # rain has edges of its own

    def of_pair(pair: tuple[Term, Term]) -> Array:
        lines = np.array([profile for unit in units for profile in of_unit(pair, unit)])
        known = np.isfinite(lines).all(axis=-1, keepdims=True)
        return ratio(np.where(known, lines, 0).sum(axis=0), known.sum(axis=0), np.nan)

    def of_unit(pair: tuple[Term, Term], unit: Unit) -> list[Array]:
        first, second = (evaluate(term, selection, unit) for term in pair)
        return [log_roughness(first[name] - second[name], depth) for name in first]

    return np.array(pool.map(of_pair, some_pairs(series, MOST_PAIRS)))


def log_roughness(field: Array, depth: int) -> Array:
    """A field's ln roughness (side, line): the mean square difference along a line, over the inner lines'.

    It is NaN for a side that has a line of missing values, or no spread.
    """
    sides = field[:depth], field[::-1][:depth], field.T[:depth], field.T[::-1][:depth]
    squares = [np.diff(side[:, depth:-depth].astype(float), axis=1) ** 2 for side in sides]
    means = np.array([ratio(np.nansum(x, axis=1), np.isfinite(x).sum(axis=1), np.nan) for x in squares])
    relative = ratio(means, means[:, depth // 2 :].mean(axis=1, keepdims=True), np.nan)
    return np.asarray(np.log(np.maximum(relative, 1e-4)))


def zone_width(profiles: Array) -> int:
    """The width of the boundary zone, where ln roughness (pair, side, line) stops rising steeply; or 0."""
    sides = profiles.reshape(-1, profiles.shape[-1])
    sides = sides[np.isfinite(sides).all(axis=1)]
    if len(sides) < 2:
        return 0
    steps = np.diff(sides, axis=1)
    mean = steps.mean(axis=0)
    trend = max(float(np.median(mean[len(mean) // 2 :])), 0.0)  # weather may make the middle rougher
    steepest = int(mean.argmax())
    level = np.flatnonzero(mean[steepest:] < trend + CONSTANTS.rim_level_step)
    if not level.size:
        return 0
    end = steepest + int(level[0])
    falls = (steps[:, :end] - trend).sum(axis=1)
    error = falls.std(ddof=1) / np.sqrt(len(falls))
    return end + 1 if falls.mean() > max(CONSTANTS.rim_least_fall, CONSTANTS.rim_certainty * error) else 0
