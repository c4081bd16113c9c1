"""Reading wrfout files: staggered wind, potential temperature and mixing ratio become our fields."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.formats import products, units, wind
from bstats.formats.fields import SURFACE, Field, Kind, NotAForecast
from bstats.formats.handles import Store, read_slice
from bstats.formats.names import known_names, own_unit
from bstats.formats.wrf.columns import KAPPA
from bstats.formats.wrf.geometry import COLUMN, LEVEL, ROW, STAGGERED, coefficients, grids_of, in_metres, part
from bstats.formats.wrf.theta import Theta
from bstats.geometry.grid import Grid
from bstats.lazy import xr
from bstats.messages import log
from bstats.variables import TABLE, WIND, Variable, can_be_state, is_optional, is_users

Outer = Mapping[str, int]  # the index along Time, and along any other dimension that is not of space


@dataclass(frozen=True, slots=True, eq=False)
class WrfFile:
    path: str
    dataset: xr.Dataset | None  # None: it is the file at ``path``
    made_of: Mapping[str, tuple[str, ...]]  # for each of our variables, the file's
    dims: Mapping[str, tuple[str, ...]]  # of each variable that is read
    shape: tuple[int, int]
    strides: tuple[float, float]  # in y and x: the file's steps over the model's, if it was thinned
    more_rain: Mapping[str, float]  # fields that add to RAINNC and RAINC, and the mm that one unit of each is
    attrs: Mapping[str, Any]  # USE_THETA_M
    levels: int
    thetas: dict[tuple[int, ...], Theta] = field(default_factory=dict)  # of each time, once it is known


@dataclass(frozen=True, slots=True, eq=False)
class WrfSource:
    format = "WRF"
    converts = False

    file: WrfFile
    name: str
    outer: Outer
    level: int  # from 0, the lowest

    @property
    def path(self) -> str:
        return self.file.path

    def unconverted(self) -> WrfSource:
        return self

    def read(self, compact: bool = False) -> Array:
        return np.asarray(self._levels(self.level, 1, compact)[0])

    @staticmethod
    def read_all(sources: list[WrfSource], compact: bool) -> Array | None:
        """Levels of one field, from the top down, are read at once."""
        lowest = sources[-1]
        found = [(item.file, item.name, item.outer, item.level) for item in reversed(sources)]
        if found != [(lowest.file, lowest.name, lowest.outer, lowest.level + n) for n in range(len(sources))]:
            return None
        return lowest._levels(lowest.level, len(sources), compact)[::-1]

    def _levels(self, first: int, count: int, compact: bool) -> Array:
        compact &= self.name != "t"  # which is stored less 300 K, and so more finely
        read = partial(self._at_mass_points, first, count, compact)
        if self.name == "t":
            return np.asarray(
                self._theta().dry(read) * np.exp(KAPPA * np.log((read("P") + read("PB")) * 1e-5))
            )
        main, *more = map(read, self.file.made_of[self.name])
        if self.name == "q":
            return main / (1 + main)
        if self.name == "tp":
            more += [mm * read(name) for name, mm in self.file.more_rain.items()]
        return sum(more, main)

    def _theta(self) -> Theta:
        """T, unless THM disagrees with it on the lowest level or the middle one."""
        file, time = self.file, tuple(self.outer.values())

        def probed(name: str) -> Array:
            return np.stack([self._at_mass_points(level, 1, False, name) for level in (0, file.levels // 2)])

        if time not in file.thetas:
            file.thetas[time] = Theta.of(cache(probed), file.dims, file.attrs)
            if file.thetas[time].name == "THM" and "T" in file.dims:
                log.warning("%s: T and THM disagree. THM is used, as WRF starts from it.", self.path)
        return file.thetas[time]

    def _at_mass_points(self, first: int, count: int, compact: bool, name: str) -> Array:
        dims = self.file.dims[name]
        at: dict[str, int | slice] = {**self.outer, LEVEL: slice(first, first + count)}
        at[LEVEL + STAGGERED] = slice(first, first + count + 1)
        index = tuple(at.get(dim, slice(None)) for dim in dims)
        values = read_slice(self.path, self.file.dataset, name, index, compact)
        left = [dim for dim, chosen in zip(dims, index, strict=True) if isinstance(chosen, slice)]
        values = values.transpose([left.index(dim) for dim in sorted(left)])  # WRF's order is the alphabet's
        (ny, nx), strides = self.file.shape, self.file.strides
        axes = {LEVEL: (count, 1.0), ROW: (ny, strides[0]), COLUMN: (nx, strides[1])}
        for axis, dim in enumerate(sorted(left)):
            if dim.endswith(STAGGERED):
                edges = values.swapaxes(0, axis)
                values = _between(edges, *axes[dim.removesuffix(STAGGERED)]).swapaxes(0, axis)
        return values.reshape(-1, *self.file.shape)


def _between(edges: Array, size: int, stride: float) -> Array:
    """Along the first axis, at the mass points, each half a step of the model beyond its edge.

    A cut-out may lack the last edge, which is extrapolated.
    """
    if len(edges) == size > 1:
        edges = np.concatenate([edges, 2 * edges[-1:] - edges[-2:-1]])
    if stride > 1:
        return edges[:-1] + (edges[1:] - edges[:-1]) * (0.5 / stride)
    return (edges[1:] + edges[:-1]) / 2


def is_wrfout(store: Store) -> bool:
    dims = {dim for shape in store.shapes.values() for dim in shape}
    return ROW in dims and ("MAP_PROJ" in store.attrs or LEVEL in dims)


def wrf_fields(store: Store, path: str) -> Iterator[Field]:
    """Levels keep WRF's numbers, so 1 is the lowest."""
    rows = _offered(store, path)
    if "MAP_PROJ" not in store.attrs:
        raise InputError(
            "has WRF's dimensions, but not its global attributes, such as MAP_PROJ. Write it again with "
            "them; in xarray, with keep_attrs=True."
        )
    try:
        yield from _fields(store, path, rows)
    except InputError:
        raise
    except (KeyError, ValueError, ZeroDivisionError) as error:
        raise InputError(
            f"looks like a wrfout file, but {error} is missing or wrong. Write the standard variables."
        ) from None


def _offered(store: Store, path: str) -> list[Variable]:
    """The variables that the file can give."""
    attrs, shapes = store.attrs, store.shapes
    if "U_2" in shapes or "T_2" in shapes:
        raise NotAForecast("a restart file of WRF")
    if "XLAT_M" in shapes:
        raise NotAForecast("a file of WRF's preprocessor")
    ours = {row.name: row for row in TABLE.values() if row.wrf and all(name in shapes for name in row.wrf)}
    needed = ("THM", "P", "PB", *["QVAPOR"] * bool(attrs.get("USE_THETA_M", 0)))
    if "t" not in ours and all(name in shapes for name in needed):
        ours["t"] = replace(TABLE["t"], wrf=needed)
    rows = list((ours | _named_by_user(store)).values())
    if not rows:
        raise NotAForecast("a file of WRF with no field that is read (t needs T, P and PB)")
    if attrs.get("BUCKET_MM", -1) > 0 and not {"I_RAINNC", "I_RAINC"} <= shapes.keys() and "RAINNC" in shapes:
        log.warning("%s: has BUCKET_MM but lacks I_RAINNC or I_RAINC, so its rain is unknown.", path)
        rows = [row for row in rows if "RAINNC" not in row.wrf]
    return rows


def _named_by_user(store: Store) -> dict[str, Variable]:
    """The optional variables that the names file gives a field to. WRF's own units are taken."""
    rows: dict[str, Variable] = {}
    for stored, entry in known_names().items():
        if stored not in store.shapes or not (is_users(entry.name) or is_optional(entry.name)):
            continue
        dims = {dim.removesuffix(STAGGERED) for dim in store.shapes[stored]}
        others = {dim for dim in dims - {LEVEL, ROW, COLUMN} if re.search("layer|level|cat|dim", dim)}
        if others or not dims >= {ROW, COLUMN}:
            raise InputError(
                f"{stored} lies along {', '.join(store.shapes[stored])}. The names file can declare only "
                "fields at the surface or on the model's levels."
            )
        if entry.name in rows:
            raise InputError(
                f"has both {rows[entry.name].wrf[0]} and {stored}, which are {entry.name}. Name only one so."
            )
        unit = entry.units or store.attributes(stored).get("units", "")
        if units.to_si(entry.name, unit, stored) != (1, 0):
            raise InputError(f"{stored} is in {unit}. Give it in {TABLE[entry.name].unit}, as WRF does.")
        rows[entry.name] = Variable(entry.name, stored, unit, "optional", wrf=(stored,))
    return rows


def _file(store: Store, path: str, rows: list[Variable], grid: Grid) -> WrfFile:
    shapes, bucket = store.shapes, max(float(store.attrs.get("BUCKET_MM", 0)), 0)
    weights = {"RAINSH": 1.0, "I_RAINNC": bucket, "I_RAINC": bucket}
    more_rain = {name: mm for name, mm in weights.items() if mm and name in shapes}
    read = [*more_rain, *(name for row in rows for name in row.wrf), *({"THM"} & shapes.keys())]
    dims = {name: tuple(shapes[name]) for name in read}
    made_of, levels = {row.name: row.wrf for row in rows}, shapes.get("P", {}).get(LEVEL, 0)
    attrs = {"USE_THETA_M": store.attrs.get("USE_THETA_M", 0)}
    dx, dy = in_metres(grid)
    strides = round(dy / float(store.attrs["DY"]), 2), round(dx / float(store.attrs["DX"]), 2)
    return WrfFile(path, store.in_memory, made_of, dims, grid.shape, strides, more_rain, attrs, levels)


def _fields(store: Store, path: str, rows: list[Variable]) -> Iterator[Field]:
    attrs, places = store.attrs, _outer_indices(store, rows)
    if not places:
        raise InputError("holds no time. Write it again.")
    grids = grids_of(store, path, places)
    file = _file(store, path, rows, grids[0])
    cold_start = _time(attrs.get("SIMULATION_START_DATE") or attrs["START_DATE"])
    start = _time(attrs.get("START_DATE") or attrs["SIMULATION_START_DATE"])
    times = [_valid(store, outer, cold_start) for outer in places]
    start = cold_start if min(times) < start else start
    on_levels = any(dim.startswith(LEVEL) for dims in file.dims.values() for dim in dims)
    pairs = coefficients(store, places[0]) if on_levels else []
    from_real = "REAL_EM" in str(attrs.get("TITLE"))
    product = products.of_file(attrs) or (products.START if from_real else products.of_name(path))
    kinds: dict[Grid, list[tuple[Kind, int]]] = {}
    for outer, grid, valid, member in zip(places, grids, times, _members(store, places, times), strict=True):
        if grid not in kinds:
            kinds[grid] = [entry for row in rows for entry in _kinds(store, product, row, grid, pairs)]
        for kind, level in kinds[grid]:
            if kind.name == "tp" and start == cold_start:  # else it may or may not have been set to zero
                kind = replace(kind, accumulation=valid - start or None)
            yield Field(kind, valid, valid - start, member, WrfSource(file, kind.name, outer, level))


def _kinds(
    store: Store, product: str | None, row: Variable, grid: Grid, pairs: list[tuple[float, float]]
) -> list[tuple[Kind, int]]:
    """With the index of each one's level."""
    attrs, shape = store.attrs, store.shapes[row.wrf[0]]
    methods = {"cell_methods": store.attributes(row.wrf[0]).get("cell_methods", "")}
    declared = products.of_variable(row.wrf[0], methods, can_be_state(row.name))
    kind = Kind(
        row.name,
        SURFACE,
        0.0,
        _misfit(row.wrf[0], shape, grid) or grid,
        earth_relative=row.name in WIND and wind.earth_relative(False),
        synthetic=attrs.get("synthetic") == "true",
        product=declared or product,
        domain=int(attrs.get("GRID_ID", 0)),
        unit=own_unit(row.name, row.unit),
    )
    if not any(dim.startswith(LEVEL) for dim in shape):
        return [(kind, 0)]
    return _on_levels(kind, tuple(pairs))


@lru_cache(maxsize=64)  # as members share them
def _on_levels(kind: Kind, pairs: tuple[tuple[float, float], ...]) -> list[tuple[Kind, int]]:
    return [
        (replace(kind, level_type="hybrid", level=level + 1.0, coefficients=pair), level)
        for level, pair in enumerate(pairs)
    ]


def _misfit(name: str, shape: Mapping[str, int], grid: Grid) -> str | None:
    for dim, size in ((ROW, grid.ny), (COLUMN, grid.nx)):
        if (edges := shape.get(dim + STAGGERED, size)) not in (size, size + 1):
            return (
                f"{name} has {edges} points along {dim + STAGGERED}, and {dim} has {size}. Cut both "
                "dimensions alike, or leave the wind out with --variables."
            )
    return None


def _outer_indices(store: Store, rows: list[Variable]) -> list[Outer]:
    shapes = [store.shapes[name] for row in rows for name in row.wrf]
    sizes = {
        dim: n for shape in shapes for dim, n in shape.items() if not dim.startswith((LEVEL, ROW, COLUMN))
    }
    return [dict(zip(sizes, index, strict=True)) for index in np.ndindex(*sizes.values())]


def _members(store: Store, places: list[Outer], times: list[datetime]) -> list[int | None]:
    """A file that holds a time more than once holds members, along whatever dimension they were joined."""
    if len(set(times)) == len(times):
        return [None] * len(times)
    seen: Counter[datetime] = Counter()
    counted: list[int | None] = []
    for time in times:
        counted.append(seen[time])
        seen[time] += 1
    for dim in places[0].keys() & store.shapes.keys():
        labels = np.asarray(store.stored(dim, (slice(None),))[0])
        if labels.dtype.kind in "iu" and "time" not in dim.lower():
            numbers: list[int | None] = [int(labels[outer[dim]]) for outer in places]
            if len(set(zip(times, numbers, strict=True))) == len(times):
                return numbers
    return counted


def _valid(store: Store, outer: Outer, cold_start: datetime) -> datetime:
    """From Times; or from XTIME, as cdo drops all text."""
    name = "XTIME" if "XTIME" in store.shapes and "Times" not in store.shapes else "Times"
    stored = np.asarray(
        store.stored(name, tuple(outer.get(dim, slice(None)) for dim in store.shapes[name]))[0]
    )
    if stored.dtype.kind == "M":
        return stored.astype("M8[s]").item()
    if name == "Times":
        return _time(stored.tobytes() if stored.dtype.kind == "S" else stored.item())
    unit, _, origin = str(store.attributes(name).get("units", "")).partition(" since ")
    if unit not in ("days", "hours", "seconds"):
        unit = "minutes"
    elapsed = timedelta(**{unit: float(part(store, name, outer))})
    return (_time(origin) if origin[:1].isdigit() else cold_start) + timedelta(
        seconds=round(elapsed.total_seconds())
    )


def _time(text: Any) -> datetime:
    words = text.decode(errors="replace") if isinstance(text, bytes) else str(text)
    if len(numbers := re.findall(r"\d+", words)) < 3:
        raise ValueError(f"the time {words!r}")
    year, month, day, hour, minute, second = [*map(int, numbers), 0, 0, 0][:6]
    if year < 100:  # of an idealised case. The calendar repeats every 400 years, and libraries know these
        year += 2000
    return datetime(year, month, day, hour, minute, second)
