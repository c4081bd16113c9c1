"""What can be observed. A new quantity is a function here, its row in the table, and its errors.

Every optional variable of the state can be observed directly, with no row here.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bstats.arrays import Array
from bstats.forecasts.selection.substitutes import transformed, untransformed
from bstats.physics import EPSILON, relative_humidity, relative_humidity_slopes
from bstats.variables import SURFACE_PRESSURE, TABLE, WIND, Variable, of_kind, original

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
    value: Array  # as reported; or NaN, and then
    innovation: Array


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
    """The wind away from the radar: (u_east sin a + v_north cos a) cos e - fall speed sin e."""
    on_grid = site.azimuth + site.angle  # clockwise from the grid's y axis
    by_u, by_v = np.sin(on_grid) * np.cos(site.elevation), np.cos(on_grid) * np.cos(site.elevation)
    return by_u * at["u"] + by_v * at["v"] - site.falling * np.sin(site.elevation), {"u": by_u, "v": by_v}


def geopotential(at: Fields, site: Site) -> Observed:
    return site.geopotential, {}


def itself(name: str, at: Fields, site: Site) -> Observed:
    return at[name], {name: 1.0}


def amount(name: str, at: Fields, site: Site) -> Observed:
    """The amount behind a variable that the state holds transformed.

    The slope is that of the chord from the state to the observed value. So the analysis is that of the
    transformed observation, and lies between the two; along the tangent it would overshoot by far.
    """
    own = untransformed(name, at[name])
    observed = np.nan_to_num(np.where(np.isnan(site.value), own + site.innovation, site.value))
    step = transformed(name, observed) - at[name]
    step = np.where(np.abs(step) > 1e-6, step, 1e-6)
    return own, {name: (untransformed(name, at[name] + step) - own) / step}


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
_ROWS = {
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


def _direct(row: Variable) -> Quantity:
    """The quantity that observes a variable as it is. A user's own has no typical error."""
    possible = row.plausible[:2] if row.plausible else (-np.inf, np.inf)
    typical = row.typical or np.inf
    return Quantity(
        partial(itself, row.name), (row.name,), row.unit, typical, possible, row.words, surface=row.surface
    )


class _Quantities(Mapping[str, Quantity]):
    """The rows above, and the optional variables, to which users add at any time."""

    def __getitem__(self, name: str) -> Quantity:
        return _direct(TABLE[name]) if name in of_kind("optional") else _ROWS[name]

    def __iter__(self) -> Iterator[str]:
        return iter((*_ROWS, *of_kind("optional")))

    def __len__(self) -> int:
        return len(list(iter(self)))


QUANTITIES = _Quantities()
PASSIVE = tuple(name for name, quantity in QUANTITIES.items() if quantity.passive)


def surface_quantities() -> list[str]:
    return [name for name, quantity in QUANTITIES.items() if quantity.surface]


def quantities_of(variables: Iterable[str]) -> dict[str, Quantity]:
    """The quantities that can be observed in a state of these variables, which may be transforms."""
    found = dict(QUANTITIES)
    for name in variables:
        if (plain := original(name)) != name:
            found[plain] = replace(found[plain], observe=partial(amount, name), needs=(name,))
    return found
