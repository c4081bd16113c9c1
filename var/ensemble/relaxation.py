"""The relaxation to prior spread at which the members' spread is the error of a variational analysis.

That error is not the transform's own: an ensemble filter of few members gains much less than 3D-Var does.
So the analysis is tried on errors that are known, which are some members' perturbations. It is linear, so
what it leaves of a forecast's error, and what it takes in of the observations' errors, are found apart.
"""

from typing import NamedTuple

import numpy as np

from bstats.arrays import Array, ratio
from bstats.compute.parallel import SERIAL, Threads
from bstats.forecasts.state import State
from bstats.geometry.grid import Grid
from bstats.messages import quietly
from bstats.store.b import B
from var.backgrounds import Backgrounds
from var.ensemble.inflation import STEP_LIMITS
from var.ensemble.observed import Seen
from var.ensemble.transform import Observed, Tile, Update, places_of, update_tile
from var.options import AnalysisSettings
from var.problem import Problem

COLUMNS = 500  # at which the transform's own spread is sampled
MEMBERS, NOISES = 4, 2  # trial analyses of members' perturbations, and of observation errors
DOUBT = 0.5  # standard deviation of this case's error variance over a member's, before departures are seen
_ROUGH = {"tolerance": 0.01, "outer_loops": 1}


def extent(grid: Grid) -> float:
    """The domain's longer side, in m."""
    return max(grid.nx * grid.spacing[0], grid.ny * grid.spacing[1])


class Trial(NamedTuple):
    """The mean outcome of some trial analyses."""

    squares: Array  # of the error that is left, summed over each row
    cost: float  # the least J


class Trials:
    """3D-Var of the real network, on departures of our own making."""

    def __init__(self, b: B, centre: State, seen: Seen, pool: Threads) -> None:
        table = seen.table.assign(value=np.nan, innovation=0.0, error=seen.errors)
        settings = AnalysisSettings.of(_ROUGH)
        self._problem = Problem.of(b, Backgrounds([centre], np.inf), [], table, settings, pool, False)
        self._rows, self._size = centre.layout.rows(self._problem.layout.variables), centre.layout.size

    def cost(self, departures: Array) -> float:
        return self.of([departures], None).cost

    def of(self, departures: list[Array], errors: Array | None) -> Trial:
        """Analyse the departures that come from these forecast ``errors`` (case, row, y, x), or from none."""
        problem, squares, cost = self._problem, np.zeros(self._size), 0.0
        for case, own in enumerate(departures):
            minimum = problem.minimum(problem.departures.values + own)
            increment = problem.increments(minimum)[0]
            left = np.zeros((self._size, *increment.shape[1:])) if errors is None else errors[case].copy()
            left[self._rows] -= increment
            squares += np.einsum("ryx,ryx->r", left, left, dtype=float)
            cost += float(minimum.history["J"].iloc[-1]) if len(minimum.history) else 0.0
        return Trial(squares / len(departures), cost / len(departures))


def case_factor(real: float, of_members: float, of_noise: float, count: int) -> float:
    """This case's error variance over a member's, from the least J of ``count`` real departures.

    J is expected to be that of the noise, plus the factor times that of a member. As a sum of squares it has
    the variance 2 J² / count. The factor is drawn to 1 as far as that puts it in doubt.
    """
    doubt = ratio(2 * ((of_members + of_noise) ** 2 + of_noise**2 / NOISES), count)
    trust = ratio(of_members**2, of_members**2 + doubt / DOUBT**2)
    return float(np.clip(1 + trust * (ratio(real - of_noise, of_members) - 1), *STEP_LIMITS))


def matching_share(before: Array, after: Array, wanted: float) -> float:
    """The X from 0 to 1 at which Σ (after + X (before - after))² is nearest to ``wanted`` Σ before²."""
    shares = np.arange(101) / 100
    variances = np.square(after + shares[:, None] * (before - after)).sum(axis=1)
    return float(shares[np.abs(variances - wanted * np.square(before).sum()).argmin()])


def variance_left(
    b: B, perturbations: Array, centre: State, seen: Seen, by_departures: bool, pool: Threads
) -> dict[str, float]:
    """Each variable's analysis error variance, over the variance of the perturbations (member, row, y, x).

    ``by_departures``: whether those tell the size of this case's error, or it is held to be a member's.
    """
    count, errors, rng = len(perturbations), perturbations[-MEMBERS:], np.random.default_rng(0)
    with quietly():
        trials = Trials(b, centre, seen, pool)
        members = trials.of(list(seen.deviations.T[-MEMBERS:]), errors)
        noise = trials.of([rng.normal(0, seen.errors) for _ in range(NOISES)], None)
        real = trials.cost(seen.innovations * seen.errors) if by_departures else None
    unbiased = count / (count - 1)  # a deviation from the members' own mean is smaller than their spread
    factor = 1.0 if real is None else case_factor(real, unbiased * members.cost, noise.cost, len(seen.table))
    before = unbiased * np.einsum("mryx,mryx->r", errors, errors, dtype=float) / len(errors)
    after = factor * unbiased * members.squares + noise.squares
    rows = {name: centre.layout[name] for name in centre.layout.variables}
    return {name: float(ratio(after[own].sum(), before[own].sum())) for name, own in rows.items()}


def shares_for(
    wanted: dict[str, float], perturbations: Array, centre: State, observed: Observed, length: float | None
) -> dict[str, float]:
    """The relaxation of each variable that leaves the ``wanted`` share of its variance."""
    grid, rng = centre.grid, np.random.default_rng(0)
    j, i = (rng.integers(size, size=COLUMNS) for size in grid.shape)
    places = places_of(grid, grid.metric.lon[j, i], grid.metric.lat[j, i])
    sample = perturbations[:, :, j, i].astype(float)
    before, after = (
        sample.std(axis=0),
        update_tile(Update(length), Tile(sample, places, observed), SERIAL).std(axis=0),
    )
    rows = {name: centre.layout[name] for name in wanted}
    return {
        name: matching_share(before[own].ravel(), after[own].ravel(), wanted[name])
        for name, own in rows.items()
    }
