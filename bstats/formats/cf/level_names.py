"""Pressure levels in variables' names: t_850 from anemoi, and t850 from Earth2Studio and CORDEX."""

from __future__ import annotations

import re
from typing import NamedTuple

from bstats.lazy import xr

_NAME = re.compile(r"(?P<stem>[A-Za-z]+)(?P<gap>_?)(?P<hpa>[1-9]\d{0,3})")
_IN_METRES = re.compile(r"\d ?(m|metres?|meters?)\b")
HIGHEST_NUMBER, DEEPEST = 200, 1100  # model levels are numbered below the first; hPa


class NamedLevel(NamedTuple):
    stem: str
    pressure: float  # Pa


def levels_in_names(dataset: xr.Dataset) -> dict[str, NamedLevel]:
    """The variables whose names end in a pressure.

    A number may also be a height, as in u10, a model level, or cdo's count of namesakes. So the names are
    taken as pressures only if one of them is too large for these.
    """
    matches = [match for name in dataset.data_vars if (match := _NAME.fullmatch(str(name)))]
    found = {
        match[0]: NamedLevel(match["stem"], 100.0 * int(match["hpa"]))
        for match in matches
        if _may_be_pressure(match, dataset.variables[match[0]].attrs)
    }
    return found if any(level.pressure >= 100 * HIGHEST_NUMBER for level in found.values()) else {}


def _may_be_pressure(match: re.Match[str], attrs: dict) -> bool:
    of_screen = not match["gap"] and match["hpa"] in ("2", "10")
    of_cdo = match["stem"] == "var" or (
        match["gap"] and int(match["hpa"]) < 10 and attrs.keys() & {"code", "param"}
    )
    in_metres = _IN_METRES.search(str(attrs.get("long_name", "")))
    return int(match["hpa"]) <= DEEPEST and not (of_screen or of_cdo or in_metres)
