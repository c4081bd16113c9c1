"""Which observations are used. Each keeps its row; its status says why it is not."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np
import pandas as pd

from bstats.arrays import Array
from bstats.geometry.grid import Grid
from bstats.messages import log
from bstats.variables import WIND
from var.observations.quantities import QUANTITIES
from var.observations.rows import BLACKLISTED, FAULT, USED, at_surface, column
from var.observations.settings import THINNING, ObservationSettings

STANDARD_LEVELS = np.array([10, 20, 30, 50, 70, 100, 150, 200, 250, 300, 400, 500, 600, 700, 850, 925, 1000])
THINNING_DEPTH = 0.02  # in ln p
SAME_PLACE = 1e-4  # degrees


def layer_of(table: pd.DataFrame) -> Array:
    """The nearest standard level of each observation, in hPa; 0 for surface reports."""
    bounds = np.sqrt(STANDARD_LEVELS[1:] * STANDARD_LEVELS[:-1])
    nearest = STANDARD_LEVELS[np.searchsorted(bounds, column(table, "pressure_hpa"))]
    return np.where(at_surface(table), 0, nearest)


def place_of(table: pd.DataFrame) -> Array:
    """A number that rows share if they are of one point, time and beam, however these are written."""
    keys = {
        "lat": np.rint(column(table, "lat") / SAME_PLACE),
        "lon": np.rint(column(table, "lon") / SAME_PLACE) % round(360 / SAME_PLACE),
        "pressure": np.where(at_surface(table), 0, column(table, "pressure_hpa").round(3)),
        "sensor": column(table, "above_ground"),
        "azimuth": column(table, "azimuth").round(2) % 360,
        "elevation": column(table, "elevation").round(2),
    }
    if "time" in table:
        keys["time"] = table["time"].to_numpy()
    return np.asarray(pd.DataFrame(keys).groupby(list(keys), dropna=False, sort=False).ngroup())


def screen(
    table: pd.DataFrame, status: Array, grid: Grid, valid: datetime | None, settings: ObservationSettings
) -> Array:
    """``table`` has o_minus_b, sigma_b and sigma_o. Rows given as innovations are experiments, and pass."""
    status = np.where((status == USED) & (table.get(FAULT, "") == BLACKLISTED), BLACKLISTED, status).astype(
        object
    )
    left = (status == USED) & table["innovation"].isna().to_numpy()
    keys = pd.DataFrame(
        {
            "place": place_of(table),
            "variable": table["variable"].astype("category").array,
            "type": table["type"].astype("category").array if "type" in table else "",
        }
    )

    def reject(reason: str | Array, among_those_left: Array | pd.Series) -> None:
        rows = np.flatnonzero(left)[np.asarray(among_those_left)]
        status[rows] = reason if isinstance(reason, str) else reason[rows]
        left[rows] = False

    value, offset = column(table, "value"), _hours_from(table, valid)
    reject("missing_value", np.isnan(value[left]))
    if FAULT in table:
        fault = table[FAULT].fillna("").to_numpy(object)
        reject(fault, fault[left] != "")
    reject("impossible_value", _impossible(keys["variable"], value)[left])
    if settings.time_check:
        reject("outside_window", _late(offset, valid, settings.time_window)[left])
    if settings.first_guess_check:
        limit = settings.first_guess_check * np.hypot(column(table, "sigma_b"), column(table, "sigma_o"))
        reject("first_guess", _with_partners(keys[left], (np.abs(column(table, "o_minus_b")) > limit)[left]))
    reject("duplicate", keys.assign(value=value)[left].duplicated(["place", "variable", "value"]))
    if "time" in table:
        reject("duplicate", keys[left].duplicated() & table["time"].notna().to_numpy()[left])
    if "type" in table:
        spacing = THINNING | {kind.lower(): km for kind, km in settings.thinning.items()}
        reject("thinned", _crowded(table, keys, left, offset, grid, spacing)[left])
    return status


def _hours_from(table: pd.DataFrame, valid: datetime | None) -> Array:
    if "time" not in table or valid is None:
        return np.zeros(len(table))
    return np.asarray((table["time"] - pd.Timestamp(valid)).abs() / pd.Timedelta(hours=1), float)


def _late(offset: Array, valid: datetime | None, window: float) -> Array:
    if (late := offset > window).all() and late.size:
        log.warning("No observation is within %g h of %s; --no-time-check uses them anyway.", window, valid)
    return late


def _impossible(variable: pd.Series, value: Array) -> Array:
    limits = np.reshape([QUANTITIES[name].possible for name in variable.cat.categories], (-1, 2))
    least, most = limits[variable.cat.codes].T
    return np.asarray((value < least) | (value > most))


def _with_partners(keys: pd.DataFrame, failed: Array) -> Array:
    """One wind component's failure takes the other of the same report with it."""
    wind = keys["variable"].isin(WIND).to_numpy()
    winds = keys[wind].assign(failed=failed[wind])
    winds["report"] = winds.groupby(list(keys), observed=True).cumcount()
    failed[wind] = winds.groupby(["place", "type", "report"], observed=True)["failed"].transform("any")
    return failed


def _crowded(
    table: pd.DataFrame,
    keys: pd.DataFrame,
    left: Array,
    offset: Array,
    grid: Grid,
    spacing: Mapping[str, float],
) -> Array:
    """All but the one nearest in time, in each box of each type and variable."""
    size = 1e3 * table["type"].map(spacing).to_numpy(float)
    rows = np.flatnonzero(left & (size > 0))
    rows = rows[np.argsort(offset[rows], kind="stable")]
    i, j = grid.locate(column(table, "lon")[rows], column(table, "lat")[rows])
    pressure = np.where(at_surface(table), np.nan, column(table, "pressure_hpa"))[rows]
    boxes = keys.iloc[rows][["type", "variable"]].assign(
        x=i * grid.spacing[0] // size[rows],
        y=j * grid.spacing[1] // size[rows],
        z=np.log(pressure) // THINNING_DEPTH,
    )
    crowded = np.zeros(len(table), bool)
    crowded[rows] = boxes.duplicated()
    return crowded
