"""One forecast in memory, and writing a changed copy of it."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bstats.arrays import Array
from bstats.compute.parallel import Threads
from bstats.covariance.layout import Layout
from bstats.errors import InputError, listing
from bstats.forecasts.catalogue import Catalogue, Forecast
from bstats.forecasts.choice import select, shared_with
from bstats.forecasts.selection import STATE, Selection, require_kelvin
from bstats.formats.fields import SURFACE, Field
from bstats.formats.grib import write as grib_write
from bstats.formats.grib.read import GribSource
from bstats.geometry.grid import Cut, Grid
from bstats.geometry.levels import Levels
from bstats.geometry.wind import rotate
from bstats.messages import log
from bstats.paths import PathLike
from bstats.physics import GRAVITY, STANDARD_PRESSURE, relative_humidity
from bstats.store import netcdf
from bstats.store.b import B

LARGEST_DOUBLE = 20_000_000
GRIB_SUFFIXES = (".grib", ".grb", ".grib1", ".grib2", ".grb1", ".grb2")
NETCDF_SUFFIXES = (".nc", ".nc4", ".netcdf", ".cdf")


@dataclass(frozen=True)
class State:
    """``values`` is (row, y, x), in the rows of ``layout``; wind is along the grid's axes."""

    forecast: Forecast
    selection: Selection
    values: Array

    @classmethod
    def load(
        cls, forecast: Forecast, selection: Selection, pool: Threads, surface: Array | None = None
    ) -> "State":
        layout = Layout(selection.variables, len(selection.levels))
        values = np.empty((layout.size, *selection.grid.shape))

        def read(unit: tuple[str, int]) -> None:
            for name, field in selection.read(forecast, unit, surface).items():
                values[layout[name].start + unit[1]] = field

        pool.map(read, selection.units)
        if "t" in layout:
            require_kelvin(values[layout["t"]], forecast)
        return cls(forecast, selection, values)

    @property
    def layout(self) -> Layout:
        return Layout(self.selection.variables, len(self.levels))

    @property
    def grid(self) -> Grid:
        return self.selection.grid

    @property
    def levels(self) -> Levels:
        return self.selection.levels

    def __getitem__(self, name: str) -> Array:
        return self.values[self.layout[name]]

    @property
    def surface_pressure(self) -> Array:
        """The standard one where the forecast has none."""
        return (
            np.exp(self["lnsp"][0]) if "lnsp" in self.layout else np.full(self.grid.shape, STANDARD_PRESSURE)
        )

    @property
    def large(self) -> bool:
        """Whether work on it should be in float32, to halve its time and memory."""
        return self.values.size > LARGEST_DOUBLE

    @property
    def orography(self) -> Array | None:
        """Height of the ground, in metres. ECMWF keeps its geopotential on hybrid level 1."""
        fields = self.forecast.fields
        alone = ("z", "hybrid", 2.0) not in fields
        for key, scale in {
            ("orog", SURFACE, 0.0): 1.0,
            ("z", SURFACE, 0.0): GRAVITY,
            ("z", "hybrid", float(alone)): GRAVITY,
        }.items():
            if key in fields and not self.selection.mismatch(fields[key]):
                return self.selection.load(fields[key]) / scale
        return None

    def plus(self, layout: Layout, increment: Array) -> "State":
        state = replace(self, values=self.values.copy())
        for name in layout.variables:
            state[name][:] += increment[layout[name]]
        return state

    def to_dataset(self, fields: dict[str, Array], what: str, title: str, kind: str = "state") -> xr.Dataset:
        """Fields on this state's grid, with wind turned to the convention of the forecast's own file."""
        earth = "u" in fields and self.selection.earth_relative(self.forecast)
        if earth:
            u, v = rotate(fields["u"], fields["v"], -self.grid.metric.angle)
            fields = fields | {"u": u, "v": v}
        dataset = netcdf.gridded(fields, self.grid, self.levels, what)
        for name, axis, direction in (
            (("u", "x", "eastward"), ("v", "y", "northward")) if "u" in fields else ()
        ):
            if earth:
                dataset[name].attrs["long_name"] = what.format(f"{direction} wind")
            if kind == "state":
                dataset[name].attrs["standard_name"] = f"{direction if earth else axis}_wind"
        if kind == "state" and "lnsp" in fields:
            pressure = np.exp(fields["lnsp"][0])
            dataset["sp"] = netcdf.described(
                ("y", "x"), pressure, what.format("surface pressure"), "Pa", grid_mapping="crs"
            )
        dataset = dataset.assign_coords(netcdf.time_coordinates(self.forecast.valid, self.forecast.lead))
        return dataset.assign_attrs(
            netcdf.header(kind, title), synthetic=str(self.forecast.synthetic).lower()
        )

    def as_dataset(self, title: str) -> xr.Dataset:
        return self.to_dataset({name: self[name] for name in self.layout.variables}, "{}", title)

    def writes_grib(self, output: PathLike) -> bool:
        """Whether ``output`` will be GRIB: it is if the forecast was, unless it is named as NetCDF."""
        suffix = Path(output).suffix.lower()
        grib = all(isinstance(item.source, GribSource) for item in self.forecast.fields.values())
        if suffix in GRIB_SUFFIXES and not grib:
            raise InputError(f"{output}: GRIB needs the headers of a GRIB background. Name the output *.nc.")
        return grib and suffix not in NETCDF_SUFFIXES

    def write(
        self, output: PathLike, changed: tuple[str, ...], title: str, member: int | None = None
    ) -> None:
        """As NetCDF, or as the forecast's own GRIB files with the ``changed`` variables replaced.

        As a numbered ``member``, it is written without the other members and times that those files hold.
        """
        if not self.writes_grib(output):
            number = (
                {} if member is None else {"member": netcdf.described((), member, "ensemble member", "1")}
            )
            netcdf.write(self.as_dataset(title).assign_coords(number), output)
            return
        names = {*changed}
        names |= {"r"} if "q" in self.layout and "t" in self.layout and names & {"q", "t"} else set()
        names |= {"sp"} if "lnsp" in names else set()
        changes = {}
        for (name, kind, value), item in self.forecast.fields.items():
            on_levels = kind == self.levels.kind and value in self.levels.values
            # Relative humidity beside q is a derived field, in the model's own definition.
            wanted = name in names and (name not in ("q", "r") or name == self.selection.humidity)
            if wanted and (on_levels or name in ("sp", "lnsp")) and isinstance(item.source, GribSource):
                changes[item.source] = partial(
                    self._as_stored, item, self.levels.values.index(value) if on_levels else 0
                )
        own = [item.source for item in self.forecast.fields.values() if isinstance(item.source, GribSource)]
        grib_write.rewrite(self.forecast.paths, changes, output, () if member is None else own, member)

    def _as_stored(self, item: Field, level: int) -> Array:
        name = item.kind.name
        if name == "sp":
            new = self.surface_pressure
        elif name == "r":
            pressure = self.levels.a[level] + self.levels.b[level] * self.surface_pressure
            new = relative_humidity(self["q"][level], self["t"][level], pressure)
        elif item.kind.earth_relative:
            new = rotate(self["u"][level], self["v"][level], -self.grid.metric.angle)[name == "v"]
        else:
            new = self[name][level]
        assert isinstance(self.selection.cut, Cut)
        whole, index = item.source.read(), self.selection.cut.index
        whole[index] = np.where(np.isnan(new), whole[index], new)
        return whole


def pick(catalogue: Catalogue, member: int | None = None, time: str | None = None) -> Forecast:
    """One forecast, by member number and valid time; the first if several are left."""
    forecasts, origin = catalogue.forecasts, listing(catalogue.files, 3) or "the dataset"
    valid = None if time is None else parse_time("--time", time)
    left = [f for f in forecasts if member in (None, f.member) and (valid is None or valid == f.valid)]
    if not left:
        members, times = sorted({str(f.member) for f in forecasts}), sorted({str(f.valid) for f in forecasts})
        raise InputError(
            f"{origin}: no forecast fits --member and --time. "
            f"It has the members {listing(members)} and the times {listing(times)}."
        )
    if len(left) > 1:
        log.warning(
            "%d forecasts were given, and the first is taken: %s. --member and --time choose another.",
            len(left),
            left[0],
        )
    return left[0]


def parse_time(option: str, text: object) -> pd.Timestamp:
    try:
        stamp = pd.to_datetime(str(text), format="%Y%m%d%H" if str(text).isdigit() else "ISO8601", utc=True)
    except ValueError:
        stamp = pd.NaT
    if pd.isna(stamp):
        raise InputError(f"{option} takes a time in UTC, such as 2024-06-01T03:00; got '{text}'.")
    return stamp.tz_convert(None)


def host_selection(catalogue: Catalogue, like: State, variables: tuple[str, ...]) -> Selection:
    """Those of the variables that other forecasts have, brought to a state's grid and levels."""
    if not set(shared := shared_with(catalogue, variables)) - {"lnsp"}:
        raise InputError(
            f"{catalogue.forecasts[0]}: has none of {listing(variables)} on hybrid or pressure levels. "
            "Give such fields."
        )
    return select(catalogue, shared, onto=(like.grid, like.levels))


def selection_for(b: B, catalogue: Catalogue) -> Selection:
    """The part of the forecasts that a B describes, with t and surface pressure if they have them."""
    first, options, kind = catalogue.forecasts[0], b.provenance.options, b.levels.kind
    shared = shared_with(catalogue, b.variables, (kind,))
    if not set(shared) - {"lnsp"} and b.variables != tuple(shared):
        raise InputError(
            f"{first}: has none of {listing(b.variables)} on {kind} levels, but {b.name} is on {b.levels}. "
            "Give forecasts on B's levels."
        )
    selection = select(catalogue, shared, options.get("region"), kind, options.get("levels"))
    require_same_geometry(b, selection.grid, selection.levels, str(first))
    for name in ("t", "lnsp"):
        wider = replace(selection, variables=tuple(n for n in STATE if n == name or n in selection.variables))
        if not any(map(wider.fault, catalogue.forecasts)):
            selection = wider
    if absent := [name for name in b.variables if name not in shared]:
        log.warning(
            "%s has %s, which the forecast lacks; the other variables are used.", b.name, listing(absent)
        )
    if kind == "hybrid" and "lnsp" not in selection.variables:
        log.warning("%s: has no surface pressure, so levels are placed as if it were 1013.25 hPa.", first)
    return selection


def require_same_geometry(b: B, grid: Grid, levels: Levels, name: str) -> None:
    for what, ours, theirs, same in (
        ("grid", b.grid, grid, b.grid.matches(grid)),
        ("set of levels", b.levels, levels, b.levels.matches(levels)),
    ):
        if not same:
            raise InputError(
                f"{name} has another {what} than {b.name}.\n  found: {theirs}\n  B has: {ours}\n"
                "Give files of one model set-up, or estimate B again with --region or --levels."
            )
