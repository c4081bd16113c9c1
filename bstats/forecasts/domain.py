"""The grid, levels and area that a catalogue's forecasts are read on."""

from collections import Counter

from bstats.errors import InputError
from bstats.forecasts.catalogue import Catalogue
from bstats.formats.fields import Key, describe
from bstats.geometry.grid import Cut, Grid
from bstats.geometry.levels import Levels
from bstats.geometry.regrid import AnyGrid, Regridding
from bstats.messages import log

DEEPEST = 1.2e5  # Pa

Region = tuple[float, float, float, float]


def usual_geometry(catalogue: Catalogue, keys: list[Key]) -> tuple[Levels, AnyGrid]:
    """The levels and the grid that most forecasts have."""
    kinds = [[f.fields[key].kind for f in catalogue.forecasts if key in f.fields] for key in keys]
    grid = Counter(kind.grid for level in kinds for kind in level).most_common(1)[0][0]
    if isinstance(grid, str):
        raise InputError(f"{catalogue.origin}: {grid}")
    if keys[0][1] == "pressure":
        return _plausible(catalogue, Levels.isobaric([key[2] for key in keys])), grid
    rows = []
    for key, level in zip(keys, kinds, strict=True):
        pair = Counter(kind.coefficients for kind in level).most_common(1)[0][0]
        if pair is None:
            raise InputError(
                f"{catalogue.origin}: {describe(key)} comes without hybrid coefficients. "
                "Write them (the GRIB key pv, or CF formula_terms), or use --level-type pressure."
            )
        rows.append((key[2], *pair))
    values, a, b = zip(*sorted(rows, key=lambda row: row[1] + 1e5 * row[2]), strict=True)
    return _plausible(catalogue, Levels("hybrid", values, a, b)), grid


def _plausible(catalogue: Catalogue, levels: Levels) -> Levels:
    pressures = levels.pressure()
    if (wrong := pressures[(pressures <= 0) | (pressures > DEEPEST)]).size:
        raise InputError(
            f"{catalogue.origin}: a level has pressure {wrong[0]:g} Pa. Correct the levels or their unit."
        )
    if levels.kind == "pressure" and 200 <= pressures.max() <= DEEPEST / 100:
        log.warning(
            "%s: all levels lie above 12 hPa. If they are in hPa, correct their unit.", catalogue.origin
        )
    return levels


def area_of(
    catalogue: Catalogue, grid: AnyGrid, region: Region | None, onto: tuple[Grid, Levels] | None
) -> Cut | Regridding:
    if onto is None and not isinstance(grid, Grid):
        raise InputError(
            f"{catalogue.origin}: the grid is {grid}, from which no rectangle can be cut. Bring it to a "
            "limited-area grid with --onto FILE, or regrid it to lat-lon and use --region."
        )
    try:
        if isinstance(grid, Grid) and (onto is None or grid.matches(onto[0])):
            return Cut.of(grid, region)
        assert onto is not None
        return Regridding(grid, onto[0])
    except InputError as error:
        raise InputError(f"{catalogue.origin}: {error}") from None
