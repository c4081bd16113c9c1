"""Observations set against a background: y - H(x), and which of them are used."""

import numpy as np
import pandas as pd

from bstats.arrays import Array
from bstats.forecasts.state import State
from bstats.messages import log
from var.observations.absurd import name_absurd_groups
from var.observations.operator import ObservationOperator
from var.observations.quantities import QUANTITIES
from var.observations.radar.folding import unfolded
from var.observations.rows import FAULT, SOURCE, USED, at_surface
from var.observations.screening import screen
from var.observations.settings import ObservationSettings
from var.observations.slots import SlottedOperator
from var.observations.stations import with_bias

OPTIONAL_COLUMNS = ("value", "innovation", "height", "above_ground")


def screened(
    table: pd.DataFrame,
    operator: ObservationOperator | SlottedOperator,
    state: State,
    expected: Array,
    sigma_b: Array | float,
    settings: ObservationSettings,
) -> pd.DataFrame:
    """The table with o_minus_b, sigma_b, status and sigma_o. ``expected`` is H(x), of spread ``sigma_b``.

    Rows that were placed by height gain their pressure, and folded velocities their true value.
    """
    if operator.guessed:
        log.warning(
            "%s: has neither geopotential nor t, orography and surface pressure, so observations by height "
            "are placed with the help of %s.",
            state.forecast,
            "B's mean temperature"
            if state.selection.mean_t and "t" not in state.layout
            else "the standard atmosphere",
        )
    placed = np.where(operator.status == USED, 1.0, np.nan)
    pressure = table["pressure_hpa"].mask(
        table["pressure_hpa"].isna() & ~at_surface(table), operator.pressure / 100
    )
    sigma_o = table["error"] * settings.sigmao_coef
    table = unfolded(table, expected * placed, np.hypot(sigma_b, sigma_o.to_numpy()))
    table = table.assign(
        pressure_hpa=pressure,
        o_minus_b=(table["value"] - expected).fillna(table["innovation"]) * placed,
        o_minus_a=np.nan,
        sigma_b=sigma_b * placed,
        status="",
        sigma_o=sigma_o,
    )
    table["status"] = screen(table, operator.status, state.grid, state.forecast.valid, settings)
    name_absurd_groups(table)
    return table.drop(columns=[FAULT, SOURCE], errors="ignore")


class Departures:
    """``table`` keeps the rows in their order, and gains the columns of the feedback."""

    def __init__(self, table: pd.DataFrame, background: State, operator: SlottedOperator) -> None:
        self.table, self._background, self.operator = table, background, operator

    def screen(self, sigma_b: Array | float, settings: ObservationSettings) -> None:
        self.first_guess = first_guess = self.operator.values()
        self.table = screened(self.table, self.operator, self._background, first_guess, sigma_b, settings)
        self.values = self.table["value"].fillna(self.table["innovation"] + first_guess).to_numpy()
        self.used = (self.table["status"] == USED).to_numpy()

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
        residuals = np.where(
            self.operator.status == USED, self.values - self.operator.values(increment), np.nan
        )
        table = with_bias(self.table, 1).assign(o_minus_a=residuals, rednmc=rednmc)
        return table.drop(columns=[n for n in OPTIONAL_COLUMNS if len(table) and table[n].isna().all()])
