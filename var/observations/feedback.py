"""The departures of an analysis: ours, or those of the user's own system."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from bstats.arrays import Array
from bstats.errors import InputError, listing
from bstats.messages import log
from bstats.paths import existing
from bstats.physics import STANDARD_PRESSURE, standard_pressure
from bstats.store.b import B
from bstats.variables import SURFACE_PRESSURE, is_surface
from var.observations.formats.cells import read_csv, require_columns
from var.observations.formats.headings import heading
from var.observations.formats.numbers import is_code, to_numbers
from var.observations.formats.registry import format_of
from var.observations.formats.reports import Reading
from var.observations.formats.table import variables_of, words_of
from var.observations.formats.times import read_times
from var.observations.load import Source
from var.observations.rows import FAULT, USED, at_surface, column, is_any
from var.observations.stations import stations_of

_NEEDED = ("o_minus_b", "o_minus_a", "error")
_REQUIRED = ("variable", "lat", "lon", "pressure_hpa", *_NEEDED, "status")
_NUMBERS = (*_NEEDED, "lat", "lon", "pressure_hpa", "sigma_b", "sigma_o", "rednmc", "above_ground", "height")


def _as_stored(source: Source) -> tuple[pd.DataFrame, str]:
    """The table with a status, and the words that name one of its rows if its index follows them."""
    if isinstance(source, pd.DataFrame):
        require_columns("the feedback", list(source.columns), _REQUIRED)
        return source.reset_index(drop=True), "the feedback, row"
    path = existing(source, "a feedback file")
    if (own := format_of(path)) is None:
        return read_csv(path, _REQUIRED), f"{source}, line"
    table = own.table(Reading(path))
    if absent := [name for name in _NEEDED if name not in table]:
        raise InputError(
            f"{source}: is {own.title} with no {listing(absent)}. Give the output of an analysis, with the "
            "departures from both background and analysis."
        )
    flagged = table[FAULT] == "flagged"
    return table.assign(status=np.where(flagged, "flagged", USED)), f"{source}, observation"


def read_feedback(source: Source, statuses: Collection[str] = (USED,)) -> pd.DataFrame:
    """The rows that have one of these statuses and are whole, with the columns of tuning and monitoring."""
    table, where = _as_stored(source)
    status = words_of(table["status"])
    wanted = status.isin(statuses)
    if others := [f"{n} {word or 'with no status'}" for word, n in status[~wanted].value_counts().items()]:
        log.info("%s: not used, and so left out: %s.", where.rpartition(",")[0], listing(others, 20))
    table = table[wanted]
    to_numbers(table, (*_NUMBERS, "value", "bias"), where)
    rows = pd.DataFrame({name: column(table, name) for name in _NUMBERS}, table.index)
    rows = rows.mask(is_code(rows.to_numpy()) & ((rows <= -999) | (rows > 1100)).to_numpy())
    written = table.attrs.get("headings", {})
    headings = {name: heading(written.get(name, name)) for name in table}
    rows = rows.assign(
        variable=variables_of(table, where),
        type=words_of(table["type"]) if "type" in table else "",
        lat=rows["lat"].where(rows["lat"].abs() <= 90),
        sigma_o=rows["sigma_o"].fillna(rows["error"]),
        pressure_hpa=rows["pressure_hpa"].fillna(standard_pressure(rows["height"]) / 100),
        value=column(table, "value"),
        bias=np.nan_to_num(column(table, "bias")),
        status=status[wanted],
        station=stations_of(table),
        time=pd.to_datetime(read_times(table, headings, where.rpartition(",")[0], where)),
    )
    whole = rows[list(_NEEDED)].notna().all(axis=1) & (rows["error"] > 0) & (rows["sigma_o"] > 0)
    whole &= at_surface(rows) | (rows["pressure_hpa"] > 0)
    if (lacking := ~whole & (rows["status"] == USED)).any():
        log.warning(
            "%s %s: a departure, error or pressure is lacking; left out.", where, listing(rows.index[lacking])
        )
    return rows[whole]


def sigma_b_of(b: B, table: pd.DataFrame) -> Array:
    """B's standard deviation at each row, linear in ln p; NaN for what is not one of its variables."""
    result = np.full(len(table), np.nan)
    pressure = np.where(at_surface(table), STANDARD_PRESSURE, 100 * column(table, "pressure_hpa"))
    for name in b.variables:
        sigma = np.sqrt(b.spectrum(name).sum(axis=0))
        if name == SURFACE_PRESSURE:
            result[is_any(table, "sp")] = STANDARD_PRESSURE * sigma[0]
        elif is_surface(name):
            result[is_any(table, name)] = sigma[0]
        elif (rows := is_any(table, name)).any():
            result[rows] = np.interp(np.log(pressure[rows]), np.log(b.levels.pressure()), sigma)
    return result
