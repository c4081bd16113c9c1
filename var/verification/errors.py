"""One time's errors of forecasts, summed by variable and level: against observations or an analysis."""

from collections import Counter

import numpy as np
import pandas as pd

from bstats.arrays import Array
from bstats.forecasts.state import State
from bstats.geometry.levels import Levels
from bstats.physics import GRAVITY, relative_humidity
from bstats.variables import SURFACE_PRESSURE, WIND, is_surface
from var.observations.departures import screened
from var.observations.heights import Atmosphere
from var.observations.operator import ObservationOperator
from var.observations.quantities import QUANTITIES
from var.observations.rows import USED, column
from var.observations.screening import layer_of, place_of
from var.observations.settings import ObservationSettings

KEYS = ["variable", "pressure_hpa"]
WIDEST = 10  # times a quantity's typical innovation: the most that is put down to the forecast


def _screen(
    table: pd.DataFrame,
    operator: ObservationOperator,
    state: State,
    models: Array,
    settings: ObservationSettings,
) -> pd.DataFrame:
    """As in an analysis. A value is gross only if it is far from every experiment, (experiment, row).

    There is no B, so sigma_b is the departures' own robust spread: 1.48 times their median size.
    """
    distance = np.nan_to_num(np.abs(models - column(table, "value")), nan=np.inf)
    expected = np.take_along_axis(models, distance.argmin(axis=0)[None], 0)[0]
    size = pd.Series(distance.min(axis=0), table.index).where(
        lambda x: np.isfinite(x) & (operator.status == USED)
    )
    typical = table["variable"].map({name: quantity.typical for name, quantity in QUANTITIES.items()})
    spread = (1.48 * size.groupby(table["variable"]).transform("median")).clip(typical, WIDEST * typical)
    table = table.assign(error=table["error"].fillna(typical), innovation=np.nan)
    return screened(table, operator, state, expected, spread.to_numpy(), settings)


def _with_speed(rows: pd.DataFrame) -> pd.DataFrame:
    u, v = (rows[rows["variable"] == name].drop_duplicates("place").set_index("place") for name in WIND)
    u, v = u.align(v, join="inner", axis=0)
    speed = u.assign(variable="speed", **{name: np.hypot(u[name], v[name]) for name in ("model", "value")})
    return pd.concat([rows, speed], ignore_index=True)


def against_observations(
    states: list[State], table: pd.DataFrame, settings: ObservationSettings, statuses: Counter[str]
) -> list[pd.DataFrame]:
    """Only observations that every experiment can be compared with count. ``statuses`` gains theirs."""
    first, *others = operators = [ObservationOperator(table, s, s.layout, passive=True) for s in states]
    for other in others:
        first.status = np.where(first.status == USED, other.status, first.status)
    models = np.array([operator.values() for operator in operators])
    table = _screen(table, first, states[0], models, settings)
    statuses.update(table["status"].value_counts().to_dict())
    rows = table[["variable", "value"]].assign(pressure_hpa=layer_of(table), place=place_of(table))
    results = []
    for model in models:
        own = _with_speed(rows.assign(model=model)[table["status"] == USED])
        error = own["model"] - own["value"]
        parts = own[KEYS].assign(count=1, sum=error, squares=error**2)
        results.append(parts.groupby(KEYS, as_index=False).sum())
    return results


def _geopotential(state: State, pressure: Array) -> Array:
    """At these pressures, (level, y, x)."""
    columns = Atmosphere(state).columns(np.ravel)
    return GRAVITY * np.reshape([columns.height_at(level.ravel()) for level in pressure], pressure.shape)


def _differences(state: State, truth: State) -> dict[str, Array]:
    """Forecast less truth, each (level, y, x)."""
    names, pressure = truth.layout.variables, state.pressure
    found = {name: state[name] - truth[name] for name in names if not is_surface(name)}
    if truth.layout.has_wind:
        found["speed"] = np.hypot(state["u"], state["v"]) - np.hypot(truth["u"], truth["v"])
    if {"q", "t"} <= set(names):
        ours, theirs = (relative_humidity(one["q"], one["t"], pressure) for one in (state, truth))
        found["rh"] = ours - theirs
    if truth.selection.onto is None:  # on other levels, its ground is another too
        if SURFACE_PRESSURE in names:
            found["sp"] = (state.surface_pressure - truth.surface_pressure)[None]
        if Atmosphere(state).known and Atmosphere(truth).known:
            found["z"] = _geopotential(state, pressure) - _geopotential(truth, pressure)
    return found


def against_analysis(state: State, truth: State, control: Levels) -> pd.DataFrame:
    """``truth`` has been brought to the forecast's grid and levels.

    If those are the ``control``'s they take its labels, as each experiment has its own mean pressures.
    """
    levels = control if control.matches(state.levels) else state.levels
    rows, labels = [], np.round(levels.pressure() / 100, 1)
    for name, errors in sorted(_differences(state, truth).items()):
        for level, error in enumerate(errors):
            sums = [np.isfinite(error).sum(), np.nansum(error), np.nansum(error**2)]
            if name == "sp":
                rows.append([name, 0, *sums])
            elif not truth.selection.unreached[level]:
                rows.append([name, labels[level], *sums])
    return pd.DataFrame(rows, columns=[*KEYS, "count", "sum", "squares"])
