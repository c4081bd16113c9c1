"""Observation tables, from CSV as people save it or from a DataFrame."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from bstats.errors import InputError, listing, nearest
from bstats.text import read_text
from var.observations.quantities import QUANTITIES

MOST_BYTES = 2**31
VARIABLES = tuple(QUANTITIES)
NUMBERS = ("lat", "lon", "pressure_hpa", "error", "value", "innovation", "height", "above_ground")

_ALIASES = {"latitude": "lat", "longitude": "lon", "long": "lon", "obs_error": "error"}
_SPELLINGS = {"ps": "sp", "r": "rh"}
_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "<na>"}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SEPARATORS = (",", ";", "\t", "|", " ")


def column_name(heading: object) -> str:
    name = re.sub(r"[\s\-_()\[\]]+", "_", str(heading).lower()).strip("_#")
    return _ALIASES.get(name, name)


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with its line number."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    for row in reader:
        cells = [cell.strip() for cell in row]
        if any(cells):
            yield reader.line_num, cells


def read_csv(path: Path, required: tuple[str, ...]) -> pd.DataFrame:
    """The cells as text, indexed by line. The header is the row that names the ``required`` columns."""
    text = read_text(path, MOST_BYTES)
    lines = text.split("\n", 60)
    best: tuple[int, int, str, list[str]] = (-1, 0, ",", [])
    try:
        for number, line in enumerate(lines[:60]):
            for separator in _SEPARATORS:
                names = [column_name(cell) for _, cells in _rows(line, separator) for cell in cells]
                best = max(
                    best, (len(set(required) & set(names)), number, separator, names), key=lambda b: b[0]
                )
        _, skipped, separator, names = best
        require_columns(str(path), names, required)
        rows = {}
        for number, cells in _rows(
            text.split("\n", skipped + 1)[-1] if lines[skipped + 1 :] else "", separator
        ):
            if cells[0].startswith("#") or [column_name(cell) for cell in cells[:2]] == names[:2]:
                continue  # a comment, or the header again where files were joined
            if any(cells[len(names) :]):
                raise InputError(
                    f"{path}, line {number + skipped + 1}: has {len(cells)} cells, and the header "
                    f"{len(names)}. With decimal commas, separate cells by semicolons or quote the numbers."
                )
            rows[number + skipped + 1] = (cells + [""] * len(names))[: len(names)]
    except csv.Error as error:
        raise InputError(f"{path}: cannot be read as a table ({error}). Check its quotation marks.") from None
    table = pd.DataFrame(list(rows.values()), list(rows), names, dtype=object)
    return table.loc[:, table.columns != ""]


def require_columns(origin: str, names: list[str], required: tuple[str, ...]) -> None:
    if absent := [name for name in required if name not in names]:
        raise InputError(
            f"{origin}: lacks the column {listing(absent)}; "
            f"found {listing(filter(None, names)) or 'no header'}. Give a header with {', '.join(required)}."
        )
    if twice := sorted({name for name in names if name and names.count(name) > 1}):
        raise InputError(f"{origin}: has two columns named {listing(twice)}. Keep one.")


def to_numbers(table: pd.DataFrame, names: tuple[str, ...], where: str) -> None:
    """Turn columns of text into floats, in place. ``where`` with a row's index names that row."""
    texts = {
        name: table[name].fillna("").astype(str).str.strip().str.lstrip("'").str.replace("\u2212", "-")
        for name in names
        if name in table and not pd.api.types.is_numeric_dtype(table[name])
    }
    # Commas are decimal signs, unless some number in the table shows that points are.
    grouped = r"[+-]?[1-9]\d{0,2}(?:%s\d{3})+"
    points = any(
        (t.str.contains(".", regex=False) & ~t.str.fullmatch(grouped % r"\." + r"(?:,\d+)?")).any()
        for t in texts.values()
    )
    commas = any(
        (t.str.contains(",") & ~t.str.fullmatch(grouped % "," + r"(?:\.\d+)?")).any() for t in texts.values()
    )
    for name, text in texts.items():
        clean = text.str.replace(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))", "", regex=True)
        if points != commas:
            mark, tail = (",", r"(?:\.\d+)?") if points else (r"\.", r"(?:,\d+)?")
            clean = clean.where(
                ~clean.str.fullmatch(grouped % mark + tail), clean.str.replace(mark, "", regex=True)
            )
        unclear = clean.str.fullmatch(grouped % ",") & (points == commas)
        values = pd.to_numeric(clean.str.replace(",", "."), errors="coerce").astype(float)
        if (bad := unclear | ~(np.isfinite(values) | text.str.lower().isin(_BLANKS))).any():
            raise InputError(
                f"{where} {bad.idxmax()}: {name} is '{text[bad].iloc[0]}', which is not clearly a number. "
                "Write it with a decimal point, and with no unit or thousands separator."
            )
        table[name] = values


def read_table(source: Path | pd.DataFrame) -> pd.DataFrame:
    """A checked table, with every column of ``NUMBERS``; other columns are carried along."""
    required = ("variable", "lat", "lon")
    if isinstance(source, Path):
        origin, where, table = str(source), f"{source}, line", read_csv(source, required)
    else:
        origin, where = "the observation table", "the observation table, row"
        table = source.rename(columns=column_name).reset_index(drop=True).dropna(how="all")
        require_columns(origin, list(table.columns), required)
    if "value" not in table and "innovation" not in table:
        raise InputError(f"{origin}: has neither a column 'value' nor 'innovation'. Add one.")
    if "error" not in table:
        table = table.rename(columns={"sigma_o": "error"})
    to_numbers(table, NUMBERS, where)
    for name in NUMBERS:
        table[name] = table[name].astype(float) if name in table else np.nan
    table["variable"] = table["variable"].fillna("").astype(str).str.strip().str.lower().replace(_SPELLINGS)
    if (unknown := ~table["variable"].isin(VARIABLES)).any():
        word = table["variable"][unknown].iloc[0]
        raise InputError(f"{where} {unknown.idxmax()}: unknown variable '{word}'. {nearest(word, VARIABLES)}")
    if "type" in table:
        table["type"] = table["type"].fillna("").astype(str).str.strip().str.lower()
    if "time" in table:
        table["time"] = _times(table["time"], where)
    _check_values(table, where)
    return table


def _year_first(text: pd.Series) -> pd.Series:
    """01.02.2024 and 1 Feb 2024 have the day first. 01/02/2024 stays, unless some row shows the order."""

    def dated(year: str, month: str | int, day: str) -> str:
        return f"{year}-{int(month):02}-{int(day):02}"

    text = text.str.replace(
        r"^(\d\d?)\. ?(\d\d?)\. ?(\d{4})\b", lambda m: dated(m[3], m[2], m[1]), regex=True
    )
    text = text.str.replace(
        rf"(?i)^(\d\d?)[ -]({'|'.join(_MONTHS)})[a-z]*[ -](\d{{4}})\b",
        lambda m: dated(m[3], _MONTHS.index(m[2].lower()) + 1, m[1]),
        regex=True,
    )
    slashed = r"^(\d\d?)/(\d\d?)/(\d{4})\b"
    first, second, _ = (text.str.extract(slashed).astype(float) > 12).any()
    if first == second:
        return text
    return text.str.replace(slashed, lambda m: dated(m[3], m[1 + first], m[2 - first]), regex=True)


def _times(column: pd.Series, where: str) -> pd.Series:
    """In UTC."""
    text = column.astype(object).where(column.notna(), "").astype(str).str.strip()
    tidy = (
        _year_first(text)
        .str.replace(r"^(\d{4})[/.](\d+)[/.]", r"\1-\2-", regex=True)
        .str.replace(r"\s*UTC$", "Z", regex=True)
    )
    times = pd.to_datetime(
        tidy.str.replace(r"^(\d{8})(\d{2,6})$", r"\1T\2", regex=True),
        format="ISO8601",
        utc=True,
        errors="coerce",
    )
    if (bad := times.isna() & ~text.str.lower().isin(_BLANKS)).any():
        raise InputError(
            f"{where} {bad.idxmax()}: time is '{text[bad].iloc[0]}'. Write the year first, as 2024-06-01 "
            "03:00."
        )
    return times.dt.tz_convert(None)


def _check_values(table: pd.DataFrame, where: str) -> None:
    variable, value, error, pressure = (
        table[name] for name in ("variable", "value", "error", "pressure_hpa")
    )
    size = table["innovation"].abs()
    faults = [
        ("lat", ~table["lat"].between(-90, 90), "Give degrees from -90 to 90; lat and lon may be swapped."),
        ("lon", ~table["lon"].between(-360, 360), "Give degrees east, from -180 to 360."),
        ("error", (error <= 0) | np.isinf(error), "Give a standard deviation above zero."),
        (
            "pressure_hpa",
            (variable != "sp") & table["above_ground"].isna() & ~(pressure > 0),
            "Give the pressure of the observation.",
        ),
        ("pressure_hpa", (variable != "sp") & (pressure > 1200), "That looks like Pa; give hPa."),
        ("innovation", value.notna() & size.notna(), "The row has a value too; give only one of them."),
        ("value", (variable == "t") & value.between(-120, 70), "That looks like °C; give K."),
        ("value", (variable == "sp") & value.between(300, 1200), "That looks like hPa; give Pa."),
        ("value", (variable == "rh") & value.between(2, 200), "That looks like per cent; give a fraction."),
        ("value", (variable == "q") & value.between(0.1, 100), "That looks like g/kg; give kg/kg."),
        ("innovation", (variable == "rh") & (size > 2), "That looks like per cent; give a fraction."),
        ("innovation", (variable == "q") & (size > 0.1), "That looks like g/kg; give kg/kg."),
        ("error", (variable == "rh") & (error > 2), "That looks like per cent; give a fraction."),
        ("error", (variable == "q") & (error > 0.1), "That looks like g/kg; give kg/kg."),
    ]
    for name, found, advice in faults:
        if found.any():
            number = table[name][found].iloc[0]
            more = f" {found.sum() - 1} more rows have this fault." if found.sum() > 1 else ""
            shown = "empty" if np.isnan(number) else f"{number:g}"
            raise InputError(
                f"{where} {found.idxmax()}: {name} of {variable[found].iloc[0]} is {shown}. {advice}{more}"
            )
