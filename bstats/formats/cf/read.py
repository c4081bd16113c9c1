"""Reading CF NetCDF files, Zarr stores and xarray datasets."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.formats import units
from bstats.formats.cf import axes as cf_axes
from bstats.formats.cf.grid import Plane, horizontal_dims, plane_of
from bstats.formats.fields import SURFACE, Field, Kind
from bstats.formats.handles import Store, read_slice
from bstats.formats.names import user_names
from bstats.lazy import xr
from bstats.variables import STATE, TABLE, WIND, is_surface, state_name

MOST_FIELDS = 20_000_000

_READ = [row for row in TABLE.values() if row.kind != "diagnosed"]
_BY_ALIAS = {alias: row.name for row in _READ for alias in (row.name, *row.cf)}


@dataclass(frozen=True, slots=True, eq=False)
class CfVariable:
    path: str
    name: str
    dims: tuple[str, ...]
    plane: Plane
    scale: float
    offset: float
    dataset: xr.Dataset | None  # None: the variable is in the file at ``path``


@dataclass(frozen=True, slots=True)
class CfSource:
    format = "CF"

    variable: CfVariable
    index: tuple[int, ...]

    @property
    def path(self) -> str:
        return self.variable.path

    def read(self, compact: bool = False) -> Array:
        variable, plane, outer = self.variable, self.variable.plane, iter(self.index)
        index = tuple(slice(None) if dim in (plane.y, plane.x) else next(outer) for dim in variable.dims)
        plain = (variable.scale, variable.offset) == (1, 0)
        values = read_slice(self.path, variable.dataset, variable.name, index, compact and plain)
        if variable.dims.index(plane.x) < variable.dims.index(plane.y):
            values = values.T
        if not plain:
            values = values * variable.scale + variable.offset
        return values[:: -1 if plane.north_first else 1, :: -1 if plane.east_first else 1]


def _short_name(variable: xr.DataArray) -> str:
    standard = variable.attrs.get("standard_name")
    stem = re.sub(r"_(ml|pl|isobaric\d*|hybrid\d*)$", "", str(variable.name).lower()).replace("-", "_")
    return _BY_ALIAS.get(str(standard)) or _BY_ALIAS.get(stem) or str(variable.name)


def _earth_relative(variable: xr.DataArray) -> bool:
    if "GRIB_uvRelativeToGrid" in variable.attrs:
        return not variable.attrs["GRIB_uvRelativeToGrid"]
    return variable.attrs.get("standard_name", variable.name) in ("eastward_wind", "northward_wind")


def cf_fields(store: Store, path: str) -> Iterator[Field]:
    dataset = store.dataset
    planes: dict[tuple[str, str], Plane] = {}
    for name, variable in dataset.data_vars.items():
        dims = horizontal_dims(variable)
        if dims is None or variable.dtype.kind not in "iufb":
            continue
        if dims not in planes:
            planes[dims] = plane_of(dataset, variable, *dims)
        short, unit = user_names().get(str(name)) or (_short_name(variable), None)
        scale, offset = units.to_si(short, unit or variable.attrs.get("units"), str(name))
        if (count := variable.size // max(planes[dims].grid.nx * planes[dims].grid.ny, 1)) > MOST_FIELDS:
            raise InputError(
                f"'{name}' has {count:,} horizontal fields, and the limit is {MOST_FIELDS:,}. Give a part."
            )
        stored = CfVariable(
            path, str(name), tuple(map(str, variable.dims)), planes[dims], scale, offset, store.in_memory
        )
        yield from _slices(dataset, variable, short, stored)


def _slices(dataset: xr.Dataset, variable: xr.DataArray, name: str, stored: CfVariable) -> Iterator[Field]:
    plane = {stored.plane.y, stored.plane.x}
    member = cf_axes.members(dataset, variable, plane)
    valid, lead = cf_axes.times(dataset, variable, plane)
    taken = {str(dim) for item in (member, valid, lead) if item is not None for dim in item.dims}
    vertical = cf_axes.vertical(dataset, variable, plane, taken)
    sizes = {dim: variable.sizes[dim] for dim in stored.dims if dim not in plane}

    def spread(item: xr.DataArray | None, dtype: Any) -> list[Any]:
        if item is None:
            return [None] * int(np.prod(list(sizes.values())))
        return list(item.variable.set_dims(sizes).values.astype(dtype).ravel().tolist())

    level_type = vertical.level_type
    levels = spread(vertical.levels, float)
    if is_surface(name) and len(set(levels)) == 1:
        level_type, levels = SURFACE, [0.0] * len(levels)
    elif level_type == SURFACE and state_name(name) in STATE:
        name = stored.name  # 2 m and skin temperature share a standard name
    earth_relative = name in WIND and _earth_relative(variable)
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
