"""The horizontal grid of a CF variable, and a grid's own CF description."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.formats import units
from bstats.formats.grib.grid import projection_of
from bstats.geometry.grid import Grid
from bstats.geometry.projection import Projection, wrap
from bstats.lazy import xr

_AXES = {
    "x": ({"projection_x_coordinate", "grid_longitude", "longitude"}, {"x", "rlon", "lon", "longitude"}),
    "y": ({"projection_y_coordinate", "grid_latitude", "latitude"}, {"y", "rlat", "lat", "latitude"}),
}


class Plane(NamedTuple):
    """A grid, and how a variable's dimensions lie on it."""

    grid: Grid
    y: str
    x: str
    north_first: bool
    east_first: bool


def _geographic(variable: xr.DataArray) -> str | None:
    unit = units.normalise(variable.attrs.get("units", "")).replace("degrees", "degree")
    names = {variable.attrs.get("standard_name"), str(variable.name).lower()}
    if unit in ("degreeeast", "degreee") or names & {"longitude", "lon"}:
        return "x"
    return "y" if unit in ("degreenorth", "degreen") or names & {"latitude", "lat"} else None


def positions(dataset: xr.Dataset) -> dict[str, str]:
    """The names of longitude ("x") and latitude ("y"), where the dataset has them."""
    return {axis: str(name) for name in dataset.variables if (axis := _geographic(dataset[name]))}


def is_located(dataset: xr.Dataset) -> bool:
    return bool(positions(dataset)) or any("grid_mapping_name" in v.attrs for v in dataset.variables.values())


def horizontal_dims(variable: xr.DataArray) -> tuple[str, str] | None:
    """Names of the y and x dimensions, if the variable has both."""
    found = {}
    for dim in map(str, variable.dims):
        attrs = variable[dim].attrs
        for axis, (standard, names) in _AXES.items():
            named = attrs.get("standard_name") in standard or dim.lower() in names
            if named or attrs.get("axis") == axis.upper() or _geographic(variable[dim]) == axis:
                found[axis] = dim
    if len(found) == 2:
        return found["y"], found["x"]
    planes = [c.dims for c in variable.coords.values() if c.ndim == 2 and _geographic(c)]
    return (str(planes[0][0]), str(planes[0][1])) if planes else None


def _projection(dataset: xr.Dataset, variable: xr.DataArray) -> Projection | None:
    name = variable.attrs.get("grid_mapping", variable.encoding.get("grid_mapping"))
    mappings = [key for key, item in dataset.variables.items() if "grid_mapping_name" in item.attrs]
    if name in mappings or len(mappings) == 1:
        return Projection.from_cf(**dataset[name if name in mappings else mappings[0]].attrs)
    if variable.attrs.get("GRIB_gridType", "regular_ll") != "regular_ll":  # as cfgrib leaves it
        attrs = {"GRIB_radius": None, **variable.attrs}
        return projection_of(lambda key, default=None: attrs.get(f"GRIB_{key}", default))
    return None


def _axis(values: Array, name: str, angular: bool) -> tuple[float, float, bool]:
    """Lowest value, step, and whether the axis descends."""
    values = np.unwrap(values, period=360) if angular else values
    step = (values[-1] - values[0]) / max(values.size - 1, 1)
    if not np.abs(values - values[0] - step * np.arange(values.size)).max() <= 0.02 * abs(step):
        steps = np.diff(values)
        raise InputError(
            f"the steps of '{name}' vary from {steps.min():g} to {steps.max():g}. Regrid to even steps."
        )
    return float(min(values[0], values[-1])), float(abs(step)), bool(step < 0)


def plane_of(dataset: xr.Dataset, variable: xr.DataArray, y: str, x: str) -> Plane:
    projection = _projection(dataset, variable)
    located = {
        axis: dataset[name].broadcast_like(dataset[x]).broadcast_like(dataset[y]).transpose(y, x)
        for name, item in dataset.variables.items()
        if item.dims and set(item.dims) <= {x, y} and (axis := _geographic(dataset[name]))
    }
    if projection is not None and x in dataset.coords and y in dataset.coords:
        xs, ys = (dataset[dim].values.astype(float) for dim in (x, y))
        if not projection.angular:
            xs = xs * units.factor("length", dataset[x].attrs.get("units"), x)
            ys = ys * units.factor("length", dataset[y].attrs.get("units"), y)
    elif len(located) == 2:
        projection = projection or Projection()
        across, up = projection.from_lonlat(located["x"].values, located["y"].values)
        xs, ys = across[0], up[:, 0]
    else:
        raise InputError(
            f"'{variable.name}' has neither latitude and longitude nor a grid mapping with x and y. "
            "Add CF coordinates."
        )
    x0, dx, east_first = _axis(xs, x, projection.angular)
    y0, dy, north_first = _axis(ys, y, False)
    grid = Grid(projection, xs.size, ys.size, float(wrap(x0)) if projection.angular else x0, y0, dx, dy)
    plane = Plane(grid, y, x, north_first, east_first)
    if len(located) == 2:
        _check_positions(plane, located["x"].values, located["y"].values)
    return plane


def _check_positions(plane: Plane, lon: Array, lat: Array) -> None:
    grid, corners = plane.grid, np.ix_([0, -1], [0, -1])
    flip = np.s_[:: -1 if plane.north_first else 1, :: -1 if plane.east_first else 1]
    i, j = grid.locate(lon[flip][corners], lat[flip][corners])
    miss = np.hypot(i - [0, grid.nx - 1], j.T - [0, grid.ny - 1]).max()
    if miss > 0.5 + 0.002 * max(grid.shape):
        raise InputError(
            f"its latitudes and longitudes lie up to {miss:.1f} grid steps from those of a "
            f"{grid.projection.title} grid. Add or correct the CF grid_mapping."
        )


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
