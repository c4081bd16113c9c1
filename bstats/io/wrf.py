"""Reading wrfout files: staggered wind, potential temperature and mixing ratio become our fields."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import xarray as xr

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.geometry.grid import Grid
from bstats.geometry.projection import Projection
from bstats.io.fields import SURFACE, Field, Kind
from bstats.io.handles import LOCK, read_slice

RADIUS, KAPPA = 6370000.0, 2 / 7  # WRF's own

_NEEDS = {  # our name, and the variables that make it
    "u": ("U",),
    "v": ("V",),
    "t": ("T", "P", "PB"),
    "q": ("QVAPOR",),
    "rwmr": ("QRAIN",),
    "sp": ("PSFC",),
    "orog": ("HGT",),
    "lsm": ("LANDMASK",),
    "tp": ("RAINNC", "RAINC"),
}


@dataclass(frozen=True, slots=True, eq=False)
class WrfSource:
    path: str
    name: str
    index: tuple[int, ...]  # time, and level
    dataset: xr.Dataset | None  # None: it is the file at ``path``

    def read(self) -> Array:
        first, *more = (read_slice(self.path, self.dataset, name, self.index) for name in _NEEDS[self.name])
        match self.name:
            case "u":
                return (first[:, 1:] + first[:, :-1]) / 2
            case "v":
                return (first[1:] + first[:-1]) / 2
            case "t":
                return np.asarray((first + 300) * ((more[0] + more[1]) / 1e5) ** KAPPA)
            case "q":
                return first / (1 + first)
        return sum(more, first)


def is_wrfout(dataset: xr.Dataset) -> bool:
    return "MAP_PROJ" in dataset.attrs and "south_north" in dataset.dims


def _projection(attrs: dict) -> Projection:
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


def _coefficients(dataset: xr.Dataset, time: int) -> list[tuple[float, float]]:
    """a and b of each level, bottom first."""

    def at(name: str) -> Array:
        variable = dataset.variables[name]
        return np.asarray((variable[time] if "Time" in variable.dims else variable).values, float)

    b, extra = (at("C3H"), at("C4H")) if "C3H" in dataset.variables else (at("ZNU"), np.zeros(()))
    return list(zip((at("P_TOP") * (1 - b) + extra).tolist(), b.tolist(), strict=True))


def wrf_fields(dataset: xr.Dataset, path: str, in_file: bool) -> Iterator[Field]:
    """Levels keep WRF's numbers, so 1 is the lowest."""
    attrs, variables, kinds = dataset.attrs, dataset.variables, {}
    try:
        with LOCK:
            projection, start = (
                _projection(attrs),
                _time(attrs.get("SIMULATION_START_DATE") or attrs["START_DATE"]),
            )
            times = [
                _time(np.asarray(row).tobytes() if np.ndim(row) else row) for row in variables["Times"].values
            ]
            corners = [variables[name][..., 0, 0].values + np.zeros(len(times)) for name in ("XLONG", "XLAT")]
            pairs = _coefficients(dataset, 0)
    except (KeyError, ValueError) as error:
        raise InputError(
            f"looks like a wrfout file, but {error} is missing or wrong. Write the standard variables."
        ) from None
    for time, (valid, x0, y0) in enumerate(zip(times, *projection.from_lonlat(*corners), strict=True)):
        size = dataset.sizes["west_east"], dataset.sizes["south_north"]
        grid = Grid(projection, *size, float(x0), float(y0), float(attrs["DX"]), float(attrs["DY"]))
        for name in (name for name, needs in _NEEDS.items() if all(needed in variables for needed in needs)):
            flat = "bottom_top" not in variables[_NEEDS[name][0]].dims
            for level, pair in [(-1, None)] if flat else enumerate(pairs):
                if (name, level, grid) not in kinds:
                    synthetic = attrs.get("synthetic") == "true"
                    kinds[name, level, grid] = Kind(
                        name, SURFACE if flat else "hybrid", level + 1.0, grid, pair, synthetic=synthetic
                    )
                source = WrfSource(
                    path, name, (time,) if flat else (time, level), None if in_file else dataset
                )
                yield Field(kinds[name, level, grid], valid, valid - start, None, source)
