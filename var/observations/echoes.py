"""Reflectivity as humidity: moisten where a radar sees rain that the background lacks; dry the reverse."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.forecasts.catalogue import Forecast, rain
from bstats.forecasts.state import State
from bstats.messages import log
from bstats.physics import R_DRY
from var.observations.error_table import read_errors, require_errors, tabulated_errors
from var.observations.operator import ObservationOperator
from var.observations.radar.beam import FREEZING, NO_ECHO, rain_reflectivity
from var.observations.rows import BEAM, FAULT, USED, column, is_any
from var.observations.settings import AssimilationSettings

RAIN, DRY = 25.0, 5.0  # dBZ: above the first there is surely rain, and below the second surely none
DRIED = 0.95  # of the background's relative humidity
HIGHEST = 40_000.0  # Pa
MARSHALL_PALMER = 200.0, 1.6  # Z = a R^b, with R in mm/h


def rain_field(
    state: State, neighbours: list[Forecast], first: str | None = None
) -> tuple[Array, rain.Measure]:
    """A forecast's rain (y, x), by the field ``first`` or the best. ``neighbours`` are its other leads."""
    forecast = replace(state.forecast, fields=dict(state.forecast.fields))
    measure = rain.attach([forecast], [other for other in neighbours if other is not state.forecast], first)
    return state.selection.load(forecast.fields[rain.KEY]), measure


def model_reflectivity(state: State, neighbours: list[Forecast]) -> Array:
    """The model's dBZ (level, y, x): from rain on its levels, or else the same in the whole column."""
    fields, levels = state.forecast.fields, state.levels
    for name in rain.MIXING_RATIO.names:
        keys = [(name, levels.kind, value) for value in levels.values]
        if "t" in state.layout and all(key in fields for key in keys):
            density = state.pressure / (R_DRY * state["t"])
            return rain_reflectivity(1e3 * density * [state.selection.load(fields[key]) for key in keys])
    amount, measure = rain_field(state, neighbours)
    if measure.variable == rain.REFLECTIVITY.variable:
        dbz = amount
    elif measure.variable == rain.MIXING_RATIO.variable:
        dbz = rain_reflectivity(amount)  # at 1 kg/m³ of air
    else:
        dbz = 10 * np.log10(MARSHALL_PALMER[0] * np.maximum(amount, 1e-10) ** MARSHALL_PALMER[1])
    return np.repeat(np.fmax(dbz, NO_ECHO)[None], len(levels), axis=0)


def saturation(t: Array) -> Array:
    """Relative humidity over water at saturation; below freezing that over ice, (T / 273.15)^2.66."""
    return np.minimum(t / FREEZING, 1) ** 2.66


def _column_maximum(echoes: pd.DataFrame, state: State) -> Array:
    """For each row, the strongest echo in its grid cell."""
    i, j = state.grid.locate(column(echoes, "lon"), column(echoes, "lat"))
    return np.asarray(echoes["value"].groupby([np.rint(i), np.rint(j)], dropna=False).transform("max"))


def with_humidity(
    table: pd.DataFrame, state: State, neighbours: list[Forecast], settings: AssimilationSettings
) -> pd.DataFrame:
    """The table, followed by a row of rh for each reflectivity that contradicts the background.

    Rain is compared by columns, since a beam may pass over shallow rain, and a model's rain has no snow.
    """
    echoes = table[is_any(table, "reflectivity")]
    if FAULT in echoes:
        echoes = echoes[echoes[FAULT].fillna("") == ""]
    if echoes.empty or not settings.radar_humidity:
        return table
    try:
        modelled = np.nanmax(model_reflectivity(state, neighbours), axis=0, initial=NO_ECHO)
    except InputError as error:
        log.warning("Reflectivity gives no humidity. %s", error)
        return table
    pseudo = echoes.drop(columns=list(BEAM), errors="ignore").assign(
        variable="rh", type="radar", error=np.nan
    )
    operator = ObservationOperator(pseudo, state, state.layout)
    if not (usable := (operator.status == USED) & (operator.pressure > HIGHEST)).any():
        return table
    humidity, saturated = operator.values(), saturation(operator.interpolate("t", state["t"]))
    background = operator.horizontally(modelled)
    moisten = usable & (column(echoes, "value") >= RAIN) & (background < DRY) & (humidity < saturated)
    dry = usable & (_column_maximum(echoes, state) < DRY) & (background >= RAIN)
    dry &= echoes["value"].notna().to_numpy()
    log.info("Reflectivity moistens %d places and dries %d.", moisten.sum(), dry.sum())
    pseudo = pseudo.assign(value=np.where(moisten, saturated, DRIED * humidity))[moisten | dry]
    errors = read_errors(settings.errors)
    pseudo["error"] = tabulated_errors(pseudo, errors)
    require_errors(pseudo, errors, "humidity from the reflectivity of row")
    joined = pd.concat([table, pseudo], ignore_index=True)
    return joined.fillna({"type": ""})
