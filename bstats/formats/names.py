"""The user's own names for fields: a YAML file, named by ``BSTATS_NAMES``, that every reader consults.

A name that is not in the table of variables declares a new variable.
"""

import math
import os
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from bstats.errors import InputError, nearest
from bstats.formats import units
from bstats.paths import existing
from bstats.text import read_yaml
from bstats.variables import TABLE, is_users

VARIABLE = "BSTATS_NAMES"

_SWITCHES = {"true": True, "yes": True, "false": False, "no": False}
_EXPECTED = "expected lines such as '253.181: tp', 'QV: q g/kg' or 'O3: {name: o3, units: ppmv}'"


class Name(NamedTuple):
    name: str
    units: str | None = None
    # Only of a new variable:
    meaning: str | None = None
    never_negative: bool = False
    floor: float | None = None


def user_names() -> dict[str, Name]:
    """Keyed by a GRIB code (table.number, or discipline.category.number), or by a name in the file."""
    if not (path := os.environ.get(VARIABLE)):
        return {}
    file = existing(path, f"a YAML file of names in --names or {VARIABLE}")
    return _read(file, file.stat().st_mtime_ns)


def known_names() -> dict[str, Name]:
    """The user's names; and those of the variables that are declared already, as by a B file."""
    declared = {key: Name(row.name, unit) for row in TABLE.values() for key, unit in row.found_as}
    return declared | user_names()


def own_unit(name: str, stated: object) -> str | None:
    """The unit of a field that is not ours, and so is not converted."""
    text = " ".join(str(stated or "").replace("**", "").split())
    return text if is_users(name) and text not in ("", "unknown", "~", "-") else None


@lru_cache(maxsize=1)
def _read(path: Path, changed: int) -> dict[str, Name]:
    entries = read_yaml(path) or {}
    try:
        if not isinstance(entries, dict):
            raise InputError(f"{_EXPECTED}. Correct it.")
        return {key: _entry(key, given) for key, given in entries.items()}
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _entry(key: str, given: object) -> Name:
    if isinstance(given, str) and given.split():
        name, *unit = given.split()
        entry = Name(name, " ".join(unit) or None)
    elif isinstance(given, dict) and isinstance(given.get("name"), str) and given["name"]:
        entry = _declaration(key, given)
    else:
        raise InputError(f"{_EXPECTED}. Correct '{key}'.")
    units.to_si(entry.name, entry.units, key)
    return entry


def _declaration(key: str, given: dict[str, Any]) -> Name:
    for word in given:
        if word not in Name._fields:
            raise InputError(f"'{key}' has the unknown key '{word}'. {nearest(str(word), Name._fields)}")
    if not is_users(given["name"]) and given.keys() - {"name", "units"}:
        raise InputError(f"'{given['name']}' is one of our variables, so '{key}' can state only its units.")
    never_negative = _SWITCHES.get(str(given.get("never_negative", "floor" in given)).lower())
    if never_negative is None:
        raise InputError(f"never_negative of '{key}' takes true or false; got '{given['never_negative']}'.")
    floor = _floor(key, given["floor"]) if "floor" in given else None
    if floor and not never_negative:
        raise InputError(f"'{key}' has a floor, and so must be never_negative. Remove one of the two.")
    unit, meaning = (" ".join(str(given.get(word) or "").split()) or None for word in ("units", "meaning"))
    return Name(given["name"], unit, meaning, never_negative, floor)


def _floor(key: str, given: Any) -> float:
    try:
        floor = float(given)
    except (TypeError, ValueError):
        floor = math.nan
    if not 0 < floor < math.inf:
        raise InputError(f"floor of '{key}' takes a number above 0, such as 1e-6; got '{given}'.")
    return floor
