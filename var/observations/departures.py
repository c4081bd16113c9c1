"""Observations set against a background: y - H(x), and which of them are used."""

import numpy as np
import pandas as pd

from bstats.arrays import Array
from bstats.covariance.layout import Layout
from bstats.forecasts.state import State
from var.observations.operator import ObservationOperator
from var.observations.quantities import QUANTITIES
from var.observations.screening import USED, screen
from var.observations.settings import ObservationSettings

OPTIONAL_COLUMNS = ("value", "innovation", "height", "above_ground")


class Departures:
    """``table`` keeps the rows in their order, and gains the columns of the feedback."""

    def __init__(
        self, table: pd.DataFrame, background: State, analysed: Layout, shape: tuple[int, ...]
    ) -> None:
        self._background = background
        self.operator = ObservationOperator(table, background, analysed, (shape[0], shape[1]))
        self._placed = np.where(self.operator.status == USED, 1.0, np.nan)
        first_guess = self.operator.values()
        self.values = table["value"].fillna(table["innovation"] + first_guess).to_numpy()
        self.table = table.assign(o_minus_b=(self.values - first_guess) * self._placed, o_minus_a=np.nan)
        self.used = np.zeros(len(table), bool)

    def screen(self, sigma_b: Array | float, settings: ObservationSettings) -> None:
        table, state = self.table, self._background
        table["sigma_b"] = sigma_b * self._placed
        table["status"] = self.operator.status
        table["sigma_o"] = table["error"] * settings.sigmao_coef
        table["status"] = screen(table, self.operator.status, state.grid, state.forecast.valid, settings)
        self.used = (table["status"] == USED).to_numpy()

    @property
    def labels(self) -> pd.Series:
        """Each row's type; or, if it has none, its variable."""
        if "type" not in self.table:
            return self.table["variable"]
        return self.table["type"].where(self.table["type"] != "", self.table["variable"])

    @property
    def linear(self) -> bool:
        return all(QUANTITIES[name].linear for name in self.table["variable"][self.used].unique())

    def feedback(self, increment: Array, rednmc: float) -> pd.DataFrame:
        residuals = (self.values - self.operator.values(increment)) * self._placed
        table = self.table.assign(o_minus_a=residuals, rednmc=rednmc)
        return table.drop(columns=[n for n in OPTIONAL_COLUMNS if len(table) and table[n].isna().all()])
