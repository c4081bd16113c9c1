"""All the observations that are given, as one table with errors."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bstats.errors import InputError, nearest
from bstats.paths import PathLike, existing, expand_quietly
from var.observations.formats.bufr import is_bufr, read_bufr
from var.observations.formats.table import NUMBERS, VARIABLES, read_csv, read_table, to_numbers

Source: TypeAlias = PathLike | pd.DataFrame
Observations: TypeAlias = Source | Sequence[Source | Mapping[str, Any]]

FIRST_COLUMNS = ["variable", "lat", "lon", "pressure_hpa", "error", "value", "innovation"]
DEFAULT_ERRORS = Path(__file__).with_name("errors.csv")


def as_sources(obs: Observations) -> list[Source]:
    """Folders and globs become files. Mappings, such as a recipe gives, are the rows of one table."""
    items = [obs] if isinstance(obs, str | os.PathLike | pd.DataFrame) else list(obs)
    rows = [item for item in items if isinstance(item, Mapping)]
    sources: list[Source] = []
    for item in (item for item in items if not isinstance(item, Mapping)):
        sources += (
            [item]
            if isinstance(item, pd.DataFrame) or Path(item).is_file()
            else expand_quietly([item]) or [item]
        )
    return sources + [pd.DataFrame(rows)] * bool(rows)


def read_errors(path: PathLike) -> pd.DataFrame:
    table = read_csv(
        existing(path, "a table of observation errors"), ("type", "variable", "pressure_hpa", "error")
    )
    to_numbers(table, ("pressure_hpa", "error"), f"{path}, line")
    if (bad := ~((table["pressure_hpa"] > 0) & (table["error"] > 0))).any():
        raise InputError(
            f"{path}, line {bad.idxmax()}: pressure_hpa and error must be numbers above 0. Correct them."
        )
    table = table.assign(type=table["type"].str.lower(), variable=table["variable"].str.lower())
    if (bad := ~table["variable"].isin(known := (*VARIABLES, "wind"))).any():
        word = table["variable"][bad].iloc[0]
        raise InputError(f"{path}, line {bad.idxmax()}: unknown variable '{word}'. {nearest(word, known)}")
    return table.sort_values("pressure_hpa")


def _fill_errors(table: pd.DataFrame, errors: pd.DataFrame, where: str) -> None:
    """By type and variable, linear in log pressure."""
    lacking = table[table["error"].isna()]
    for (kind, variable), rows in lacking.assign(type=lacking.get("type", "")).groupby(["type", "variable"]):
        own = errors[errors["type"] == kind]
        own = own[
            own["variable"]
            == (variable if variable in own["variable"].values or variable not in "uv" else "wind")
        ]
        if own.empty:
            raise InputError(
                f"{where} {rows.index[0]}: {variable} has no error, and the error table none for the type "
                f"'{kind}'. "
                f"Give the error, or a type from: {', '.join(errors['type'].unique())}."
            )
        pressure = np.log(rows["pressure_hpa"].where(rows["pressure_hpa"] > 0, 1000.0))
        table.loc[rows.index, "error"] = np.interp(pressure, np.log(own["pressure_hpa"]), own["error"])


def load(obs: Observations, errors: PathLike | None = None, errors_needed: bool = True) -> pd.DataFrame:
    """In input order, with every column of ``NUMBERS``."""
    defaults, tables = read_errors(errors or DEFAULT_ERRORS), []
    for source in as_sources(obs) or [pd.DataFrame(columns=FIRST_COLUMNS)]:
        where = "the observation table, row"
        if not isinstance(source, pd.DataFrame):
            source, where = existing(source, "an observation file"), f"{source}, line"
        if isinstance(source, Path) and is_bufr(source):
            table, where = read_bufr(source), f"{source}, observation"
            table = table.assign(**{name: np.nan for name in NUMBERS if name not in table}).astype(
                dict.fromkeys(NUMBERS, float)
            )
        else:
            table = read_table(source)
        if errors_needed:
            _fill_errors(table, defaults, where)
        tables.append(table[FIRST_COLUMNS + [name for name in table if name not in FIRST_COLUMNS]])
    table = pd.concat(tables, ignore_index=True)
    return table.fillna({"type": ""}) if "type" in table else table
