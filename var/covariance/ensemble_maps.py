"""The ensemble's own spread, filtered, as maps for the static part of a hybrid."""

import numpy as np

from bstats.arrays import Array
from bstats.compute.parallel import Threads
from bstats.forecasts.selection import Unit
from bstats.geometry.grid import Grid
from bstats.geometry.strided import Strided
from bstats.leave_out.network import Network
from bstats.maps.compute import MapMaker, Maps, moments_needed
from bstats.maps.scales import sampled_points
from bstats.maps.strength import factors_without, maps_of
from bstats.maps.window_filter import window_filter
from var.covariance.members import Members
from var.operators.pattern import Pattern


def _maker(members: Members) -> MapMaker:
    return MapMaker(members.selection, filtered=True, scales=False)


def _points(grid: Grid, by_scale: bool, directed: bool) -> list[Strided]:
    return sampled_points(grid, directed) if by_scale else [Strided(grid.shape, 1)]


def _maps_by_window(deviations: Array, maker: MapMaker) -> list[Maps]:
    """The maps of one field in each window. Each member's parts are added as they are made."""
    windows = window_filter(maker.selection.grid, True)
    sums = windows.zeros()
    windows.add(deviations[1:] - deviations[0], sums)
    return [maker.finished(total) for total in sums]


def spread_factors(members: Members, strength: float, by_scale: bool, pool: Threads) -> list[Pattern]:
    """What multiplies each row of the static increment: for each window, or once for all."""
    layout, maker = members.layout, _maker(members)
    patterns = [Pattern.flat(layout.size, own) for own in _points(members.selection.grid, by_scale, True)]

    def one(unit: Unit) -> None:
        for name, deviations in members.deviations(unit).items():
            if by_scale:
                maps = _maps_by_window(deviations, maker)
            else:
                maps = [maps_of(deviations, maker, moments_needed(name))]
            for pattern, own in zip(patterns, maps, strict=True):
                pattern.follow(layout[name].start + unit[1], np.square(own["sigma"], dtype=float), strength)

    pool.map(one, members.selection.units)
    return patterns


def variances_left_out(members: Members, network: Network, by_scale: bool, pool: Threads) -> Array:
    """(window, case, row, column): the other members' variance, over its mean on the level.

    The trials' covariances are isotropic, so these windows have no directions.
    """
    grid, maker = members.selection.grid, _maker(members)

    def of_field(name: str, deviations: Array) -> Array:
        parts, moments = [deviations], moments_needed(name)
        if by_scale:
            by_member = map(window_filter(grid, False), deviations)
            parts, moments = [np.stack(own) for own in zip(*by_member, strict=True)], 2
        pairs = zip(parts, _points(grid, by_scale, False), strict=True)
        return np.array(
            [
                factors_without(own, maps_of(own, maker, moments), grid, network, at.stride)
                for own, at in pairs
            ]
        )

    def one(unit: Unit) -> dict[str, Array]:
        return {name: of_field(name, deviations) for name, deviations in members.deviations(unit).items()}

    return network.stacked(pool.map(one, network.units))
