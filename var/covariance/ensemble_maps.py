"""The ensemble's own spread, filtered, as maps for the static part of a hybrid."""

import numpy as np

from bstats.arrays import Array
from bstats.compute.parallel import Threads
from bstats.forecasts.selection import Unit
from bstats.leave_out.network import Network
from bstats.maps.compute import MapMaker
from bstats.maps.scaling import scaling, scaling_factor
from bstats.maps.strength import factors_without, maps_of
from var.covariance.members import Members


def spread_factors(members: Members, strength: float, pool: Threads) -> Array:
    """What multiplies each row of the static increment, (row, y, x)."""
    maker, layout = MapMaker(members.selection, filtered=True, scales=False), members.layout
    factors = np.ones((layout.size, *members.selection.grid.shape), np.float32)

    def one(unit: Unit) -> None:
        for name, deviations in members.deviations(unit).items():
            if deviations.any():
                relative = scaling_factor(maps_of(name, deviations, maker)["sigma"])
                factors[layout[name].start + unit[1]] = scaling(relative**2, strength)

    pool.map(one, members.selection.units)
    return factors


def variances_left_out(members: Members, network: Network, pool: Threads) -> Array:
    """(case, row, column): the other members' variance, over its mean on the level."""
    maker = MapMaker(members.selection, filtered=True, scales=False)

    def one(unit: Unit) -> dict[str, Array]:
        return {
            name: factors_without(
                deviations, maps_of(name, deviations, maker), members.selection.grid, network
            )
            for name, deviations in members.deviations(unit).items()
        }

    return network.stacked(pool.map(one, network.units))
