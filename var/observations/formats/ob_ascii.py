"""WRFDA's ob.ascii, as OBSPROC writes it: every value has a quality mark and an error."""

import re
from pathlib import Path

import pandas as pd

from bstats.errors import InputError
from bstats.messages import log
from bstats.text import numbered_lines
from var.observations.formats.platforms import number, rows_of_platforms
from var.observations.formats.reports import Reading

_REAL = r"\s*(-?\d*\.\d{3})"
_INFO = re.compile(
    rf"\s*FM-(\d+).*?(\d{{4}}-\d\d-\d\d_[\d:]{{8}}).*\s(\d+)\s{_REAL}{_REAL}{_REAL}(.*)", re.IGNORECASE
)
_TRIPLE = re.compile(rf"{_REAL}\s*(-?\d+)\s+(-?\d*\.\d+?)(?=\s|-|$)")
_RECOVERED = (1, 3)  # the marks of a pressure or a height that OBSPROC has made from the other
_SURFACE = ("sea_level", "water")
_LEVEL = ("pressure", "speed", "direction", "height", "t", "td", "rh")


def recognises(path: Path, head: bytes) -> bool:
    return bool(re.search(rb"(?mi)^\s*TOTAL\s*=", head)) and b"INFO_FMT" in head.upper()


def _triples(names: tuple[str, ...], line: str) -> dict[str, object]:
    found: dict[str, object] = {}
    for name, (value, mark, error) in zip(names, _TRIPLE.findall(line), strict=True):
        found |= {name: number(value), f"{name}_bad": float(int(mark) < 0), f"{name}_error": float(error)}
        found[f"{name}_guessed"] = int(mark) < 0 or int(mark) in _RECOVERED
    return found


def _report(line: str) -> tuple[dict[str, object], int]:
    """A report's header, and the number of its levels."""
    if not (match := _INFO.fullmatch(line)):
        raise ValueError
    form, time, count, lat, lon, elevation, station = match.groups()
    place = {"lat": number(lat), "lon": number(lon), "elevation": number(elevation)}
    when = pd.to_datetime(time, format="%Y-%m-%d_%H:%M:%S", errors="coerce")
    return place | {"form": int(form), "time": when, "station": station.strip()}, int(count)


def read(reading: Reading) -> pd.DataFrame:
    lines, levels, stated, found, in_header = numbered_lines(reading.path), [], 0, 0, True
    for place, line in lines:
        if total := re.match(r"(?i)\s*TOTAL\s*=\s*(\d+)", line):
            stated, in_header = stated + int(total[1]), True
        if in_header := in_header and not _INFO.fullmatch(line):
            continue
        try:
            report, count = _report(line)
            place, line = next(lines)
            report |= _triples(_SURFACE, line)
            for _ in range(count):
                place, line = next(lines)
                levels.append(report | _triples(_LEVEL, line))
        except StopIteration:
            log.warning("%s: is cut short at line %d, inside its last report.", reading.path, place)
        except ValueError:
            raise InputError(
                f"{reading.path}, line {place}: is not as OBSPROC writes ob.ascii. Copy the file again."
            ) from None
        found += 1
    if found != stated:
        log.warning("%s: its header counts %d reports, and it holds %d.", reading.path, stated, found)
    return rows_of_platforms(levels, reading)
