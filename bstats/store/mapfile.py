"""Writing sigma_b maps one field at a time."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from bstats.arrays import Array
from bstats.formats.cf import grid as cf_grid
from bstats.formats.handles import LOCK
from bstats.geometry.grid import Grid
from bstats.geometry.levels import Levels
from bstats.geometry.strided import Strided
from bstats.paths import PathLike, atomic
from bstats.store import netcdf
from bstats.variables import (
    describe,
    is_surface,
)

ALWAYS = ("scaling_factor", "mean")  # the groups of every file
STRIDE = "stride"  # the attribute of a group whose maps are not at every point
GROUPS = {  # definition, and the unit if it is not the field's own
    "sigma": ("ensemble standard deviation of {}", None),
    "scaling_factor": ("standard deviation of {} over its root mean square on the level", "1"),
    "mean": ("root mean square over the times of the standard deviation of {}", None),
    "filter_width": ("width of the Gaussian that filtered the variance of {}", "m"),
    "length_scale": ("local Daley length-scale of {}", "m"),
    "anisotropy": ("longest over shortest local length-scale of {}", "1"),
    "orientation": ("direction of the longest local length-scale of {}, anticlockwise from east", "degree"),
    "scale": ("ensemble standard deviation of {}, in this window of scale and direction", None),
}


def _dimensions(group: str, name: str, stride: int) -> list[str]:
    dims = [] if group == "mean" else ["time"]
    if not is_surface(name):
        dims.append("level")
    return dims if group == "filter_width" else [*dims, *plane_dimensions(stride)]


def plane_dimensions(stride: int) -> tuple[str, str]:
    """The names of y and x in a group whose maps are kept at every ``stride``-th point."""
    return ("y", "x") if stride == 1 else (f"y_{stride}", f"x_{stride}")


def _plane_coordinates(grid: Grid, stride: int) -> dict[str, Any]:
    coords = cf_grid.coordinates(grid)
    if stride == 1:
        return coords
    own = Strided(grid.shape, stride).of(grid)
    y, x = plane_dimensions(stride)
    return {y: (y, own.y, coords["y"][2]), x: (x, own.x, coords["x"][2]), "crs": coords["crs"]}


class MapWriter:
    """Writes maps into an open file, whose groups have these ``strides``. Any thread may call it."""

    def __init__(self, file: netCDF4.Dataset, strides: Mapping[str, int]) -> None:
        self._file, self._strides = file, strides
        self._has_one_time = len(file.dimensions["time"]) == 1
        self._variables: dict[tuple[str, str], Any] = {}

    def declare(self, name: str, groups: Iterable[str]) -> None:
        """Make room for a field's sigma, scaling factor and mean, and for its maps in further ``groups``."""
        with LOCK:
            for group in ("sigma", *ALWAYS, *groups):
                self._variables[group, name] = self._new_variable(group, name)

    def _new_variable(self, group: str, name: str) -> Any:
        parent = self._file if group == "sigma" else self._file.groups[group]
        dims = _dimensions(group, name, self._strides.get(group, 1))
        title, unit = GROUPS["scale" if group.startswith("scale_") else group]
        variable = parent.createVariable(name, "f4", dims, fill_value=np.float32("nan"))
        variable.set_auto_maskandscale(False)
        variable.setncatts(
            {"long_name": title.format(describe(name).meaning), "units": unit or describe(name).unit}
        )
        if group != "filter_width":
            variable.setncatts({"grid_mapping": "crs", "coordinates": "lat lon" if "x" in dims else "crs"})
        return variable

    def put(self, name: str, time: int, level: int, maps: dict[str, Array]) -> None:
        place = () if is_surface(name) else (level,)
        with LOCK:
            for group, values in maps.items():
                self._variables[group, name][time, *place] = values
            if self._has_one_time:
                self._variables["mean", name][place or ...] = maps["sigma"]

    def put_group(self, name: str, dataset: xr.Dataset) -> None:
        with LOCK:
            dataset.dump_to_store(xr.backends.NetCDF4DataStore(self._file.createGroup(name), lock=False))

    def put_means(self) -> None:
        """Write the means over several times. That of one time was written with it."""
        sigmas = {name: variable for (group, name), variable in self._variables.items() if group == "sigma"}
        with LOCK:
            for name, sigma in () if self._has_one_time else sigmas.items():
                for level in np.ndindex(sigma.shape[1:-2]):
                    square = sum(np.square(sigma[time, *level], dtype=float) for time in range(len(sigma)))
                    self._variables["mean", name][level or ...] = np.sqrt(square / len(sigma))


@contextmanager
def map_writer(
    path: PathLike,
    grid: Grid,
    levels: Levels,
    times: list[datetime | None],
    members: list[int],
    groups: Mapping[str, int],
    attrs: dict[str, Any],
) -> Iterator[MapWriter]:
    """A new file of maps, with further ``groups`` that each have a stride."""
    strides = dict.fromkeys(ALWAYS, 1) | dict(groups)
    shared: dict[str, Any] = dict(netcdf.level_coordinates(levels))
    if all(times):
        shared["time"] = netcdf.time_variable("time", times)
    counts = netcdf.described("time", members, "members of the ensemble", "1")
    attrs = netcdf.header("maps", "Maps of sigma_b") | attrs | {"groups": " ".join(strides)}
    root = xr.Dataset({"members": counts}, _plane_coordinates(grid, 1) | shared, attrs)
    with atomic(path) as partial:
        with LOCK:
            root.to_netcdf(partial, engine="netcdf4")
            file = netCDF4.Dataset(partial, "a")
        try:
            writer = MapWriter(file, strides)
            for group, stride in strides.items():  # each with coordinates, to be opened alone
                coords = _plane_coordinates(grid, stride) | shared
                writer.put_group(
                    group, xr.Dataset(coords=coords, attrs={STRIDE: stride} if stride > 1 else {})
                )
            if len(set(members)) == 1:  # then every time has every map, and filling would write it twice
                with LOCK:
                    file.set_fill_off()
            yield writer
            writer.put_means()
        finally:
            with LOCK:
                file.close()
