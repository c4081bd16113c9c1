"""What can be observed. A new quantity is a function here, its row in the table, and its errors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bstats.arrays import Array
from bstats.physics import relative_humidity, relative_humidity_slopes
from bstats.variables import SURFACE_PRESSURE, WIND

Fields = Mapping[str, Array]  # the state's variables, interpolated to the observations
Observed = tuple[Array, Mapping[str, Array | float]]  # the quantity, and its derivative by each of them


class Site(NamedTuple):
    """What is fixed by the background, for each observation."""

    pressure: Array  # Pa
    angle: Array  # from east to the grid's x axis, anticlockwise, in radians
    slowing: Array  # the sensor's wind over the level's
    warming: Array  # the sensor's temperature less the level's, in K
    thickness: Array  # the station's pressure over that at the model's ground


def temperature(at: Fields, site: Site) -> Observed:
    return at["t"] + site.warming, {"t": 1.0}


def specific_humidity(at: Fields, site: Site) -> Observed:
    return at["q"], {"q": 1.0}


def eastward_wind(at: Fields, site: Site) -> Observed:
    cos, sin = site.slowing * np.cos(site.angle), site.slowing * np.sin(site.angle)
    return cos * at["u"] - sin * at["v"], {"u": cos, "v": -sin}


def northward_wind(at: Fields, site: Site) -> Observed:
    cos, sin = site.slowing * np.cos(site.angle), site.slowing * np.sin(site.angle)
    return sin * at["u"] + cos * at["v"], {"u": sin, "v": cos}


def humidity_over_water(at: Fields, site: Site) -> Observed:
    by_q, by_t = relative_humidity_slopes(at["q"], at["t"], site.pressure)
    return relative_humidity(at["q"], at["t"], site.pressure), {"q": by_q, "t": by_t}


def station_pressure(at: Fields, site: Site) -> Observed:
    pressure = np.exp(at[SURFACE_PRESSURE]) * site.thickness
    return pressure, {SURFACE_PRESSURE: pressure}


@dataclass(frozen=True)
class Quantity:
    observe: Callable[[Fields, Site], Observed]
    needs: tuple[str, ...]  # of the state; the first must be analysed
    typical: float  # size of an innovation, in SI units
    surface: bool = False  # whether it is always at the ground
    linear: bool = True  # enough so for one outer loop


QUANTITIES = {
    "t": Quantity(temperature, ("t",), 1.0),
    "q": Quantity(specific_humidity, ("q",), 1e-3),
    "u": Quantity(eastward_wind, WIND, 2.0),
    "v": Quantity(northward_wind, WIND, 2.0),
    "rh": Quantity(humidity_over_water, ("q", "t"), 0.1, linear=False),
    "sp": Quantity(station_pressure, (SURFACE_PRESSURE,), 100.0, surface=True),
}
