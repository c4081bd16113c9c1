"""A catalogue of the fields in the inputs, sorted into forecasts. Only headers are read."""

from __future__ import annotations

import os
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import TypeGuard, TypeVar, cast

from bstats.errors import InputError, listing
from bstats.formats.fields import LEVEL_TYPES, Field, Key, describe
from bstats.formats.names import user_names
from bstats.formats.registry import Reader
from bstats.lazy import Labelled, xr
from bstats.messages import log
from bstats.paths import PathLike, expand
from bstats.variables import STATE, is_surface, state_name

T = TypeVar("T")
H = TypeVar("H", bound=Hashable)


@dataclass(eq=False)
class Forecast:
    """The fields of one member at one time."""

    valid: datetime | None
    lead: timedelta | None
    member: int | str  # its number, or its place among the files of that time
    fields: dict[Key, Field]

    @property
    def paths(self) -> list[str]:
        return sorted({item.source.path for item in self.fields.values()})

    @property
    def start(self) -> datetime | None:
        return None if self.valid is None or self.lead is None else self.valid - self.lead

    @property
    def synthetic(self) -> bool:
        return any(item.kind.synthetic for item in self.fields.values())

    @property
    def when(self) -> str:
        if self.valid is None:
            return "no stated time"
        if self.lead is None:
            return f"{self.valid:%Y-%m-%d %H:%M}"
        return f"{self.valid - self.lead:%Y-%m-%d %H:%M} +{hours(self.lead):g} h"

    def __str__(self) -> str:
        member = f"member {self.member}, " if isinstance(self.member, int) else ""
        return f"{listing(self.paths, 3)} ({member}{self.when})"


@dataclass
class Catalogue:
    forecasts: list[Forecast] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    skip_bad: bool = False
    faulty: bool = False  # whether a fault stopped the work

    def reject(self, faults: list[str]) -> None:
        """Stop at faulty input or, with ``skip_bad``, warn that it is left out."""
        if faults and not self.skip_bad:
            self.faulty = True
            more = [f"... and {len(faults) - 5} more."] if len(faults) > 5 else []
            advice = ["(--skip-bad leaves out what is faulty and goes on.)"] if len(self.files) > 1 else []
            raise InputError("\n".join(faults[:5] + more + advice))
        for fault in faults:
            log.warning("Left out: %s", fault)


Input = PathLike | Labelled | Catalogue
Inputs = Input | Iterable[Input]


def hours(lead: timedelta) -> float:
    return lead / timedelta(hours=1)


def grouped(items: Iterable[T], key: Callable[[T], H]) -> dict[H, list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def _is_labelled(item: object) -> TypeGuard[Labelled]:
    return "xarray" in sys.modules and isinstance(item, xr.Dataset | xr.DataArray)


def as_list(inputs: Inputs) -> list[Input]:
    if isinstance(inputs, str | os.PathLike | Catalogue) or _is_labelled(inputs):
        return [inputs]
    return list(cast(Iterable[Input], inputs))


def scan(inputs: Inputs, skip_bad: bool = False) -> Catalogue:
    """Index files, folders, globs and xarray objects."""
    given = as_list(inputs)
    if not given:
        raise InputError("No input was given. Name a file, a folder or a glob.")
    if isinstance(given[0], Catalogue):  # forecasts that are already indexed
        return replace(given[0], skip_bad=skip_bad)
    user_names()  # a fault in that file is not any input's
    catalogue = Catalogue(skip_bad=skip_bad)
    objects = [item for item in given if _is_labelled(item)]
    paths = expand(item for item in given if isinstance(item, str | os.PathLike))
    fields, faults, reader = [], [], Reader()
    sources: list[tuple[str, Path | Labelled]] = [(str(path), path) for path in paths]
    sources += [(f"<dataset {number}>", item) for number, item in enumerate(objects, 1)]
    for label, source in sources:
        try:
            found = reader.fields(label, source)
            if found is None:
                log.info("%s is a result of bstats, not a forecast, and is left out.", label)
                continue
            if not found:
                raise InputError("holds no field on a horizontal grid. Give GRIB or CF NetCDF forecasts.")
            fields += found
        except (InputError, PermissionError) as error:
            faults.append(f"{label}: {error}")
        if isinstance(source, Path):
            catalogue.files.append(source)
    catalogue.reject(faults)
    catalogue.forecasts = _forecasts(fields, catalogue)
    if not catalogue.forecasts:
        raise InputError(
            f"{listing(label for label, _ in sources)}: no usable forecast. Give forecast files."
        )
    return catalogue


def _is_state(item: Field) -> bool:
    kind = item.kind
    return state_name(kind.name) in STATE and (kind.level_type in LEVEL_TYPES or is_surface(kind.name))


def _clash(fields: list[Field]) -> tuple[Field, Field] | None:
    """Two fields that claim to be the same one."""
    seen: dict[Key, Field] = {}
    for item in [item for item in fields if _is_state(item)] or fields:
        first = seen.setdefault(item.key, item)
        if first is not item and (_is_state(item) or first.source.path != item.source.path):
            return first, item
    return None


def _forecasts(fields: list[Field], catalogue: Catalogue) -> list[Forecast]:
    timed = any(item.valid is not None for item in fields)
    constant = [item for item in fields if timed and item.valid is None]  # orography and the like
    by_time = grouped((item for item in fields if item.valid or not timed), lambda f: (f.valid, f.lead))
    forecasts, faults, renumbered = [], [], False
    for valid, lead in sorted(by_time, key=lambda time: (time[0] or datetime.min, time[1] or timedelta.min)):
        by_number = grouped(by_time[valid, lead], lambda item: item.member)
        shared = by_number.get(None, [])
        if len(by_number) > 1 and not any(_is_state(f) and f.kind.level_type in LEVEL_TYPES for f in shared):
            by_number.pop(None, None)  # these have no member dimension, and belong to every member
        else:
            shared = []
        for number in sorted(by_number, key=lambda number: -1 if number is None else number):
            group = by_number[number]
            parts = _split(group) if number is None or len(by_number) == 1 else [group]
            renumbered |= len(parts) > 1 and number is not None
            for place, part in enumerate(parts, 1):
                member = number if number is not None and len(parts) == 1 else f"file {place}"
                forecast = Forecast(valid, lead, member, {f.key: f for f in constant + shared + part})
                if clash := _clash(part):
                    faults.append(_clash_message(*clash, forecast))
                else:
                    forecasts.append(forecast)
    if renumbered:
        log.warning("Files of one time all carry the same member number, so members are told apart by file.")
    catalogue.reject(faults)
    return forecasts


def _clash_message(first: Field, second: Field, forecast: Forecast) -> str:
    what = f"{describe(first.key)} for {forecast.when}"
    what += f", member {first.member}" if first.member is not None else ""
    if first.source.path == second.source.path:
        return (
            f"{first.source.path}: holds {what} twice. Remove the copy, or give each member its own number."
        )
    return (
        f"{first.source.path} and {second.source.path}: both hold {what}. "
        "Remove the copy, or give each member its own number."
    )


def _split(fields: list[Field]) -> list[list[Field]]:
    """Tell members apart by file; or, if each is in several files, by folder or by the digits in names."""
    if _clash(fields) is None:
        return [fields]
    by_file = grouped(fields, lambda item: item.source.path)
    holders = Counter(key for items in by_file.values() for key in {item.key for item in items})
    rules: list[Callable[[str], str]] = [
        lambda path: str(Path(path).parent),
        lambda path: " ".join(re.findall(r"\d+", str(Path(path).with_suffix("")))),
    ]
    for rule in rules if max(holders.values()) < len(by_file) else []:
        groups = grouped(sorted(by_file), rule).values()
        parts = [[item for path in paths for item in by_file[path]] for paths in groups]
        if not any(map(_clash, parts)):
            return parts
    return [by_file[path] for path in sorted(by_file)]
