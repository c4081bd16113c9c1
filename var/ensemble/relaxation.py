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
WHOLE_ANALYSIS = 0.9  # its error variance over the trial's; fitted to five hybrid analyses of WRF members
FOLDS, MOST_WITHHELD = 8, 3000  # groups of stations that are withheld in turn, and values from all of them
STATIONS_APART = 10  # places in one localisation length that count as different stations
DOUBT = 0.5  # standard deviation of the case's factor, before the innovations are seen


class Network(NamedTuple):
    """The used observations."""

    observed: Observed
    innovations: Array  # R^(-1/2) (y - mean H x)
    quantities: Array  # their names
    pressure: Array  # in Pa; missing at the surface

    @property
    def seen(self) -> Array:
        """R^(-1/2) H X', (observation, member)."""
        deviations = self.observed.deviations
        return np.asarray(deviations * (deviations.shape[1] - 1) ** 0.5)

    def measures(self, variable: str) -> Array:
        return np.asarray(self.quantities == ("sp" if variable == SURFACE_PRESSURE else original(variable)))


def extent(grid: Grid) -> float:
    """The domain's longer side, in m."""
    return max(grid.nx * grid.spacing[0], grid.ny * grid.spacing[1])


class Trial(NamedTuple):
    """Analyses of single points, each without one of the members."""

    near: Array  # the observations' numbers, (point, neighbour)
    gain: Array  # k, (point, neighbour)
    before: Array  # e₀, the left-out member's deviation, (point,)
    after: Array  # e₀ - kᵀe, with e its deviation at the observations, which have no error yet


def trial(values: Array, positions: Array, seen: Array, sites: Array) -> Trial:
    """Analyse deviations (point, member) from those ``seen`` (observation, member) with an error of 1.

    ``positions`` and ``sites`` are as ``_positions`` gives them. At the distance r, the covariance is half
    the other members' times exp(-r²/2), and half their spreads times exp(-r) within one quantity.
    """
    from scipy.spatial import KDTree
    from scipy.spatial.distance import cdist

    points, count = values.shape
    near = KDTree(sites).query(positions, min(NEIGHBOURS, len(sites)))[1].reshape(points, -1)
    values = np.hstack([values[:, None], seen[near]])  # each point, and then its observations
    positions = np.hstack([positions[:, None], sites[near]])
    left_out = values[np.arange(points), :, np.arange(points) % count] * (count / (count - 1)) ** 0.5
    sample = (values @ values.swapaxes(1, 2) - _outer(left_out)) / (count - 2)
    sigma = np.sqrt(np.maximum(np.einsum("pss->ps", sample), 0))
    r = np.array([cdist(own, own) for own in positions])
    alike = positions[:, :, None, -1] == positions[:, None, :, -1]
    covariance = (sample * np.exp(-(r**2) / 2) + alike * _outer(sigma) * np.exp(-r)) / 2
    gain = np.linalg.solve(covariance[:, 1:, 1:] + np.eye(near.shape[1]), covariance[:, 1:, :1])[..., 0]
    return Trial(near, gain, left_out[:, 0], left_out[:, 0] - (gain * left_out[:, 1:]).sum(axis=1))


def _outer(vectors: Array) -> Array:
    return np.asarray(vectors[:, :, None] * vectors[:, None])


def _positions(places: Array, pressure: Array, own: Array, length: float) -> Array:
    """(point, axis), in localisation lengths: the place, ln p, and 0 for the quantity that is analysed."""
    return np.column_stack([places / length, np.log(pressure) / DEPTH, np.where(own, 0, OTHER_QUANTITY)])


def case_factor(network: Network, length: float) -> float:
    """This case's error variance over a left-out member's, where stations are analysed from the others.

    The ratio Σ ((d₀ - kᵀd)² - 1 - kᵀk) / Σ (e₀ - kᵀe)² is drawn to 1 as far as it is in doubt.
    """
    places, d, rng = network.observed.places, network.innovations, np.random.default_rng(0)
    stations = np.unique(np.round(STATIONS_APART * places / length), axis=0, return_inverse=True)[1].ravel()
    if not stations.any():
        return 1.0
    sampled = rng.permutation(len(d)) < MOST_WITHHELD
    excess, expected, doubt, seen = 0.0, 0.0, 0.0, network.seen
    for quantity, fold in sorted(
        set(zip(network.quantities[sampled], stations[sampled] % FOLDS, strict=True))
    ):
        own, kept = network.quantities == quantity, stations % FOLDS != fold
        sites, withheld = _positions(places, network.pressure, own, length), own & sampled & ~kept
        found = trial(seen[withheld], sites[withheld], seen[kept], sites[kept])
        residuals = d[withheld] - (found.gain * d[kept][found.near]).sum(axis=1)
        noise = 1 + np.square(found.gain).sum(axis=1)
        excess += (residuals**2 - noise).sum()
        expected += np.square(found.after).sum()
        doubt += 2 * np.square(noise + found.after**2).sum()
    trust = expected**2 / (expected**2 + doubt / DOUBT**2)
    return float(np.clip(1 + trust * (ratio(excess, expected) - 1), *STEP_LIMITS))


def matching_share(before: Array, after: Array, wanted: float) -> float:
    """The X from 0 to 1 at which Σ (after + X (before - after))² is nearest to ``wanted`` Σ before²."""
    shares = np.arange(101) / 100
    variances = np.square(after + shares[:, None] * (before - after)).sum(axis=1)
    return float(shares[np.abs(variances - wanted * np.square(before).sum()).argmin()])


def choose(
    perturbations: Array, centre: State, network: Network, length: float | None, by_innovations: bool
) -> dict[str, float]:
    """Each variable's relaxation, for perturbations (member, row, y, x) and a localisation in m.

    ``by_innovations``: whether those tell the size of this case's error, or it is held to be a member's.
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
    aloft = np.nan_to_num(centre.pressure_at(lambda field: field[j, i]), nan=ground)
    network = network._replace(pressure=np.nan_to_num(network.pressure, nan=ground))
    factor = case_factor(network, scale) if by_innovations else 1.0
    column = np.repeat(np.arange(COLUMNS), LEVELS)

    def share(name: str) -> float:
        rows = layout[name]
        level = rng.integers(rows.stop - rows.start, size=column.size)
        pressure = np.full(column.size, ground) if is_surface(name) else aloft[level, column]
        positions = _positions(places[column], pressure, np.ones(column.size, bool), scale)
        sites = _positions(observed.places, network.pressure, network.measures(name), scale)
        found = trial(before[:, rows.start + level, column].T, positions, network.seen, sites)
        error = factor * np.square(found.after).sum() + np.square(found.gain).sum()
        wanted = WHOLE_ANALYSIS * float(ratio(error, np.square(found.before).sum()))
        return matching_share(before[:, rows].std(axis=0).ravel(), after[:, rows].std(axis=0).ravel(), wanted)

    return {name: share(name) for name in layout.variables}


def by_row(shares: dict[str, float], layout: Layout) -> Array:
    """(row, 1), as ``Update`` takes them."""
    result = np.zeros((layout.size, 1))
    for name, share in shares.items():
        result[layout[name]] = share
    return result
