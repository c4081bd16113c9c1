"""The backgrounds of an analysis: one at its own time, and one for each other time that is observed."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import pandas as pd

from bstats.arrays import Array
from bstats.compute.parallel import Threads
from bstats.covariance.layout import Layout
from bstats.errors import InputError, listing
from bstats.forecasts.catalogue import Forecast
from bstats.forecasts.state import State
from bstats.messages import log
from var.observations.echoes import with_humidity
from var.observations.settings import AssimilationSettings
from var.observations.slots import SlottedOperator, nearest_time, other_times


@dataclass(frozen=True)
class Backgrounds:
    states: list[State]  # the first is at the analysis's time
    window: float  # hours

    @classmethod
    def of(
        cls,
        state: State,
        neighbours: list[Forecast],
        table: pd.DataFrame,
        settings: AssimilationSettings,
        every_time: bool,
        pool: Threads,
    ) -> "Backgrounds":
        """With ``every_time``, the times in the window that have no observations count too."""
        window = settings.time_window if settings.time_check else np.inf
        offered = [state.forecast, *(other_times(state, neighbours) if settings.fgat else [])]
        times = [forecast.valid for forecast in offered]
        wanted = set(nearest_time(table, times, window).tolist())
        if every_time and len(times) > 1:
            wanted |= set(nearest_time(pd.DataFrame({"time": times}), times, window).tolist())
        others = [_loaded(offered[slot], state, pool) for slot in sorted(wanted - {0})]
        if others:
            found = listing(sorted(str(other.forecast.valid) for other in [state, *others]), 12)
            log.info("Each observation meets the nearest of the backgrounds at %s (FGAT).", found)
        return cls([state, *others], window)

    @property
    def times(self) -> list[datetime | None]:
        return [state.forecast.valid for state in self.states]

    def slots(self, table: pd.DataFrame) -> Array:
        return nearest_time(table, self.times, self.window)

    def plus(self, layout: Layout, change: Array | None) -> "Backgrounds":
        if change is None:
            return self
        return replace(self, states=[state.plus(layout, change) for state in self.states])

    def completed(
        self, table: pd.DataFrame, neighbours: list[Forecast], settings: AssimilationSettings
    ) -> pd.DataFrame:
        """The table with the humidity that its echoes give, and with several backgrounds each row's own."""
        if len(self.states) == 1:
            return with_humidity(table, self.states[0], neighbours, settings)
        slots, added = self.slots(table), []
        for slot, state in enumerate(self.states):
            own = table[slots == slot]
            added.append(with_humidity(own, state, neighbours, settings).iloc[len(own) :])
        if added := [rows for rows in added if len(rows)]:
            table = pd.concat([table, *added], ignore_index=True).fillna({"type": ""})
        return table.assign(background_time=pd.to_datetime(self.times)[self.slots(table)])

    def operator(self, table: pd.DataFrame, analysed: Layout, shape: tuple[int, ...]) -> SlottedOperator:
        return SlottedOperator(table, self.slots(table), self.states, analysed, shape)


def _loaded(forecast: Forecast, like: State, pool: Threads) -> State:
    if fault := like.selection.fault(forecast):
        raise InputError(f"{fault} With --no-fgat, this time is not needed.")
    return State.load(forecast, like.selection, pool)
