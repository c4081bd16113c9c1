"""The relaxation to prior spread at which the members' spread is the error of a variational analysis.

That error is not the transform's own: an ensemble filter of few members gains much less than a hybrid does.
So members are left out in turn, and analysed at a sample of points with a small hybrid made of the others.
"""

from typing import NamedTuple

import numpy as np

from bstats.arrays import Array, ratio
from bstats.compute.parallel import SERIAL
from bstats.covariance.layout import Layout
from bstats.errors import InputError
from bstats.forecasts.state import State
from bstats.geometry.grid import Grid
from bstats.variables import SURFACE_PRESSURE, is_surface, original
from var.ensemble.inflation import STEP_LIMITS
from var.ensemble.transform import Observed, Tile, Update, places_of, update_tile

COLUMNS, LEVELS = 500, 4  # of the sample; each column has its own levels
NEIGHBOURS = 32  # observations that analyse one point
DEPTH = 0.3  # of the trial's localisation, in ln p
OTHER_QUANTITY = 1.5  # how far it counts as being, in localisation lengths
DOUBT = 0.5  # standard deviation of (error / spread)², before the innovations are seen


class Network(NamedTuple):
    """The used observations."""

    observed: Observed
    innovations: Array  # R^(-1/2) (y - mean H x)
    quantities: Array  # their names
    pressure: Array  # in Pa; missing at the surface

    def measures(self, variable: str) -> Array:
        return np.asarray(self.quantities == ("sp" if variable == SURFACE_PRESSURE else original(variable)))


def extent(grid: Grid) -> float:
    """The domain's longer side, in m."""
    return max(grid.nx * grid.spacing[0], grid.ny * grid.spacing[1])


def error_over_spread(innovations: Array, deviations: Array) -> float:
    """In variance: (dᵀd - p) / tr(Yᵀ Y), drawn to 1 as far as few or poor observations leave it in doubt."""
    variances = np.square(deviations).sum(axis=1)
    if not variances.any():
        return 1.0
    found = (innovations @ innovations - innovations.size) / variances.sum()
    noise = 2 * np.square(1 + variances).sum() / variances.sum() ** 2
    trust = DOUBT**2 / (DOUBT**2 + noise)
    return float(np.clip(1 + trust * (found - 1), *STEP_LIMITS))


def left_out_error(values: Array, positions: Array, factor: float) -> float:
    """The analysis's error variance over the forecasts' variance. Each point leaves out another member.

    ``values`` (point, site, member) are deviations at the point itself, then at its observations in units of
    their errors. ``positions`` (point, site, axis) are in localisation lengths; the last axis is 0 for the
    point's own quantity. The covariance is half the others' times exp(-r²/2), half their spreads times
    exp(-r) within that quantity. Its gain k leaves factor (e₀ - kᵀe)² + kᵀk of the left-out deviation e.
    """
    from scipy.spatial.distance import cdist

    points, sites, count = values.shape
    left_out = values[np.arange(points), :, np.arange(points) % count] * (count / (count - 1)) ** 0.5
    sample = (values @ values.swapaxes(1, 2) - _outer(left_out)) / (count - 2)
    sigma = np.sqrt(np.maximum(np.einsum("pss->ps", sample), 0))
    r = np.array([cdist(own, own) for own in positions])
    alike = positions[:, :, None, -1] == positions[:, None, :, -1]
    covariance = (sample * np.exp(-(r**2) / 2) + alike * _outer(sigma) * np.exp(-r)) / 2
    gain = np.linalg.solve(covariance[:, 1:, 1:] + np.eye(sites - 1), covariance[:, 1:, :1])[..., 0]
    remaining = left_out[:, 0] - (gain * left_out[:, 1:]).sum(axis=1)
    error = factor * np.square(remaining).sum() + np.square(gain).sum()
    return float(ratio(error, np.square(left_out[:, 0]).sum(), 1.0))


def _outer(vectors: Array) -> Array:
    return np.asarray(vectors[:, :, None] * vectors[:, None])


def _with_neighbours(values: Array, positions: Array, seen: Array, sites: Array) -> tuple[Array, Array]:
    """Each point (point, ...), followed by the nearest of the observations (observation, ...)."""
    from scipy.spatial import KDTree

    near = KDTree(sites).query(positions, min(NEIGHBOURS, len(sites)))[1].reshape(len(positions), -1)
    return np.hstack([values[:, None], seen[near]]), np.hstack([positions[:, None], sites[near]])


def matching_share(before: Array, after: Array, wanted: float) -> float:
    """The X from 0 to 1 at which Σ (after + X (before - after))² is nearest to ``wanted`` Σ before²."""
    shares = np.linspace(0, 1, 101)
    variances = np.square(after + shares[:, None] * (before - after)).sum(axis=1)
    return float(shares[np.abs(variances - wanted * np.square(before).sum()).argmin()])


def choose(
    perturbations: Array, centre: State, network: Network, length: float | None, by_innovations: bool
) -> dict[str, float]:
    """Each variable's relaxation, for perturbations (member, row, y, x) and a localisation in m.

    ``by_innovations``: whether the forecasts' error is taken from those, or held to equal the spread.
    """
    count, grid, layout, observed = len(perturbations), centre.grid, centre.layout, network.observed
    if count < 3:
        raise InputError(f"--rtps auto leaves members out, which needs 3; got {count}. Give --rtps a number.")
    if not network.innovations.size:
        return dict.fromkeys(layout.variables, 0.0)
    rng = np.random.default_rng(0)
    j, i = (rng.integers(size, size=COLUMNS) for size in grid.shape)
    places = places_of(grid, grid.metric.lon[j, i], grid.metric.lat[j, i])
    before = perturbations[:, :, j, i].astype(float)
    after = update_tile(Update(length), Tile(before, places, observed), SERIAL)

    # A Gaussian on R acts like a longer one on the covariance. No analysis localises as wide as its domain.
    scale = 2 * min(length or np.inf, extent(grid) / 10)
    ground = float(centre.levels.pressure().max())
    aloft = np.log(np.nan_to_num(centre.pressure_at(lambda field: field[j, i]), nan=ground)) / DEPTH
    heights = np.log(np.nan_to_num(network.pressure, nan=ground)) / DEPTH
    seen, column = observed.deviations * (count - 1) ** 0.5, np.repeat(np.arange(COLUMNS), LEVELS)
    factor = error_over_spread(network.innovations, observed.deviations) if by_innovations else 1.0

    def share(name: str) -> float:
        own, rows = network.measures(name), layout[name]
        level = rng.integers(rows.stop - rows.start, size=column.size)
        height = np.full(column.size, np.log(ground) / DEPTH) if is_surface(name) else aloft[level, column]
        positions = np.column_stack([places[column] / scale, height, np.zeros(column.size)])
        sites = np.column_stack([observed.places / scale, heights, np.where(own, 0, OTHER_QUANTITY)])
        trial = _with_neighbours(before[:, rows.start + level, column].T, positions, seen, sites)
        wanted = left_out_error(*trial, factor)
        return matching_share(before[:, rows].std(axis=0).ravel(), after[:, rows].std(axis=0).ravel(), wanted)

    return {name: share(name) for name in layout.variables}


def by_row(shares: dict[str, float], layout: Layout) -> Array:
    """(row, 1), as ``Update`` takes them."""
    result = np.zeros((layout.size, 1))
    for name, share in shares.items():
        result[layout[name]] = share
    return result
