"""What our own NetCDF files have in common: versions, coordinates and field definitions."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.formats.cf import grid as cf_grid
from bstats.formats.handles import LOCK, MAGIC
from bstats.geometry.grid import Grid
from bstats.geometry.levels import HEIGHT, Levels
from bstats.lazy import xr
from bstats.messages import log
from bstats.paths import PathLike, atomic, existing, for_netcdf
from bstats.variables import (
    Variable,
    declare,
    describe,
    is_surface,
    is_users,
)
from bstats.version import __version__

FORMAT_VERSION = 1
_VERSIONS = {"B": 3, "maps": 3}  # of the kinds of file that have a later one


def format_version(kind: str) -> int:
    """The version that is written, and the latest that can be read."""
    return _VERSIONS.get(kind, FORMAT_VERSION)


class Plain(NamedTuple):
    """A variable, in a form that xarray takes too."""

    dims: tuple[str, ...]
    values: Array
    attrs: dict[str, Any]


Group = tuple[Iterable[tuple[str, Plain]], Mapping[str, Any]]  # named variables, and attributes


def unit_product(*factors: tuple[str, int]) -> str:
    """The unit of a product of powers of fields, as in ``("t", 1), ("d", -1)``."""
    powers: dict[str, int] = {}
    for name, exponent in factors:
        unit = describe(name).unit
        is_simple = re.fullmatch(r"1|([A-Za-z]+(-?\d+)? ?)+", unit)
        for part in unit.split() if is_simple else [f"({unit})"]:
            base = part.rstrip("-0123456789")
            powers[base] = powers.get(base, 0) + exponent * int(part[len(base) :] or 1)
    return " ".join(f"{b}{p if p != 1 else ''}" for b, p in powers.items() if b and p) or "1"


def header(kind: str, title: str) -> dict[str, Any]:
    return {
        "Conventions": "CF-1.11",
        "title": title,
        "source": f"bstats {__version__}",
        "bstats_file": kind,
        "format_version": format_version(kind),
    }


_DECLARED = ("name", "meaning", "unit", "surface", "never_negative", "floor", "patchy", "found_as")


def declaring(rows: Iterable[Variable]) -> dict[str, str]:
    """The attribute by which a file carries the user's own variables, if it has any."""
    entries = [{key: getattr(row, key) for key in _DECLARED} for row in rows]
    return {"declared_variables": json.dumps(entries, ensure_ascii=False)} if entries else {}


def declared_in(attrs: Mapping[Any, Any]) -> tuple[Variable, ...]:
    """The variables that a file carries, which are thereby declared."""
    entries = json.loads(attrs.get("declared_variables", "[]"))
    rows = [Variable(kind="optional", **entry) for entry in entries]
    if taken := [row.name for row in rows if not is_users(row.name)]:
        log.warning("The file's own variable %s is now one of ours. Check that it means the same.", taken[0])
    rows = [replace(row, found_as=tuple(dict(row.found_as).items())) for row in rows if is_users(row.name)]
    declare(rows)
    return tuple(rows)


def plain(dims: Any, values: Any, long_name: str, units: str, **more: Any) -> Plain:
    attrs = {"long_name": long_name, "units": units, **more}
    return Plain((dims,) if isinstance(dims, str) else tuple(dims), np.asarray(values), attrs)


def described(dims: Any, values: Any, long_name: str, units: str, **more: Any) -> xr.Variable:
    return xr.Variable(*plain(dims, values, long_name, units, **more))


def level_coordinate(levels: Levels, dim: str = "level") -> Plain:
    if levels.kind == "pressure":
        return plain(dim, levels.values, "pressure", "Pa", standard_name="air_pressure")
    if levels.kind != "hybrid":
        return plain(dim, levels.values, levels.kind, "m", standard_name=levels.kind, positive="up")
    return plain(dim, np.array(levels.values).astype(np.int32), "model level number", "1", positive="down")


def level_coordinates(levels: Levels) -> dict[str, Plain]:
    """The coordinates of some levels.

    Fitted a and b have other names than a model's own, so that no reader takes them for a formula.
    """
    coords = {"level": level_coordinate(levels)}
    if levels.fitted:
        coords["fitted_a"] = plain("level", levels.a, "a, where pressure is near a + b sp", "Pa")
        coords["fitted_b"] = plain("level", levels.b, "b, where pressure is near a + b sp", "1")
    elif levels.kind == "hybrid":
        coords["level"].attrs.update(
            standard_name="atmosphere_hybrid_sigma_pressure_coordinate", formula_terms="ap: ap b: b ps: sp"
        )
        coords["ap"] = plain("level", levels.a, "a, in pressure = a + b sp", "Pa")
        coords["b"] = plain("level", levels.b, "b, in pressure = a + b sp", "1")
    if levels.kind == "hybrid" and levels.heights:
        height, share = np.transpose(levels.heights)
        coords["level_height"] = plain("level", height, "h, in altitude = h + s orography", "m")
        coords["sigma"] = plain("level", share, "s, in altitude = h + s orography", "1")
    if levels.mean:
        coords["mean_pressure"] = plain("level", levels.mean, "mean pressure of one forecast", "Pa")
    return coords


def read_levels(dataset: xr.Dataset) -> Levels:
    def column(name: str) -> tuple[float, ...]:
        return tuple(dataset[name].values.astype(float).tolist()) if name in dataset.variables else ()

    values, mean = column("level"), column("mean_pressure")
    if "ap" in dataset.variables:
        return Levels("hybrid", values, column("ap"), column("b"), mean=mean)
    if "fitted_a" not in dataset.variables:
        return Levels.isobaric(values)
    kind = dataset["level"].attrs.get("standard_name", "hybrid")
    heights = tuple(zip(column("level_height"), column("sigma"), strict=True))
    if kind != "hybrid":
        heights = tuple((value, float(kind == HEIGHT)) for value in values)
    return Levels(
        kind, values, column("fitted_a"), column("fitted_b"), fitted=True, heights=heights, mean=mean
    )


def gridded(
    fields: Mapping[str, Array],
    grid: Grid,
    levels: Levels,
    what: str = "{}",
    outer: tuple[str, ...] = (),
) -> xr.Dataset:
    """Fields over (*outer, level, y, x), without ``level`` for surface pressure.

    ``what`` makes the long name from the field's own, as in ``"increment of {}"``.
    """
    variables = {}
    for name, values in fields.items():
        dims, shape = (*outer, "level", "y", "x"), values.shape
        if is_surface(name):
            dims, shape = (*outer, "y", "x"), (*values.shape[: len(outer)], *grid.shape)
        row = describe(name)
        variables[name] = described(
            dims, values.reshape(shape), what.format(row.meaning), row.unit, grid_mapping="crs"
        )
    return xr.Dataset(variables, cf_grid.coordinates(grid) | level_coordinates(levels))


def time_coordinates(valid: datetime | None, lead: timedelta | None) -> dict[str, xr.Variable]:
    times = {
        "time": valid,
        "forecast_reference_time": None if valid is None or lead is None else valid - lead,
    }
    return {name: time_variable((), time, name) for name, time in times.items() if time is not None}


def time_variable(dims: Any, times: Any, name: str = "time") -> xr.Variable:
    attrs = {"standard_name": name, "long_name": "valid time" if name == "time" else "start of the forecast"}
    return xr.Variable(dims, np.array(times, "M8[s]"), attrs, {"units": "seconds since 1970-01-01"})


def write(data: xr.Dataset | xr.DataTree, path: PathLike) -> None:
    with atomic(path) as partial, LOCK:
        data.to_netcdf(partial, engine="netcdf4")


def _as_characters(name: str, text: Plain) -> Plain:
    """Text as rows of bytes. netCDF4 can crash on strings of variable length, if a file is open twice."""
    encoded = np.char.encode(text.values.astype(str), "utf-8")
    characters = encoded.view("S1").reshape(*encoded.shape, -1)
    return Plain((*text.dims, f"{name}_character"), characters, text.attrs | {"_Encoding": "utf-8"})


def write_plain(groups: Iterable[tuple[str, Group]], path: PathLike) -> None:
    """Write variables and attributes by group, as they are."""
    with atomic(path) as partial, LOCK, netCDF4.Dataset(partial, "w") as root:
        root.set_fill_off()
        for name, (variables, attrs) in groups:
            group = root if name == "/" else root.createGroup(name)
            group.setncatts(attrs)
            for key, variable in variables:
                is_text = variable.values.dtype.kind in "UO"
                dims, values, description = _as_characters(key, variable) if is_text else variable
                for dim, size in zip(dims, values.shape, strict=True):
                    if dim not in group.dimensions:
                        group.createDimension(dim, size)
                stored = group.createVariable(key, values.dtype, dims)
                stored[...] = values
                stored.setncatts(description)


def require_version(path: PathLike, dataset: xr.Dataset) -> None:
    if "bstats_file" not in dataset.attrs:
        return
    version, latest = dataset.attrs["format_version"], format_version(dataset.attrs["bstats_file"])
    if version > latest:
        raise InputError(
            f"{path}: has format version {version}, and this bstats reads up to {latest}. Upgrade bstats."
        )


def _in_place(file: Path, group: str) -> xr.Dataset:
    return xr.open_dataset(for_netcdf(file), engine="netcdf4", group=group)


def _apart(file: Path, group: str) -> xr.Dataset:
    """A group, read from a copy of the file in memory, of which no other reader knows.

    If the file is also open elsewhere, as in a notebook, reading its strings makes the next opening crash.
    """
    whole = netCDF4.Dataset("copy", memory=file.read_bytes())
    return xr.open_dataset(xr.backends.NetCDF4DataStore(whole, group=group))


@contextmanager
def opened(path: PathLike, kind: str, what: str, group: str | None = None) -> Iterator[xr.Dataset]:
    """One of our files, lazily, once its kind and format version are checked."""
    file = existing(path, what)
    try:
        with LOCK, xr.open_dataset(for_netcdf(file), engine="netcdf4") as root:
            if (found := root.attrs.get("bstats_file")) != kind:
                raise InputError(f"{path}: holds {found or 'data that bstats did not write'}. Give {what}.")
            require_version(path, root)
            declared_in(root.attrs)
            if group is None:
                yield root
            else:
                has_strings = kind == "B" and root.attrs["format_version"] < 3
                with (_apart if has_strings else _in_place)(file, group) as child:
                    yield child
    except (OSError, RuntimeError, KeyError) as error:
        raise InputError(f"{path}: is damaged, cut short or not NetCDF ({error}). Give {what}.") from None


def kind_of(path: PathLike) -> str | None:
    """Which of our files this is, if it is one."""
    file = Path(path).expanduser()
    if not file.is_file():
        return None
    with file.open("rb") as opened_file:
        if not opened_file.read(4).startswith(MAGIC):
            return None
    try:
        with LOCK, xr.open_dataset(for_netcdf(file), engine="netcdf4", decode_cf=False) as root:
            return root.attrs.get("bstats_file")
    except OSError:
        return None


def has_group(path: PathLike, kind: str, group: str) -> bool:
    """Whether this is one of our files of that kind, and has the group."""
    if kind_of(path) != kind:
        return False
    import netCDF4

    with LOCK, netCDF4.Dataset(for_netcdf(Path(path).expanduser())) as file:
        return group in file.groups
