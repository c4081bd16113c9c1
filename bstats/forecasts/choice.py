"""Choosing the variables, levels and area of a catalogue, and checking that every forecast has them."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from bstats.errors import InputError, listing, nearest, require_choice
from bstats.forecasts.catalogue import Catalogue, hours
from bstats.forecasts.selection import STATE, Selection
from bstats.formats.fields import LEVEL_TYPES, SURFACE, Key, describe
from bstats.geometry.grid import Cut, Grid
from bstats.geometry.levels import Levels
from bstats.geometry.regrid import AnyGrid, Regridding
from bstats.messages import log
from bstats.parsing import Numbers, Words, numbers, words

MAX_LEVELS = 1000
_UPPER_AIR = ("u", "v", "vo", "d", "t", "q", "r")

Region = tuple[float, float, float, float]

_SYNONYMS = {
    **{name: (name,) for name in ("t", "q", "lnsp")},
    **dict.fromkeys(("wind", "u", "v", "uv", "vo", "d"), ("u", "v")),
    **dict.fromkeys(("r", "rh"), ("q",)),
    **dict.fromkeys(("sp", "ps"), ("lnsp",)),
}


def parse_region(given: Numbers | None) -> Region | None:
    if given is None:
        return None
    values = numbers("--region", given)
    if len(values) != 4 or not -90 <= values[2] < values[0] <= 90:
        raise InputError(
            f"--region is north,west,south,east in degrees, such as 70,-20,35,40; got '{given}'."
        )
    return values[0], values[1], values[2], values[3]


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


def variables_in(catalogue: Catalogue, kinds: tuple[str, ...] = LEVEL_TYPES) -> set[str]:
    """Which of u, v, t, lnsp and q the forecasts can give on these types of level."""
    names = {
        key[0] for f in catalogue.forecasts for key in f.fields if key[1] in kinds or key[0] in ("sp", "lnsp")
    }
    names |= {"lnsp"} if "sp" in names else set()
    names |= {"q"} if {"r", "t"} <= names else set()
    return names & set(STATE) - (set() if {"u", "v"} <= names else {"u", "v"})


def shared_with(
    catalogue: Catalogue, variables: Iterable[str], kinds: tuple[str, ...] = LEVEL_TYPES
) -> list[str]:
    """Those of the variables that the forecasts can give, in their order."""
    offered = variables_in(catalogue, kinds)
    return [name for name in variables if name in offered]


def select(
    catalogue: Catalogue,
    variables: Words | None = None,
    region: Numbers | None = None,
    level_type: str | None = None,
    levels: Numbers | None = None,
    onto: tuple[Grid, Levels] | None = None,
) -> Selection:
    """Choose what to use, then refuse or drop the catalogue's forecasts that lack any of it.

    With ``onto``, fields are interpolated to that grid and those levels where theirs differ.
    """
    area = parse_region(region)
    examples = {key: item for forecast in catalogue.forecasts for key, item in forecast.fields.items()}
    asked = _asked(variables)
    kind = _level_type(catalogue, examples, level_type, asked)
    held = {name: {key[2] for key in examples if key[:2] == (name, kind)} for name in _UPPER_AIR}
    humidity = "r" if 2 * len(held["q"]) < len(held["r"]) and held["t"] else "q"
    wind = ("vo", "d") if held["vo"] & held["d"] and not held["u"] & held["v"] else ("u", "v")
    offered = {"u": held[wind[0]] & held[wind[1]], "t": held["t"], "q": held[humidity]}
    offered["v"] = offered["u"]
    has_pressure = any((name, SURFACE, 0.0) in examples for name in ("sp", "lnsp"))
    present = [name for name in STATE if (has_pressure if name == "lnsp" else offered[name])]
    if absent := [name for name in asked or () if name not in present]:
        raise InputError(
            f"{_origin(catalogue)}: no {listing(absent)} on {kind} levels. "
            f"--variables can choose from: {listing(present)}."
        )
    if not (most := max(map(len, offered.values()))):
        raise InputError(
            f"{_origin(catalogue)}: has only {listing(n for n in held if held[n])} on {kind} levels. "
            "Relative "
            "humidity needs t, and wind both its components; give those too."
        )
    names = asked or tuple(n for n in present if n == "lnsp" or levels or 2 * len(offered[n]) >= most)
    becomes = {"r": "q", "vo": "u", "d": "u"}
    if not asked and (unused := [n for n in held if held[n] and becomes.get(n, n) not in names]):
        log.warning("Not used, being on few levels or without its companion field: %s.", listing(unused))
    columns = [offered[name] for name in names if name != "lnsp"] or [set().union(*offered.values())]
    columns += [held["t"]] if "q" in names and humidity == "r" else []
    values = _level_values(catalogue, kind, columns, levels)
    first = next(name for name in ("t", *_UPPER_AIR) if held[name] >= set(values))
    vertical, grid = _geometry(catalogue, [(first, kind, value) for value in values])
    target = None if onto is None or onto[1].matches(vertical) else onto[1]
    selection = Selection(names, vertical, _area(catalogue, grid, area, onto), humidity, wind, target)
    if wind[0] == "vo" and "u" in names:
        log.warning(
            "Wind is made from vorticity and divergence, so it lacks the flow that has neither, such as "
            "the domain mean. Its sigma_b is only rough; theirs are right."
        )
    if selection.unreached.any():
        log.warning(
            "%s: has %s, which do not reach the levels %s.",
            _origin(catalogue),
            vertical,
            listing(np.array(selection.levels.labels)[selection.unreached]),
        )
    faults = {forecast: fault for forecast in catalogue.forecasts if (fault := selection.fault(forecast))}
    catalogue.reject(list(faults.values()))
    catalogue.forecasts = [forecast for forecast in catalogue.forecasts if forecast not in faults]
    if not catalogue.forecasts:
        raise InputError(f"{_origin(catalogue)}: no forecast is complete. {next(iter(faults.values()))}")
    return selection


def _area(
    catalogue: Catalogue, grid: AnyGrid, region: Region | None, onto: tuple[Grid, Levels] | None
) -> Cut | Regridding:
    if onto is None and not isinstance(grid, Grid):
        raise InputError(
            f"{_origin(catalogue)}: the grid is {grid}, from which no rectangle can be cut. Bring it to a "
            "limited-area grid with --onto FILE, or regrid it to lat-lon and use --region."
        )
    try:
        if isinstance(grid, Grid) and (onto is None or grid.matches(onto[0])):
            return Cut.of(grid, region)
        assert onto is not None
        return Regridding(grid, onto[0])
    except InputError as error:
        raise InputError(f"{_origin(catalogue)}: {error}") from None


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
    wanted = set(_UPPER_AIR)
    if asked and (narrower := wanted & {*asked, *["r"] * ("q" in asked), *["vo", "d"] * ("u" in asked)}):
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


def _geometry(catalogue: Catalogue, keys: list[Key]) -> tuple[Levels, AnyGrid]:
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
