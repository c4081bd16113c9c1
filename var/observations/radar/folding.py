"""A radar knows a velocity only up to a multiple of twice its Nyquist velocity."""

import numpy as np
import pandas as pd

from bstats.arrays import Array
from bstats.messages import log
from var.observations.rows import FAULT, column, is_any

SURE = 3.0  # standard deviations


def folded(velocity: Array, nyquist: Array) -> Array:
    """The alias between -nyquist and nyquist."""
    return np.asarray((velocity + nyquist) % (2 * nyquist) - nyquist)


def _unrelated(departure: Array, nyquist: Array) -> Array:
    """Whether the departures that share a Nyquist velocity have nearly the rms of chance, 0.58 of it."""
    squares = pd.Series((departure / nyquist) ** 2).groupby(nyquist, dropna=False)
    return np.asarray((squares.transform("count") >= 30) & (squares.transform("mean") > 0.5**2))


def unfolded(table: pd.DataFrame, expected: Array, sigma: Array) -> pd.DataFrame:
    """Each radial wind takes its alias nearest to the expected value, if that one alone is likely.

    ``sigma`` is the standard deviation of O-B. If the next alias is within ``SURE`` of them too, or a
    changed value is not, or the background seems unrelated to the scan, the row is marked as folded.
    """
    nyquist, value = column(table, "nyquist"), column(table, "value")
    judged = is_any(table, "radial_wind") & np.isfinite(nyquist + value + expected)
    fault = table[FAULT].fillna("").to_numpy(object) if FAULT in table else np.array("")
    if not (judged := judged & (fault == "")).any():
        return table
    departure = folded(value - expected, nyquist)
    moved = judged & (np.abs(value - expected) > nyquist)
    likely, limit = np.abs(departure) <= SURE * sigma, SURE * sigma
    doubtful = judged & ((2 * nyquist - np.abs(departure) < limit) | (moved & ~likely))
    doubtful |= judged & _unrelated(np.where(judged, departure, np.nan), nyquist)
    if (moved | doubtful).any():
        log.warning(
            "Of %d radial winds, %d were folded and are corrected by the background; %d may be, and are "
            "not used.",
            judged.sum(),
            (moved & ~doubtful).sum(),
            doubtful.sum(),
        )
    fault = np.where(doubtful, "folded", fault)
    return table.assign(value=np.where(moved & ~doubtful, expected + departure, value), **{FAULT: fault})
