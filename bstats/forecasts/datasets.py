"""Public data sets: found under ``BSTATS_DATA``, or downloaded once and checked."""

import csv
import os
from pathlib import Path
from typing import NamedTuple

from bstats.errors import InputError, require_choice
from bstats.messages import log
from bstats.paths import shipped


class Entry(NamedTuple):
    name: str
    file: str  # its place under BSTATS_DATA and in the cache
    sha256: str
    url: str
    credit: str


def registry() -> list[Entry]:
    with (shipped("data") / "datasets.tsv").open(encoding="utf-8", newline="") as file:
        return [Entry(**row) for row in csv.DictReader(file, delimiter="\t")]


def find(reference: str) -> list[Entry]:
    """The files of a data set; or one of them, named as ``set/file``."""
    name, _, file = reference.partition("/")
    every = registry()
    require_choice("data set", name, dict.fromkeys(entry.name for entry in every))
    entries = {Path(entry.file).name: entry for entry in every if entry.name == name}
    if file:
        require_choice(f"file of {name}", file, entries)
    return [entries[file]] if file else list(entries.values())


def fetch(entries: list[Entry]) -> list[Path]:
    log.info("Data: %s", entries[0].credit)
    return [_fetch(entry) for entry in entries]


def _fetch(entry: Entry) -> Path:
    import pooch

    if (folder := os.environ.get("BSTATS_DATA")) and (local := Path(folder, entry.file)).is_file():
        if pooch.file_hash(str(local)) != entry.sha256:
            raise InputError(f"{local}: its checksum is not that of {entry.name}. Replace it.")
        return local
    if not entry.url:
        raise InputError(
            f"{entry.file}: is not offered for download. Put it under the folder BSTATS_DATA; see "
            "data/README.md."
        )
    target = pooch.os_cache("bstats") / entry.file
    try:
        return Path(pooch.retrieve(entry.url, entry.sha256, target.name, target.parent))
    except (OSError, ValueError) as error:
        raise InputError(
            f"{entry.file}: could not be downloaded ({type(error).__name__}). Fetch it from {entry.url} "
            f"into a folder as {entry.file}, and set BSTATS_DATA to that folder."
        ) from None
