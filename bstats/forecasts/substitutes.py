"""The formulae between a part of the state and a field that files hold in its place. All is in SI units."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bstats.arrays import Array
from bstats.physics import relative_humidity, specific_humidity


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
