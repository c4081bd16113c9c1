"""Sorting fields into forecasts: by time, and then by member number, family or file."""

import re
from collections.abc import Callable, Container, Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.forecasts.catalogue.forecast import Forecast, grouped, paths_of
from bstats.formats import archives
from bstats.formats.fields import NEGATIVE, SURFACE, Field, Key, Kind, describe
from bstats.formats.names import user_names
from bstats.messages import log
from bstats.variables import TABLE, is_optional

Pair = tuple[Field, Field]
Member = tuple[int | str, list[Field]]  # its label, and its fields


def assemble(fields: list[Field]) -> tuple[list[Forecast], list[str]]:
    """The forecasts in order of time, and the faults of those that could not be made."""
    timeless, dated = _timeless(fields)
    times = grouped(dated, lambda item: (item.valid, item.lead))
    ground, forecasts, faults = _ground(fields), [], []
    for valid, lead in sorted(times, key=lambda time: (time[0] or datetime.min, time[1] or timedelta.min)):
        shared, members = _members(times[valid, lead])
        for label, own in members:
            kept, copies = _merged(own)
            forecast = Forecast(
                valid, lead, label, {f.key: f for f in timeless + shared} | kept, (*copies, *ground)
            )
            if len(kept) < len(own) and (clash := _clash(own)):
                faults.append(_clash_message(*clash, forecast))
            else:
                forecasts.append(forecast)
    if any(isinstance(f.member, str) and f.member.startswith("file") and _is_numbered(f) for f in forecasts):
        log.warning("Files of one time all carry the same member number, so members are told apart by file.")
    return forecasts, faults


def _timeless(fields: list[Field]) -> tuple[list[Field], list[Field]]:
    """Fields with no time among others that have one, which belong to every forecast; and the rest."""
    timeless = [item for item in fields if item.valid is None]
    if len(timeless) in (0, len(fields)):
        return [], fields
    if aloft := [item for item in timeless if item.kind.aloft]:
        log.warning("Not used as members, as they state no time and others do: %s.", paths_of(aloft))
    return [item for item in timeless if not item.kind.aloft], [item for item in fields if item.valid]


def _is_numbered(forecast: Forecast) -> bool:
    return next(reversed(forecast.fields.values())).member is not None


def _ground(fields: list[Field]) -> list[Field]:
    """The fields of orography and the like, which centres write at one time only.

    ECMWF's is on hybrid level 1.
    """
    names = {row.name for row in TABLE.values() if row.constant}
    found = {(item.key, id(item.kind.grid)): item for item in fields if item.kind.name in names}.values()
    deep = {item.kind.name for item in found if item.key[1:] == ("hybrid", 2)}
    flat = [f for f in found if f.key[1] == SURFACE or (f.key[1:] == ("hybrid", 1) and f.key[0] not in deep)]
    return list({(item.key, item.kind.grid): item for item in flat}.values())


def _members(fields: list[Field]) -> tuple[list[Field], list[Member]]:
    """Split the fields of one time into those that belong to every member, and each member's own."""
    by_number = grouped(fields, lambda item: item.member)
    shared = []
    if len(by_number) > 1 and not any(item.kind.aloft for item in by_number.get(None, [])):
        shared = by_number.pop(None, [])
    members: list[Member] = []
    for number in sorted(by_number, key=lambda number: -1 if number is None else number):
        group = by_number[number]
        if _clash(group) is None:
            members.append(("file 1" if number is None else number, group))
        elif number is not None and (families := _families(number, group)):
            members += families
        elif number is None or len(by_number) == 1:
            members += _by_file(number, group)
        else:
            members.append((number, group))
    return shared, members


def _families(number: int, fields: list[Field]) -> list[Member]:
    """Tell apart the members that share a number: -1 and +1, two controls, or those of two models."""
    families = grouped(fields, lambda item: item.kind.family)
    if any(map(_clash, families.values())):
        return []
    members: dict[int | str, list[Field]] = {}
    for family in sorted(families):
        label = -number if family.startswith(NEGATIVE) else number
        members[f"{number} ({family})" if label in members else label] = families[family]
    return list(members.items())


def _by_file(number: int | None, fields: list[Field]) -> list[Member]:
    """Tell members apart by file; or, if each is in several files, by folder or by the digits in names."""
    files = grouped(fields, lambda item: item.source.path)
    kinds = grouped(_parts(files), lambda part: any(item.kind.aloft for item in part))
    parts = kinds.get(True) or kinds[False]
    if len(kinds) == 2:
        lone = paths_of(item for part in kinds[False] for item in part)
        log.warning("Not used as members, as they hold no upper-air field: %s.", lone)
    if len(parts) == 1 and number is not None:
        return [(number, parts[0])]
    return [(f"file {place}", part) for place, part in enumerate(parts, 1)]


def _parts(files: dict[str, list[Field]]) -> list[list[Field]]:
    """The fewest groups of files in which no field clashes."""
    contents = {frozenset(item.key for item in items) for items in files.values()}
    rules = _rules() if len(contents) > 1 else ()
    for groups in sorted((list(grouped(sorted(files), rule).values()) for rule in rules), key=len):
        parts = [[item for path in paths for item in files[path]] for paths in groups]
        if not any(map(_clash, parts)):
            return parts
    return [files[path] for path in sorted(files)]


def _rules() -> Iterator[Callable[[str], object]]:
    """Ways in which the files of one member may be named alike."""
    yield lambda path: Path(path).parent
    yield lambda path: archives.outer(path).parent
    yield lambda path: tuple(re.findall(r"\d+", str(Path(path).with_suffix(""))))
    yield lambda path: tuple(re.findall(r"(?:mbr|mem|member|ens|\b[me]|_[me])_?(\d+)", path.lower()))


def _merged(fields: list[Field]) -> tuple[dict[Key, Field], list[Field]]:
    """One field for each key, and the other copies of the state's. Of amounts, the shortest period serves."""
    kept = {item.key: item for item in fields}
    if len(kept) == len(fields):
        return kept, []
    for item in fields:
        ours, theirs = item.kind.accumulation, kept[item.key].kind.accumulation
        if ours and theirs and ours < theirs:
            kept[item.key] = item
    return kept, [item for item in fields if kept[item.key] is not item and _may_be_used(item.kind)]


def _may_be_used(kind: Kind) -> bool:
    return kind.of_state or is_optional(kind.name) or any(kind.name == n.name for n in user_names().values())


def rival(forecast: Forecast, names: Container[str]) -> str | None:
    """The fault, in words, if two different fields claim to be one of these variables."""
    for spare in forecast.spares:
        if spare.kind.name in names and not _agree(kept := forecast.fields[spare.key], spare):
            return (
                f"{paths_of([kept, spare])}: two different fields are {describe(spare.key)}. Remove one, or "
                "give it another name in the names file."
            )
    return None


def _clash(fields: list[Field]) -> Pair | None:
    """Two fields that claim to be the same one. Two products of a member may share some, if they agree."""
    if len({item.kind.key for item in fields}) == len(fields):
        return None
    state = [item for item in fields if item.kind.of_state]
    seen: dict[Key, Field] = {}
    pairs = [(seen.setdefault(item.key, item), item) for item in state or fields]
    pairs = [(a, b) for a, b in pairs if a is not b and (state or a.source.path != b.source.path)]
    telling = {key for key, item in seen.items() if item.kind.aloft} or seen.keys()
    if pairs and telling <= {a.key for a, _ in pairs}:
        return pairs[0]
    samples = {(b.kind.name, b.source.path): (a, b) for a, b in pairs}.values()
    return next((pair for pair in samples if not _agree(*pair)), None)


def _agree(first: Field, second: Field) -> bool:
    """Whether two fields are equal to the precision of their packing, or are the surface of two grids."""
    if not first.kind.aloft and str(first.kind.grid) != str(second.kind.grid):
        return True
    try:
        a, b = first.source.read(), second.source.read()
    except InputError:
        return False
    if a.shape != b.shape:
        return False
    known = np.isfinite(a + b)
    return bool((np.abs(a - b)[known] <= 1.01 * max(_quantum(a[known]), _quantum(b[known]))).all())


def _quantum(values: Array) -> float:
    steps = np.diff(np.unique(values))
    return max(float(steps.min()) if steps.size else 0.0, 2.0**-23 * float(np.abs(values).max(initial=0)))


def _clash_message(first: Field, second: Field, forecast: Forecast) -> str:
    what = f"{describe(first.key)} for {forecast.when}"
    what += f", member {first.member}" if first.member is not None else ""
    advice = "Remove the copy, or a mean or spread under a member's number; or give each its own number."
    if first.source.path == second.source.path:
        return f"{first.source.path}: holds {what} twice. {advice}"
    return f"{first.source.path} and {second.source.path}: both hold {what}. {advice}"
