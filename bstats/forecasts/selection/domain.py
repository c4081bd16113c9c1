"""The grid, levels and area that a catalogue's forecasts are read on."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.forecasts.catalogue import Catalogue
from bstats.formats.fields import PRESSURE, SURFACE, Field, Key, Kind, describe
from bstats.geometry.grid import Cut, Grid
from bstats.geometry.levels import Levels
from bstats.geometry.mesh import Cells
from bstats.geometry.regrid import AnyGrid, Regridding, same_grid
from bstats.messages import log
from bstats.physics import STANDARD_PRESSURE, standard_pressure

DEEPEST = 1.2e5  # Pa

Region = tuple[float, float, float, float]
Onto = tuple[Grid, Levels | None]  # without levels, the forecasts keep their own
Area = Cut | Regridding


def _kinds(catalogue: Catalogue, key: Key) -> list[Kind]:
    return [forecast.fields[key].kind for forecast in catalogue.forecasts if key in forecast.fields]


def _usual(values: list[Any]) -> Any:
    return Counter(values).most_common(1)[0][0]


def usual_grid(catalogue: Catalogue, keys: list[Key]) -> AnyGrid:
    """The grid that most forecasts have."""
    grid = _usual([kind.grid for key in keys for kind in _kinds(catalogue, key)])
    if isinstance(grid, str | Cells):
        raise InputError(f"{catalogue.origin}: {grid}")
    return grid


def usual_levels(catalogue: Catalogue, keys: list[Key], area: Area, like: Levels | None = None) -> Levels:
    """The levels that most forecasts have. Numbers that nothing places may be those of ``like``."""
    level_type, values = keys[0][1], [key[2] for key in keys]
    if level_type == "pressure":
        return _plausible(catalogue, Levels.isobaric(values))
    kinds = [_kinds(catalogue, key) for key in keys]
    pairs = [_usual([kind.coefficients for kind in level]) for level in kinds]
    heights = [_usual([kind.heights for kind in level]) for level in kinds]
    mean = _means(catalogue, area, [(PRESSURE, level_type, value) for value in values])
    if all(pairs):
        levels = Levels(level_type, tuple(values), *zip(*pairs, strict=True))
    elif (fit := _fitted(catalogue, area, keys, heights if all(heights) else [], mean)) is not None:
        levels = fit
    elif like is not None and (like.kind, sorted(like.values)) == (level_type, values):
        return like
    else:
        raise InputError(
            f"{catalogue.origin}: {describe(keys[pairs.index(None)])} comes without hybrid coefficients "
            "(the GRIB key pv, or CF formula_terms), and without pressure as a field on these levels. Add "
            "either, give the levels their units, or use --level-type pressure."
        )
    return _plausible(
        catalogue, _top_first(replace(levels, mean=() if mean is None else tuple(mean.tolist())))
    )


def _mean(item: Field, area: Area) -> float:
    values = area.take(item.source.read(True))
    if np.isnan(mean := values.mean(dtype=float)) and not np.isnan(values).all():
        mean = np.nanmean(values, dtype=float)
    return float(mean)


def _means(catalogue: Catalogue, area: Area, keys: list[Key]) -> Array | None:
    """The means of some fields over the area, in the first forecast that has them all."""
    for forecast in catalogue.forecasts:
        items = [forecast.fields.get(key) for key in keys]
        if all(item is not None and same_grid(item.kind.grid, area.parent) for item in items):
            with suppress(InputError):  # it is refused if it is needed
                means = np.array([_mean(item, area) for item in items if item is not None])
                if np.isfinite(means).all():
                    return means
    return None


def _fitted(
    catalogue: Catalogue, area: Area, keys: list[Key], heights: list[tuple[float, float]], mean: Array | None
) -> Levels | None:
    """Levels fitted to where they lie.

    Pressure is p0 (1 - s + s ps / 1013.25 hPa), where s is how far a level follows the ground. p0 makes that
    the mean pressure; without one it is the standard atmosphere's at the level's height.
    """
    follows = np.array([pair[1] for pair in heights]) if heights else np.ones(len(keys))
    if mean is not None:
        ground = _means(catalogue, area, [("sp", SURFACE, 0.0)])
        at_sea = mean if ground is None else mean / (1 - follows + follows * ground / STANDARD_PRESSURE)
    elif heights:
        at_sea = standard_pressure(np.array([pair[0] for pair in heights]))
    elif (altitude := _means(catalogue, area, [("gh", *key[1:]) for key in keys])) is not None:
        at_sea = standard_pressure(altitude)
    else:
        return None
    a, b = (tuple(part.tolist()) for part in (at_sea * (1 - follows), at_sea * follows / STANDARD_PRESSURE))
    return Levels(keys[0][1], tuple(key[2] for key in keys), a, b, fitted=True, heights=tuple(heights))


def _top_first(levels: Levels) -> Levels:
    order = np.argsort(levels.pressure(STANDARD_PRESSURE), kind="stable")
    columns = {name: getattr(levels, name) for name in ("values", "a", "b", "heights", "mean")}
    return replace(levels, **{name: tuple(own[n] for n in order) for name, own in columns.items() if own})  # type: ignore[arg-type]


def _plausible(catalogue: Catalogue, levels: Levels) -> Levels:
    pressures, stated = levels.pressure(), levels.pressure(STANDARD_PRESSURE)
    every = np.r_[stated, pressures]
    if (wrong := every[(every <= 0) | (every > DEEPEST)]).size:
        raise InputError(
            f"{catalogue.origin}: a level has pressure {wrong[0]:g} Pa. Correct the levels or their unit."
        )
    if levels.heights:
        stated = standard_pressure(levels.altitude(np.zeros(())))
    if not 1 / 3 < pressures[-1] / stated[-1] < 3:
        raise InputError(
            f"{catalogue.origin}: level {levels.labels[-1]} lies near {stated[-1]:g} Pa by its coordinate, "
            f"but the field of pressure says {pressures[-1]:g} Pa. Correct that field or its unit."
        )
    if (levels.kind == "pressure" or levels.fitted) and 200 <= pressures.max() <= DEEPEST / 100:
        log.warning(
            "%s: all levels lie above 12 hPa. If they are in hPa, correct their unit.", catalogue.origin
        )
    return levels


def area_of(catalogue: Catalogue, grid: AnyGrid, region: Region | None, onto: Onto | None) -> Area:
    if onto is None and not isinstance(grid, Grid):
        raise InputError(
            f"{catalogue.origin}: the grid is {grid}, from which no rectangle can be cut. Bring it to a "
            "limited-area grid with --onto FILE, or to a new one with --onto N,W,S,E,STEP, such as "
            "54,6,47,14,2.5km."
        )
    try:
        if isinstance(grid, Grid) and (onto is None or grid.matches(onto[0])):
            return Cut.of(grid, region)
        assert onto is not None
        return Regridding(grid, onto[0])
    except InputError as error:
        raise InputError(f"{catalogue.origin}: {error}") from None
