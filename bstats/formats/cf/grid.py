"""The horizontal grid of a CF variable, and a grid's own CF description."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.formats import units
from bstats.formats.grib.grid import projection_of
from bstats.geometry.fitting import require_on_grid, sample_of
from bstats.geometry.grid import Grid
from bstats.geometry.mesh import Cells, Mesh
from bstats.geometry.projection import Projection, earth_in_metres, wrap
from bstats.lazy import xr

_AXES = {
    "x": (
        {"projection_x_coordinate", "grid_longitude", "longitude"},
        {"x", "rlon", "lon", "longitude", "grid_xt"},
    ),
    "y": (
        {"projection_y_coordinate", "grid_latitude", "latitude"},
        {"y", "rlat", "lat", "latitude", "grid_yt"},
    ),
}
FINEST = 5.0  # m; a smaller step, in no stated unit, is in km or is a count
CHECKED = 9  # rows and columns whose positions are set against the projection


class Plane(NamedTuple):
    """A grid, and how a variable's dimensions lie on it. On a mesh, y and x are both that of its cells."""

    grid: Grid | Mesh | Cells
    y: str
    x: str
    north_first: bool
    east_first: bool


def geographic(variable: xr.DataArray) -> str | None:
    unit = units.normalise(variable.attrs.get("units", "")).replace("degrees", "degree")
    names = {variable.attrs.get("standard_name"), str(variable.name).lower()}
    if unit in ("degreeeast", "degreee") or names & {"longitude", "lon"}:
        return "x"
    return "y" if unit in ("degreenorth", "degreen") or names & {"latitude", "lat"} else None


def positions(dataset: xr.Dataset) -> dict[str, str]:
    """The names of longitude ("x") and latitude ("y"), where the dataset has them."""
    return {axis: str(name) for name in dataset.variables if (axis := geographic(dataset[name]))}


def is_located(dataset: xr.Dataset) -> bool:
    return bool(positions(dataset)) or any("grid_mapping_name" in v.attrs for v in dataset.variables.values())


def horizontal_dims(variable: xr.DataArray) -> tuple[str, str] | None:
    """Names of the y and x dimensions, if the variable has both."""
    found = {}
    for dim in map(str, variable.dims):
        attrs = variable[dim].attrs
        for axis, (standard, names) in _AXES.items():
            named = attrs.get("standard_name") in standard or dim.lower() in names
            if named or attrs.get("axis") == axis.upper() or geographic(variable[dim]) == axis:
                found[axis] = dim
    if len(found) == 2:
        return found["y"], found["x"]
    planes = [c.dims for c in variable.coords.values() if c.ndim == 2 and geographic(c)]
    return (str(planes[0][0]), str(planes[0][1])) if planes else None


def _projection(dataset: xr.Dataset, variable: xr.DataArray, x: str) -> Projection | None:
    name = variable.attrs.get("grid_mapping", variable.encoding.get("grid_mapping"))
    mappings = [key for key, item in dataset.variables.items() if "grid_mapping_name" in item.attrs]
    if name in mappings or len(mappings) == 1:
        cf = earth_in_metres(dataset[name if name in mappings else mappings[0]].attrs)
        if units.measures("length", unit := dataset[x].attrs.get("units")):  # which the false origin shares
            for key in cf.keys() & {"false_easting", "false_northing"}:
                cf[key] = cf[key] * units.factor("length", unit, x)
        return Projection.from_cf(**cf)
    if (of_fv3 := _fv3_projection(dataset.attrs)) is not None:
        return of_fv3
    if variable.attrs.get("GRIB_gridType", "regular_ll") != "regular_ll":  # as cfgrib leaves it
        attrs = {"GRIB_radius": None, **variable.attrs}
        return projection_of(lambda key, default=None: attrs.get(f"GRIB_{key}", default))
    return None


def _fv3_projection(attrs: dict[Any, Any]) -> Projection | None:
    """The history files of a regional FV3 state theirs in global attributes."""
    if not {"cen_lat", "cen_lon"} <= attrs.keys():
        return None
    lat, lon = float(attrs["cen_lat"]), float(attrs["cen_lon"])
    if attrs.get("grid") == "rotated_latlon":
        return Projection.rotated(lat, lon)
    if attrs.get("grid") != "lambert_conformal":
        return None
    return Projection.from_cf(
        grid_mapping_name="lambert_conformal_conic",
        standard_parallel=[attrs.get("stdlat1", lat), attrs.get("stdlat2", lat)],
        latitude_of_projection_origin=lat,
        longitude_of_central_meridian=lon,
    )


def _axis(values: Array, name: str, angular: bool, rounding: float) -> tuple[float, float, bool]:
    """Lowest value, step, and whether the axis descends."""
    values = np.unwrap(values, period=360) if angular else values
    step = (values[-1] - values[0]) / max(values.size - 1, 1)
    allowed = 0.02 * abs(step) + min(rounding, 0.25 * abs(step))
    if not np.abs(values - values[0] - step * np.arange(values.size)).max() <= allowed:
        steps = np.diff(values)
        raise InputError(
            f"the steps of '{name}' vary from {steps.min():g} to {steps.max():g}. Regrid to even steps."
        )
    return float(min(values[0], values[-1])), float(abs(step)), bool(step < 0)


def degrees(item: xr.DataArray) -> Array:
    values = item.values.astype(float)
    return np.degrees(values) if str(item.attrs.get("units")).lower().startswith("rad") else values


def _own_axis(item: xr.DataArray, projection: Projection) -> Array:
    if projection.angular:
        return degrees(item)
    values = item.values * np.float64(units.factor("length", item.attrs.get("units"), str(item.name)))
    if not item.attrs.get("units") and values.size > 1 and abs(values[1] - values[0]) < FINEST:
        raise InputError(
            f"'{item.name}' has steps of {abs(values[1] - values[0]):g} and no units. Give it units."
        )
    return np.asarray(values)


def _located(dataset: xr.Dataset, y: str, x: str) -> dict[str, Array]:
    """Longitude ("x") and latitude ("y") over (y, x), if the dataset has both."""
    sizes, found = {y: dataset.sizes[y], x: dataset.sizes[x]}, {}
    for name, item in sorted(dataset.variables.items(), key=lambda pair: pair[1].ndim):  # planes over axes
        if item.dims and set(item.dims) <= {x, y} and (axis := geographic(dataset[name])):
            found[axis] = item.copy(data=degrees(dataset[name])).set_dims(sizes).values
    return found if len(found) == 2 else {}


def plane_of(dataset: xr.Dataset, variable: xr.DataArray, y: str, x: str) -> Plane:
    projection, located = _projection(dataset, variable, x), _located(dataset, y, x)
    has_axes = x in dataset.coords and y in dataset.coords and not (located and "cen_lat" in dataset.attrs)
    if (
        projection is not None
        and has_axes
        and (dataset[x].attrs.get("units") or projection.angular or not located)
    ):
        xs, ys = (_own_axis(dataset[dim], projection) for dim in (x, y))
    elif located:
        projection = projection or Projection()
        xs = projection.from_lonlat(located["x"][0], located["y"][0])[0]
        ys = projection.from_lonlat(located["x"][:, 0], located["y"][:, 0])[1]
    else:
        raise InputError(
            f"'{variable.name}' has neither latitude and longitude nor a grid mapping with x and y. "
            "Add CF coordinates."
        )
    rounding = 4e-5 if projection.angular else 4.0  # of a longitude near 360 in float32, in degrees or m
    x0, dx, east_first = _axis(xs, x, projection.angular, rounding)
    y0, dy, north_first = _axis(ys, y, False, rounding)
    grid = Grid(projection, xs.size, ys.size, float(wrap(x0)) if projection.angular else x0, y0, dx, dy)
    if located:
        flip = np.s_[:: -1 if north_first else 1, :: -1 if east_first else 1]
        lon, lat = (located[axis][flip][sample_of(grid.shape, CHECKED)] for axis in "xy")
        require_on_grid(grid, lon, lat, CHECKED)
    return Plane(grid, y, x, north_first, east_first)


def coordinates(grid: Grid) -> dict[str, Any]:
    """CF coordinates of a grid, for ``xarray.Dataset(coords=...)``; variables refer to ``crs``."""
    names = {
        "latitude_longitude": [("longitude", "degrees_east"), ("latitude", "degrees_north")],
        "rotated_latitude_longitude": [("grid_longitude", "degrees"), ("grid_latitude", "degrees")],
    }.get(grid.projection.name, [("projection_x_coordinate", "m"), ("projection_y_coordinate", "m")])

    def attrs(name: str, unit: str, **more: str) -> dict[str, str]:
        return {"standard_name": name, "long_name": name.replace("_", " "), "units": unit, **more}

    return {
        "x": ("x", grid.x, attrs(*names[0], axis="X")),
        "y": ("y", grid.y, attrs(*names[1], axis="Y")),
        "lon": (("y", "x"), grid.metric.lon, attrs("longitude", "degrees_east")),
        "lat": (("y", "x"), grid.metric.lat, attrs("latitude", "degrees_north")),
        "crs": ((), np.int32(0), {"long_name": "map projection", "units": "1", **grid.projection.to_cf()}),
    }
