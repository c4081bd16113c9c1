"""Physical constants and moist thermodynamics, in SI units."""

import numpy as np

from bstats.arrays import Array

EARTH_RADIUS = 6371229.0
EARTH_ROTATION = 7.292115e-5
GRAVITY = 9.80665
R_DRY = 287.0597
EPSILON = 0.621981  # molar mass of water over that of dry air
STANDARD_PRESSURE = 101325.0
LAPSE_RATE = 0.0065  # K/m, of the standard atmosphere

# Tetens's formula over liquid water: e = E0 exp(A (t - T0) / (t - T1)).
_E0, _A, _T0, _T1 = 611.21, 17.502, 273.16, 32.19


def saturation_pressure(t: Array) -> Array:
    """Saturation vapour pressure over liquid water, in Pa."""
    return _E0 * np.exp(_A * (t - _T0) / (t - _T1))


def specific_humidity(rh: Array, t: Array, p: Array | float) -> Array:
    """q from relative humidity (a fraction, over water), temperature and pressure."""
    e = rh * saturation_pressure(t)
    return EPSILON * e / (p - (1 - EPSILON) * e)


def relative_humidity(q: Array, t: Array, p: Array | float) -> Array:
    """Vapour pressure over its saturation value over water."""
    return p * q / (EPSILON + (1 - EPSILON) * q) / saturation_pressure(t)


def relative_humidity_slopes(q: Array, t: Array, p: Array) -> tuple[Array, Array]:
    """Derivatives of :func:`relative_humidity` with respect to q and to t."""
    by_q = p * EPSILON / (EPSILON + (1 - EPSILON) * q) ** 2 / saturation_pressure(t)
    by_t = -relative_humidity(q, t, p) * _A * (_T0 - _T1) / (t - _T1) ** 2
    return by_q, by_t


def standard_temperature(p: Array) -> Array:
    """Temperature of the standard atmosphere, isothermal above the tropopause."""
    return np.maximum(288.15 * (p / STANDARD_PRESSURE) ** 0.190263, 216.65)


def coriolis(latitude: float) -> float:
    return float(2 * EARTH_ROTATION * np.sin(np.radians(latitude)))


def standard_pressure(height: Array) -> Array:
    """Pressure at a height in the standard atmosphere, which is what a flight level means."""
    low = STANDARD_PRESSURE * (1 - 0.0065 * np.minimum(height, 11000) / 288.15) ** 5.25588
    return low * np.exp(-np.maximum(height - 11000, 0) / 6341.62)


def standard_height(pressure: Array) -> Array:
    """Metres above sea level at a pressure in Pa, in the standard atmosphere."""
    tropopause, power = 22632.0, R_DRY * LAPSE_RATE / GRAVITY
    low = 288.15 / LAPSE_RATE * (1 - (np.maximum(pressure, tropopause) / STANDARD_PRESSURE) ** power)
    return np.asarray(low + 6341.62 * np.log(np.maximum(tropopause / pressure, 1)))
