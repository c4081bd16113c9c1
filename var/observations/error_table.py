"""Errors for observations that come without one, by type, variable and pressure."""

from pathlib import Path

import numpy as np
import pandas as pd

from bstats.errors import InputError, nearest
from bstats.paths import PathLike, existing
from bstats.physics import standard_pressure
from var.observations.formats.cells import read_csv
from var.observations.formats.numbers import to_numbers
from var.observations.formats.table import words_of
from var.observations.quantities import PASSIVE, QUANTITIES
from var.observations.rows import at_surface, column

DEFAULT_ERRORS = Path(__file__).with_name("errors.csv")


def read_errors(path: PathLike | None) -> pd.DataFrame:
    path = existing(path or DEFAULT_ERRORS, "a table of observation errors")
    table = read_csv(path, ("type", "variable", "pressure_hpa", "error"))
    to_numbers(table, ("pressure_hpa", "error"), f"{path}, line")
    if (bad := ~((table["pressure_hpa"] > 0) & (table["error"] > 0))).any():
        raise InputError(
            f"{path}, line {bad.idxmax()}: pressure_hpa and error must be numbers above 0. Correct them."
        )
    if (bad := table["pressure_hpa"] > 1200).any():
        raise InputError(f"{path}, line {bad.idxmax()}: pressure_hpa looks like Pa. Give hPa.")
    table = table.assign(type=words_of(table["type"]), variable=words_of(table["variable"]))
    if (bad := ~table["variable"].isin(known := (*QUANTITIES, "wind"))).any():
        word = table["variable"][bad].iloc[0]
        raise InputError(f"{path}, line {bad.idxmax()}: unknown variable '{word}'. {nearest(word, known)}")
    return table.sort_values("pressure_hpa")


def tabulated_errors(table: pd.DataFrame, errors: pd.DataFrame) -> pd.Series:
    """Each row's own error; or else the table's, linear in ln p; or else NaN."""
    by_height = np.where(at_surface(table), np.nan, standard_pressure(column(table, "height")) / 100)
    pressure = table["pressure_hpa"].where(table["pressure_hpa"] > 0, by_height).fillna(1000.0)
    lacking = pd.DataFrame({"type": table.get("type", ""), "variable": table["variable"], "p": pressure})
    result = table["error"].copy()
    for (kind, variable), rows in lacking[result.isna()].groupby(["type", "variable"]):
        of_type = errors[errors["type"] == kind]
        own = of_type[of_type["variable"] == variable]
        if own.empty:
            own = of_type[of_type["variable"] == QUANTITIES[variable].errors_of]
        if not own.empty:
            result[rows.index] = np.interp(np.log(rows["p"]), np.log(own["pressure_hpa"]), own["error"])
    return result


def require_errors(table: pd.DataFrame, errors: pd.DataFrame, where: str) -> None:
    """Of every row that has something to assimilate. ``where`` with a row's index names that row."""
    observed = table["value"].notna() | table["innovation"].notna()
    lacking = table[table["error"].isna() & observed & ~table["variable"].isin(PASSIVE)]
    if len(lacking):
        row = lacking.iloc[0]
        raise InputError(
            f"{where} {row.name}: {row['variable']} has no error, and the error table none for the type "
            f"'{row.get('type', '')}'. Give the error, or a type from: {', '.join(errors['type'].unique())}."
        )
