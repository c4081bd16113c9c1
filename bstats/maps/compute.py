"""The maps of one level, streamed through the members."""

from dataclasses import dataclass

import numpy as np

from bstats.arrays import Array, known_mean
from bstats.forecasts.catalogue import Forecast
from bstats.forecasts.selection import Selection, Unit
from bstats.geometry.wind import vorticity_divergence
from bstats.maps import local, scales
from bstats.maps.filter import optimal
from bstats.maps.local import FEWEST_MEMBERS
from bstats.maps.sums import PowerSums
from bstats.maps.window_filter import window_filter
from bstats.variables import DERIVATIVES, WIND, describe

BATCH_VALUES = 1_500_000  # of one field's members that are added at a time
Maps = dict[str, Array]  # "sigma", and perhaps "filter_width", "length_scale", "anisotropy", "orientation"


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
    def groups(self) -> dict[str, int]:
        """The maps that it makes beside sigma, each with the stride of its points."""
        whole = ["filter_width"] * self.filtered + list(local.GROUPS) * self.scales
        windows = zip(scales.GROUPS, scales.sampled_points(self.selection.grid), strict=True)
        return dict.fromkeys(whole, 1) | {group: points.stride for group, points in windows if self.by_scale}

    @property
    def names(self) -> list[str]:
        """The fields that it maps."""
        variables = self.selection.variables
        return [*WIND, *DERIVATIVES] * (WIND[0] in variables) + [n for n in variables if n not in WIND]

    def groups_of(self, name: str, members: int) -> list[str]:
        """Those of the ``groups`` that a field has, in an ensemble of so many members."""
        lacking = scales.GROUPS * (name in DERIVATIVES) + local.GROUPS * (members < FEWEST_MEMBERS)
        return [group for group in self.groups if group not in lacking]

    def level(self, members: list[Forecast], unit: Unit) -> dict[str, Maps]:
        """Maps of the fields of one unit; wind also gives vorticity and divergence."""
        grid, reference = self.selection.grid, self.selection.read(members[0], unit)
        is_wind = WIND[0] in reference
        names = [*WIND, *DERIVATIVES] if is_wind else list(reference)
        neighbours = self.scales and len(members) >= FEWEST_MEMBERS
        sums = {name: PowerSums.zeros(grid.shape, moments_needed(name), neighbours) for name in names}
        windowed = {name: window_filter(grid, True).zeros() for name in reference if self.by_scale}
        at_once = max(BATCH_VALUES // (grid.nx * grid.ny), 1)
        for start in range(1, len(members), at_once):
            batch = self._deviations(members[start : start + at_once], unit, reference)
            for name, deviations in zip(names, batch, strict=True):
                sums[name].add(deviations)
                if name in windowed:
                    window_filter(grid, True).add(deviations, windowed[name])
        maps = {name: self.finished(total) for name, total in sums.items()}
        for name, totals in windowed.items():
            for group, total in zip(scales.GROUPS, totals, strict=True):
                maps[name][group] = self.finished(total)["sigma"]
        return maps

    def _deviations(self, members: list[Forecast], unit: Unit, reference: dict[str, Array]) -> Array:
        """Some members less the reference, as (field, member, y, x). Wind is followed by its derivatives."""
        grid, is_wind = self.selection.grid, WIND[0] in reference
        result = np.empty((len(reference) + 2 * is_wind, len(members), *grid.shape), np.float32)
        for fields, member in zip(result.swapaxes(0, 1), members, strict=True):
            for deviation, (name, values) in zip(
                fields, self.selection.read(member, unit).items(), strict=False
            ):
                np.subtract(values, reference[name], out=deviation)
            if is_wind:
                fields[2], fields[3] = vorticity_divergence(grid, fields[0], fields[1])
        return result

    def finished(self, sums: PowerSums) -> Maps:
        """All the maps of one field's sums."""
        variance, grid = sums.variance(), self.selection.grid
        fourth = known_mean(sums.fourth_moment()) if self.filtered and len(sums.powers) == 4 else None
        lengths = local.local_scales(sums, variance, grid) if sums.steps else {}
        return lengths | self.sigma(variance, sums.count, fourth)

    def sigma(self, variance: Array, members: int, fourth: float | None) -> Maps:
        """The standard deviation, and any filter's width. ``fourth`` is the level's mean fourth moment."""
        if not self.filtered:
            return {"sigma": np.sqrt(variance).astype(np.float32)}
        dx, dy = self.selection.grid.spacing
        sigma, width = optimal(variance, members, fourth if members >= FEWEST_MEMBERS else None, dy / dx)
        return {
            "sigma": sigma.astype(np.float32, copy=False),
            "filter_width": np.array(width * dx, np.float32),
        }
