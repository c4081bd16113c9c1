"""NCEP's PrepBUFR. Each value is a stack of events, the latest first, and each event has a quality mark."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bstats.errors import InputError, listing
from bstats.physics import GRAVITY, specific_humidity
from var.observations.formats import ncep
from var.observations.formats.reports import Reading, to_rows

TYPES = {
    **dict.fromkeys(("ADPUPA", "PROFLR", "VADWND", "RASSDA"), "temp"),
    **dict.fromkeys(("AIRCAR", "AIRCFT"), "aircraft"),
    "SATWND": "amv",
    **dict.fromkeys(("ADPSFC", "SFCSHP", "MSONET", "ASCATW", "QKSWND", "WDSATR"), "synop"),
}
WORST_USED = 3  # quality mark
RASS = 126  # the report type of an instrument that measures virtual temperature
VIRTUAL = 8  # the code of the program that makes temperature virtual
_HEADER = ("SID", "XOB", "YOB", "DHR", "ELV", "TYP")
_LEVEL = ["CAT", "XDR", "YDR", "HRDR", "POB", "PQM", "POE", "ZOB", "ZQM", "QOB", "QQM", "QOE"]
_LEVEL += ["TOB", "TQM", "TPC", "TOE", "UOB", "VOB", "WQM", "WOE"]
_KEPT = {*_HEADER, *_LEVEL}


def recognises(path: Path, head: bytes) -> bool:
    start = head.find(b"BUFR", 0, 512)
    return start >= 0 and b"BYTCNT" in head and ncep.sections(head[start:]).category == ncep.TABLES


def _measured(events: list[dict[str, float]]) -> dict[str, float]:
    """The temperature from before it was made virtual, and the worst mark that speaks of that value.

    The virtual event's own mark tells of the humidity too, so it does not count. Later checks' marks do.
    """
    programs = [event.get("TPC") for event in events]
    made = programs.index(VIRTUAL) if VIRTUAL in programs else -1
    if made + 1 == len(events):
        return {}
    marks = [events[made + 1].get("TQM", np.nan), events[0].get("TQM", np.nan) if made > 0 else np.nan]
    return {"dry": events[made + 1]["TOB"], "dry_mark": float(np.fmax.reduce(marks))}


def _levels(values: ncep.Values) -> Iterator[dict[str, Any]]:
    """The latest event of each value, and the measured temperature."""
    header: dict[str, Any] = {}
    level, events = header, list[dict[str, Any]]()
    for name, value in [*values, ("CAT", np.nan)]:
        if name == "CAT":
            if level is not header:
                yield level | _measured(events)
            level, events = dict(header), []
        if name == "TOB":
            events.append({})
        if name in ("TOB", "TQM", "TPC") and events:
            events[-1][name] = value
        if name in _KEPT:
            level.setdefault(name, value)


def read(reading: Reading) -> pd.DataFrame:
    rows = []
    for kind, time, values in ncep.reports(reading.path):
        if kind in TYPES:
            rows += [level | {"type": TYPES[kind], "cycle": time} for level in _levels(values)]
        else:
            reading.unread[f"{kind} reports"] += 1
    if not rows and reading.unread:
        raise InputError(
            f"{reading.path}: is NCEP's BUFR with only {listing(reading.unread)}. Give the PrepBUFR file."
        )
    raw = pd.DataFrame(rows, columns=[*_HEADER, *_LEVEL, "dry", "dry_mark", "type", "cycle"])
    surface, pressure, acoustic = raw["type"] == "synop", 100 * raw["POB"], raw["TYP"] == RASS
    t = (raw["dry"] + 273.15).mask(acoustic)
    estimated_pressure = raw["TYP"].between(221, 229) | acoustic
    by_height = estimated_pressure & raw["ZOB"].notna()
    ground = (raw["CAT"] == 0) & (raw["TYP"] < 200)
    saturated = specific_humidity(
        np.ones(()), (raw["TOB"] + 273.15).to_numpy(float), pressure.to_numpy(float)
    )
    reports = {
        "type": raw["type"],
        "station": raw["SID"],
        "time": pd.to_datetime(raw["cycle"])
        + pd.to_timedelta(raw["HRDR"].fillna(raw["DHR"]), "h").dt.round("s"),
        "lat": raw["YDR"].fillna(raw["YOB"]),
        "lon": raw["XDR"].fillna(raw["XOB"]),
        "surface": surface,
        "pressure": pressure.mask(by_height),
        "height": raw["ZOB"].mask(surface, raw["ELV"]),
        "barometer": raw["ZOB"].fillna(raw["ELV"]),
        "bad": ~surface & ~by_height & (raw["PQM"] > WORST_USED),
        "t": t,
        "tv": (raw["TOB"] + 273.15).where(t.isna()),
        "q": raw["QOB"] * 1e-6,
        "q_error": raw["QOE"] / 10 * saturated,  # it is given in tenths of saturation
        "u": raw["UOB"],
        "v": raw["VOB"],
        "sp": pressure.where(ground),
        "sp_error": 100 * raw["POE"],
        "z": (GRAVITY * raw["ZOB"]).where((raw["type"] == "temp") & (raw["TYP"] < 200) & ~ground),
    }
    for name, letter in {"t": "T", "tv": "T", "q": "Q", "u": "W", "v": "W", "sp": "P", "z": "Z"}.items():
        reports[f"{name}_bad"] = raw[f"{letter}QM"] > WORST_USED
        if letter in "TW":
            reports[f"{name}_error"] = raw[f"{letter}OE"]
    reports["t_bad"] = raw["dry_mark"] > WORST_USED
    reports["sp_bad"] |= ncep.pressure_is_guessed(raw["TYP"])
    return to_rows(pd.DataFrame(reports), reading)
