"""HARMONIE's vobs files, of version 4 or later: surface stations, then soundings."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from bstats.errors import InputError
from bstats.physics import GRAVITY
from bstats.text import numbered_lines
from var.observations.formats.reports import Reading, to_rows

MISSING = -99.0
_COMMON = {"TT": ("t", 1), "TD": ("td", 1), "RH": ("rh", 0.01), "QQ": ("q", 1), "DD": ("direction", 1)}
_COMMON["FF"] = ("speed", 1)
_SURFACE = _COMMON | {"PSS": ("sp", 100)}  # PS is at sea level
_ALOFT = _COMMON | {"PP": ("pressure", 100), "FI": ("z", GRAVITY)}


def recognises(path: Path, head: bytes) -> bool:
    return bool(re.match(rb"\s*\d+[ \t]+\d+([ \t]+\d+)?\s*\n\s*\d+\s*\n", head))


class _Lines:
    def __init__(self, path: Path) -> None:
        self._lines, self.place = numbered_lines(path), 0

    def words(self, count: int) -> list[str]:
        self.place, line = next(self._lines)
        if len(words := line.split()) < count:
            raise ValueError
        return words

    def numbers(self, count: int) -> list[float]:
        return [float(word) for word in self.words(count)]

    def names(self) -> list[str]:
        return [self.words(1)[0].upper() for _ in range(int(self.words(1)[0]))]

    def left(self) -> int:
        return sum(1 for _ in self._lines)


def _station(numbers: list[float]) -> dict[str, object]:
    height = np.nan if numbers[3] == MISSING else numbers[3]
    return {"station": f"{numbers[0]:05.0f}", "lat": numbers[1], "lon": numbers[2], "height": height}


def _values(names: list[str], numbers: list[float], known: dict, reading: Reading) -> dict[str, object]:
    given = {name: value for name, value in zip(names, numbers, strict=False) if value != MISSING}
    reading.lost["values of other quantities"] += len(given.keys() - known.keys())
    return {known[name][0]: known[name][1] * value for name, value in given.items() if name in known}


def _reports(lines: _Lines, reading: Reading) -> Iterator[dict[str, object]]:
    stations, soundings, *version = map(int, lines.words(2))
    if version < [4]:
        raise InputError(
            f"{reading.path}: is a vobs file before version 4, which names no columns. Convert it."
        )
    names = lines.names()
    for _ in range(stations):
        numbers = lines.numbers(4 + len(names))
        yield _station(numbers) | _values(names, numbers[4:], _SURFACE, reading) | {"type": "synop"}
    if soundings:
        levels, names = int(lines.words(1)[0]), lines.names()
        for _ in range(soundings):
            station = _station(lines.numbers(4)) | {"type": "temp", "height": np.nan}
            for _ in range(levels):
                yield station | _values(names, lines.numbers(len(names)), _ALOFT, reading)
        reading.unread["lines after the reports that its header counts"] += lines.left()


def read(reading: Reading) -> pd.DataFrame:
    lines = _Lines(reading.path)
    try:
        reports = pd.DataFrame(list(_reports(lines, reading)))
    except InputError:
        raise
    except (ValueError, RuntimeError):  # the latter from a file that ends too soon
        raise InputError(
            f"{reading.path}, line {lines.place}: is cut short, or not as a vobs file has it. Copy it again."
        ) from None
    stamp = re.search(r"(?<!\d)\d{10}(?!\d)", reading.path.name)  # the file itself holds no time
    time = pd.to_datetime(stamp[0], format="%Y%m%d%H", errors="coerce") if stamp else pd.NaT
    return to_rows(reports.assign(time=time, surface=reports.get("type") == "synop"), reading)
