"""Where a radar's beam goes, and how fast what it sees is falling."""

from typing import NamedTuple

import numpy as np
from pyproj import Geod

from bstats.arrays import Array
from bstats.physics import EARTH_RADIUS, R_DRY

EFFECTIVE_RADIUS = 4 / 3 * EARTH_RADIUS  # over which a beam in the standard atmosphere is straight
NO_ECHO = -32.0  # dBZ
FREEZING = 273.15  # K
SEA_LEVEL_DENSITY = 1.225  # kg/m³
_EARTH = Geod(ellps="WGS84")


class Antenna(NamedTuple):
    lat: float
    lon: float
    height: float  # m above sea level

    def gates(self, slant: Array, azimuth: Array, elevation: Array) -> dict[str, Array]:
        """Position, and the beam's direction there, at ``slant`` metres. Angles are in degrees.

        With the effective radius R: h = sqrt(r² + R² + 2 r R sin e) - R, and the angle at the Earth's
        centre, asin(r cos e / (R + h)), adds to the elevation (Doviak and Zrnić).
        """
        rise, arc = beam_path(slant, elevation)
        start = np.ones_like(rise)
        lon, lat, back = _EARTH.fwd(self.lon * start, self.lat * start, azimuth, EFFECTIVE_RADIUS * arc)
        return {
            "lat": lat,
            "lon": lon,
            "height": self.height + rise,
            "azimuth": (back + 180) % 360,
            "elevation": elevation + np.degrees(arc),
        }

    def towards(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        """The azimuth of points, in degrees, and their distance along the ground, in metres."""
        start = np.ones_like(lon)
        azimuth, _, distance = _EARTH.inv(self.lon * start, self.lat * start, lon, lat)
        return azimuth % 360, distance


def beam_path(slant: Array, elevation: Array | float) -> tuple[Array, Array]:
    """Height above the antenna in metres, and the angle at the centre of the effective Earth in radians."""
    e, radius = np.radians(elevation), EFFECTIVE_RADIUS
    rise = np.sqrt(slant**2 + radius**2 + 2 * slant * radius * np.sin(e)) - radius
    return rise, np.arcsin(slant * np.cos(e) / (radius + rise))


def fall_speed(dbz: Array, t: Array, pressure: Array) -> Array:
    """In m/s: 2.65 Z^0.114 for rain and 0.817 Z^0.063 for snow (Atlas et al.), times (rho_0 / rho)^0.4.

    Z is in mm⁶/m³. It is snow where t is below freezing. Without reflectivity nothing falls.
    """
    z = 10 ** (dbz / 10)
    speed = np.where(t > FREEZING, 2.65 * z**0.114, 0.817 * z**0.063)
    with np.errstate(invalid="ignore", divide="ignore"):
        speed = speed * (SEA_LEVEL_DENSITY * R_DRY * t / pressure) ** 0.4
    return np.where(np.isnan(dbz), 0.0, speed)


def rain_reflectivity(content: Array) -> Array:
    """dBZ = 43.1 + 17.5 log10(M), of M g/m³ of rain with Marshall and Palmer's sizes (Sun and Crook)."""
    return np.maximum(43.1 + 17.5 * np.log10(np.maximum(content, 1e-10)), NO_ECHO)
