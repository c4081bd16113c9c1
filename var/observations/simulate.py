"""Synthetic observations, drawn from a forecast that plays the truth."""

import numpy as np
import pandas as pd

from bstats.arrays import Array
from bstats.compute.parallel import threads
from bstats.errors import require_positive
from bstats.forecasts.catalogue import Catalogue, Inputs, as_list, scan
from bstats.forecasts.choice import select
from bstats.forecasts.state import State, pick
from bstats.formats import handles
from bstats.messages import log
from bstats.parsing import Numbers
from bstats.paths import PathLike, check_outputs
from bstats.text import write_table
from var.observations.operator import ObservationOperator

ERRORS = {"t": 0.5, "u": 1.0, "v": 1.0, "sp": 40.0}
HUMIDITY_ERROR = 0.08  # of the level's mean q
MOST_LEVELS = 12


def network(
    state: State, stations: int, rng: np.random.Generator, spread: Array | None = None
) -> pd.DataFrame:
    """Soundings at random places, on up to ``MOST_LEVELS`` levels, with no values yet.

    Their errors are typical ones, or the ``spread`` of each row of the state.
    """
    grid, levels = state.grid, state.levels
    j, i = np.divmod(rng.choice(grid.nx * grid.ny, min(stations, grid.nx * grid.ny), replace=False), grid.nx)
    lon, lat, surface = grid.metric.lon[j, i], grid.metric.lat[j, i], state.surface_pressure[j, i]
    chosen = np.unique(np.linspace(0, len(levels) - 1, min(len(levels), MOST_LEVELS)).round().astype(int))
    parts = []
    for name in state.layout.variables:
        variable = "sp" if name == "lnsp" else name
        for level in [0] if name == "lnsp" else chosen:
            pressure = surface if name == "lnsp" else levels.pressure(surface)[level]
            error = ERRORS.get(variable) or max(HUMIDITY_ERROR * abs(np.nanmean(state["q"][level])), 1e-9)
            if spread is not None:
                error = spread[state.layout[name].start + level] * (pressure if name == "lnsp" else 1)
            parts.append(
                pd.DataFrame(
                    {
                        "variable": variable,
                        "lat": lat,
                        "lon": lon,
                        "pressure_hpa": pressure / 100,
                        "error": error,
                    }
                )
            )
    return pd.concat(parts).dropna().query("error > 0").reset_index(drop=True)


def observe(truth: State, table: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """The table's observations that the truth covers, with its values plus their errors."""
    operator = ObservationOperator(table.assign(height=np.nan, above_ground=np.nan), truth, truth.layout)
    values = operator.values() + table["error"] * rng.standard_normal(len(table))
    return table.assign(value=values)[operator.status == "used"].reset_index(drop=True)


@handles.closing_files()
def simulate_obs(
    truth: Inputs,
    output: PathLike | None = None,
    *,
    stations: int = 60,
    member: int | None = None,
    time: str | None = None,
    region: Numbers | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """A table of synthetic soundings of the forecast ``truth``, at each of its times."""
    require_positive("stations", stations)
    catalogue = scan(as_list(truth))
    check_outputs([output], catalogue.files)
    every, rng, tables = catalogue.forecasts, np.random.default_rng(seed), []
    times = [time] if time or len(valid := {f.valid for f in every}) == 1 else sorted(map(str, valid))
    catalogue.forecasts = [pick(Catalogue(every, catalogue.files), member, one) for one in times]
    selection = select(catalogue, region=region)
    with threads() as pool:
        for forecast in catalogue.forecasts:
            state = State.load(forecast, selection, pool)
            tables.append(
                observe(state, network(state, stations, rng), rng).assign(
                    type="synthetic", time=forecast.valid
                )
            )
    table = pd.concat(tables, ignore_index=True)
    if output is not None:
        write_table(table, output)
        log.info("Wrote %d synthetic observations to %s", len(table), output)
    return table
