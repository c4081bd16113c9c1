"""Each observation against the background of its own time (FGAT)."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pandas as pd
import scipy.sparse

from bstats.arrays import Array
from bstats.covariance.layout import Layout
from bstats.forecasts.catalogue import Forecast, grouped
from bstats.forecasts.state import State
from var.observations.operator import ObservationOperator

HOUR = pd.Timedelta(hours=1)


def other_times(state: State, forecasts: list[Forecast]) -> list[Forecast]:
    """The state's own member at each other time: from its own run, or else at the shortest lead."""
    own = state.forecast
    if own.valid is None:
        return []
    others = [f for f in forecasts if f.member == own.member and f.valid not in (None, own.valid)]
    others = [f for f in others if any(item.kind.aloft for item in f.fields.values())]
    return [
        min(same, key=lambda f: f.start != own.start) for same in grouped(others, lambda f: f.valid).values()
    ]


def nearest_time(table: pd.DataFrame, times: Sequence[datetime | None], window: float) -> Array:
    """For each row, the index of the nearest of the times. The first, the analysis's, wins a tie.

    It is also that of rows without a time, and of those beyond ``window`` hours from it.
    """
    slots = np.zeros(len(table), int)
    if "time" not in table or len(times) == 1:
        return slots
    hours = np.asarray((table["time"] - pd.Timestamp(times[0])) / HOUR, float)
    least, inside = np.abs(hours), np.abs(hours) <= window
    for slot, valid in enumerate(times):
        distance = np.abs(hours - (pd.Timestamp(valid) - pd.Timestamp(times[0])) / HOUR)
        nearer = inside & (distance < least)
        slots[nearer], least[nearer] = slot, distance[nearer]
    return slots


class SlottedOperator:
    """An ``ObservationOperator`` for the background of each time slot; ``slots`` gives each row's.

    The increment, of ``shape``, holds the rows of ``analysed`` for each slot in turn, or once for all.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        slots: Array,
        backgrounds: Sequence[State],
        analysed: Layout,
        shape: tuple[int, ...],
    ) -> None:
        self._shape, self._count = shape, len(table)
        self._parts: list[tuple[Array, slice, ObservationOperator]] = []
        for slot, background in enumerate(backgrounds):
            rows = np.flatnonzero(slots == slot)
            start = slot * analysed.size if shape[0] > analysed.size else 0
            own = table if rows.size == len(table) else table.iloc[rows]
            operator = ObservationOperator(own, background, analysed, (shape[1], shape[2]))
            self._parts.append((rows, slice(start, start + analysed.size), operator))
        self._order = np.argsort(np.concatenate([rows for rows, *_ in self._parts]), kind="stable")
        self.status = self._joined([operator.status for *_, operator in self._parts])
        self.pressure = self._joined([operator.pressure for *_, operator in self._parts])
        self.guessed = any(operator.guessed for *_, operator in self._parts)

    def _joined(self, parts: list[Array]) -> Array:
        return np.concatenate(parts)[self._order]

    def _offset(self, rows: slice) -> np.int64:
        return np.int64(rows.start * self._shape[1] * self._shape[2])

    def values(self, increment: Array | None = None) -> Array:
        """H(background + increment)."""
        return self._joined(
            [h.values(None if increment is None else increment[own]) for _, own, h in self._parts]
        )

    def jacobian(self, increment: Array | None = None) -> scipy.sparse.csr_array:
        blocks = []
        for rows, own, operator in self._parts:
            h = operator.jacobian(None if increment is None else increment[own])
            entries = (h.data, h.indices + self._offset(own), h.indptr)
            blocks.append(scipy.sparse.csr_array(entries, (rows.size, int(np.prod(self._shape)))))
        return blocks[0] if len(blocks) == 1 else scipy.sparse.vstack(blocks, "csr")[self._order]

    def points(self) -> Array:
        """The flat indices of the increment that any usable observation depends on, sorted."""
        return np.unique(np.concatenate([h.points() + self._offset(own) for _, own, h in self._parts]))
