"""What can be observed. A new quantity is a function here, its row in the table, and its errors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bstats.arrays import Array
from bstats.physics import EPSILON, relative_humidity, relative_humidity_slopes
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
    azimuth: Array  # of a radar's beam where it observes, clockwise from north, in radians
    elevation: Array  # of the beam there, above the horizontal, in radians
    falling: Array  # the speed of what it sees, downwards through the air, in m/s
    geopotential: Array  # m²/s²


def temperature(at: Fields, site: Site) -> Observed:
    return at["t"] + site.warming, {"t": 1.0}


def virtual_temperature(at: Fields, site: Site) -> Observed:
    """Tv = T (1 + (1/ε - 1) q)."""
    t, moist = at["t"] + site.warming, 1 + (1 / EPSILON - 1) * at["q"]
    return t * moist, {"t": moist, "q": (1 / EPSILON - 1) * t}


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


def radial_wind(at: Fields, site: Site) -> Observed:
    """Away from the radar: (u_east sin a + v_north cos a) cos e - fall speed sin e."""
    on_grid = site.azimuth + site.angle  # clockwise from the grid's y axis
    by_u, by_v = np.sin(on_grid) * np.cos(site.elevation), np.cos(on_grid) * np.cos(site.elevation)
    return by_u * at["u"] + by_v * at["v"] - site.falling * np.sin(site.elevation), {"u": by_u, "v": by_v}


def geopotential(at: Fields, site: Site) -> Observed:
    return site.geopotential, {}


def unmodelled(at: Fields, site: Site) -> Observed:
    return np.full_like(site.pressure, np.nan), {}


@dataclass(frozen=True)
class Quantity:
    observe: Callable[[Fields, Site], Observed]
    needs: tuple[str, ...]  # of the state; the first must be analysed
    unit: str
    typical: float  # size of an innovation
    possible: tuple[float, float]  # no instrument in order reports a value beyond these
    words: tuple[str, ...] = ()  # its other names in tables
    errors_of: str | None = None  # whose rows of the error table serve, if it has none
    surface: bool = False  # whether it is always at the ground
    linear: bool = True  # enough so for one outer loop
    passive: bool = False  # whether it is kept out of the cost function


# fmt: off
QUANTITIES = {
    "t": Quantity(temperature, ("t",), "K", 1.0, (120, 350), ("temp", "temperature", "air_temperature")),
    "q": Quantity(specific_humidity, ("q",), "kg/kg", 1e-3, (-0.01, 0.1), ("specific_humidity",)),
    "u": Quantity(eastward_wind, WIND, "m/s", 2.0, (-200, 200), ("eastward_wind",), "wind"),
    "v": Quantity(northward_wind, WIND, "m/s", 2.0, (-200, 200), ("northward_wind",), "wind"),
    "rh": Quantity(
        humidity_over_water, ("q", "t"), "1", 0.1, (-0.5, 2), ("r", "relative_humidity"), linear=False
    ),
    "sp": Quantity(
        station_pressure, (SURFACE_PRESSURE,), "Pa", 100.0, (3e4, 1.15e5),
        ("ps", "surface_pressure", "station_pressure"), surface=True,
    ),
    "tv": Quantity(virtual_temperature, ("t", "q"), "K", 1.0, (120, 360), ("virtual_temperature",), "t"),
    "radial_wind": Quantity(radial_wind, WIND, "m/s", 2.0, (-200, 200), ("radial_velocity", "vr", "vrad")),
    # Geopotential repeats a sounding's temperatures, and reflectivity acts through humidity.
    "z": Quantity(geopotential, ("t",), "m2/s2", 150.0, (-1e4, 6e5), ("geopotential",), passive=True),
    "reflectivity": Quantity(unmodelled, (), "dBZ", 5.0, (-64, 95), ("dbz",), passive=True),
}
# fmt: on

PASSIVE = tuple(name for name, quantity in QUANTITIES.items() if quantity.passive)
AT_SURFACE = tuple(name for name, quantity in QUANTITIES.items() if quantity.surface)
