"""Reading a chosen part of any forecast as u, v, t, lnsp and q."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError, listing
from bstats.forecasts.catalogue import Forecast
from bstats.formats.fields import SURFACE, Field, Key, describe
from bstats.geometry.grid import Cut, Grid
from bstats.geometry.levels import Levels
from bstats.geometry.regrid import AnyGrid, Regridding, beyond, to_pressure
from bstats.geometry.wind import induced_wind, turn
from bstats.physics import STANDARD_PRESSURE, specific_humidity

STATE = ("u", "v", "t", "lnsp", "q")

Unit = tuple[str, int]

_PLAUSIBLE = {  # far beyond nature: only fill values and wrong units are caught
    "u": (-999, 999, "m/s"),
    "v": (-999, 999, "m/s"),
    "t": (-200, 998, "K"),
    "q": (-0.5, 0.5, "kg/kg"),
    "r": (-1, 5, "as a fraction"),
    "sp": (1e4, 2e5, "Pa"),
    "lnsp": (9, 12.5, "as the logarithm of Pa"),
}


@dataclass(frozen=True)
class Selection:
    """Wind is given along the axes of :attr:`grid`."""

    variables: tuple[str, ...]
    stored: Levels  # the levels that are read
    cut: Cut | Regridding
    humidity: str = "q"  # the field that q comes from: "q" or "r"
    wind: tuple[str, str] = ("u", "v")  # the fields that it comes from: these, or vo and d
    onto: Levels | None = None  # the levels to interpolate to, if any
    compact: bool = False  # whether fields that are used as stored may come as float32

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

    def key(self, forecast: Forecast, name: str, level: int = 0) -> Key:
        """Where a forecast keeps a variable on one of the stored levels."""
        if name == "lnsp":
            return ("lnsp" if ("lnsp", SURFACE, 0.0) in forecast.fields else "sp"), SURFACE, 0.0
        name = {"q": self.humidity, "u": self.wind[0], "v": self.wind[1]}.get(name, name)
        return name, self.stored.kind, self.stored.values[level]

    def keys(self, forecast: Forecast) -> list[Key]:
        names = list(self.variables)
        if "q" in names and self.humidity == "r":
            names += ["t", "lnsp"] if self.stored.kind == "hybrid" else ["t"]
        return list({self.key(forecast, n, level): 0 for n in names for level in range(len(self.stored))})

    def load(self, item: Field) -> Array:
        """A field's values in the chosen area."""
        compact = (
            self.compact and self.direct and item.kind.name in ("u", "v", "t", "q") and self.humidity == "q"
        )
        values = self.cut.take(item.source.read(compact))
        if item.kind.name in _PLAUSIBLE:
            low, high, unit = _PLAUSIBLE[item.kind.name]
            least, most = values.min(), values.max()
            if np.isnan(least):
                least, most = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
            if least < low or most > high:
                raise InputError(
                    f"{item.source.path}: {describe(item.key)} runs from {least:g} to {most:g}, which cannot "
                    f"be {unit}. Correct the units that the file states, or mark fill values as missing."
                )
        return values

    def scalar(self, forecast: Forecast, name: str, level: int = 0) -> Array:
        item = forecast.fields[self.key(forecast, name, level)]
        values = self.load(item)
        if item.kind.name == "sp":
            return np.log(values)
        if item.kind.name == "r":
            t = self.scalar(forecast, "t", level)
            require_kelvin(t, forecast)
            return specific_humidity(values, t, self.pressure(forecast, level))
        return values

    def pressure(self, forecast: Forecast, level: int) -> Array | float:
        a, b = self.stored.a[level], self.stored.b[level]
        return a + b * np.exp(self.scalar(forecast, "lnsp")) if b else a

    def earth_relative(self, forecast: Forecast, level: int = 0) -> bool:
        return forecast.fields[self.key(forecast, "u", level)].kind.earth_relative

    def _wind(self, forecast: Forecast, level: int) -> tuple[Array, Array]:
        u, v = self.scalar(forecast, "u", level), self.scalar(forecast, "v", level)
        if self.wind[0] == "vo":
            return induced_wind(self.grid, u, v)
        earth = self.earth_relative(forecast, level)
        if isinstance(self.cut, Cut) and (not earth or self.grid.projection.name == "latitude_longitude"):
            return u, v
        return turn(u, v, *_bearing(self.cut, earth, u.dtype))

    @property
    def units(self) -> list[Unit]:
        """What is read at one time: a level of the wind, or of a scalar."""
        names = ["wind" if name == "u" else name for name in self.variables if name != "v"]
        return [(name, level) for name in names for level in range(1 if name == "lnsp" else len(self.levels))]

    def read(self, forecast: Forecast, unit: Unit, surface: Array | None = None) -> dict[str, Array]:
        """``surface`` is the pressure under the levels ``onto``, if it is not the forecast's own."""
        name, level = unit

        def stored(index: int) -> tuple[Array, ...]:
            return self._wind(forecast, index) if name == "wind" else (self.scalar(forecast, name, index),)

        if self.onto is None or name == "lnsp":
            fields = stored(level)
        else:
            known = self.key(forecast, "lnsp") in forecast.fields
            own = np.exp(self.scalar(forecast, "lnsp")) if known else STANDARD_PRESSURE
            target = self.onto.a[level] + self.onto.b[level] * (own if surface is None else surface)
            fields = tuple(to_pressure(lambda index: np.stack(stored(index)), self.stored, own, target))
        return dict(zip("uv" if name == "wind" else [name], fields, strict=True))

    def narrowed(self, forecast: Forecast, unit: Unit) -> Forecast:
        """The forecast with only the fields that one unit needs, to be sent to a worker."""
        if self.onto is not None:
            return forecast
        keys = [self.key(forecast, name, unit[1]) for name in STATE]
        return replace(forecast, fields={key: forecast.fields[key] for key in keys if key in forecast.fields})

    def fault(self, forecast: Forecast) -> str | None:
        """Why a forecast cannot be used, if it cannot."""
        keys = self.keys(forecast)
        for key in keys:
            if key in forecast.fields and (problem := self.mismatch(forecast.fields[key])):
                return f"{forecast.fields[key].source.path}: {problem}"
        if absent := [describe(key) for key in keys if key not in forecast.fields]:
            return (
                f"{forecast}: lacks {listing(absent, 4)}; the file may be cut short. Write it again, "
                "or choose what all forecasts have with --levels and --variables."
            )
        return None

    def mismatch(self, item: Field) -> str | None:
        kind = item.kind
        if isinstance(kind.grid, str):
            return kind.grid
        if not _same_grid(kind.grid, self.cut.parent):
            return (
                f"{describe(item.key)} is on another grid ({kind.grid}) than the rest ({self.cut.parent}). "
                "Bring all fields to one grid."
            )
        if kind.level_type == self.stored.kind and kind.coefficients and kind.level in self.stored.values:
            level = self.stored.values.index(kind.level)
            ours = self.stored.a[level] + 1e5 * self.stored.b[level]
            theirs = kind.coefficients[0] + 1e5 * kind.coefficients[1]
            if abs(theirs - ours) > 1e-4 * ours:
                return (
                    f"hybrid level {kind.level:g} is near {theirs / 100:.2f} hPa, but near {ours / 100:.2f} "
                    "hPa in the rest. Use forecasts with one set of levels."
                )
        return None


@lru_cache(maxsize=4)
def _bearing(cut: Cut | Regridding, earth_relative: bool, dtype: np.dtype) -> tuple[Array, Array]:
    """Cosine and sine of the angle from the stored wind's axes to the grid's."""
    angle = cut.grid.metric.angle - (0 if earth_relative else cut.stored_angle)
    return np.cos(angle).astype(dtype), np.sin(angle).astype(dtype)


@lru_cache(maxsize=256)
def _same_grid(first: AnyGrid, second: AnyGrid) -> bool:
    return first == second or (isinstance(first, Grid) and isinstance(second, Grid) and first.matches(second))


def require_kelvin(t: Array, forecast: Forecast) -> None:
    if (t < 100).any():
        raise InputError(f"{forecast}: t falls to {np.nanmin(t):g}, which cannot be K. State its units.")
