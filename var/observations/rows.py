"""The table that all observations become: a row for each value, in SI units but for ``pressure_hpa``."""

import numpy as np
import pandas as pd

from bstats.arrays import Array
from var.observations.quantities import surface_quantities

FIRST_COLUMNS = ("variable", "lat", "lon", "pressure_hpa", "error", "value", "innovation")
NUMBERS = (*FIRST_COLUMNS[1:], "height", "above_ground")  # every table has these
BEAM = ("azimuth", "elevation", "reflectivity", "nyquist")  # and one with radial winds may have these
FAULT = "_fault"  # why its reader holds a row to be unusable, which becomes its status; or empty
SOURCE = "_source"  # the file that a row is from
USED, BLACKLISTED = "used", "blacklisted"


def column(table: pd.DataFrame, name: str) -> Array:
    """A column of numbers, all missing if the table has none of that name."""
    return table[name].to_numpy(float) if name in table else np.full(len(table), np.nan)


def is_any(table: pd.DataFrame, *variables: str) -> Array:
    return np.asarray(table["variable"].isin(variables))


def at_surface(table: pd.DataFrame) -> Array:
    """Surface fields, and values from a sensor at a given height above the ground."""
    return is_any(table, *surface_quantities()) | ~np.isnan(column(table, "above_ground"))


def completed(table: pd.DataFrame) -> pd.DataFrame:
    """With every column of ``NUMBERS``, and the first columns first."""
    table = table.assign(**{name: column(table, name) for name in NUMBERS})
    return table[[*FIRST_COLUMNS, *(name for name in table if name not in FIRST_COLUMNS)]]
