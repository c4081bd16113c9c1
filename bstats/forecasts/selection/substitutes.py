"""The formulae between a part of the state and a field that files hold in its place. All is in SI units."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bstats.arrays import Array
from bstats.physics import relative_humidity, specific_humidity
from bstats.variables import TABLE, original, transform_power


class Surroundings(NamedTuple):
    """What else is known on a field's level. Nothing is read until it is asked for."""

    field: Callable[[str], Array]
    pressure: Callable[[], Array | float]


class Conversion(NamedTuple):
    to_state: Callable[[Array, Surroundings], Array]
    from_state: Callable[[Array, Surroundings], Array]
    needs_pressure: bool = False


def _exner(pressure: Array | float) -> Array:
    """Temperature over potential temperature: (p / 1000 hPa)^(R / cp)."""
    return np.asarray(pressure / 1e5) ** (2 / 7)


def transformed(name: str, amount: Array) -> Array:
    """An amount x as y = ((1 + x / floor)^p - 1) / p, which for p = 0 is ln(1 + x / floor).

    Negative x counts as 0. It is Box and Cox's transform, shifted so that 0 stays 0 and the slope there is
    finite.
    """
    power, floor = transform_power(name), TABLE[original(name)].floor
    logarithm = np.log1p(np.maximum(amount, 0) / floor)
    return np.asarray(np.expm1(power * logarithm) / power if power else logarithm)


def untransformed(name: str, values: Array) -> Array:
    """The inverse of :func:`transformed`. It is never negative, nor above the :func:`ceiling`."""
    power, row, values = transform_power(name), TABLE[original(name)], np.maximum(values, 0)
    logarithm = np.log1p(power * values) / power if power else values
    return np.asarray(np.minimum(np.expm1(logarithm) * row.floor, ceiling(name)))


def ceiling(name: str) -> float:
    """The most that a transform may stand for: a little less than would be refused in a file."""
    bounds = TABLE[original(name)].plausible
    return 0.99 * bounds[1] if bounds else np.inf


CONVERSIONS = {
    "sp": Conversion(lambda sp, _: np.log(sp), lambda lnsp, _: np.exp(lnsp)),
    "pt": Conversion(
        lambda pt, at: pt * _exner(at.pressure()),
        lambda t, at: t / _exner(at.pressure()),
        needs_pressure=True,
    ),
    "mixr": Conversion(lambda mixr, _: mixr / (1 + mixr), lambda q, _: q / (1 - q)),
    "r": Conversion(
        lambda r, at: specific_humidity(r, at.field("t"), at.pressure()),
        lambda q, at: relative_humidity(q, at.field("t"), at.pressure()),
        needs_pressure=True,
    ),
}
