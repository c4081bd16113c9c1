"""Reading wrfout files: staggered wind, potential temperature and mixing ratio become our fields."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.formats.fields import SURFACE, Field, Kind
from bstats.formats.handles import Store, read_slice
from bstats.geometry.grid import Grid
from bstats.geometry.projection import Projection
from bstats.lazy import xr
from bstats.variables import TABLE

RADIUS, KAPPA = 6370000.0, 2 / 7  # WRF's own

TIME, LEVEL, ROW, COLUMN = "Time", "bottom_top", "south_north", "west_east"
STAGGERED = "_stag"


@dataclass(frozen=True, slots=True, eq=False)
class WrfFile:
    path: str
    dataset: xr.Dataset | None  # None: it is the file at ``path``
    dims: Mapping[str, tuple[str, ...]]  # of each variable that is read


@dataclass(frozen=True, slots=True, eq=False)
class WrfSource:
    format = "WRF"

    file: WrfFile
    name: str
    outer: Mapping[str, int]  # the index along Time, and any other dimension that is not of space
    level: int  # from 0, the lowest

    @property
    def path(self) -> str:
        return self.file.path

    def read(self, compact: bool = False) -> Array:
        compact &= self.name != "t"  # which is stored less 300 K, and so more finely
        first, *more = (self._at_mass_points(name, compact) for name in TABLE[self.name].wrf)
        if self.name == "t":
            return np.asarray((first + 300) * np.exp(KAPPA * np.log((more[0] + more[1]) * 1e-5)))
        if self.name == "q":
            return first / (1 + first)
        return sum(more, first)

    def _at_mass_points(self, name: str, compact: bool) -> Array:
        dims = self.file.dims[name]
        at: dict[str, int | slice] = {**self.outer, LEVEL: self.level}
        at[LEVEL + STAGGERED] = slice(self.level, self.level + 2)
        index = tuple(at.get(dim, slice(None)) for dim in dims)
        values = read_slice(self.path, self.file.dataset, name, index, compact)
        left = [dim for dim, part in zip(dims, index, strict=True) if isinstance(part, slice)]
        for axis, dim in enumerate(left):
            if dim.endswith(STAGGERED):
                along = values.swapaxes(0, axis)
                values = ((along[1:] + along[:-1]) / 2).swapaxes(0, axis)
        return values.reshape(values.shape[-2:])


def is_wrfout(store: Store) -> bool:
    return "MAP_PROJ" in store.attrs and any("south_north" in shape for shape in store.shapes.values())


def _projection(attrs: Mapping[str, Any]) -> Projection:
    kind, true, meridian = int(attrs["MAP_PROJ"]), float(attrs["TRUELAT1"]), float(attrs["STAND_LON"])
    mappings = {
        1: (
            "lambert_conformal_conic",
            {"standard_parallel": [true, attrs["TRUELAT2"]], "longitude_of_central_meridian": meridian},
        ),
        2: (
            "polar_stereographic",
            {
                "latitude_of_projection_origin": np.copysign(90, true),
                "straight_vertical_longitude_from_pole": meridian,
            },
        ),
        3: ("mercator", {"longitude_of_projection_origin": attrs.get("CEN_LON", meridian)}),
    }
    if kind not in mappings:
        raise InputError(
            f"has MAP_PROJ {kind}. Lambert (1), polar (2) and Mercator (3) are read; convert others with UPP."
        )
    name, parameters = mappings[kind]
    return Projection.from_cf(
        **{"grid_mapping_name": name, "earth_radius": RADIUS, "standard_parallel": true, **parameters}
    )


def _time(text: object) -> datetime:
    return datetime.strptime(text.decode() if isinstance(text, bytes) else str(text), "%Y-%m-%d_%H:%M:%S")


def _coefficients(store: Store) -> list[tuple[float, float]]:
    """a and b of each level, bottom first."""
    shapes = store.shapes

    def at(name: str) -> Array:
        return np.array(store.stored(name, (0,) if "Time" in shapes[name] else ())[0], float)

    if "P_TOP" not in shapes or not shapes.keys() & {"C3H", "ZNU"}:
        return _fitted(store)
    b, extra = (at("C3H"), at("C4H")) if "C3H" in shapes else (at("ZNU"), np.zeros(()))
    return list(zip((at("P_TOP") * (1 - b) + extra).tolist(), b.tolist(), strict=True))


def _fitted(store: Store) -> list[tuple[float, float]]:
    """For files trimmed of their coordinate: sigma levels, from the base state over the lowest ground."""
    base = np.array(store.stored("PB", (0,))[0], float)
    column = base.reshape(len(base), -1)[:, base[0].argmax()]
    height = (
        float(np.array(store.stored("HGT", (0,))[0]).ravel()[base[0].argmax()])
        if "HGT" in store.shapes
        else 0.0
    )
    ground = 1e5 * np.exp(-height / 8500)  # WRF's base state has 1000 hPa at sea level
    return [(0.0, round(float(pressure / ground), 5)) for pressure in column]


def wrf_fields(store: Store, path: str) -> Iterator[Field]:
    """Levels keep WRF's numbers, so 1 is the lowest."""
    attrs, shapes = store.attrs, store.shapes
    rows = [row for row in TABLE.values() if row.wrf and all(name in shapes for name in row.wrf)]
    file = WrfFile(path, store.in_memory, {name: tuple(shapes[name]) for row in rows for name in row.wrf})
    kinds: dict[Kind, Kind] = {}
    try:
        projection, start = (
            _projection(attrs),
            _time(attrs.get("SIMULATION_START_DATE") or attrs["START_DATE"]),
        )
        times = [
            _time(np.asarray(row).tobytes() if np.ndim(row) else row)
            for row in store.stored("Times", (slice(None),))[0]
        ]
        corner = (slice(None),) * (len(shapes["XLAT"]) - 2) + (0, 0)
        corners = [store.stored(name, corner)[0] + np.zeros(len(times)) for name in ("XLONG", "XLAT")]
        pairs = _coefficients(store)
    except (KeyError, ValueError) as error:
        raise InputError(
            f"looks like a wrfout file, but {error} is missing or wrong. Write the standard variables."
        ) from None
    size, synthetic = (
        (shapes["XLAT"]["west_east"], shapes["XLAT"]["south_north"]),
        attrs.get("synthetic") == "true",
    )
    for time, (valid, x0, y0) in enumerate(zip(times, *projection.from_lonlat(*corners), strict=True)):
        grid = Grid(projection, *size, float(x0), float(y0), float(attrs["DX"]), float(attrs["DY"]))
        outer = {TIME: time}
        for row in rows:
            flat = not any(dim.startswith(LEVEL) for dim in file.dims[row.wrf[0]])
            for level, pair in [(-1, None)] if flat else enumerate(pairs):
                level_type = SURFACE if flat else "hybrid"
                kind = Kind(row.name, level_type, level + 1.0, grid, pair, synthetic=synthetic)
                source = WrfSource(file, row.name, outer, level)
                yield Field(kinds.setdefault(kind, kind), valid, valid - start, None, source)
