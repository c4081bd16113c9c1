"""Synthetic observations, drawn from a forecast that plays the truth."""

import numpy as np
import pandas as pd

from bstats import ranges
from bstats.arrays import Array
from bstats.compute.parallel import threads
from bstats.errors import InputError
from bstats.forecasts.catalogue import Catalogue, Forecast, Inputs, as_list, scan
from bstats.forecasts.catalogue.picking import pick
from bstats.forecasts.selection.choice import select
from bstats.forecasts.state import State
from bstats.formats import handles
from bstats.messages import log
from bstats.parsing import Numbers, numbers
from bstats.paths import PathLike, check_outputs
from bstats.text import write_table
from bstats.variables import SURFACE_PRESSURE, is_surface, own_variables
from var.observations.echoes import model_reflectivity
from var.observations.operator import ObservationOperator
from var.observations.quantities import QUANTITIES
from var.observations.radar.beam import Antenna
from var.observations.rows import USED, completed

ERRORS = {"t": 0.5, "u": 1.0, "v": 1.0, "sp": 40.0}
HUMIDITY_ERROR = 0.08  # of the level's mean q
MOST_LEVELS = 12
ELEVATIONS = (0.5, 1.5, 2.5, 4.0, 6.0, 10.0)  # degrees
RADAR_RANGE, MAST = 150e3, 30.0  # m
RADAR_ERROR = 1.5  # m/s
WEAKEST_ECHO = 5.0  # dBZ, that gives a velocity


def network(
    state: State, stations: int, rng: np.random.Generator, spread: Array | None = None
) -> pd.DataFrame:
    """Soundings at random places, on up to ``MOST_LEVELS`` levels, with no values yet.

    Their errors are typical ones, or the ``spread`` of each row of the state.
    """
    grid, levels = state.grid, state.levels
    j, i = np.divmod(rng.choice(grid.nx * grid.ny, min(stations, grid.nx * grid.ny), replace=False), grid.nx)
    lon, lat, surface = grid.metric.lon[j, i], grid.metric.lat[j, i], state.surface_pressure[j, i]
    columns = state.pressure_at(lambda field: field[j, i])
    chosen = np.unique(np.linspace(0, len(levels) - 1, min(len(levels), MOST_LEVELS)).round().astype(int))
    parts = []
    for name in state.layout.variables:
        variable = "sp" if name == SURFACE_PRESSURE else name
        if variable not in QUANTITIES:
            continue
        for level in [0] if is_surface(name) else chosen:
            pressure = surface if is_surface(name) else columns[level]
            error = ERRORS.get(variable) or max(HUMIDITY_ERROR * abs(np.nanmean(state[name][level])), 1e-9)
            if spread is not None:
                error = spread[state.layout[name].start + level] * (pressure if variable == "sp" else 1)
            place = {"variable": variable, "lat": lat, "lon": lon, "pressure_hpa": pressure / 100}
            parts.append(pd.DataFrame(place | {"error": error}))
    return pd.concat(parts).dropna().query("error > 0").reset_index(drop=True)


def observe(truth: State, table: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """The table's observations that the truth covers, with its values plus their errors."""
    operator = ObservationOperator(completed(table), truth, truth.layout)
    values = operator.values() + table["error"] * rng.standard_normal(len(table))
    return table.assign(value=values)[operator.status == USED].reset_index(drop=True)


def _antenna(truth: State, radar: Numbers) -> Antenna:
    grid, ground = truth.grid, truth.orography
    if isinstance(radar, str) and radar.strip().lower() in ("centre", "center"):
        lon, lat = map(float, grid.lonlat(grid.nx // 2, grid.ny // 2))
        radar = [lat, lon]
    place = numbers("radar", radar)
    if len(place) not in (2, 3) or abs(place[0]) > 90:
        raise InputError(f"radar takes 'centre', or latitude, longitude and perhaps height; got {radar}.")
    if len(place) == 2:
        i, j = np.clip(np.rint(grid.locate(place[1], place[0])), 0, [grid.nx - 1, grid.ny - 1]).astype(int)
        place.append(MAST + (0.0 if ground is None else float(ground[j, i])))
    return Antenna(*place)


def radar_scan(
    truth: State, neighbours: list[Forecast], radar: Numbers, rng: np.random.Generator
) -> pd.DataFrame:
    """Reflectivity, and radial wind where there is an echo, about two grid lengths apart on each sweep.

    A truth with no rain field gives wind everywhere, and no reflectivity.
    """
    antenna, step = _antenna(truth, radar), min(2 * max(truth.grid.spacing), RADAR_RANGE / 10)
    points = [
        (slant, azimuth, elevation)
        for elevation in ELEVATIONS
        for slant in np.arange(step, RADAR_RANGE, step)
        for azimuth in np.linspace(0, 360, round(2 * np.pi * slant / step), endpoint=False)
    ]
    winds = pd.DataFrame(antenna.gates(*np.array(points).T)).assign(variable="radial_wind", error=RADAR_ERROR)
    operator = ObservationOperator(completed(winds), truth, truth.layout)
    if not (seen := operator.status == USED).any():
        raise InputError(f"{truth.forecast}: has no wind that a radar at {radar} would see. Move the radar.")
    try:
        dbz = operator.interpolate("reflectivity", 10 ** (model_reflectivity(truth, neighbours) / 10))
    except InputError:
        return observe(truth, winds, rng)
    winds = winds.assign(reflectivity=10 * np.log10(dbz))[seen]
    echoes = winds[["lat", "lon", "height"]].assign(variable="reflectivity", value=winds["reflectivity"])
    return pd.concat([observe(truth, winds[winds["reflectivity"] >= WEAKEST_ECHO], rng), echoes])


@handles.closing_files()
@own_variables()
def simulate_obs(
    truth: Inputs,
    output: PathLike | None = None,
    *,
    stations: int = 60,
    member: int | None = None,
    time: str | None = None,
    region: Numbers | None = None,
    seed: int = 0,
    radar: Numbers | None = None,
) -> pd.DataFrame:
    """A table of synthetic soundings of the forecast ``truth``, at each of its times.

    ``radar`` adds the scan of one at 'centre', or at a latitude, longitude and perhaps height.
    """
    ranges.check(seed=seed, stations=stations)
    if radar is None and not stations:
        raise InputError("--stations 0 makes no observation. Give more, or --radar.")
    catalogue = scan(as_list(truth))
    check_outputs([output], catalogue.files)
    every, rng, tables = catalogue.forecasts, np.random.default_rng(seed), []
    times = [time] if time or len(valid := {f.valid for f in every}) == 1 else sorted(map(str, valid))
    catalogue.forecasts = [pick(Catalogue(every, catalogue.files), member, one) for one in times]
    selection = select(catalogue, region=region)
    with threads() as pool:
        for forecast in catalogue.forecasts:
            state = State.load(forecast, selection, pool)
            found = [observe(state, network(state, stations, rng), rng).assign(type="synthetic")]
            if radar is not None:
                found.append(radar_scan(state, every, radar, rng).assign(type="radar"))
            tables.append(pd.concat(found).assign(time=forecast.valid))
    table = pd.concat(tables, ignore_index=True)
    if output is not None:
        write_table(table, output)
        log.info("Wrote %d synthetic observations to %s", len(table), output)
    return table
