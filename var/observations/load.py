"""All the observations that are given, as one table with errors."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from bstats.errors import InputError, listing
from bstats.messages import log
from bstats.paths import PathLike, existing, expand_quietly
from var.observations.error_table import read_errors, require_errors, tabulated_errors
from var.observations.formats.registry import format_of
from var.observations.formats.reports import Reading
from var.observations.formats.table import read_table
from var.observations.rows import FIRST_COLUMNS, SOURCE, completed
from var.observations.settings import ObservationSettings

Source: TypeAlias = PathLike | pd.DataFrame
Observations: TypeAlias = Source | Sequence[Source | Mapping[str, Any]]

_USUAL = ObservationSettings()
_COMPANIONS = {".html", ".idx", ".json", ".log", ".md", ".md5", ".pdf", ".png", ".py", ".rst", ".sh"}
_COMPANIONS |= {".sha256", ".yaml", ".yml"}
_COMPANION_STARTS = (
    ".",
    "~$",
    "readme",
    "license",
    "licence",
    "thumbs.db",
    "desktop.ini",
    "md5sum",
    "sha256",
)


def _files(given: PathLike) -> list[PathLike]:
    """Of a folder or glob, less those that their names show to be something else."""
    if Path(given).expanduser().is_file() or not (found := expand_quietly([given])):
        return [given]
    others = [
        p for p in found if p.suffix.lower() in _COMPANIONS or p.name.lower().startswith(_COMPANION_STARTS)
    ]
    if len(others) == len(found):
        raise InputError(f"{given}: holds only {listing(p.name for p in others)}. Give observation files.")
    if others:
        log.info("Not observations, by their names, and left out: %s", listing(others))
    return [path for path in found if path not in others]


def as_sources(obs: Observations) -> list[Source]:
    """Folders and globs become files. Mappings, such as a recipe gives, are the rows of one table.

    An analysis stands for its feedback.
    """
    items = list(obs) if isinstance(obs, Iterable) and not isinstance(obs, str | pd.DataFrame) else [obs]
    items = [item if isinstance(item, pd.DataFrame) else getattr(item, "feedback", item) for item in items]
    sources: list[Source] = []
    rows = []
    for item in items:
        if isinstance(item, Mapping):
            rows.append(item)
        elif isinstance(item, pd.DataFrame):
            sources.append(item)
        else:
            sources += _files(item)
    return [*sources, pd.DataFrame(rows)] if rows else sources


def _read(source: Source, for_scores: bool, settings: ObservationSettings) -> tuple[pd.DataFrame, str]:
    """The table, and the words that name one of its rows if its index follows them."""
    if isinstance(source, pd.DataFrame):
        return read_table(source), "the observation table, row"
    path = existing(source, "an observation file")
    if (own := format_of(path)) is None:
        return read_table(path), f"{source}, line"
    reading = Reading(path, settings.superob, for_scores, settings.radar_site)
    return own.table(reading), f"{source}, observation"


def load(
    obs: Observations,
    settings: ObservationSettings = _USUAL,
    for_scores: bool = False,
) -> pd.DataFrame:
    """In input order. ``for_scores``, errors may be lacking, and reports give their geopotential too."""
    defaults, tables = read_errors(settings.errors), []
    for source in as_sources(obs) or [pd.DataFrame(columns=FIRST_COLUMNS)]:
        table, where = _read(source, for_scores, settings)
        table = completed(table)
        table["error"] = tabulated_errors(table, defaults)
        if not for_scores:
            require_errors(table, defaults, where)
        tables.append(table.assign(**{SOURCE: where.rpartition(",")[0]}))
    table = pd.concat(tables, ignore_index=True)
    return table.fillna({"type": ""}) if "type" in table else table
