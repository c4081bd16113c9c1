"""Pressure in columns whose levels lie at known heights. Arrays are (level, ...), top first."""

import numpy as np

from bstats.arrays import Array
from bstats.physics import GRAVITY, R_DRY, standard_pressure, standard_temperature


def hydrostatic_pressure(altitude: Array, virtual: Array, orography: Array, surface: Array) -> Array:
    """ln p = ln ps - ∫ g / (R Tv) dz from the ground, in Pa, m and K, by the trapezium rule.

    Where Tv is missing, as under the ground, the standard atmosphere's serves.
    """
    virtual = np.where(np.isnan(virtual), standard_temperature(standard_pressure(altitude)), virtual)
    rate, depth = GRAVITY / (R_DRY * virtual), altitude[:-1] - altitude[1:]
    layers = depth * (rate[:-1] + rate[1:]) / 2
    above_lowest = np.concatenate([np.cumsum(layers[::-1], axis=0)[::-1], np.zeros_like(rate[:1])])
    buried = np.clip((orography - altitude[1:]) / depth, 0, 1)  # the share of each layer
    ground = (buried * layers).sum(axis=0) + rate[-1] * np.minimum(orography - altitude[-1], 0)
    return np.asarray(surface * np.exp(ground - above_lowest))


def at_other_heights(pressure: Array, heights: Array, others: Array) -> Array:
    """ln p is linear in height, also beyond the outer levels. Both kinds of height are (level,)."""
    if len(heights) < 2:
        return pressure
    lower = np.clip(np.searchsorted(-heights, -others), 1, len(heights) - 1)
    share = (others - heights[lower]) / (heights[lower - 1] - heights[lower])
    share = share.reshape(-1, *(1,) * (pressure.ndim - 1))
    return np.asarray(pressure[lower] * (pressure[lower - 1] / pressure[lower]) ** share)
