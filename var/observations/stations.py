"""Stations by name, and the users' files that keep some out or correct their bias."""

from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.geometry.grid import place
from bstats.messages import log
from bstats.paths import PathLike, existing
from bstats.physics import standard_pressure
from var.observations.formats.rules import BIAS, STATION, read_rules, station_key
from var.observations.formats.table import words_of
from var.observations.rows import BLACKLISTED, FAULT, column
from var.observations.settings import ObservationSettings

_YES, _NO = (
    ("1", "1.0", "true", "yes", "y", "x", BLACKLISTED),
    ("", "0", "0.0", "false", "no", "n", "-", "nan"),
)


def stations_of(table: pd.DataFrame) -> pd.Series:
    """Each row's station: its name, or else its position, as in "48.20N 4.50E"."""
    names = pd.Series("", table.index, dtype=object)
    if heading := next((name for name in STATION if name in table), None):
        names = table[heading].astype(object).where(table[heading].notna(), "").astype(str).str.strip()
    positions = pd.Series(column(table, "lon").round(2) + 1j * column(table, "lat").round(2), table.index)
    nameless = positions[(names == "") & positions.notna()]
    return names.mask(
        names == "", nameless.map({z: place(z.real, z.imag) for z in nameless.unique()})
    ).fillna("")


class _Rows:
    """The observations, with what a rule can ask of them."""

    def __init__(self, table: pd.DataFrame, valid: datetime | None) -> None:
        names = stations_of(table)
        keys = names.map({name: station_key(name) for name in names.unique()})
        self._of_station = pd.Series(np.arange(len(table))).groupby(keys.to_numpy()).indices
        self._types = table["type"].to_numpy(object) if "type" in table else np.full(len(table), "")
        self._variables = table["variable"].to_numpy(object)
        by_height = standard_pressure(np.nan_to_num(column(table, "height"))) / 100
        self._hpa = np.where(column(table, "pressure_hpa") > 0, column(table, "pressure_hpa"), by_height)
        times = pd.to_datetime(table.get("time", pd.Series(pd.NaT, table.index)))
        self._times = (times if valid is None else times.fillna(valid)).to_numpy("M8[us]")

    def meeting(self, rule: Any) -> Array:
        """The indices of the rows that a line of a blacklist or of biases speaks of."""
        rows = (
            self._of_station.get(rule.station, np.zeros(0, int))
            if rule.station
            else np.arange(self._hpa.size)
        )
        hpa, times = self._hpa[rows], self._times[rows]
        outside = (hpa < rule.top_hpa) | (hpa > rule.bottom_hpa)
        outside |= (times < rule.start.to_datetime64()) | (times > rule.end.to_datetime64())
        if rule.type:
            outside |= self._types[rows] != rule.type
        if rule.variables:
            outside |= ~np.isin(self._variables[rows], rule.variables)
        return np.asarray(rows[~outside])


def _marked_in_table(table: pd.DataFrame) -> Array:
    """The rows that a table's own column ``blacklist`` keeps out."""
    marked = np.zeros(len(table), bool)
    for name in {"blacklist", BLACKLISTED} & set(table):
        words = words_of(table[name])
        if (unclear := ~words.isin((*_YES, *_NO))).any():
            raise InputError(
                f"The observations' column '{name}' has '{words[unclear].iloc[0]}'. Write 1 or yes for a "
                "row that is to be kept out, and 0, no or nothing for the others."
            )
        marked |= words.isin(_YES).to_numpy()
    return marked


def _matches(path: PathLike, rows: _Rows, is_bias: bool) -> list[tuple[Any, Array]]:
    """Each line of a file with the rows that it speaks of. The file's use is reported."""
    rules = read_rules(existing(path, "a table of biases" if is_bias else "a blacklist"), is_bias)
    found = [(rule, rows.meeting(rule)) for rule in rules.itertuples()]
    count, idle = (
        np.unique(np.concatenate([[], *(own for _, own in found)])).size,
        sum(not x.size for _, x in found),
    )
    report = log.warning if found and not count else log.info
    report("%s: applies to %d observations; %d of its %d lines fit none.", path, count, idle, len(found))
    return found


def _biases(path: PathLike, rows: _Rows, count: int) -> Array:
    """Each row's bias. A station's own line overrides one for a whole type; two alike must agree."""
    bias, rank = np.zeros(count), np.full(count, -1)
    for rule, own in sorted(_matches(path, rows, True), key=lambda found: bool(found[0].station)):
        if ((rank[own] == bool(rule.station)) & (bias[own] != rule.bias)).any():
            raise InputError(f"{path}, line {rule.Index}: gives another bias than an earlier line. Keep one.")
        bias[own], rank[own] = rule.bias, bool(rule.station)
    return bias


def corrected(table: pd.DataFrame, settings: ObservationSettings, valid: datetime | None) -> pd.DataFrame:
    """The table with its blacklisted rows marked, and with each row's ``bias`` taken from its value.

    ``valid`` is the time of rows that have none. A feedback table brings its own biases.
    """
    kept_out, is_feedback = _marked_in_table(table), "o_minus_b" in table and "status" in table
    if BIAS in table and not is_feedback:
        log.warning("The observations' column 'bias' is not used, and is now 'bias_unused'. See --bias.")
        table = table.rename(columns={BIAS: "bias_unused"})
    if settings.blacklist is not None or settings.bias is not None:
        rows = _Rows(table, valid)
        for _, own in _matches(settings.blacklist, rows, False) if settings.blacklist is not None else ():
            kept_out[own] = True
        if settings.bias is not None:
            table = table.assign(bias=_biases(settings.bias, rows, len(table)))
    if kept_out.any():
        table = table.assign(**{FAULT: np.where(kept_out, BLACKLISTED, table.get(FAULT, ""))})
    return with_bias(table, -1)


def with_bias(table: pd.DataFrame, sign: int) -> pd.DataFrame:
    """The table with its biases taken from its values (-1), or put back (1)."""
    if BIAS not in table:
        return table
    bias = pd.to_numeric(table[BIAS], errors="coerce").fillna(0)
    return table.assign(
        bias=bias, value=table["value"] + sign * bias, innovation=table["innovation"] + sign * bias
    )
