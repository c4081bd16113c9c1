"""Observation tables, from CSV as people save it or from a DataFrame."""

from collections.abc import Iterator
from pathlib import Path
from unicodedata import normalize

import numpy as np
import pandas as pd

from bstats.arrays import Array
from bstats.errors import InputError, listing, nearest
from bstats.messages import log
from bstats.physics import standard_height
from bstats.variables import describe, is_optional
from var.observations.formats.cells import read_csv, require_columns
from var.observations.formats.headings import Heading, column_names, heading, looks_like_ours
from var.observations.formats.numbers import is_code, to_numbers
from var.observations.formats.times import read_times
from var.observations.quantities import QUANTITIES
from var.observations.rows import BEAM, FAULT, NUMBERS, at_surface, column, completed, is_any
from var.observations.units import conversion

REQUIRED = ("variable", "lat", "lon")
LARGEST = 40  # times a quantity's typical innovation: beyond it, a code is no error or innovation
_SPELLINGS = {word: name for name, quantity in QUANTITIES.items() for word in quantity.words}
_COLUMNS = {  # each one's unit, and the range in which a code such as 999 is a true value
    "lat": ("degrees", -90, 90),
    "lon": ("degrees", -360, 360),
    "pressure_hpa": ("Pa", 0, 1100),
    "height": ("m", 0, 9999),
    "above_ground": ("m", 0, 999),
    "azimuth": ("degrees", -180, 360),
    "elevation": ("degrees", -90, 90),
    "reflectivity": ("dBZ", 0, 95),
    "nyquist": ("m/s", 0, 99),
}


def read_table(source: Path | pd.DataFrame) -> pd.DataFrame:
    """A checked table, with every column of ``NUMBERS``; other columns are carried along."""
    if isinstance(source, Path):
        origin, where, table = str(source), f"{source}, line", read_csv(source, REQUIRED)
        written = table.attrs.pop("headings")
    else:
        origin, where, names = (
            "the observation table",
            "the observation table, row",
            column_names(source.columns),
        )
        require_columns(origin, names, REQUIRED)
        table = source.set_axis(names, axis=1).reset_index(drop=True).dropna(how="all")
        written = dict(zip(names, map(str, source.columns), strict=True))
    headings = {name: heading(text) for name, text in written.items()}
    if "value" not in table and "innovation" not in table:
        raise InputError(f"{origin}: has neither a column 'value' nor 'innovation'. Add one.")
    if "error" not in table:
        table = table.rename(columns={"sigma_o": "error"})
    table["variable"] = variables_of(table, where)
    if "type" in table:
        table["type"] = words_of(table["type"])
    if (times := read_times(table, headings, origin, where)) is not None:
        table["time"] = times
        if times.isna().any():
            log.warning(
                "%s %s: no time is given, so it is not checked.", where, listing(times.index[times.isna()])
            )
    table = _with_numbers(table, headings, origin, where)
    used = {*NUMBERS, FAULT, "variable", "type", "time", "station_height", "elevation"}
    if is_any(table, "radial_wind").any():
        used.update(BEAM)
    if idle := [written.get(name, name) for name in table if name not in used and looks_like_ours(name)]:
        log.warning(
            "%s: these columns are not used, only carried to the feedback: %s.", origin, listing(idle, 20)
        )
    _check_values(table, where)
    return table


def words_of(cells: pd.Series) -> pd.Series:
    """In lower case, and with underscores for spaces."""
    places, distinct = pd.factorize(cells.astype(object).where(cells.notna(), ""))
    words = np.array(
        ["_".join(normalize("NFKC", str(x)).lower().split()).rstrip(".") for x in distinct], object
    )
    return pd.Series(words[places], cells.index, dtype=str)


def variables_of(table: pd.DataFrame, where: str) -> pd.Series:
    names = words_of(table["variable"]).replace(_SPELLINGS)
    if (unknown := ~names.isin(QUANTITIES)).any():
        word = names[unknown].iloc[0]
        advice = f"{nearest(word, QUANTITIES)} A variable of your own needs a --b that has it."
        if not word:
            advice = "If the line is a note or a total, begin it with #."
        raise InputError(f"{where} {unknown.idxmax()}: unknown variable '{word}'. {advice}")
    return names


def _split_elevation(table: pd.DataFrame, headings: dict[str, Heading]) -> None:
    """In a surface report an elevation is the station's, and in a radial wind the beam's."""
    if "elevation" not in table:
        return
    if "station_height" not in table and (surface := at_surface(table)).any():
        table["station_height"] = table["elevation"].where(surface)
        headings["station_height"] = headings["elevation"]
    if not is_any(table, "radial_wind").any():
        headings["elevation"] = headings["elevation"]._replace(note="")  # it is only carried along


def _with_numbers(table: pd.DataFrame, headings: dict[str, Heading], origin: str, where: str) -> pd.DataFrame:
    """Our columns as floats in our units, with NaN for the codes that mean missing."""
    to_numbers(table, (*NUMBERS, *BEAM, "station_height"), where)
    _split_elevation(table, headings)
    aloft = ~at_surface(table)
    if aloft.any() and "pressure_hpa" not in table and "height" not in table:
        raise InputError(
            f"{where} {table.index[aloft.argmax()]}: {table['variable'][aloft].iloc[0]} has neither a column "
            "pressure_hpa nor height. Give one; or above_ground, for a value at 2 m or 10 m."
        )
    coded = {}
    for name in (name for name in (*NUMBERS, *BEAM, "station_height") if name in table):
        given = column(table, name)
        factor, offset = _conversion(table, name, headings.get(name, heading(name)), origin, where)
        values = given * factor + offset
        least, most = _true_range(table, name)
        coded[name] = is_code(given) & ~((values > least) & (values < most))
        table[name] = np.where(coded[name], np.nan, values)
        if coded[name].any():
            codes, lines = listing(np.unique(given[coded[name]]).tolist()), listing(table.index[coded[name]])
            log.warning("%s %s: %s is %s, which is taken as missing.", where, lines, name, codes)
    table, surface = completed(table.drop(columns="unit", errors="ignore")), at_surface(table)
    if "station_height" in table:
        table["height"] = table["height"].mask(surface, table["station_height"].fillna(table["height"]))
    lost_height = (
        surface & table["height"].isna() & (coded.get("height", False) | coded.get("station_height", False))
    )
    if (lost_height := lost_height & is_any(table, "sp", "t", "tv")).any():
        table[FAULT] = np.where(lost_height, "missing_height", "")
    return table


def _true_range(table: pd.DataFrame, name: str) -> tuple[Array | float, Array | float]:
    """Where a number that is often a code is rather a true value, as 999 is for a pressure."""
    if name not in ("value", "error", "innovation"):
        return _COLUMNS.get(name, _COLUMNS["height"])[1:]
    places, names = pd.factorize(table["variable"])
    if name == "value":
        least, most = np.reshape([QUANTITIES[name].possible for name in names], (-1, 2))[places].T
        return np.maximum(least, -99), most
    most = np.minimum(LARGEST * np.array([QUANTITIES[name].typical for name in names]), 999)[places]
    return (0 if name == "error" else -most), most


def _conversion(
    table: pd.DataFrame, name: str, head: Heading, origin: str, where: str
) -> tuple[Array | float, Array | float]:
    """From the unit in a column's heading, or in the column 'unit'."""
    if name in ("value", "error", "innovation"):
        stated = table["unit"].fillna("").astype(str) if "unit" in table and not head.note else head.note
        rows = pd.DataFrame({"variable": table["variable"], "unit": stated})
        found = np.empty((len(rows), 2))
        for (variable, unit), places in rows.groupby(["variable", "unit"]).indices.items():
            if (own := conversion(unit, QUANTITIES[variable].unit)) is None:
                raise InputError(
                    f"{where} {table.index[places[0]]}: the {name} of {variable} is in '{unit}'. Give it in "
                    f"{QUANTITIES[variable].unit}, or state each row's unit in a column 'unit'."
                )
            found[places] = own
        return found[:, 0], found[:, 1] if name == "value" else 0.0
    unit, note = _COLUMNS.get(name, _COLUMNS["height"])[0], head.note
    if name == "pressure_hpa" and not note:
        given = column(table, name)
        note = "Pa" if np.median(np.r_[0, given[(given > 0) & ~is_code(given)].repeat(2)]) > 1200 else "hPa"
        log.info("%s: the column '%s' is taken to be in %s.", origin, head.written, note)
    if (own := conversion(note, unit)) is None:
        raise InputError(f"{origin}: the column '{head.written}' is in '{note}'. Give it in {unit}.")
    return own[0] / (100 if name == "pressure_hpa" else 1), own[1]


def _in_shown_units(table: pd.DataFrame) -> Iterator[tuple[str, pd.Series, str]]:
    """Hydrometeors and their like that are too large for SI."""
    for row in map(describe, filter(is_optional, table["variable"].unique())):
        if row.plausible and row.display[0] != 1:
            advice = f"That looks like {row.display[1]}; give {row.plausible[2]}."
            for name in ("value", "innovation", "error"):
                yield name, (table[name].abs() > row.plausible[1]) & is_any(table, row.name), advice


def _check_values(table: pd.DataFrame, where: str) -> None:
    variable, value, error, pressure = (
        table[name] for name in ("variable", "value", "error", "pressure_hpa")
    )
    size, aloft = table["innovation"].abs(), ~at_surface(table)
    t, q, rh, sp = (is_any(table, *names) for names in (("t", "tv"), ("q",), ("rh",), ("sp",)))
    height = standard_height(100 * pressure.where(pressure.between(0, 925, "right")).to_numpy())
    faults = [
        ("lat", table["lat"].abs() > 90, "Give degrees from -90 to 90; lat and lon may be swapped."),
        ("lon", table["lon"].abs() > 360, "Give degrees east, from -180 to 360."),
        ("error", error <= 0, "Give a standard deviation above zero."),
        ("pressure_hpa", aloft & (pressure <= 0), "Give the pressure of the observation."),
        ("pressure_hpa", ~sp & (pressure > 1200), "That looks like Pa; give hPa."),
        ("innovation", value.notna() & size.notna(), "The row has a value too; give only one of them."),
        ("value", t & value.between(-120, 70), "That looks like °C; give K."),
        ("value", sp & value.between(300, 1200), "That looks like hPa; give Pa."),
        ("value", rh & value.between(2, 200), "That looks like per cent; give a fraction."),
        ("value", q & value.between(0.1, 100), "That looks like g/kg; give kg/kg."),
        (
            "value",
            is_any(table, "z") & (value / height).between(0.5, 2),
            "That looks like metres; give m2/s2.",
        ),
        ("innovation", rh & (size > 2), "That looks like per cent; give a fraction."),
        ("innovation", q & (size > 0.1), "That looks like g/kg; give kg/kg."),
        ("error", rh & (error > 2), "That looks like per cent; give a fraction."),
        ("error", q & (error > 0.1), "That looks like g/kg; give kg/kg."),
    ]
    faults += _in_shown_units(table)
    if is_any(table, "radial_wind").any():
        if absent := [name for name in BEAM[:2] if name not in table]:
            raise InputError(
                f"{where} {table.index[is_any(table, 'radial_wind')][0]}: radial_wind needs the columns "
                f"{listing(absent)}: the beam's direction at the observation, in degrees."
            )
        faults.append(
            (
                "elevation",
                is_any(table, "radial_wind") & (table["elevation"].abs() > 90),
                "Give the beam's, in degrees.",
            )
        )
        if "nyquist" in table:
            faults.append(("nyquist", table["nyquist"] <= 0, "Give a speed above zero."))
    for name, found, advice in faults:
        if found.any():
            more = f" {found.sum() - 1} more rows have this fault." if found.sum() > 1 else ""
            raise InputError(
                f"{where} {found.idxmax()}: {name} of {variable[found].iloc[0]} is "
                f"{table[name][found].iloc[0]:g}. {advice}{more}"
            )
