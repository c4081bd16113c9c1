"""Reading ALADIN and AROME FA files, through epygram. The extension zone is cut off."""

import atexit
import logging
import re
import struct
from collections import OrderedDict
from dataclasses import dataclass, replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.formats import archives, products, units, wind
from bstats.formats.fields import SURFACE, Field, Kind
from bstats.formats.handles import LOCK
from bstats.formats.names import Name, known_names, own_unit
from bstats.geometry.grid import Grid
from bstats.geometry.projection import Projection
from bstats.geometry.spectral import from_model_order
from bstats.variables import TABLE, WIND

NAME_LENGTH = 16  # characters, with the level; FA cuts off the rest
_BY_ALIAS = {alias: Name(row.name) for row in TABLE.values() for alias in row.fa}
_PROJECTIONS = {
    "lambert": "lambert_conformal_conic",
    "mercator": "mercator",
    "polar_stereographic": "polar_stereographic",
}
_open: OrderedDict[tuple[str, int], Any] = OrderedDict()


def is_fa(head: bytes) -> bool:
    """Whether a file begins as FA's LFI container does: names of 16 characters, a header of 22 words."""
    return len(head) >= 40 and struct.unpack(">4q", head[:32])[1::2] == (16, 22)


@cache
def load_epygram() -> Any:
    if find_spec("epygram") is None:
        raise InputError("is an FA file, which needs an extra. In bstats's folder, run: pip install '.[fa]'")
    before = logging.root.manager.disable
    logging.disable(max(before, logging.INFO))  # it lists the formats that it cannot read
    try:
        import epygram

        epygram.init_env()
    finally:
        logging.disable(before)
    atexit.register(lambda: [resource.close() for resource in _open.values()])
    return epygram


def _resource(path: str) -> Any:
    """The open FA file.

    Call with the lock held: the Fortran library has global state, and room for few open files.
    """
    path = str(archives.local(path))
    if (key := (path, Path(path).stat().st_mtime_ns)) not in _open:
        for stale in [other for other in _open if other[0] == path] or list(_open)[:-3]:
            _open.pop(stale).close()
        _open[key] = load_epygram().formats.resource(path, "r", fmt="FA")
    return _open[key]


@dataclass(frozen=True, slots=True)
class FaSource:
    format = "FA"

    path: str
    name: str
    shape: tuple[int, int]
    declared: tuple[int, int, int, int]
    conversion: tuple[float, float]

    @property
    def converts(self) -> bool:
        return self.conversion != (1, 0)

    def unconverted(self) -> "FaSource":
        return replace(self, conversion=(1.0, 0.0))

    def read(self, compact: bool = False) -> Array:
        try:
            with LOCK:
                field = _resource(self.path).readfield(self.name)
                spectral, values = field.spectral, np.ma.filled(field.getdata(), np.nan).astype(float)
        except (OSError, RuntimeError) as error:
            raise InputError(
                f"{self.path}: {self.name} cannot be read ({error}). Copy or write it again."
            ) from None
        ny, nx = self.shape
        if spectral:
            values = from_model_order(
                values, (ny + self.declared[1], nx + self.declared[0]), *self.declared[2:]
            )
        values = values[:ny, :nx] * self.conversion[0] + self.conversion[1]
        # The model writes the logarithm under this name, and its post-processing the pressure.
        return np.log(values) if self.name == "SURFPRESSION" and np.nanmean(values) > 100 else values


def _grid(geometry: Any) -> Grid:
    if geometry.name not in _PROJECTIONS:
        raise InputError(
            f"is FA on a grid of type '{geometry.name}'. Convert it to GRIB, for example with epy_conv."
        )
    if geometry.projection["rotation"].get("degrees") or geometry.secant_projection:
        raise InputError(
            "is FA on a tilted or secant projection. Convert it to a lat-lon grid, for example with FullPos."
        )
    lon, lat = (geometry.projection[f"reference_{axis}"].get("degrees") for axis in ("lon", "lat"))
    meridian = (
        "longitude_of_central_meridian" if geometry.name == "lambert" else "longitude_of_projection_origin"
    )
    parameters = {
        meridian: lon,
        "standard_parallel": lat,
        "latitude_of_projection_origin": lat,
        "earth_radius": geometry.geoid["a"],
    }
    projection = Projection.from_cf(grid_mapping_name=_PROJECTIONS[geometry.name], **parameters)
    sizes = (int(geometry.dimensions.get(f"{axis}_CIzone", geometry.dimensions[axis])) for axis in "XY")
    corner = map(float, projection.from_lonlat(*geometry.ij2ll(0, 0)))
    return Grid(projection, *sizes, *corner, *(float(geometry.grid[f"{axis}_resolution"]) for axis in "XY"))


def _require_whole(path: str, head: bytes) -> None:
    """Refuse a file that is cut short, at which the Fortran library would end the process."""
    words, _, _, _, records = struct.unpack(">5q", head[:40])
    if (size := archives.local(path).stat().st_size) < 8 * words * records:
        raise InputError(f"is cut short: it has {size} of {8 * words * records} bytes. Copy it again.")


def _declared(resource: Any, grid: Grid) -> tuple[int, int, int, int]:
    """The widths of the extension zone and the truncations, in x and y."""
    nx, ny = (int(resource.geometry.dimensions[axis]) for axis in "XY")
    limits = resource.spectral_geometry.truncation if resource.spectral_geometry else {}
    truncations = int(limits.get("in_X", (nx - 1) // 2)), int(limits.get("in_Y", (ny - 1) // 2))
    return nx - grid.nx, ny - grid.ny, *truncations


def _place(name: str, half: Array) -> tuple[str, str, float, tuple[float, float] | None]:
    """A name without its level; and the level's type, value and hybrid coefficients."""
    if match := re.fullmatch(r"S(\d{3})(.+)", name):
        level = int(match[1])
        pair = tuple(half[level - 1 : level + 1].mean(axis=0).tolist()) if 0 < level < len(half) else None
        return match[2], "hybrid", float(level), pair
    if match := re.fullmatch(r"P(\d{5})(.+)", name):
        return match[2], "pressure", float(match[1]) or 100000.0, None
    return name, SURFACE, 0.0, None


def fa_fields(path: str, head: bytes) -> list[Field]:
    _require_whole(path, head)
    with LOCK:
        try:
            resource = _resource(path)
        except (OSError, RuntimeError) as error:
            raise InputError(f"cannot be read as FA ({error}). Copy or write it again.") from None
        names, valid, lead = resource.listfields(), resource.validity.get(), resource.validity.term()
        grid = _grid(resource.geometry)
        declared = _declared(resource, grid)
        half_levels = resource.geometry.vcoordinate.grid["gridlevels"]
    half = np.array([[pair["Ai"], pair["Bi"]] for _, pair in half_levels], float)
    known, fields = _BY_ALIAS | known_names(), []
    for name in names:
        stem, level_type, level, pair = _place(name, half)
        whole = stem
        if stem not in known and level_type != SURFACE and len(name) == NAME_LENGTH:
            whole = next((alias for alias in known if alias.startswith(stem)), stem)
        short, unit = known.get(whole, Name(stem))[:2]
        earth = short in WIND and wind.earth_relative(False)
        kind = Kind(
            short, level_type, level, grid, pair, earth, declared=declared, product=products.of_name(path)
        )
        kind = replace(kind, unit=own_unit(short, unit))
        source = FaSource(path, name, grid.shape, declared, units.to_si(short, unit, name))
        fields.append(Field(kind, valid, lead, None, source))
    return fields
