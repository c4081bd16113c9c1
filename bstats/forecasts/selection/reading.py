"""Reading a chosen part of any forecast as the variables of the state."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from bstats.arrays import Array, stacked
from bstats.errors import listing
from bstats.forecasts.catalogue import Forecast
from bstats.forecasts.catalogue.members import rival
from bstats.forecasts.selection.bounds import require_absolute, require_all_plausible, require_plausible
from bstats.forecasts.selection.substitutes import CONVERSIONS, Surroundings, transformed
from bstats.formats import units
from bstats.formats.fields import PRESSURE, SURFACE, Field, Key, Kind, describe, read_all
from bstats.geometry.grid import Cut, Grid
from bstats.geometry.levels import Levels
from bstats.geometry.mesh import Mesh
from bstats.geometry.regrid import Regridding, beyond, same_grid, to_pressure
from bstats.geometry.wind import induced_wind, turn
from bstats.physics import STANDARD_PRESSURE
from bstats.variables import (
    DERIVATIVES,
    STATE,
    SURFACE_PRESSURE,
    TABLE,
    WIND,
    is_optional,
    is_surface,
    original,
    state_name,
    substitutes,
)

Unit = tuple[str, int]


@dataclass(frozen=True)
class Selection:
    """The variables, levels and area to read from forecasts. Wind is given along the axes of :attr:`grid`."""

    variables: tuple[str, ...]
    stored: Levels  # the levels that are read
    cut: Cut | Regridding
    substitutes: tuple[str, ...] = ()  # fields on levels that are read in place of variables
    onto: Levels | None = None  # the levels to interpolate to, if any
    compact: bool = False  # whether fields that are used as stored may come as float32
    mean_t: tuple[float, ...] = ()  # on each level, from a B: it stands in if the forecasts have no t

    @cached_property
    def grid(self) -> Grid:
        return self.cut.grid

    @property
    def levels(self) -> Levels:
        return self.onto or self.stored

    @property
    def direct(self) -> bool:
        """Whether nothing is interpolated."""
        return isinstance(self.cut, Cut) and self.onto is None

    @property
    def unreached(self) -> Array:
        """Which of the levels lie above or below all that are stored."""
        return beyond(self.stored, self.levels)

    @property
    def induces_wind(self) -> bool:
        """Whether wind is made from vorticity and divergence."""
        return any(self.stored_name(name) in DERIVATIVES for name in self.variables)

    def stored_name(self, name: str) -> str:
        """The field that a variable on levels is made from."""
        return next((other for other in self.substitutes if state_name(other) == name), original(name))

    def key(self, forecast: Forecast, name: str, level: int = 0) -> Key:
        """Where a forecast keeps a variable on one of the stored levels."""
        if is_surface(name):
            keys = [(stored, SURFACE, 0.0) for stored in (original(name), *substitutes(name))]
            return next((key for key in keys if key in forecast.fields), keys[-1])
        return self.stored_name(name), self.stored.kind, self.stored.values[level]

    def keys(self, forecast: Forecast) -> list[Key]:
        """All the fields that the variables are made from."""
        on_levels, on_ground = self._needed
        return on_levels + [self.key(forecast, name) for name in on_ground]

    @cached_property
    def _needed(self) -> tuple[list[Key], list[str]]:
        """The keys on levels, which are the same in every forecast; and the surface variables."""
        names = list(self.variables)
        for stored in map(self.stored_name, self.variables):
            names += TABLE[stored].needs
            if (
                stored in CONVERSIONS
                and CONVERSIONS[stored].needs_pressure
                and self.stored.kind != "pressure"
            ):
                names.append(PRESSURE if self.stored.fitted else SURFACE_PRESSURE)
        aloft = [self.stored_name(name) for name in dict.fromkeys(names) if not is_surface(name)]
        keys = [(name, self.stored.kind, level) for name in aloft for level in self.stored.values]
        return keys, [name for name in dict.fromkeys(names) if is_surface(name)]

    def load(self, item: Field) -> Array:
        """A field's values in the chosen area."""
        name = item.kind.name
        values = self.cut.take(item.source.read(self.compact and self._as_stored(name)))
        require_plausible(item, values)
        if isinstance(self.cut.parent, Mesh) and is_optional(name) and TABLE[name].never_negative:
            return np.maximum(values, 0)  # splines overshoot
        return values

    def _as_stored(self, name: str) -> bool:
        """Whether a field is a variable on levels, and is used only as it is."""
        converted = CONVERSIONS.keys() & self.substitutes
        return self.direct and name in self.variables and not is_surface(name) and not converted

    def scalar(self, forecast: Forecast, name: str, level: int = 0) -> Array:
        item = forecast.fields[self.key(forecast, name, level)]
        values = self.load(item)
        if name != original(name):
            return transformed(name, values)
        if item.kind.name not in CONVERSIONS:
            return values

        def needed(other: str) -> Array:
            field = self.scalar(forecast, other, level)
            require_absolute(other, field, forecast)
            return field

        around = Surroundings(needed, lambda: self.pressure(forecast, level))
        return CONVERSIONS[item.kind.name].to_state(values, around)

    def pressure(self, forecast: Forecast, level: int) -> Array | float:
        """The pressure of a stored level: the forecast's own field, or else by the levels' formula."""
        if self.stored.kind != "pressure" and self.has(forecast, PRESSURE, level):
            return self.scalar(forecast, PRESSURE, level)
        a, b = self.stored.a[level], self.stored.b[level]
        return a + b * self.surface_pressure(forecast) if b else a

    def surface_pressure(self, forecast: Forecast) -> Array | float:
        """A forecast's surface pressure, or the standard one if it has none."""
        known = self.has(forecast, SURFACE_PRESSURE)
        return np.exp(self.scalar(forecast, SURFACE_PRESSURE)) if known else STANDARD_PRESSURE

    def has(self, forecast: Forecast, name: str, level: int = 0) -> bool:
        item = forecast.fields.get(self.key(forecast, name, level))
        return item is not None and not self.mismatch(item)

    def column(self, forecast: Forecast, name: str) -> Array | None:
        """Any field of a forecast as (level, y, x), if it is on all of :attr:`levels`."""
        levels = range(len(self.stored))
        if self.onto is not None or not all(self.has(forecast, name, level) for level in levels):
            return None
        return np.stack([self.load(forecast.fields[self.key(forecast, name, level)]) for level in levels])

    def earth_relative(self, forecast: Forecast, level: int = 0) -> bool:
        return forecast.fields[self.key(forecast, WIND[0], level)].kind.earth_relative

    def _wind(self, forecast: Forecast, level: int) -> tuple[Array, Array]:
        u, v = (self.scalar(forecast, name, level) for name in WIND)
        if self.induces_wind:
            return induced_wind(self.grid, u, v)
        return self._along_axes(u, v, self.earth_relative(forecast, level))

    def _along_axes(self, u: Array, v: Array, earth: bool) -> tuple[Array, Array]:
        if isinstance(self.cut, Cut) and (not earth or self.grid.projection.name == "latitude_longitude"):
            return u, v
        return turn(u, v, *_bearing(self.cut, earth, u.dtype))

    @property
    def units(self) -> list[Unit]:
        """What is read at one time: a level of the wind, or of a scalar."""
        names = dict.fromkeys("wind" if name in WIND else name for name in self.variables)
        return [
            (name, level) for name in names for level in range(1 if is_surface(name) else len(self.levels))
        ]

    def read(self, forecast: Forecast, unit: Unit, pressure: Array | None = None) -> dict[str, Array]:
        """Read one unit of a forecast.

        ``pressure`` is that of the levels ``onto``, (level, y, x), if not over our own ground.
        """
        name, level = unit

        def stored(index: int) -> tuple[Array, ...]:
            return self._wind(forecast, index) if name == "wind" else (self.scalar(forecast, name, index),)

        if self.onto is None or is_surface(name):
            fields = stored(level)
        else:
            if pressure is None:
                target = self.onto.a[level] + self.onto.b[level] * self.surface_pressure(forecast)
            else:
                target = pressure[level, :, :]
            own = partial(self.pressure, forecast)
            fields = tuple(to_pressure(lambda index: np.stack(stored(index)), own, self.stored, target))
        return dict(zip(WIND if name == "wind" else [name], fields, strict=True))

    def read_levels(self, forecast: Forecast, name: str, levels: slice) -> dict[str, Array]:
        """Read a run of levels as (level, y, x). This uses compiled kernels, and so suits long work."""
        numbers, names = range(levels.start, levels.stop), WIND if name == "wind" else (name,)
        axes = {self.earth_relative(forecast, n) for n in numbers} if name == "wind" and self.direct else ()
        if len(axes) > 1 or not all(self._as_stored(n) and self.stored_name(n) == n for n in names):
            planes = [self.read(forecast, (name, n)) for n in numbers]
            return {key: stacked([plane[key] for plane in planes]) for key in names}
        stacks = [self._load_levels(forecast, key, numbers) for key in names]
        fields = self._along_axes(stacks[0], stacks[1], earth=any(axes)) if axes else stacks
        return dict(zip(names, fields, strict=True))

    def _load_levels(self, forecast: Forecast, name: str, numbers: range) -> Array:
        items = [forecast.fields[self.key(forecast, name, n)] for n in numbers]
        values = np.ascontiguousarray(self.cut.take(read_all([item.source for item in items], self.compact)))
        require_all_plausible(items, values)
        return values

    def narrowed(self, forecast: Forecast, unit: Unit) -> Forecast:
        """The forecast with only the fields that one unit needs, to be sent to a worker."""
        if self.onto is not None:
            return forecast
        keys = [self.key(forecast, name, unit[1]) for name in (*STATE, *self.variables, PRESSURE)]
        return replace(
            forecast, fields={k: forecast.fields[k] for k in keys if k in forecast.fields}, spares=()
        )

    def fault(self, forecast: Forecast) -> str | None:
        """Why a forecast cannot be used, if it cannot."""
        keys = self.keys(forecast)
        for key in keys:
            if key in forecast.fields and (problem := self.mismatch(forecast.fields[key])):
                return f"{forecast.fields[key].source.path}: {problem}"
        if absent := [describe(key) for key in keys if key not in forecast.fields]:
            return (
                f"{forecast}: lacks {listing(absent, 4)}. Write it again with them, "
                "or choose what all forecasts have with --levels and --variables."
            )
        return rival(forecast, [original(name) for name in self.variables if is_optional(name)])

    def mismatch(self, item: Field) -> str | None:
        kind = item.kind
        if isinstance(kind.grid, str):
            return kind.grid
        if kind.grid is not self.cut.parent and not same_grid(kind.grid, self.cut.parent):
            return (
                f"{describe(item.key)} is on another grid ({kind.grid}) than the rest ({self.cut.parent}). "
                "Bring all fields to one grid."
            )
        if kind.unit and kind.name in TABLE and not units.same(kind.unit, TABLE[kind.name].unit):
            return (
                f"{kind.name} is in '{kind.unit}', but in '{TABLE[kind.name].unit}' in B or in the other "
                "forecasts. Convert it, or correct the unit that is stated."
            )
        return _other_level(kind, self.stored)


def _other_level(kind: Kind, levels: Levels) -> str | None:
    """How a field's level differs from the one of its number, if it does. Wind may lie between the levels."""
    if kind.level_type != levels.kind or kind.level not in levels.values:
        return None
    level = levels.values.index(kind.level)
    if kind.coefficients and not levels.fitted:
        theirs, ours = (a / 100 + 1e3 * b for a, b in (kind.coefficients, (levels.a[level], levels.b[level])))
        unit = "hPa"
    elif kind.heights and levels.heights and kind.name not in WIND:
        theirs, ours, unit = kind.heights[0], levels.heights[level][0], "m"
    else:
        return None
    if abs(theirs - ours) <= 1e-4 * abs(ours):
        return None
    return (
        f"hybrid level {kind.level:g} is near {theirs:.2f} {unit}, but near {ours:.2f} {unit} in the rest. "
        "Use forecasts with one set of levels."
    )


@lru_cache(maxsize=4)
def _bearing(cut: Cut | Regridding, earth_relative: bool, dtype: np.dtype) -> tuple[Array, Array]:
    """Cosine and sine of the angle from the stored wind's axes to the grid's."""
    angle = cut.grid.metric.angle - (0 if earth_relative else cut.stored_angle)
    return np.cos(angle).astype(dtype), np.sin(angle).astype(dtype)
