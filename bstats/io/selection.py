"""Which variables, levels and area of a catalogue are used, and whether every forecast has them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError, listing, nearest, require_choice
from bstats.geometry.grid import Cut, Grid
from bstats.geometry.levels import Levels
from bstats.geometry.wind import rotate
from bstats.io.catalogue import Catalogue, Forecast, hours
from bstats.io.fields import LEVEL_TYPES, SURFACE, Field, Key, describe
from bstats.messages import log
from bstats.physics import specific_humidity

MAX_LEVELS = 1000
STATE = ("u", "v", "t", "lnsp", "q")

Words = str | Sequence[str]
Numbers = str | float | Sequence[float]
Unit = tuple[str, int]
Region = tuple[float, float, float, float]

_SYNONYMS = {
    **{name: (name,) for name in ("t", "q", "lnsp")},
    **dict.fromkeys(("wind", "u", "v", "uv", "vo", "d"), ("u", "v")),
    **dict.fromkeys(("r", "rh"), ("q",)),
    **dict.fromkeys(("sp", "ps"), ("lnsp",)),
}
_PLAUSIBLE = {  # far beyond nature: only fill values and wrong units are caught
    "u": (-999, 999, "m/s"),
    "v": (-999, 999, "m/s"),
    "t": (-200, 998, "K"),
    "q": (-0.5, 0.5, "kg/kg"),
    "r": (-1, 5, "as a fraction"),
    "sp": (1e4, 2e5, "Pa"),
    "lnsp": (9, 12.5, "as the logarithm of Pa"),
}


def words(given: Words) -> list[str]:
    return [word.strip() for word in (given.split(",") if isinstance(given, str) else given) if word.strip()]


def numbers(option: str, given: Numbers) -> list[float]:
    try:
        values = [float(item) for item in (words(given) if isinstance(given, str) else np.ravel(given))]
    except ValueError:
        values = []
    if not values or not np.isfinite(values).all():
        raise InputError(f"{option} takes numbers separated by commas; got '{given}'.")
    return values


def parse_region(given: Numbers | None) -> Region | None:
    if given is None:
        return None
    values = numbers("--region", given)
    if len(values) != 4 or not -90 <= values[2] < values[0] <= 90:
        raise InputError(
            f"--region is north,west,south,east in degrees, such as 70,-20,35,40; got '{given}'."
        )
    return values[0], values[1], values[2], values[3]


@dataclass(frozen=True)
class Selection:
    """Reads the chosen part of any forecast as u, v (along the grid's axes), t, lnsp and q."""

    variables: tuple[str, ...]
    levels: Levels
    cut: Cut
    humidity: str = "q"  # the field that q comes from: "q" or "r"

    @cached_property
    def grid(self) -> Grid:
        return self.cut.grid

    def key(self, forecast: Forecast, name: str, level: int = 0) -> Key:
        """Where a forecast keeps a variable."""
        if name == "lnsp":
            return ("lnsp" if ("lnsp", SURFACE, 0.0) in forecast.fields else "sp"), SURFACE, 0.0
        return self.humidity if name == "q" else name, self.levels.kind, self.levels.values[level]

    def keys(self, forecast: Forecast) -> list[Key]:
        names = list(self.variables)
        if "q" in names and self.humidity == "r":
            names += ["t", "lnsp"] if self.levels.kind == "hybrid" else ["t"]
        return list({self.key(forecast, n, level): 0 for n in names for level in range(len(self.levels))})

    def load(self, item: Field) -> Array:
        """A field's values in the chosen area."""
        values = item.source.read()[self.cut.index]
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
        a, b = self.levels.a[level], self.levels.b[level]
        return a + b * np.exp(self.scalar(forecast, "lnsp")) if b else a

    def earth_relative(self, forecast: Forecast, level: int = 0) -> bool:
        return forecast.fields[self.key(forecast, "u", level)].kind.earth_relative

    def wind(self, forecast: Forecast, level: int) -> tuple[Array, Array]:
        u, v = self.scalar(forecast, "u", level), self.scalar(forecast, "v", level)
        if self.earth_relative(forecast, level) and self.grid.projection.name != "latitude_longitude":
            return rotate(u, v, self.grid.metric.angle)
        return u, v

    @property
    def units(self) -> list[Unit]:
        """What is read at one time: a level of the wind, or of a scalar."""
        names = ["wind" if name == "u" else name for name in self.variables if name != "v"]
        return [(name, level) for name in names for level in range(1 if name == "lnsp" else len(self.levels))]

    def read(self, forecast: Forecast, unit: Unit) -> dict[str, Array]:
        name, level = unit
        if name == "wind":
            return dict(zip("uv", self.wind(forecast, level), strict=True))
        return {name: self.scalar(forecast, name, level)}

    def fault(self, forecast: Forecast) -> str | None:
        """Why a forecast cannot be used, if it cannot."""
        keys = self.keys(forecast)
        for key in keys:
            if key in forecast.fields and (problem := self._mismatch(forecast.fields[key])):
                return f"{forecast.fields[key].source.path}: {problem}"
        if absent := [describe(key) for key in keys if key not in forecast.fields]:
            return (
                f"{forecast}: lacks {listing(absent, 4)}; the file may be cut short. Write it again, "
                "or choose what all forecasts have with --levels and --variables."
            )
        return None

    def _mismatch(self, item: Field) -> str | None:
        kind = item.kind
        if isinstance(kind.grid, str):
            return kind.grid
        if not _same_grid(kind.grid, self.cut.parent):
            return (
                f"{describe(item.key)} is on another grid ({kind.grid}) than the rest ({self.cut.parent}). "
                "Bring all fields to one grid."
            )
        if kind.level_type == "hybrid" and kind.coefficients:
            level = self.levels.values.index(kind.level)
            ours = self.levels.a[level] + 1e5 * self.levels.b[level]
            theirs = kind.coefficients[0] + 1e5 * kind.coefficients[1]
            if abs(theirs - ours) > 1e-4 * ours:
                return (
                    f"hybrid level {kind.level:g} is near {theirs / 100:.2f} hPa, but near {ours / 100:.2f} "
                    "hPa in the rest. Use forecasts with one set of levels."
                )
        return None


_same_grid = lru_cache(maxsize=256)(Grid.matches)


def require_kelvin(t: Array, forecast: Forecast) -> None:
    if (t < 100).any():
        raise InputError(f"{forecast}: t falls to {np.nanmin(t):g}, which cannot be K. State its units.")


def keep_leads(catalogue: Catalogue, leads: Numbers | None) -> None:
    if leads is None:
        return
    wanted = numbers("--leads", leads)
    present = sorted({hours(f.lead) for f in catalogue.forecasts if f.lead is not None})
    if absent := [lead for lead in wanted if lead not in present]:
        raise InputError(
            f"{_origin(catalogue)}: no forecast has the lead {listing(absent)} h. "
            f"--leads can choose from: {listing(present, 30) or 'none; the files state no lead'}."
        )
    catalogue.forecasts = [f for f in catalogue.forecasts if f.lead is not None and hours(f.lead) in wanted]


def select(
    catalogue: Catalogue,
    variables: Words | None = None,
    region: Numbers | None = None,
    level_type: str | None = None,
    levels: Numbers | None = None,
) -> Selection:
    """Choose what to use, then refuse or drop the catalogue's forecasts that lack any of it."""
    area = parse_region(region)
    examples = {key: item for forecast in catalogue.forecasts for key, item in forecast.fields.items()}
    asked = _asked(variables)
    kind = _level_type(catalogue, examples, level_type, asked)
    held = {
        name: {key[2] for key in examples if key[:2] == (name, kind)} for name in ("u", "v", "t", "q", "r")
    }
    humidity = "r" if 2 * len(held["q"]) < len(held["r"]) and held["t"] else "q"
    offered = {"u": held["u"] & held["v"], "t": held["t"], "q": held[humidity]}
    offered["v"] = offered["u"]
    has_pressure = any((name, SURFACE, 0.0) in examples for name in ("sp", "lnsp"))
    present = [name for name in STATE if (has_pressure if name == "lnsp" else offered[name])]
    if absent := [name for name in asked or () if name not in present]:
        raise InputError(
            f"{_origin(catalogue)}: no {listing(absent)} on {kind} levels. "
            f"--variables can choose from: {listing(present)}."
        )
    most = max(map(len, offered.values()))
    names = asked or tuple(n for n in present if n == "lnsp" or levels or 2 * len(offered[n]) >= most)
    if unused := [
        n for n in held if held[n] and n not in names and not asked and (n != "r" or "q" not in names)
    ]:
        log.warning("Not used, being on few levels or without its companion field: %s.", listing(unused))
    columns = [offered[name] for name in names if name != "lnsp"] or [set().union(*offered.values())]
    columns += [held["t"]] if "q" in names and humidity == "r" else []
    values = _level_values(catalogue, kind, columns, levels)
    first = next((humidity if name == "q" else name for name in names if name != "lnsp"), None)
    first = first or next(name for name in held if held[name] >= set(values))
    vertical, grid = _geometry(catalogue, [(first, kind, value) for value in values])
    selection = Selection(names, vertical, Cut.of(grid, area), humidity)
    faults = {forecast: fault for forecast in catalogue.forecasts if (fault := selection.fault(forecast))}
    catalogue.reject(list(faults.values()))
    catalogue.forecasts = [forecast for forecast in catalogue.forecasts if forecast not in faults]
    if not catalogue.forecasts:
        raise InputError(f"{_origin(catalogue)}: no forecast is complete. {next(iter(faults.values()))}")
    return selection


def require_limited_area(catalogue: Catalogue, grid: Grid) -> None:
    if not grid.limited_area:
        raise InputError(
            f"{_origin(catalogue)}: the grid ({grid}) goes round the globe or reaches a pole. "
            "Cut a limited area with --region N,W,S,E, such as --region 70,-20,35,40."
        )


def _origin(catalogue: Catalogue) -> str:
    return listing(catalogue.files, 3) or "the dataset"


def _asked(variables: Words | None) -> tuple[str, ...] | None:
    if variables is None:
        return None
    chosen: set[str] = set()
    for word in words(variables) or [""]:
        if word.lower() not in _SYNONYMS:
            raise InputError(f"Unknown variable '{word}' in --variables. {nearest(word, _SYNONYMS)}")
        chosen.update(_SYNONYMS[word.lower()])
    return tuple(name for name in STATE if name in chosen)


def _level_type(
    catalogue: Catalogue, keys: Iterable[Key], given: str | None, asked: Sequence[str] | None
) -> str:
    """The type that holds most of the wanted fields."""
    wanted = {"u", "v", "t", "q", "r"}
    if asked and (narrower := wanted & {*asked, *("r" if "q" in asked else "")}):
        wanted = narrower if any(key[0] in narrower and key[1] in LEVEL_TYPES for key in keys) else wanted
    counts = Counter(key[1] for key in keys if key[0] in wanted and key[1] in LEVEL_TYPES)
    if given is not None:
        require_choice("--level-type", given, LEVEL_TYPES)
    if not counts or (given and given not in counts):
        for forecast in catalogue.forecasts[:1]:
            for item in forecast.fields.values():
                if isinstance(item.kind.grid, str):
                    raise InputError(f"{item.source.path}: {item.kind.grid}")
        found = listing(sorted({f"{name} ({level_type})" for name, level_type, _ in keys}), 12)
        raise InputError(
            f"{_origin(catalogue)}: no wind, t, q or relative humidity on {given or 'hybrid or pressure'} "
            f"levels. Found: {found}. Give upper-air forecasts; in NetCDF, levels need pressure units or "
            "formula_terms."
        )
    return given or max(LEVEL_TYPES, key=counts.__getitem__)


def _level_values(
    catalogue: Catalogue, kind: str, columns: list[set[float]], given: Numbers | None
) -> list[float]:
    common, unit = set.intersection(*columns), 100 if kind == "pressure" else 1
    shown = listing([value / unit for value in sorted(common)], 30) or "none"
    if given is not None:
        wanted = {round(value * unit, 2) for value in numbers("--levels", given)}
        if absent := sorted(wanted - common):
            raise InputError(
                f"{_origin(catalogue)}: not every variable is on {kind} level "
                f"{listing(value / unit for value in absent)}. --levels can choose from: {shown}."
            )
        common = wanted
    elif not common:
        raise InputError(
            f"{_origin(catalogue)}: the variables share no level. Choose fewer with --variables."
        )
    elif partial := sorted(set.union(*columns) - common):
        log.warning(
            "Not used, as some variables are not on them: %s levels %s.",
            kind,
            listing(v / unit for v in partial),
        )
    if len(common) > MAX_LEVELS:
        raise InputError(
            f"{_origin(catalogue)}: {len(common)} levels. Choose at most {MAX_LEVELS} with --levels."
        )
    return sorted(common)


def _geometry(catalogue: Catalogue, keys: list[Key]) -> tuple[Levels, Grid]:
    """The levels and the grid that most forecasts have."""
    kinds = [[f.fields[key].kind for f in catalogue.forecasts if key in f.fields] for key in keys]
    grid = Counter(kind.grid for level in kinds for kind in level).most_common(1)[0][0]
    if isinstance(grid, str):
        raise InputError(f"{_origin(catalogue)}: {grid}")
    if keys[0][1] == "pressure":
        if keys[0][2] <= 0:
            raise InputError(
                f"{_origin(catalogue)}: a level has pressure {keys[0][2]:g}. Correct the levels."
            )
        return Levels.isobaric([key[2] for key in keys]), grid
    rows = []
    for key, level in zip(keys, kinds, strict=True):
        pair = Counter(kind.coefficients for kind in level).most_common(1)[0][0]
        if pair is None:
            raise InputError(
                f"{_origin(catalogue)}: {describe(key)} comes without hybrid coefficients. "
                "Write them (the GRIB key pv, or CF formula_terms), or use --level-type pressure."
            )
        rows.append((key[2], *pair))
    values, a, b = zip(*sorted(rows, key=lambda row: row[1] + 1e5 * row[2]), strict=True)
    return Levels("hybrid", values, a, b), grid
