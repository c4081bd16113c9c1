"""Blacklists and tables of biases, as people save them. Each line names some observations."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from bstats.errors import InputError, listing, nearest
from bstats.text import MOST_TABLE, read_text
from var.observations.formats.cells import FENCE, read_csv
from var.observations.formats.headings import Heading, heading
from var.observations.formats.numbers import to_numbers
from var.observations.formats.table import words_of
from var.observations.formats.times import read_times
from var.observations.quantities import QUANTITIES
from var.observations.units import conversion

BIAS = "bias"
LARGEST = 40  # of a bias, over a typical innovation
STATION = (
    "station",
    "station_id",
    "stationid",
    "statid",
    "stid",
    "sid",
    "wmo_id",
    "wmo",
    "site",
    "call_sign",
)
_COLUMNS = {
    "station": (*STATION, "id", "stations", "station_name"),
    "type": ("type",),
    "variable": ("variable", "variables"),
    "top_hpa": (
        "top",
        "p_top",
        "pressure_top",
        "top_pressure",
        "min_pressure",
        "pressure_min",
        "p_min",
        "pmin",
    ),
    "bottom_hpa": (
        "bottom",
        "p_bottom",
        "pressure_bottom",
        "bottom_pressure",
        "max_pressure",
        "pressure_max",
        "p_max",
        "pmax",
    ),
    "start": (
        "start",
        "from",
        "since",
        "begin",
        "start_time",
        "start_date",
        "valid_from",
        "time_from",
        "date_from",
    ),
    "end": ("end", "to", "until", "stop", "end_time", "end_date", "valid_to", "time_to", "date_to"),
    BIAS: (BIAS,),
    "unit": ("unit",),
}
_NOTES = (
    "reason",
    "comment",
    "comments",
    "note",
    "notes",
    "remark",
    "remarks",
    "why",
    "name",
    "count",
    "cycles",
    "lat",
    "lon",
)
_MEANT = {word: name for name, words in _COLUMNS.items() for word in words}
_ANY = ("", "*", "all", "any", "-")
# A blacklist speaks of instruments, each of which may report under several names.
_INSTRUMENTS = {"wind": ("u", "v"), "humidity": ("q", "rh"), "thermometer": ("t", "tv")}


def station_key(name: str) -> str:
    """A station's name as it is compared: without case, or the leading zeros that spreadsheets drop."""
    text = " ".join(name.lstrip("'").casefold().split())
    return re.sub(r"^0*(\d+?)([.,]0+)?$", r"\1", text)


def _heading(written: str) -> Heading:
    """One of our columns with its unit or zone, as in "Top (hPa)" and "top_hpa"; else the plain heading."""
    note = re.search(r"[(\[](.*?)[)\]]", written)
    word = heading(re.sub(r"[(\[].*?[)\]]", "", written)).name
    stem, _, ending = word.rpartition("_")
    if ending in ("hpa", "pa", "utc") and stem in _MEANT:
        return Heading(_MEANT[stem], ending, written)
    return Heading(_MEANT.get(word, word), note[1].strip() if note else "", written)


def _names(headings: list[str]) -> list[str]:
    return [_heading(str(text)).name for text in headings]


def _cells(path: Path, is_bias: bool) -> tuple[pd.DataFrame, dict[str, Heading]]:
    """The cells and their headings. A blacklist may be a bare list of stations, one to a line."""
    text = read_text(path, MOST_TABLE)
    lines = {n: line.partition("#")[0].strip() for n, line in enumerate(text.split("\n"), 1)}
    bare = {n: line for n, line in lines.items() if line and not line.startswith(FENCE)}
    if not is_bias and all(
        re.fullmatch(r"[^\s,;|]+", x) and _heading(x).name not in _COLUMNS for x in bare.values()
    ):
        return pd.DataFrame({"station": pd.Series(bare, dtype=object)}), {}
    required = ("variable", BIAS) if is_bias else ()
    table = read_csv(path, required, _names, tuple(_COLUMNS))
    headings = {name: _heading(written) for name, written in table.attrs.pop("headings").items() if name}
    if not {"station", "type", "variable"} & set(table):
        raise InputError(
            f"{path}: has none of the columns station, type and variable. Add a header with them."
        )
    if others := [one.written for name, one in headings.items() if name not in (*_COLUMNS, *_NOTES)]:
        raise InputError(
            f"{path}: the column {listing(others)} is not known, and might narrow a line. Remove it, or "
            f"call it 'comment'. The columns are {', '.join(_COLUMNS)}."
        )
    return table, headings


def _variables(cell: str, is_bias: bool, where: str) -> tuple[str, ...]:
    """The variables that a cell names; none if it is for all."""
    spelt = {word: name for name, quantity in QUANTITIES.items() for word in (name, *quantity.words)}
    found: list[str] = []
    for word in filter(
        lambda x: x not in _ANY, [cell] if cell in spelt else re.split(r"_*[,;/+&]_*|_and_", cell)
    ):
        name = spelt.get(word, word)
        if name not in QUANTITIES and (is_bias or name not in _INSTRUMENTS):
            raise InputError(f"{where}: unknown variable '{word}'. {nearest(word, QUANTITIES)}")
        kin = [names for key, names in _INSTRUMENTS.items() if name in (key, *names) and not is_bias]
        found += kin[0] if kin else [name]
    if is_bias and len(found) != 1:
        raise InputError(f"{where}: a bias is of one variable, and this line has '{cell}'. Name one.")
    return tuple(found)


def _pressures(table: pd.DataFrame, headings: dict[str, Heading], path: Path) -> dict[str, pd.Series]:
    """The top and bottom of each line's layer, in hPa. They may be given in either order."""
    ends = []
    for name in ("top_hpa", "bottom_hpa"):
        unit = (headings[name].note if name in headings else "") or "hPa"
        factor = (conversion(unit, "Pa") or (np.nan,))[0] / 100
        ends.append(factor * table.get(name, pd.Series(np.nan, table.index)))
        if np.isnan(factor) or (wrong := (ends[-1] < 0) | (ends[-1] > 1200)).any():
            line = "" if np.isnan(factor) else f", line {wrong.idxmax()}"
            raise InputError(f"{path}{line}: {name} is no pressure in hPa. Give one from 0 to 1200.")
    swapped = ends[0] > ends[1]
    return {"top_hpa": ends[0].mask(swapped, ends[1]), "bottom_hpa": ends[1].mask(swapped, ends[0])}


def _period(table: pd.DataFrame, headings: dict[str, Heading], path: Path) -> dict[str, pd.Series]:
    """The first and last moment of each line. A last date without a time stands for its whole day."""
    names = [name for name in ("start", "end") if name in table]
    period = dict.fromkeys(("start", "end"), pd.Series(pd.NaT, table.index, "M8[us]"))
    if names:  # together, as one date may show the order of day and month in all
        both = pd.DataFrame({"time": pd.concat([table[name] for name in names])})
        times = read_times(both, {"time": headings[names[0]]}, str(path), f"{path}, line")
        assert times is not None
        period |= {name: times.iloc[n * len(table) : (n + 1) * len(table)] for n, name in enumerate(names)}
    if "end" in table:
        has_clock = table["end"].str.contains(r"(?i):\d\d|^\d{10}|[\dT ]\d\d ?(?:Z|UTC)\b|T\d|^\d{5}[.,]\d")
        period["end"] = period["end"].where(has_clock, period["end"] + pd.Timedelta(days=1, microseconds=-1))
    if (backwards := period["start"] > period["end"]).any():
        raise InputError(f"{path}, line {backwards.idxmax()}: the period ends before it starts. Correct it.")
    return period


def _in_si(table: pd.DataFrame, variables: list[tuple[str, ...]], note: str, path: Path) -> list[float]:
    biases = []
    for line, (name,), bias in zip(table.index, variables, table[BIAS], strict=True):
        unit, quantity = note or (table["unit"][line] if "unit" in table else ""), QUANTITIES[name]
        factor = (conversion(unit, quantity.unit) or (np.nan,))[0]
        if np.isnan(bias):
            raise InputError(f"{path}, line {line}: has no bias. Give a number, or remove the line.")
        if not abs(factor * bias) <= LARGEST * quantity.typical:
            raise InputError(
                f"{path}, line {line}: {bias:g} {unit} is no bias of {name}. Give a number in "
                f"{quantity.unit}, or state its unit in a column 'unit'."
            )
        biases.append(factor * bias)
    return biases


def read_rules(path: Path, is_bias: bool) -> pd.DataFrame:
    """A row for each line: station, type, variables, top_hpa, bottom_hpa, start, end, and perhaps bias.

    What is empty holds for all.
    """
    table, headings = _cells(path, is_bias)
    to_numbers(table, ("top_hpa", "bottom_hpa", BIAS), f"{path}, line")
    blank = pd.Series("", table.index, dtype=object)
    stations, types = table.get("station", blank).map(station_key), words_of(table.get("type", blank))
    named = words_of(table.get("variable", blank))
    variables = [_variables(cell, is_bias, f"{path}, line {line}") for line, cell in named.items()]
    rules = pd.DataFrame(
        {
            "station": stations.mask(stations.isin(_ANY), ""),
            "type": types.mask(types.isin(_ANY), ""),
            "variables": pd.Series(variables, table.index, object),
            **_pressures(table, headings, path),
            **_period(table, headings, path),
        }
    )
    if (bare := (rules["station"] == "") & (rules["type"] == "") & (rules["variables"].map(len) == 0)).any():
        raise InputError(f"{path}, line {bare.idxmax()}: names no station, type or variable. Name one.")
    if is_bias and (unnamed := (stations == "") & (types == "")).any():
        raise InputError(
            f"{path}, line {unnamed.idxmax()}: names no station or type. Name one, or write * for all."
        )
    return rules.assign(bias=_in_si(table, variables, headings[BIAS].note, path)) if is_bias else rules
