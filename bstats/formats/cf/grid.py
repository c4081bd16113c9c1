"""The horizontal grid of a CF variable, and a grid's own CF description."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.formats import units
from bstats.formats.cf.steps import Rim, even_axis, is_even
from bstats.formats.grib.grid import projection_of
from bstats.geometry.fitting import require_on_grid, sample_of
from bstats.geometry.grid import Grid
from bstats.geometry.mesh import Cells, Mesh
from bstats.geometry.projection import Projection, earth_in_metres, wrap
from bstats.geometry.unprojected import fitted_projection
from bstats.lazy import xr
from bstats.messages import log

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
    rims: tuple[Rim, Rim] = ((0, 0), (0, 0))  # in y and x: the stored points around the grid

    def oriented(self, stored: Array) -> Array:
        """The grid's part of a stored field (y, x), south and west first."""
        (south, north), (west, east) = self.rims
        inner = stored[south : stored.shape[0] - north, west : stored.shape[1] - east]
        return inner[:: -1 if self.north_first else 1, :: -1 if self.east_first else 1]

    def as_stored(self, field: Array) -> Array:
        """The inverse of :meth:`oriented`, with NaN on the rims."""
        inner = field[:: -1 if self.north_first else 1, :: -1 if self.east_first else 1]
        return np.pad(inner, self.rims, constant_values=np.nan)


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


def plane_of(dataset: xr.Dataset, variable: xr.DataArray, y: str, x: str, path: str = "") -> Plane:
    projection, located = _projection(dataset, variable, x), _located(dataset, y, x)
    if projection is None and located and not _is_lat_lon(dataset[y], located["x"], located["y"]):
        if (projection := fitted_projection(located["x"], located["y"])) is None:
            cells = Cells(located["x"].size)
            return Plane(Mesh.through(cells, located["x"].ravel(), located["y"].ravel()), y, x, False, False)
        log.warning(
            "%s: states no projection. Its positions fit a %s grid, which is used.", path, projection.title
        )
    elif projection is not None and _has_own_axes(dataset, y, x, projection, bool(located)):
        xs, ys = (_own_axis(dataset[dim], projection) for dim in (x, y))
        return _plane(projection, ys, xs, y, x, located, path)
    elif not located:
        raise InputError(
            f"'{variable.name}' has neither latitude and longitude nor a grid mapping with x and y. "
            "Add CF coordinates."
        )
    projection = projection or Projection()
    xs = projection.from_lonlat(located["x"][0], located["y"][0])[0]
    ys = projection.from_lonlat(located["x"][:, 0], located["y"][:, 0])[1]
    return _plane(projection, ys, xs, y, x, located, path)


def _is_lat_lon(rows: xr.DataArray, lon: Array, lat: Array) -> bool:
    """Whether positions are to be taken as the axes of a lat-lon grid. Mercator's rows are not even."""
    if geographic(rows) or not np.isfinite(lon + lat).all():
        return True
    drift = np.abs(np.r_[wrap(lon[-1] - lon[0]), lat[:, -1] - lat[:, 0]]).max()
    return bool(drift < 0.02 * abs(lat[-1, 0] - lat[0, 0]) / len(lat) + 4e-5) and is_even(lat[:, 0], 4e-5)


def _has_own_axes(dataset: xr.Dataset, y: str, x: str, projection: Projection, located: bool) -> bool:
    """Whether the x and y coordinates are those of the projection. FV3's only count points."""
    if x not in dataset.coords or y not in dataset.coords or (located and "cen_lat" in dataset.attrs):
        return False
    return bool(dataset[x].attrs.get("units") or projection.angular or not located)


def _plane(
    projection: Projection, ys: Array, xs: Array, y: str, x: str, located: dict[str, Array], path: str
) -> Plane:
    """The grid along two axes, which must agree with the file's positions."""
    rounding = 4e-5 if projection.angular else 4.0  # of a longitude near 360 in float32, in degrees or m
    along = even_axis(np.unwrap(xs, period=360) if projection.angular else xs, x, rounding)
    across = even_axis(ys, y, rounding)
    x0 = float(wrap(along.lowest)) if projection.angular else along.lowest
    grid = Grid(projection, along.size, across.size, x0, across.lowest, along.step, across.step)
    plane = Plane(grid, y, x, across.descends, along.descends, (across.rim, along.rim))
    if grid.shape != (ys.size, xs.size):
        log.warning(
            "%s: the grid of %dx%d points is stretched towards its edges. Only its even middle is used (%s).",
            *(path, xs.size, ys.size, grid),
        )
    if located:
        lon, lat = (plane.oriented(located[axis])[sample_of(grid.shape, CHECKED)] for axis in "xy")
        require_on_grid(grid, lon, lat, CHECKED)
    return plane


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
