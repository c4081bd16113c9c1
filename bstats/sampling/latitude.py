"""Whether a sample's balance follows the Coriolis parameter f across the domain.

It need not: an idealised model may have one f on any grid, and tropical errors may have little balance. By
the thermal wind relation, ∇t is f k x (a vertical difference of the wind). So the gradient of t is regressed
on the wind of the neighbouring levels, once as it is and once times f, and the better fit decides.
"""

import numpy as np

from bstats.arrays import Array
from bstats.compute.parallel import Threads
from bstats.constants import CONSTANTS
from bstats.covariance.coriolis import relative_coriolis
from bstats.forecasts.selection import Selection
from bstats.geometry.rim import Rim
from bstats.sampling.rim import MOST_LEVELS, MOST_PAIRS, evenly, some_pairs
from bstats.sampling.samples import Series, Term, evaluate
from bstats.variables import WIND

STRIPS = 4  # from west to east, each of which counts as a trial of its own


def follows_f(series: list[Series], selection: Selection, rim: Rim, pool: Threads) -> bool:
    """Whether the wind times f explains the errors of t better than the wind alone, beyond chance."""
    if not {*WIND, "t"} <= set(selection.variables) or min(rim.inner(selection.grid).shape) < 2 * STRIPS:
        return False
    relative_f = rim.crop(relative_coriolis(selection.grid))
    pairs, levels = some_pairs(series, MOST_PAIRS), evenly(list(range(len(selection.levels))), MOST_LEVELS)

    def gains(level: int) -> Array:
        gradients, winds = zip(*(_thermal_wind(pair, selection, rim, level) for pair in pairs), strict=True)
        gradient, wind = np.array(gradients), np.stack(winds, axis=1)
        return np.asarray(_unexplained(gradient, wind) - _unexplained(gradient, relative_f * wind))

    trials = np.mean(pool.map(gains, levels), axis=0).ravel()
    return bool(trials.mean() > CONSTANTS.certainty_of_f * trials.std(ddof=1) / np.sqrt(trials.size))


def _thermal_wind(pair: tuple[Term, Term], selection: Selection, rim: Rim, level: int) -> tuple[Array, Array]:
    """A pair's difference in ∇t (x or y, y, x), and in ∇psi = (v, -u) on that level and its neighbours."""

    def difference(name: str, level: int) -> dict[str, Array]:
        first, second = (evaluate(term, selection, (name, level)) for term in pair)
        return {field: rim.crop(first[field] - second[field]).astype(float) for field in first}

    (dx, dy), wind_unit = selection.grid.spacing, selection.units[0][0]
    near = [difference(wind_unit, n) for n in range(max(level - 1, 0), min(level + 2, len(selection.levels)))]
    gradient = np.array(np.gradient(difference("t", level)["t"], dy, dx)[::-1])
    wind = np.array([[one["v"], -one["u"]] for one in near])
    known = np.isfinite(gradient + wind.sum(axis=0))
    return np.where(known, gradient, 0), np.where(known, wind, 0)


def _unexplained(gradient: Array, wind: Array) -> Array:
    """What one regression for all leaves of the gradient's sum of squares, as shares (pair, strip)."""
    design = wind.reshape(len(wind), -1).T
    residual = gradient.ravel() - design @ np.linalg.lstsq(design, gradient.ravel())[0]
    squares = np.square(residual).reshape(gradient.shape).sum(axis=(1, 2))
    strips = np.array_split(squares, STRIPS, axis=1)
    return np.stack([strip.sum(axis=1) for strip in strips], axis=1) / (np.square(gradient).sum() or 1.0)
