"""The maps of one level or one column of variables, streamed through the members."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bstats.arrays import Array
from bstats.compute.parallel import Threads
from bstats.covariance.layout import Layout
from bstats.forecasts.catalogue import Forecast
from bstats.forecasts.selection import Selection, Unit
from bstats.forecasts.state import State
from bstats.geometry.wind import vorticity_divergence
from bstats.maps.filter import optimal
from bstats.maps.local import FEWEST_MEMBERS, local_scales
from bstats.maps.scales import GROUPS, at_every_point, in_windows, sampled_shape, strides
from bstats.maps.sums import PowerSums
from bstats.variables import DERIVATIVES, WIND, describe

Maps = dict[str, Array]  # "sigma", and perhaps "filter_width", "length_scale", "anisotropy", "orientation"


class Unbalancer(Protocol):
    """Takes a B's balance out of perturbations. In B's rim, the unbalanced parts inside it are mirrored."""

    layout: Layout

    def __call__(self, state: Array, pool: Threads) -> dict[str, Array]:
        """The parts d_u, t_u, lnsp_u and q_u of a perturbation (row, y, x), which may be overwritten."""


def moments_needed(name: str) -> int:
    """How many moments a field's filter needs: four if it is skewed, or if its errors come in cells."""
    row = describe(name)
    return 4 if row.never_negative or row.kind == "derivative" else 2


@dataclass(frozen=True)
class MapMaker:
    selection: Selection
    filtered: bool
    scales: bool  # whether it makes length-scales
    by_scale: bool = False  # whether it maps each window of scale too

    @property
    def groups(self) -> list[str]:
        """The maps that it makes beside sigma."""
        groups = ["filter_width"] * self.filtered + list(GROUPS) * self.by_scale
        return [*groups, "length_scale", "anisotropy", "orientation"] if self.scales else groups

    def level(self, members: list[Forecast], unit: Unit) -> dict[str, Maps]:
        """Maps of the fields of one unit; wind also gives vorticity and divergence."""
        grid, reference = self.selection.grid, self.selection.read(members[0], unit)
        is_wind = WIND[0] in reference
        names = [*WIND, *DERIVATIVES] if is_wind else list(reference)
        neighbours = self.scales and len(members) >= FEWEST_MEMBERS
        sums = {name: PowerSums.zeros(grid.shape, moments_needed(name), neighbours) for name in names}
        shapes = [sampled_shape(grid.shape, stride) for stride in strides()]
        windowed = {name: [PowerSums.zeros(one, 2) for one in shapes] for name in reference if self.by_scale}
        for member in members[1:]:
            deviations = {
                name: values - reference[name] for name, values in self.selection.read(member, unit).items()
            }
            if is_wind:
                deviations.update(
                    zip(DERIVATIVES, vorticity_divergence(grid, *deviations.values()), strict=True)
                )
            for name, deviation in deviations.items():
                sums[name].add(deviation)
            for name, totals in windowed.items():
                for total, part in zip(totals, in_windows(deviations[name], grid), strict=True):
                    total.add(part)
        maps = {name: self.finished(total) for name, total in sums.items()}
        for name, totals in windowed.items():
            maps[name] |= self._by_scale(totals, np.isnan(maps[name]["sigma"]))
        return maps

    def _by_scale(self, windows: list[PowerSums], gaps: Array) -> Maps:
        """The map of each window, on the whole grid."""
        maps = {}
        for group, sums, stride in zip(GROUPS, windows, strides(), strict=True):
            maps[group] = at_every_point(self.finished(sums)["sigma"], stride, self.selection.grid.shape)
            maps[group][gaps] = np.nan
        return maps

    def unbalanced(
        self, members: list[Forecast], unbalancer: Unbalancer, pool: Threads
    ) -> dict[str, PowerSums]:
        """The sums (level, y, x) of the members' unbalanced parts, about the first member."""
        reference, sums = State.load(members[0], self.selection, pool), {}
        rows = reference.layout.rows(unbalancer.layout.physical.variables)
        for member in members[1:]:
            deviation = State.load(member, self.selection, pool).values
            deviation -= reference.values
            for name, values in unbalancer(
                deviation if rows.size == len(deviation) else deviation[rows], pool
            ).items():
                if name not in sums:
                    sums[name] = PowerSums.zeros(values.shape, moments_needed(name))
                sums[name].add(values)
        return sums

    def finished(self, sums: PowerSums) -> Maps:
        grid, variance = self.selection.grid, sums.variance()
        maps = local_scales(sums, np.sqrt(variance), grid) if sums.steps else {}
        if self.filtered:
            fourth = sums.fourth_moment() if len(sums.powers) == 4 and sums.count >= FEWEST_MEMBERS else None
            variance, width = optimal(variance, sums.count, fourth, grid.spacing[1] / grid.spacing[0])
            maps["filter_width"] = np.array(width * grid.spacing[0])
        return {
            name: values.astype(np.float32, copy=False)
            for name, values in (maps | {"sigma": np.sqrt(variance)}).items()
        }
