"""One forecast in memory."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from bstats.arrays import Array
from bstats.compute.parallel import Threads
from bstats.covariance.layout import Layout
from bstats.errors import InputError, listing
from bstats.forecasts.catalogue import Catalogue, Forecast
from bstats.forecasts.selection import Selection, Unit
from bstats.forecasts.selection.bounds import require_absolute
from bstats.forecasts.selection.choice import select, shared_with
from bstats.forecasts.selection.substitutes import ceiling, untransformed
from bstats.formats.fields import PRESSURE, SURFACE
from bstats.geometry.columns import at_other_heights, hydrostatic_pressure
from bstats.geometry.grid import Grid
from bstats.geometry.levels import ALTITUDE, HEIGHT, Levels
from bstats.geometry.wind import induced_wind, rotate, vorticity_divergence
from bstats.lazy import xr
from bstats.messages import log
from bstats.physics import EPSILON, GRAVITY, STANDARD_PRESSURE, standard_pressure
from bstats.store import netcdf
from bstats.variables import SURFACE_PRESSURE, WIND, describe, is_surface, original

LARGEST_DOUBLE = 2_000_000  # values; below it, loading the compiled transforms costs more than it gains

UnitReader = Callable[[Unit], dict[str, Array]]


def read_absolute(
    forecast: Forecast, selection: Selection, pressure: Array | None, unit: Unit
) -> dict[str, Array]:
    """One unit of a forecast, whose values must be those of a state, and not only their differences."""
    fields = selection.read(forecast, unit, pressure)
    for name, values in fields.items():
        require_absolute(name, values, forecast)
    return fields


@dataclass(frozen=True)
class State:
    """One forecast's fields.

    ``values`` is (row, y, x), in the rows of ``layout``; wind is along the grid's axes.
    """

    forecast: Forecast
    selection: Selection
    values: Array

    @classmethod
    def load(
        cls, forecast: Forecast, selection: Selection, pool: Threads, pressure: Array | None = None
    ) -> State:
        return cls._of_units(forecast, selection, partial(read_absolute, forecast, selection, pressure), pool)

    @classmethod
    def _of_units(cls, forecast: Forecast, selection: Selection, read: UnitReader, pool: Threads) -> State:
        layout = Layout(selection.variables, len(selection.levels))
        values = np.empty((layout.size, *selection.grid.shape))

        def put(unit: Unit) -> None:
            for name, field in read(unit).items():
                values[layout[name].start + unit[1]] = field

        pool.map(put, selection.units)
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
        """The surface pressure (y, x), or the standard one where the forecast has none."""
        if SURFACE_PRESSURE in self.layout:
            return np.exp(self[SURFACE_PRESSURE][0])
        return np.full(self.grid.shape, STANDARD_PRESSURE)

    @property
    def temperature(self) -> Array | None:
        """The temperature (level, y, x): the state's own, or else the mean of B's forecasts."""
        if "t" in self.layout:
            return self["t"]
        mean = np.reshape(self.selection.mean_t, (-1, 1, 1))
        return np.broadcast_to(mean, (len(mean), *self.grid.shape)) if mean.size else None

    @cached_property
    def pressure(self) -> Array:
        """The pressure (level, y, x), in Pa."""
        return self.pressure_at(np.asarray) if self._pressure is None else self._pressure

    def pressure_at(self, at_points: Callable[[Array], Array]) -> Array:
        """The pressure (level, point) at some points.

        ``at_points`` takes a field (y, x) to the points that are wanted.
        """
        if self._pressure is None:
            return self.levels.pressure(at_points(self.surface_pressure))
        return np.stack([at_points(level) for level in self._pressure])

    @cached_property
    def _pressure(self) -> Array | None:
        """The forecast's own pressure, moved with the surface pressure; None if only a formula is known."""
        levels, own = self.levels, None
        if levels.kind != "pressure":
            own = self.selection.column(self.forecast, PRESSURE)
        if own is None:
            return self._from_heights() if levels.fitted else None
        if SURFACE_PRESSURE in self.layout:
            before, now = self.selection.surface_pressure(self.forecast), self.surface_pressure
            for level, a, b in zip(own, levels.a, levels.b, strict=True):
                level *= np.nan_to_num((a + b * now) / (a + b * before), nan=1.0)
        return own

    def _from_heights(self) -> Array | None:
        """The hydrostatic pressure, integrated up from the ground.

        What is unknown of that is the standard atmosphere's.
        """
        orography, altitude = self.orography, self.altitude
        ground = np.zeros(self.grid.shape) if orography is None else orography
        if altitude is None and not self.levels.heights:
            return None
        altitude = self.levels.altitude(ground) if altitude is None else altitude
        virtual = np.full(altitude.shape, np.nan) if self.temperature is None else self.temperature
        if "q" in self.layout:
            virtual = virtual * (1 + (1 / EPSILON - 1) * np.nan_to_num(self["q"]))
        placed = SURFACE_PRESSURE in self.layout and (orography is not None or self.levels.kind == HEIGHT)
        return hydrostatic_pressure(
            altitude, virtual, ground, self.surface_pressure if placed else standard_pressure(ground)
        )

    def on_wind_levels(self, pressure: Array) -> Array:
        """The pressure of the wind's levels, from that of the others.

        The Unified Model keeps wind between them.
        """
        if not (self.levels.heights and self.layout.has_wind and self.selection.onto is None):
            return pressure
        keys = [self.selection.key(self.forecast, WIND[0], level) for level in range(len(self.levels))]
        own = [self.forecast.fields[key].kind.heights for key in keys]
        if None in own:
            return pressure
        return at_other_heights(pressure, np.array(self.levels.heights)[:, 0], np.array(own)[:, 0])

    @property
    def reaches_ground(self) -> bool:
        """Whether the air below the lowest level is known to end at :attr:`surface_pressure`."""
        by_formula = not (self.levels.fitted or self.levels.mean)
        return self.levels.kind == "hybrid" and (by_formula or SURFACE_PRESSURE in self.layout)

    @property
    def altitude(self) -> Array | None:
        """The altitude (level, y, x) in m above sea level, if it is a field or the levels are fixed."""
        for name, scale in (("z", GRAVITY), ("gh", 1.0)):
            is_ground = (name, self.levels.kind, self.levels.values) == ("z", "hybrid", (1,))  # ECMWF's
            if not is_ground and (field := self.selection.column(self.forecast, name)) is not None:
                return field / scale
        if not self.levels.heights:
            return None
        ground = np.zeros(self.grid.shape) if self.levels.kind == ALTITUDE else self.orography
        return None if ground is None else self.levels.altitude(ground)

    @property
    def large(self) -> bool:
        """Whether work on it should be in float32, to halve its time and memory."""
        return self.values.size > LARGEST_DOUBLE

    @property
    def orography(self) -> Array | None:
        """Height of the ground, in metres. ECMWF keeps its geopotential on hybrid level 1."""
        fields = self.forecast.fields
        scales = {("orog", SURFACE, 0.0): 1.0, ("z", SURFACE, 0.0): GRAVITY}
        if ("z", "hybrid", 2.0) not in fields:
            scales["z", "hybrid", 1.0] = GRAVITY
        for item in [*(fields[key] for key in scales if key in fields), *self.forecast.spares]:
            if item.key in scales and not self.selection.mismatch(item):
                return self.selection.load(item) / scales[item.key]
        return None

    def host(self, catalogue: Catalogue, variables: tuple[str, ...], pool: Threads) -> State:
        """Those of the variables that another model's first forecast has, on this grid and these levels."""
        first, selection = catalogue.forecasts[0], host_selection(catalogue, self, variables)
        return State._of_units(first, selection, self.host_reader(first, selection), pool)

    def host_reader(self, host: Forecast, selection: Selection) -> UnitReader:
        """The function that reads a unit of another model's forecast, on this grid and these levels.

        Vorticity and divergence say nothing of the flow that has neither, so that is taken from this state.
        """
        pressure = self.pressure if selection.onto else None

        def read(unit: Unit) -> dict[str, Array]:
            fields = read_absolute(host, selection, pressure, unit)
            if selection.induces_wind and WIND[0] in fields:
                own = [self[name][unit[1]] for name in WIND]
                explained = induced_wind(self.grid, *vorticity_divergence(self.grid, *own))
                for name, whole, part in zip(WIND, own, explained, strict=True):
                    fields[name] = fields[name] + whole - part
            return fields

        return read

    def plus(self, layout: Layout, increment: Array) -> State:
        state = replace(self, values=self.values.copy())
        for name in layout.variables:
            state[name][:] += increment[layout[name]]
        return state

    def cut_at_zero(self, names: Iterable[str]) -> State:
        """Cut at zero, in place, the variables that cannot be negative. A forecast's own may be, a little."""
        for name in names:
            if describe(name).never_negative:
                np.maximum(self[name], 0, out=self[name])
        return self

    def untransformed(self) -> State:
        """This state, with the amounts themselves in the place of their transforms."""
        names = tuple(map(original, self.selection.variables))
        if names == self.selection.variables:
            return self
        state = State(self.forecast, replace(self.selection, variables=names), self.values.copy())
        for name in set(self.selection.variables) - set(names):
            state[original(name)][:] = amounts = untransformed(name, self[name])
            if count := np.count_nonzero(amounts >= ceiling(name)):
                log.warning(
                    "%s gives amounts beyond nature at %d points, which are held at %g. A higher power, "
                    "or no transform, is steadier.",
                    name,
                    count,
                    ceiling(name),
                )
        return state

    def to_dataset(self, fields: dict[str, Array], what: str, title: str, kind: str = "state") -> xr.Dataset:
        """Fields on this state's grid, with wind turned to the convention of the forecast's own file."""
        wind = [name for name in WIND if name in fields]
        earth = bool(wind) and self.selection.earth_relative(self.forecast)
        if earth:
            turned = rotate(fields[wind[0]], fields[wind[1]], -self.grid.metric.angle)
            fields = fields | dict(zip(wind, turned, strict=True))
        dataset = netcdf.gridded(fields, self.grid, self.levels, what)
        for name, direction in zip(wind, ("eastward", "northward") if earth else "xy", strict=False):
            if earth:
                dataset[name].attrs["long_name"] = what.format(f"{direction} wind")
            if kind == "state":
                dataset[name].attrs["standard_name"] = f"{direction}_wind"
        if kind == "state" and SURFACE_PRESSURE in fields:
            pressure = np.exp(fields[SURFACE_PRESSURE][0])
            dataset["sp"] = netcdf.described(
                ("y", "x"), pressure, what.format("surface pressure"), "Pa", grid_mapping="crs"
            )
        dataset = dataset.assign_coords(netcdf.time_coordinates(self.forecast.valid, self.forecast.lead))
        return dataset.assign_attrs(
            netcdf.header(kind, title), synthetic=str(self.forecast.synthetic).lower()
        )

    def as_dataset(self, title: str) -> xr.Dataset:
        state = self.untransformed()
        fields = {name: state[name] for name in state.layout.variables}
        if self._pressure is not None:
            fields[PRESSURE] = self._pressure
        return self.to_dataset(fields, "{}", title)


def host_selection(catalogue: Catalogue, like: State, variables: tuple[str, ...]) -> Selection:
    """Those of the variables that other forecasts have, brought to a state's grid and levels."""
    shared = shared_with(catalogue, variables)
    if all(map(is_surface, shared)) and tuple(shared) != variables:
        raise InputError(
            f"{catalogue.forecasts[0]}: has none of {listing(variables)} on model, pressure or height "
            "levels. Give such fields."
        )
    return select(catalogue, shared, onto=(like.grid, like.levels))
