"""Map projections, described by CF grid-mapping attributes."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pyproj
from numpy.typing import ArrayLike

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.physics import EARTH_RADIUS

EQUAL_AREA = "lambert_azimuthal_equal_area"  # the one projection in metres that is not conformal

_TITLES = {
    "latitude_longitude": "regular lat-lon",
    "rotated_latitude_longitude": "rotated lat-lon",
    "lambert_conformal_conic": "Lambert",
    "polar_stereographic": "polar stereographic",
    "stereographic": "polar stereographic",
    "mercator": "Mercator",
    EQUAL_AREA: "Lambert azimuthal equal-area",
}
_PARAMETERS = {
    "earth_radius",
    "false_easting",
    "false_northing",
    "grid_north_pole_latitude",
    "grid_north_pole_longitude",
    "inverse_flattening",
    "latitude_of_projection_origin",
    "longitude_of_central_meridian",
    "longitude_of_projection_origin",
    "north_pole_grid_longitude",
    "scale_factor_at_projection_origin",
    "semi_major_axis",
    "semi_minor_axis",
    "standard_parallel",
    "straight_vertical_longitude_from_pole",
}


def wrap(longitude: ArrayLike, centre: float = 0.0) -> Array:
    """Longitudes brought within 180 degrees of ``centre``."""
    return (np.asarray(longitude, float) - centre + 180.0) % 360.0 - 180.0 + centre


def earth_in_metres(cf: Mapping[str, Any]) -> dict[str, Any]:
    """A grid mapping with the Earth's size in m. Files also give it in km, or as missing."""
    result = dict(cf)
    for key in cf.keys() & {"earth_radius", "semi_major_axis", "semi_minor_axis"}:
        size = float(np.ravel(result.pop(key) or 0)[0])
        if size > 0:
            result[key] = size * 1e3 if size < 1e4 else size
            if not 6.3e6 < result[key] < 6.4e6:
                raise InputError(f"gives the Earth's size ({key}) as {size:g}. Give it in m.")
    return result


def unit_vectors(lon: ArrayLike, lat: ArrayLike) -> Array:
    """Points on the unit sphere, with x, y, z on the first axis."""
    lam, phi = np.broadcast_arrays(np.radians(lon), np.radians(lat))
    return np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])


@dataclass(frozen=True)
class Projection:
    """Between longitude and latitude and a grid's own axes (metres, or degrees for lat-lon)."""

    name: str = "latitude_longitude"
    parameters: tuple[tuple[str, tuple[float, ...]], ...] = ()

    @classmethod
    def from_cf(cls, **attrs: Any) -> "Projection":
        name = str(attrs.get("grid_mapping_name"))
        if name not in _TITLES:
            raise InputError(f"the grid mapping is '{name}'. Regrid it to one of: {', '.join(_TITLES)}.")
        known = sorted(_PARAMETERS & attrs.keys())
        return _usable(cls(name, tuple((k, tuple(map(float, np.atleast_1d(attrs[k])))) for k in known)))

    @classmethod
    def rotated(cls, lat: float, lon: float, **earth: float) -> "Projection":
        """The rotated lat-lon system whose equator runs east through this point.

        The point's rotated longitude is 0, or 180 in the southern hemisphere.
        """
        return cls.from_cf(
            grid_mapping_name="rotated_latitude_longitude",
            grid_north_pole_latitude=90.0 - abs(lat),
            grid_north_pole_longitude=wrap(lon + 180.0 if lat >= 0 else lon),
            **earth,
        )

    def to_cf(self) -> dict[str, Any]:
        values = {key: value[0] if len(value) == 1 else list(value) for key, value in self.parameters}
        return {"grid_mapping_name": self.name, **values}

    @property
    def title(self) -> str:
        return _TITLES[self.name]

    @property
    def angular(self) -> bool:
        """Whether the axes are in degrees."""
        return self.name.endswith("latitude_longitude")

    @property
    def radius(self) -> float:
        cf = self.to_cf()
        return float(cf.get("earth_radius", cf.get("semi_major_axis", EARTH_RADIUS)))

    def to_lonlat(self, x: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        if self.name == "latitude_longitude":
            return x, y
        if self.angular:
            return _turn(self._rotation(), x, y)
        lon, lat = _proj(self)(x, y, inverse=True)
        return np.asarray(lon), np.asarray(lat)

    def from_lonlat(self, lon: ArrayLike, lat: ArrayLike) -> tuple[Array, Array]:
        lon, lat = np.broadcast_arrays(np.asarray(lon, float), np.asarray(lat, float))
        if self.name == "latitude_longitude":
            return lon, lat
        if self.angular:
            return _turn(self._rotation().T, lon, lat)
        x, y = _proj(self)(wrap(lon), lat)
        return np.asarray(x), np.asarray(y)

    def _rotation(self) -> Array:
        """Columns: the rotated system's axes, in geographic coordinates."""
        cf = self.to_cf()
        lon, lat = cf["grid_north_pole_longitude"], cf["grid_north_pole_latitude"]
        pole, origin = unit_vectors(lon, lat), unit_vectors(lon + 180.0, 90.0 - lat)
        east = np.cross(pole, origin)
        angle = np.radians(cf.get("north_pole_grid_longitude", 0.0))
        cos, sin = np.cos(angle), np.sin(angle)
        return np.stack([cos * origin - sin * east, sin * origin + cos * east, pole], axis=1)


@lru_cache(maxsize=32)
def _usable(projection: Projection) -> Projection:
    try:
        projection.to_lonlat(0.0, 0.0)
    except (KeyError, pyproj.exceptions.CRSError) as error:
        raise InputError(
            f"the {projection.name} grid mapping lacks a parameter or has a wrong one ({error}). Correct it."
        ) from None
    return projection


def _turn(matrix: Array, lon: Array, lat: Array) -> tuple[Array, Array]:
    x, y, z = np.tensordot(matrix, unit_vectors(lon, lat), axes=1)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


@lru_cache(maxsize=32)
def _proj(projection: Projection) -> pyproj.Proj:
    cf = projection.to_cf()
    args: dict[str, Any] = {"x_0": cf.get("false_easting", 0), "y_0": cf.get("false_northing", 0)}
    if "semi_major_axis" in cf and "semi_minor_axis" in cf:
        args |= {"a": cf["semi_major_axis"], "b": cf["semi_minor_axis"]}
    elif "semi_major_axis" in cf and cf.get("inverse_flattening"):
        args |= {"a": cf["semi_major_axis"], "rf": cf["inverse_flattening"]}
    else:
        args["R"] = projection.radius
    if projection.name == "lambert_conformal_conic":
        parallels = np.atleast_1d(cf["standard_parallel"]).tolist()
        args |= {"proj": "lcc", "lat_1": parallels[0], "lat_2": parallels[-1]}
        args["lat_0"] = cf.get("latitude_of_projection_origin", parallels[0])
        meridian = cf["longitude_of_central_meridian"]
    elif projection.name == EQUAL_AREA:
        args |= {"proj": "laea", "lat_0": cf["latitude_of_projection_origin"]}
        meridian = cf["longitude_of_projection_origin"]
    else:
        if "standard_parallel" in cf:
            args["lat_ts"] = cf["standard_parallel"]
        else:
            args["k_0"] = cf["scale_factor_at_projection_origin"]
        if projection.name == "mercator":
            args["proj"] = "merc"
        else:
            args |= {"proj": "stere", "lat_0": cf["latitude_of_projection_origin"]}
        key = "straight_vertical_longitude_from_pole"
        meridian = cf[key if key in cf else "longitude_of_projection_origin"]
    return pyproj.Proj(lon_0=float(wrap(meridian)), **args)
