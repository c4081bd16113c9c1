"""WRFDA's gts_omb_oma: for each variable its value, O-B, quality mark, error and O-A.

Its wind lies along the grid of that run, which the file does not describe.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from bstats.errors import InputError
from bstats.text import numbered_lines
from var.observations.formats.platforms import number
from var.observations.formats.reports import Reading, to_rows
from var.observations.rows import FAULT, is_any

_AT_SURFACE, _ALOFT, _WIND = ("u", "v", "t", "sp", "q"), ("u", "v", "t", "q"), ("u", "v")
PLATFORMS = {  # our type, and the variables in their order
    **dict.fromkeys(("synop", "metar", "ships", "buoy", "sonde_sfc", "tamdar_sfc"), ("synop", _AT_SURFACE)),
    "sound": ("temp", _ALOFT),
    **dict.fromkeys(("airep", "tamdar"), ("aircraft", _ALOFT)),
    **dict.fromkeys(("pilot", "profiler"), ("temp", _WIND)),
    **dict.fromkeys(("geoamv", "polaramv"), ("amv", _WIND)),
    "qscat": ("synop", _WIND),
}
FASTEST = 120.0  # m/s, of a northward wind
_SECTION = re.compile(r"\s*([a-z][a-z_0-9]*)\s+(\d+)\s*", re.IGNORECASE)
_REAL = r"\s*(-?\d*\.\d{7})"
_PLACE = re.compile(rf"\s*\d+\s+\d{{1,4}}?(.{{0,40}}?)\s*(-?\d*\.\d\d)\s*(-?\d*\.\d\d){_REAL}")
_GROUP = re.compile(rf"{_REAL}{_REAL}\s*(-?\d+)\s{_REAL}{_REAL}")


def recognises(path: Path, head: bytes) -> bool:
    lines = [line for line in head.decode().splitlines() if line.strip()]
    return len(lines) > 2 and bool(_SECTION.fullmatch(lines[0]) and _PLACE.match(lines[2]))


def _level(line: str, platform: str) -> dict[str, object]:
    kind, names = PLATFORMS[platform]
    place = _PLACE.match(line)
    groups = _GROUP.findall(line, place.end()) if place else []
    older = platform == "airep" and len(groups) == 3  # before it had humidity
    if not place or not (older or len(groups) == len(names)):
        raise ValueError
    level: dict[str, object] = {
        "type": kind,
        "surface": kind == "synop",
        "station": line[16 : place.start(2)].strip(),
    }
    level |= {"lat": number(place[2]), "lon": number(place[3]), "pressure": number(place[4])}
    for name, (value, before, mark, error, after) in zip(names, groups, strict=False):
        level |= {name: number(value), f"{name}_bad": float(int(mark) < 0), f"{name}_error": number(error)}
        level |= {f"{name}_o_minus_b": number(before), f"{name}_o_minus_a": number(after)}
    return level


def _without_directions(reports: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """With wind_stats_sd, WRFDA writes speed and direction as u and v, for all platforms alike."""
    if reports.empty or reports["u"].min() < 0 or reports["v"].min() < 0 or not reports["v"].max() > FASTEST:
        return reports
    reading.unread["winds that stand as speed and direction, from wind_stats_sd"] += int(reports["u"].count())
    return reports.assign(u=np.nan, v=np.nan)


def read(reading: Reading) -> pd.DataFrame:
    levels, platform, owed = [], "", 0
    for place, line in numbered_lines(reading.path):
        try:
            if section := _SECTION.fullmatch(line):
                platform = section[1].lower()
                if platform not in PLATFORMS:
                    reading.unread[f"{platform} reports"] += int(section[2])
            elif platform not in PLATFORMS:
                continue
            elif owed:
                levels.append(_level(line, platform))
                owed -= 1
            else:
                owed = int(line.split()[0]) if "." not in line else int(line)
        except ValueError:
            raise InputError(
                f"{reading.path}, line {place}: is not as WRFDA writes {platform} reports. Copy it again."
            ) from None
    if owed:
        raise InputError(f"{reading.path}: is cut short inside a report. Copy it again.")
    table = to_rows(_without_directions(pd.DataFrame(levels), reading), reading)
    if len(table):  # its departures are still of use
        table[FAULT] = table[FAULT].mask(is_any(table, *_WIND) & (table[FAULT] == ""), "along_another_grid")
    return table
