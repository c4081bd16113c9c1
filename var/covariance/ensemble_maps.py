"""The ensemble's own spread, filtered, as maps for the static part of a hybrid."""

from typing import NamedTuple

import numpy as np

from bstats.arrays import Array
from bstats.compute.parallel import Threads
from bstats.forecasts.selection import Unit
from bstats.leave_out.network import Network
from bstats.maps.compute import MapMaker, Maps, moments_needed
from bstats.maps.scales import GROUPS, at_every_point, in_windows, strides
from bstats.maps.scaling import scaling, scaling_factor
from bstats.maps.strength import factors_without, maps_of
from var.covariance.members import Members


class _Mapped(NamedTuple):
    deviations: Array  # (member, y, x)
    maps: Maps
    stride: int  # both are given at every so many points


def _mapped(name: str, deviations: Array, members: Members, by_scale: bool, directed: bool) -> list[_Mapped]:
    """A field's deviations with their maps: in each window, or whole."""
    maker, grid = MapMaker(members.selection, filtered=True, scales=False), members.selection.grid
    if not by_scale:
        return [_Mapped(deviations, maps_of(deviations, maker, moments_needed(name)), 1)]
    parts = [in_windows(deviation, grid, directed) for deviation in deviations]
    windows = zip(map(np.stack, zip(*parts, strict=True)), strides(directed), strict=True)
    return [_Mapped(own, maps_of(own, maker, 2), stride) for own, stride in windows]


def spread_factors(
    members: Members, strength: float, by_scale: bool, dtype: type, pool: Threads
) -> list[Array]:
    """What multiplies each row of the static increment, (row, y, x): for each window, or once for all."""
    layout, shape = members.layout, members.selection.grid.shape
    factors: list[Array] = [
        np.ones((layout.size, *shape), dtype) for _ in range(len(GROUPS) if by_scale else 1)
    ]

    def one(unit: Unit) -> None:
        for name, deviations in members.deviations(unit).items():
            for window, (_, maps, stride) in enumerate(_mapped(name, deviations, members, by_scale, True)):
                if maps["sigma"].any():
                    factor = scaling_factor(at_every_point(maps["sigma"], stride, shape))
                    factors[window][layout[name].start + unit[1]] = scaling(factor**2, strength)

    pool.map(one, members.selection.units)
    return factors


def variances_left_out(members: Members, network: Network, by_scale: bool, pool: Threads) -> Array:
    """(window, case, row, column): the other members' variance, over its mean on the level.

    The trials' covariances are isotropic, so these windows have no directions.
    """
    grid = members.selection.grid

    def of_field(name: str, deviations: Array) -> Array:
        mapped = _mapped(name, deviations, members, by_scale, False)
        return np.array([factors_without(own, maps, grid, network, stride) for own, maps, stride in mapped])

    def one(unit: Unit) -> dict[str, Array]:
        return {name: of_field(name, deviations) for name, deviations in members.deviations(unit).items()}

    return network.stacked(pool.map(one, network.units))
