"""Writing sigma_b maps one field at a time."""

from collections.abc import Iterator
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
from bstats.paths import PathLike, atomic
from bstats.store import netcdf
from bstats.variables import (
    describe,
    is_known,
    is_surface,
)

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


def _dimensions(group: str, name: str) -> list[str]:
    dims = [] if group == "mean" else ["time"]
    if not is_surface(name):
        dims.append("level")
    return dims if group == "filter_width" else [*dims, "y", "x"]


class MapWriter:
    def __init__(self, file: netCDF4.Dataset) -> None:
        self._file = file

    def _variable(self, group: str, name: str) -> Any:
        parent = self._file if group == "sigma" else self._file.groups[group]
        if name not in parent.variables:
            dims = _dimensions(group, name)
            title, unit = GROUPS["scale" if group.startswith("scale_") else group]
            variable = parent.createVariable(name, "f4", dims, fill_value=np.float32("nan"))
            variable.setncatts(
                {"long_name": title.format(describe(name).meaning), "units": unit or describe(name).unit}
            )
            if "x" in dims:
                variable.setncatts({"grid_mapping": "crs", "coordinates": "lat lon"})
        return parent.variables[name]

    def put(self, name: str, time: int, level: int, maps: dict[str, Array]) -> None:
        index = (time,) if is_surface(name) else (time, level)
        for group, values in maps.items():
            with LOCK:
                self._variable(group, name)[index] = values

    def put_group(self, name: str, dataset: xr.Dataset) -> None:
        with LOCK:
            dataset.dump_to_store(xr.backends.NetCDF4DataStore(self._file.createGroup(name), lock=False))

    def put_means(self) -> None:
        with LOCK:
            for name in [name for name in self._file.variables if is_known(name)]:
                sigma = self._file.variables[name]
                sigma.set_auto_mask(False)
                for level in np.ndindex(sigma.shape[1:-2]):
                    square = sum(np.square(sigma[(time, *level)], dtype=float) for time in range(len(sigma)))
                    self._variable("mean", name)[level or ...] = np.sqrt(square / len(sigma))


@contextmanager
def map_writer(
    path: PathLike,
    grid: Grid,
    levels: Levels,
    times: list[datetime | None],
    members: list[int],
    groups: list[str],
    attrs: dict[str, Any],
) -> Iterator[MapWriter]:
    coords = cf_grid.coordinates(grid) | netcdf.level_coordinates(levels)
    if all(times):
        coords["time"] = netcdf.time_variable("time", times)
    counts = netcdf.described("time", members, "members of the ensemble", "1")
    root = xr.Dataset({"members": counts}, coords, netcdf.header("maps", "Maps of sigma_b") | attrs)
    root.attrs["groups"] = " ".join(groups := ["scaling_factor", "mean", *groups])
    with atomic(path) as partial:
        with LOCK:
            root.to_netcdf(partial, engine="netcdf4")
            for group in groups:  # each with coordinates, to be opened alone
                xr.Dataset(coords=coords).to_netcdf(partial, "a", group=group, engine="netcdf4")
            file = netCDF4.Dataset(partial, "a")
        try:
            yield (writer := MapWriter(file))
            writer.put_means()
        finally:
            with LOCK:
                file.close()
