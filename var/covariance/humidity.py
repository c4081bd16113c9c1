"""A map of humidity's error from the background alone."""

from dataclasses import dataclass, fields

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError, require_choice
from bstats.forecasts.catalogue.rain import named
from bstats.forecasts.state import State
from bstats.messages import log
from bstats.physics import relative_humidity, specific_humidity
from var.covariance.settings import MapSettings


@dataclass(frozen=True)
class HumidityFormula:
    """The error of relative humidity U, after Rabier et al. (1998). The coefficients are unverified.

    constant + t_slope T + t_kink |T - t_centre| + u_slope U + u_kink |U - u_centre|, within limits.
    """

    constant: float = 0.70
    t_slope: float = -0.002
    t_kink: float = -0.0033
    t_centre: float = 273.0
    u_slope: float = 0.25
    u_kink: float = -0.35
    u_centre: float = 0.4
    least: float = 0.06
    most: float = 0.18
    sea_reduction: float = 0.5
    sea_depth: float = 12500.0  # Pa
    top: float = 10000.0  # Pa; above it, B's own value is kept

    def sigma_q(self, state: State) -> Array:
        if "t" not in state.layout:
            raise InputError(f"{state.forecast}: has no t, which --humidity-formula needs. Add it.")
        t, surface = state["t"], state.surface_pressure
        p = np.maximum(state.pressure, self.top)
        u = np.clip(relative_humidity(state["q"], t, p), 0, 1)
        error = self.constant + self.t_slope * t + self.t_kink * np.abs(t - self.t_centre)
        error = np.clip(
            error + self.u_slope * u + self.u_kink * np.abs(u - self.u_centre), self.least, self.most
        )
        if land := named(state.forecast, "lsm"):
            sea = 1 - state.selection.load(land[0])
            error *= 1 - self.sea_reduction * sea * np.exp(-(((p - surface) / self.sea_depth) ** 2))
        else:
            log.info("The background has no land-sea mask (lsm), so the humidity formula takes all as land.")
        sigma = error * specific_humidity(np.ones(()), t, p)
        sigma[state.levels.pressure() < self.top] = np.nan
        return np.asarray(sigma)


def formula_of(settings: MapSettings) -> HumidityFormula:
    for name in settings.humidity_coefficients:
        require_choice("humidity coefficient", name, [field.name for field in fields(HumidityFormula)])
    return HumidityFormula(**settings.humidity_coefficients)
