"""The grid and levels of a WRF file."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.formats.handles import Store
from bstats.geometry.fitting import grid_through, sample_of
from bstats.geometry.grid import Grid
from bstats.geometry.projection import Projection, wrap
from bstats.messages import log
from bstats.physics import EARTH_ROTATION

RADIUS = 6370000.0  # WRF's own

TIME, LEVEL, ROW, COLUMN = "Time", "bottom_top", "south_north", "west_east"
STAGGERED = "_stag"

Table = tuple[tuple[float, ...], ...]  # a small array that can be hashed


def projection_of(attrs: Mapping[str, Any]) -> Projection:
    if (kind := int(attrs["MAP_PROJ"])) == 6:
        return _latitude_longitude(attrs)
    true, meridian = float(attrs["TRUELAT1"]), float(attrs["STAND_LON"])
    cf: dict[str, Any] = {"earth_radius": RADIUS, "standard_parallel": true}
    if kind == 1:
        cf["grid_mapping_name"] = "lambert_conformal_conic"
        cf["standard_parallel"] = [true, attrs["TRUELAT2"]]
        cf["longitude_of_central_meridian"] = meridian
    elif kind == 2:
        cf["grid_mapping_name"] = "polar_stereographic"
        cf["latitude_of_projection_origin"] = np.copysign(90, true)
        cf["straight_vertical_longitude_from_pole"] = meridian
    elif kind == 3:
        cf["grid_mapping_name"] = "mercator"
        cf["longitude_of_projection_origin"] = attrs.get("CEN_LON", meridian)
    else:
        raise InputError(
            f"has MAP_PROJ {kind}. A plane (0), Lambert (1), polar (2), Mercator (3) and lat-lon (6) are "
            "read; convert others with UPP."
        )
    return Projection.from_cf(**cf)


def _latitude_longitude(attrs: Mapping[str, Any]) -> Projection:
    """POLE_LON only says where rotated longitudes count from, and the grid is fitted to its points."""
    if (pole := float(attrs.get("POLE_LAT", 90))) == 90:
        return Projection.from_cf(grid_mapping_name="latitude_longitude", earth_radius=RADIUS)
    return Projection.from_cf(
        grid_mapping_name="rotated_latitude_longitude",
        earth_radius=RADIUS,
        grid_north_pole_latitude=pole,
        grid_north_pole_longitude=wrap(180 - float(attrs["STAND_LON"])),
    )


def in_metres(grid: Grid) -> tuple[float, float]:
    """The steps in x and y, as DX and DY state them: for lat-lon, those at the grid's equator."""
    scale = math.radians(RADIUS) if grid.projection.angular else 1.0
    return grid.dx * scale, grid.dy * scale


def part(store: Store, name: str, at: Mapping[str, int | slice]) -> Array:
    """A variable at these indices. Those of its dimensions that are left are in WRF's order."""
    dims = list(store.shapes[name])
    index = tuple(at.get(dim, slice(None)) for dim in dims)
    left = [dim for dim, chosen in zip(dims, index, strict=True) if isinstance(chosen, slice)]
    return np.array(store.stored(name, index)[0], float).transpose(np.argsort(left))


def grids_of(store: Store, path: str, places: list[Mapping[str, int]]) -> list[Grid]:
    """The grid at each time, from XLAT and XLONG. A nest may move, and thinning leaves DX as it was."""
    if int(store.attrs["MAP_PROJ"]) == 0:
        return [_idealised(store, path, places[0])] * len(places)
    projection, shape = projection_of(store.attrs), (store.shapes["XLAT"][ROW], store.shapes["XLAT"][COLUMN])
    steps = float(store.attrs["DX"]), float(store.attrs["DY"])
    sample = dict(zip((ROW, COLUMN), sample_of(shape, 3), strict=True))

    def positions(name: str, outer: Mapping[str, int]) -> Table:
        return tuple(map(tuple, part(store, name, {**outer, **sample}).tolist()))

    grids = [_grid(projection, shape, steps, positions("XLONG", at), positions("XLAT", at)) for at in places]
    if not np.allclose(found := in_metres(grids[0]), steps, rtol=5e-3):
        log.warning(
            "%s: DX and DY say %g and %g m, but XLAT and XLONG are %g and %g m apart; these are used.",
            *(path, *steps, *found),
        )
    return grids


def _idealised(store: Store, path: str, at: Mapping[str, int]) -> Grid:
    """The plane of an idealised case, laid on the Earth about its latitude and longitude.

    Most cases leave XLAT at 0, and state their latitude by the Coriolis parameter F alone.
    """
    sizes = {dim: size for shape in store.shapes.values() for dim, size in shape.items()}
    nx, ny, dx, dy = sizes[COLUMN], sizes[ROW], float(store.attrs["DX"]), float(store.attrs["DY"])
    middle = {**at, ROW: ny // 2, COLUMN: nx // 2}
    lon, lat, f = (
        float(part(store, name, middle)) if name in store.shapes else 0.0 for name in ("XLONG", "XLAT", "F")
    )
    if not (abs(lat) <= 90 and abs(lon) <= 360):  # the fire case keeps metres there
        lon = lat = 0.0
    lat = lat or math.degrees(math.asin(np.clip(f / (2 * EARTH_ROTATION), -1, 1)))
    cf: dict[str, Any] = {"grid_mapping_name": "mercator", "longitude_of_projection_origin": lon}
    if abs(lat) > 1:
        lat = float(np.clip(lat, -89, 89))
        cf = {"grid_mapping_name": "lambert_conformal_conic", "longitude_of_central_meridian": lon}
    projection = Projection.from_cf(**cf, standard_parallel=lat, earth_radius=RADIUS)
    x, y = map(float, projection.from_lonlat(lon, lat))
    grid = Grid(projection, nx, ny, x - dx * (nx - 1) / 2, y - dy * (ny - 1) / 2, dx, dy)
    if (error := np.abs(grid.metric.hx / dx - 1).max()) > 0.01:
        log.warning(
            "%s: is a plane (MAP_PROJ 0). Laid on the Earth, its lengths are up to %.0f%% off at the edges.",
            *(path, 100 * error),
        )
    return grid


@lru_cache(maxsize=16)  # as members share their grid
def _grid(
    projection: Projection, shape: tuple[int, int], steps: tuple[float, float], lon: Table, lat: Table
) -> Grid:
    grid = grid_through(projection, shape, np.array(lon), np.array(lat))
    if projection.angular:  # whose DX is rounded, and comes from the degrees
        return grid
    return replace(grid, dx=_step(grid.dx, steps[0], grid.nx), dy=_step(grid.dy, steps[1], grid.ny))


def _step(measured: float, stated: float, points: int) -> float:
    """A multiple of the stated step, which is more exact, if that fits. Positions are rounded to a few m."""
    multiple = max(round(measured / stated), 1) * stated if stated > 0 else measured
    return multiple if abs(multiple - measured) < 0.005 * measured + 10 / (points - 1) else measured


def coefficients(store: Store, outer: Mapping[str, int]) -> list[tuple[float, float]]:
    """a (Pa) and b of each level, bottom first."""
    shapes = store.shapes
    if "P_TOP" not in shapes or not shapes.keys() & {"C3H", "ZNU"}:
        return _fitted(store, outer)
    if "C3H" in shapes and "C4H" in shapes and (b := part(store, "C3H", outer)).any():
        extra = part(store, "C4H", outer)
    else:
        b, extra = part(store, "ZNU", outer), np.zeros(())
    return list(zip((part(store, "P_TOP", outer) * (1 - b) + extra).tolist(), b.tolist(), strict=True))


def _fitted(store: Store, outer: Mapping[str, int]) -> list[tuple[float, float]]:
    """For files trimmed of their coordinate: sigma levels, from the base state over the lowest ground."""
    base = part(store, "PB", outer)
    lowest = base[0].argmax()
    height = part(store, "HGT", outer).ravel()[lowest] if "HGT" in store.shapes else 0.0
    ground = 1e5 * np.exp(-height / 8500)  # WRF's base state has 1000 hPa at sea level
    return [(0.0, round(float(pressure / ground), 5)) for pressure in base.reshape(len(base), -1)[:, lowest]]
