"""Height and pressure in a forecast's columns, by the hydrostatic equation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bstats.arrays import Array, ratio
from bstats.forecasts.state import State
from bstats.geometry.interpolation import log_pressure
from bstats.physics import (
    EPSILON,
    GRAVITY,
    LAPSE_RATE,
    R_DRY,
    standard_height,
    standard_temperature,
)
from bstats.variables import SURFACE_PRESSURE

_POWER = R_DRY * LAPSE_RATE / GRAVITY


@dataclass(frozen=True)
class Columns:
    """Each array is (level, point), top first. Virtual temperature is linear in ln p between levels."""

    pressure: Array  # Pa
    virtual: Array  # K
    height: Array  # geopotential metres above sea level

    def height_at(self, pressure: Array) -> Array:
        """Between levels, z = linear in ln p + (R/g) (Tv_lower - Tv_upper) Δln p f (1 - f) / 2.

        f is the fraction of the layer. Beyond the outer levels, the lapse rate is the standard one.
        """
        levels, weights = log_pressure(self.pressure, pressure)
        points = np.arange(pressure.size)[:, None]
        p, t, z = (field[levels, points] for field in (self.pressure, self.virtual, self.height))
        bulge = R_DRY / GRAVITY * (t[:, 1] - t[:, 0]) * np.log(p[:, 1] / p[:, 0]) * weights.prod(axis=1) / 2
        nearest = np.clip(pressure, self.pressure[0], self.pressure[-1])
        beyond = (weights * t).sum(axis=1) / LAPSE_RATE * (1 - (pressure / nearest) ** _POWER)
        return np.asarray((weights * z).sum(axis=1) + bulge + beyond)

    def pressure_at(self, height: Array) -> Array:
        """The inverse, by Newton's method from the nearest level: d ln p = -g dz / (R Tv)."""
        nearest = np.abs(np.nan_to_num(self.height) - height).argmin(axis=0), np.arange(height.size)
        pressure, scale = self.pressure[nearest], R_DRY * self.virtual[nearest] / GRAVITY
        for _ in range(5):
            pressure = pressure * np.exp(np.clip(ratio(self.height_at(pressure) - height, scale), -1, 1))
        return np.asarray(pressure)


class Atmosphere:
    """A forecast's heights: those that it states, or else the integral up from its ground."""

    def __init__(self, state: State) -> None:
        self._state, self._orography, self._own = state, state.orography, state.altitude
        grounded = self._orography is not None and SURFACE_PRESSURE in state.layout and "t" in state.layout
        self.known = self._own is not None or grounded  # if not, a mean atmosphere stands in

    def columns(self, at_points: Callable[[Array], Array]) -> Columns:
        """``at_points`` takes a field (y, x) to the points that are wanted."""
        state = self._state

        def profiles(field: Array) -> Array:
            return np.stack([at_points(level) for level in field])

        ground = at_points(state.surface_pressure)
        pressure = state.pressure_at(at_points)
        virtual = standard_temperature(pressure) if state.temperature is None else profiles(state.temperature)
        if "q" in state.layout:
            virtual = virtual * (1 + (1 / EPSILON - 1) * np.nan_to_num(profiles(state["q"])))
        virtual = _continued_down(virtual, pressure)
        if self._own is not None:
            return Columns(pressure, virtual, profiles(self._own))
        layers = R_DRY / GRAVITY * (virtual[1:] + virtual[:-1]) / 2 * np.log(pressure[1:] / pressure[:-1])
        below_top = np.concatenate([np.zeros((1, ground.size)), -np.cumsum(layers, axis=0)])
        if self._orography is not None and SURFACE_PRESSURE in state.layout:
            orography = at_points(self._orography)
        else:
            orography = standard_height(ground)
        top = orography - Columns(pressure, virtual, below_top).height_at(ground)
        return Columns(pressure, virtual, top + below_top)


def _continued_down(virtual: Array, pressure: Array) -> Array:
    """Levels that are missing, as under the ground, follow the standard lapse rate from the one above."""
    for level in range(1, len(virtual)):
        guess = virtual[level - 1] * (pressure[level] / pressure[level - 1]) ** _POWER
        virtual[level] = np.where(np.isnan(virtual[level]), guess, virtual[level])
    return virtual
