"""Reading CF NetCDF files and xarray datasets."""

import re
import threading
import warnings
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import xarray as xr

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.io import cf_axes, units
from bstats.io.cf_grid import Plane, horizontal_dims, plane_of
from bstats.io.fields import Field, Kind

LOCK = threading.RLock()  # the netCDF library crashes when two threads use it at once

_ALIASES = {
    "t": "air_temperature temperature temp ta tmp",
    "u": "x_wind eastward_wind grid_eastward_wind ua ugrd u_component_of_wind",
    "v": "y_wind northward_wind grid_northward_wind va vgrd v_component_of_wind",
    "q": "specific_humidity hus spfh",
    "r": "relative_humidity rh hur",
    "sp": "surface_air_pressure surface_pressure ps psfc pressure_surface",
    "lnsp": "lnps",
}
_NAMES = {alias: name for name, aliases in _ALIASES.items() for alias in [name, *aliases.split()]}
_MOST_OPEN = 16
_open: OrderedDict[tuple[str, int, int], xr.Dataset] = OrderedDict()


def _dataset(path: str) -> xr.Dataset:
    """An open file; call with the lock held. A file that was replaced is opened anew."""
    status = Path(path).stat()
    key = (path, status.st_mtime_ns, status.st_size)
    if key not in _open:
        for stale in [other for other in _open if other[0] == path] or list(_open)[:-_MOST_OPEN]:
            _open.pop(stale).close()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)
            _open[key] = xr.open_dataset(path, engine="netcdf4", cache=False, decode_timedelta=False)
    _open.move_to_end(key)
    return _open[key]


def close_files() -> None:
    with LOCK:
        while _open:
            _open.popitem()[1].close()


@dataclass(frozen=True, slots=True, eq=False)
class CfVariable:
    path: str
    name: str
    dims: tuple[str, ...]  # those that are not horizontal
    plane: Plane
    scale: float
    offset: float
    data: xr.Variable | None  # None: the variable is in the file at ``path``


@dataclass(frozen=True, slots=True)
class CfSource:
    variable: CfVariable
    index: tuple[int, ...]

    @property
    def path(self) -> str:
        return self.variable.path

    def read(self) -> Array:
        variable, plane = self.variable, self.variable.plane
        try:
            with LOCK:
                data = variable.data
                data = _dataset(self.path).variables[variable.name] if data is None else data
                piece = data.isel(dict(zip(variable.dims, self.index, strict=True))).compute()
        except (OSError, RuntimeError) as error:
            raise InputError(
                f"{self.path}: '{variable.name}' cannot be read ({error}). Copy or write the file again."
            ) from None
        values = np.array(piece.transpose(plane.y, plane.x).values, float)
        values[np.abs(values) > 1e35] = np.nan  # the library's own fill, where nothing was written
        if (variable.scale, variable.offset) != (1, 0):
            values = values * variable.scale + variable.offset
        return values[:: -1 if plane.north_first else 1, :: -1 if plane.east_first else 1]


def file_fields(path: Path) -> list[Field] | None:
    """The fields of a NetCDF file, or None if it is one of our own results."""
    try:
        with LOCK:
            _check_length(path)
            dataset = _dataset(str(path))
            if dataset.attrs.get("bstats_file", "state") != "state":
                return None
            return list(_fields(dataset, str(path), in_file=True))
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(
            f"cannot be read as NetCDF ({error}); it may be cut short. Copy or write it again."
        ) from None


def dataset_fields(dataset: xr.Dataset, label: str) -> list[Field]:
    return list(_fields(dataset, label, in_file=False))


def _check_length(path: Path) -> None:
    """The library reads zeros past the end of a classic file that is cut short."""
    with path.open("rb") as file:
        magic = file.read(4)
    if not magic.startswith(b"CDF"):
        return
    try:
        if magic[3] in (1, 2):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)
                scipy.io.netcdf_file(path, mmap=True).close()
        else:
            with xr.open_dataset(path, engine="netcdf4", decode_cf=False) as raw:
                if raw.nbytes > path.stat().st_size:
                    raise ValueError
    except (ValueError, TypeError, IndexError):
        raise InputError(
            "is cut short: it holds less than its header lists. Copy or write it again."
        ) from None


def _short_name(variable: xr.DataArray) -> str:
    standard = variable.attrs.get("standard_name")
    stem = re.sub(r"_(ml|pl|isobaric\d*|hybrid\d*)$", "", str(variable.name).lower()).replace("-", "_")
    return _NAMES.get(str(standard)) or _NAMES.get(stem) or str(variable.name)


def _earth_relative(variable: xr.DataArray) -> bool:
    if "GRIB_uvRelativeToGrid" in variable.attrs:
        return not variable.attrs["GRIB_uvRelativeToGrid"]
    return variable.attrs.get("standard_name", variable.name) in ("eastward_wind", "northward_wind")


def _fields(dataset: xr.Dataset, path: str, in_file: bool) -> Iterator[Field]:
    planes: dict[tuple[str, str], Plane] = {}
    for name, variable in dataset.data_vars.items():
        dims = horizontal_dims(variable)
        if dims is None or variable.dtype.kind not in "iufb":
            continue
        if dims not in planes:
            planes[dims] = plane_of(dataset, variable, *dims)
        short = _short_name(variable)
        scale, offset = units.to_si(short, variable.attrs.get("units"), str(name))
        outer = tuple(str(dim) for dim in variable.dims if dim not in dims)
        data = None if in_file else variable.variable
        stored = CfVariable(path, str(name), outer, planes[dims], scale, offset, data)
        yield from _slices(dataset, variable, short, stored)


def _slices(dataset: xr.Dataset, variable: xr.DataArray, name: str, stored: CfVariable) -> Iterator[Field]:
    plane = {stored.plane.y, stored.plane.x}
    member = cf_axes.members(dataset, variable, plane)
    valid, lead = cf_axes.times(dataset, variable, plane)
    taken = {str(dim) for item in (member, valid, lead) if item is not None for dim in item.dims}
    vertical = cf_axes.vertical(dataset, variable, plane, taken)
    sizes = {dim: variable.sizes[dim] for dim in stored.dims}

    def spread(item: xr.DataArray | None, dtype: Any) -> list[Any]:
        if item is None:
            return [None] * int(np.prod(list(sizes.values())))
        return list(item.variable.set_dims(sizes).values.astype(dtype).ravel().tolist())

    level_type = vertical.level_type
    levels = spread(vertical.levels, float)
    if name in ("sp", "lnsp") and len(set(levels)) == 1:
        level_type, levels = "surface", [0.0] * len(levels)
    elif level_type == "surface" and name in ("t", "u", "v", "q", "r"):
        name = stored.name  # 2 m and skin temperature share a standard name
    earth_relative = name in ("u", "v") and _earth_relative(variable)
    synthetic = dataset.attrs.get("synthetic") == "true"
    kinds: dict[float, Kind] = {}
    columns = (levels, spread(vertical.a, float), spread(vertical.b, float))
    labels = (spread(valid, "M8[s]"), spread(lead, "m8[s]"), spread(member, int))
    for index, level, a, b, *label in zip(np.ndindex(*sizes.values()), *columns, *labels, strict=True):
        if level not in kinds:
            pair = None if a is None else (a, b)
            kinds[level] = Kind(
                name, level_type, level, stored.plane.grid, pair, earth_relative, None, synthetic
            )
        yield Field(kinds[level], label[0], label[1], label[2], CfSource(stored, index))
