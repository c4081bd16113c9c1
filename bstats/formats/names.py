"""The user's own names for fields: a YAML file, named by ``BSTATS_NAMES``, that every reader consults."""

import os
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from bstats.errors import InputError
from bstats.formats import units
from bstats.paths import existing
from bstats.text import read_yaml

VARIABLE = "BSTATS_NAMES"


class Name(NamedTuple):
    name: str
    units: str | None


def user_names() -> dict[str, Name]:
    """Keyed by a GRIB code (table.number, or discipline.category.number), or by a name in the file."""
    if not (path := os.environ.get(VARIABLE)):
        return {}
    file = existing(path, f"a YAML file of names in --names or {VARIABLE}")
    return _read(file, file.stat().st_mtime_ns)


@lru_cache(maxsize=1)
def _read(path: Path, changed: int) -> dict[str, Name]:
    entries = read_yaml(path) or {}
    if not isinstance(entries, dict) or not all(isinstance(text, str) and text for text in entries.values()):
        raise InputError(f"{path}: expected lines such as '253.181: tp' or 'QV: q g/kg'. Correct it.")
    names = {key: Name(text.split()[0], " ".join(text.split()[1:]) or None) for key, text in entries.items()}
    for key, (name, unit) in names.items():
        try:
            units.to_si(name, unit, key)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    return names
