"""little_r, the input of WRF's OBSPROC and OBSGRID: a header, levels, an ending record and a tail."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from bstats.errors import InputError
from bstats.physics import standard_pressure
from bstats.text import numbered_lines
from var.observations.formats.platforms import TYPES, number, rows_of_platforms
from var.observations.formats.reports import Reading

_REAL = r"-?\d*\.\d+"
_HEADER = re.compile(
    rf"\s*(?P<lat>{_REAL})\s*(?P<lon>-?\d*\.\d{{1,5}})(?P<names>.*?)(?P<elevation>{_REAL})(?:\s+-?\d+){{5}}"
    r"\s+(?P<sounding>[TF])\s+(?P<bogus>[TF])\s+(?P<discard>[TF])(?:\s+-?\d+){2}\s+(?P<time>\d{14})(?P<rest>.*)",
    re.IGNORECASE,
)
_PAIR = re.compile(rf"({_REAL})\s+(-?\d+)")
_LEVEL = ("pressure", "height", "t", "td", "speed", "direction", "u", "v", "rh", "thickness")
# The bits of OBSGRID's quality marks.
_FAILED = 2**16 | 2**17  # its checks against the first guess and against neighbours
_MADE_UP = 2**8 | 2**9  # interpolated between levels, or copied from another
_FROM_HEIGHT = 2**1 | 2**2 | 2**3  # of a pressure: by the first guess or the standard atmosphere
AT_THE_SURFACE = 101301.0  # the pressure by which NCAR's archive marks a surface report


def recognises(path: Path, head: bytes) -> bool:
    return any(_HEADER.fullmatch(line) for line in head.decode().strip().splitlines()[:3] if len(line) < 2000)


def _pairs(names: tuple[str, ...], text: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, (value, mark) in zip(names, _PAIR.findall(text), strict=False):
        found |= {
            name: number(value),
            f"{name}_bad": float(int(mark) < 0 or int(mark) & (_FAILED | _MADE_UP) > 0),
        }
        found[f"{name}_guessed"] = int(mark) > 0 and int(mark) & _FROM_HEIGHT > 0
    return found


def _header(match: re.Match[str]) -> dict[str, Any]:
    form = re.search(r"FM[- ]?\s*(\d+)", match["names"], re.IGNORECASE)
    usual = 35 if match["sounding"].upper() == "T" else 12
    return _pairs(("sea_level", "reference", "ground", "sea", "station_pressure"), match["rest"]) | {
        "lat": number(match["lat"]),
        "lon": number(match["lon"]),
        "elevation": number(match["elevation"]),
        "form": int(form[1]) if form else usual,
        "station": match["names"][:40].strip(),
        "time": pd.to_datetime(match["time"], format="%Y%m%d%H%M%S", errors="coerce"),
        "bad": "T" in (match["bogus"] + match["discard"]).upper(),
    }


def _level(report: dict, line: str) -> dict[str, Any]:
    level = report | _pairs(_LEVEL, line)
    kind = TYPES.get(report["form"])
    if kind == "synop" and (abs(level["pressure"] - AT_THE_SURFACE) < 0.5 or level["pressure_guessed"]):
        level |= {"pressure": float("nan"), "pressure_guessed": False}
    if pd.isna(level["pressure"]) and kind == "synop" and "station_pressure" in report:
        level |= {"pressure": report["station_pressure"], "pressure_bad": report["station_pressure_bad"]}
    if pd.isna(level["pressure"]) and kind == "aircraft":
        level["pressure"] = standard_pressure(level["height"])
    if pd.notna(level["speed"] + level["direction"]):  # OBSGRID's u and v are along its grid
        level["u"] = level["v"] = float("nan")
    if kind != "synop" and level["pressure_bad"]:
        level["bad"] = True
    return level


def read(reading: Reading) -> pd.DataFrame:
    levels, report, place = [], None, 0
    for place, line in numbered_lines(reading.path):
        pairs = _PAIR.findall(line)
        if report is None and (header := _HEADER.fullmatch(line)):
            report = _header(header)
        elif report is None and re.fullmatch(r"(\s*-?\d+){3}\s*", line):
            continue  # the tail
        elif report is None or len(pairs) != len(_LEVEL):
            expected = "a report's header" if report is None else "ten values, each with its quality mark"
            raise InputError(
                f"{reading.path}, line {place}: is not {expected}, as little_r has there. Correct the line."
            )
        elif float(pairs[0][0]) == float(pairs[1][0]) == -777777:
            report = None
        else:
            levels.append(_level(report, line))
    if report is not None:
        raise InputError(f"{reading.path}: is cut short at line {place}, inside a report. Copy it again.")
    return rows_of_platforms(levels, reading)
