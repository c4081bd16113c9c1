"""The spread of the members' unbalanced parts.

The balance ties all levels together, so a member is taken whole. About the ensemble's mean, the sums are then
only one field of squares, and memory holds three states in single precision.
"""

from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from bstats.arrays import Array, known_mean
from bstats.compute.parallel import Threads
from bstats.covariance.layout import Layout
from bstats.forecasts.catalogue import Forecast
from bstats.forecasts.selection import Selection, Unit
from bstats.forecasts.state.fields import read_absolute
from bstats.variables import WIND


class Unbalancer(Protocol):
    """Takes a B's balance out of perturbations. In B's rim, the unbalanced parts inside it are mirrored."""

    layout: Layout

    def __call__(self, state: Array, pool: Threads) -> dict[str, Array]:
        """The parts d_u, t_u, lnsp_u and q_u of a perturbation (row, y, x), which may be overwritten."""


@dataclass
class Spread:
    """Sums over the members of one variable's deviations from their mean."""

    squares: Array  # (level, y, x)
    fourths: Array  # (level,): of the fourth power's mean over the level

    def add(self, deviation: Array, level: int) -> None:
        square = np.square(deviation[level], dtype=float)
        self.squares[level] += square
        self.fourths[level] += known_mean(square * square)

    def merge(self, other: "Spread") -> None:
        self.squares += other.squares
        self.fourths += other.fourths


class _Deviations:
    """Reads members less the ensemble's mean, in the rows of a layout."""

    def __init__(self, ensemble: list[Forecast], selection: Selection, layout: Layout, pool: Threads) -> None:
        self._selection, self._layout, self._pool = selection, layout, pool
        self._units = [
            unit for unit in selection.units if (WIND[0] if unit[0] == "wind" else unit[0]) in layout
        ]
        self._mean, self._values = np.empty((2, layout.size, *selection.grid.shape), np.float32)
        pool.map(partial(self._average, ensemble), self._units)

    def _rows(self, member: Forecast, unit: Unit) -> dict[int, Array]:
        fields = read_absolute(member, self._selection, None, unit)
        return {self._layout[name].start + unit[1]: values for name, values in fields.items()}

    def _average(self, ensemble: list[Forecast], unit: Unit) -> None:
        totals = {row: values.astype(float) for row, values in self._rows(ensemble[0], unit).items()}
        for member in ensemble[1:]:
            for row, values in self._rows(member, unit).items():
                totals[row] += values
        for row, total in totals.items():
            self._mean[row] = total / len(ensemble)

    def of(self, member: Forecast) -> Array:
        """A member's deviation (row, y, x), in the memory of the last one."""

        def read(unit: Unit) -> None:
            for row, values in self._rows(member, unit).items():
                self._values[row] = values - self._mean[row]
                self._values[row, values.astype(np.float32) == self._mean[row]] = 0  # rounding is no spread

        self._pool.map(read, self._units)
        return self._values


def unbalanced_spread(
    selection: Selection, unbalancer: Unbalancer, task: tuple[list[Forecast], list[Forecast]], pool: Threads
) -> dict[str, Spread]:
    """The sums of each unbalanced variable. The task is a whole ensemble, and those of its members to sum."""
    ensemble, members = task
    deviations, sums = _Deviations(ensemble, selection, unbalancer.layout.physical, pool), {}
    for member in members:
        for name, values in unbalancer(deviations.of(member), pool).items():
            if name not in sums:
                sums[name] = Spread(np.zeros(values.shape, np.float32), np.zeros(len(values)))
            pool.map(partial(sums[name].add, values), range(len(values)))
    return sums
