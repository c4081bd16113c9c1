"""The data that recipes name: the sample that ships with bstats, and public sets."""

import filecmp
import shutil
from pathlib import Path

from bstats.errors import InputError, require_choice
from bstats.forecasts import datasets
from bstats.messages import log
from bstats.paths import PathLike, atomic, files_within, output_folder, shipped

SAMPLE = "storm"


def files_of(reference: str) -> list[Path]:
    """The files or folders of a data set, or of the part of it that is named as ``set/part``."""
    name, _, part = reference.partition("/")
    require_choice("data set", name, dict.fromkeys([SAMPLE, *(entry.name for entry in datasets.registry())]))
    if name != SAMPLE:
        return datasets.fetch(datasets.find(reference))
    folder = shipped("data") / SAMPLE
    if part:
        parts = [path.relative_to(folder).as_posix() for path in sorted(folder.rglob("*"))]
        require_choice(f"part of {name}", part.rstrip("/"), parts)
    return [folder / part]


def sample(output: PathLike = SAMPLE) -> Path:
    """Copy the sample, 16 WRF forecasts of one storm with seeded errors, into a folder and return that."""
    source, folder = shipped("data") / SAMPLE, output_folder(output)
    copies = {path: folder / path.relative_to(source) for path in files_within(source)}
    for path, copy in copies.items():
        if copy.exists() and not filecmp.cmp(path, copy, shallow=False):
            raise InputError(f"{copy}: is there already, and is not the sample's. Choose another folder.")
    for path, copy in copies.items():
        with atomic(copy) as partial:
            shutil.copyfile(path, partial)
    log.info("Wrote %d WRF forecasts of one storm, whose errors are seeded, in %s", len(copies), folder)
    return folder
