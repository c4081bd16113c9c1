"""Reading the headers of all that was given, and telling faulty forecasts from files that are none."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from bstats.errors import InputError, listing
from bstats.formats import archives
from bstats.formats.fields import Field, NotAForecast
from bstats.formats.registry import Archive, Reader, Unrecognised, claims_a_format
from bstats.lazy import Labelled
from bstats.messages import log
from bstats.paths import is_companion


@dataclass
class Headers:
    _reader: Reader
    fields: list[Field] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    _read: list[Path] = field(default_factory=list)
    _strangers: dict[Path, Unrecognised] = field(default_factory=dict)
    _others: dict[Path, str] = field(default_factory=dict)  # files that say what else they are

    def add_dataset(self, label: str, dataset: Labelled) -> None:
        try:
            self.fields += self._reader.fields(label, dataset)
        except InputError as error:
            self.faults.append(f"{label}: {error}")

    def add_files(self, paths: list[Path], depth: int = 0) -> None:
        present = set(paths)
        for path in paths:
            try:
                self._add_file(path, depth, present)
            except NotAForecast as what:
                self._others[path] = str(what)
            except Unrecognised as error:
                self._strangers[path] = error
            except (InputError, PermissionError) as error:
                self.faults.append(f"{path}: {error}")

    def _add_file(self, path: Path, depth: int, beside: set[Path]) -> None:
        try:
            self.fields += self._reader.fields(str(absolute := path.absolute()), absolute)
            self._read.append(path)
        except Archive:
            if path.suffix and path.with_suffix("") in beside:
                raise NotAForecast("a packed copy of the file beside it") from None
            if depth == archives.DEEPEST:
                raise InputError("lies in too many archives within archives. Unpack it first.") from None
            if not (inside := archives.contents(path)):
                raise Unrecognised("is an archive that holds no file. Copy it again.") from None
            self.add_files([file for file in inside if not is_companion(file)], depth + 1)

    def settle(self, named: Collection[Path]) -> set[Path]:
        """Refuse a file of no known format if it should have been a forecast, and else leave it out.

        ``named`` are the files that the user gave by name. Returns those that are left out.
        """
        series = {_pattern(part) for path in self._read for part in path.parts[-2:]}
        notes: list[Path] = []
        doubts: list[Path] = []
        for path, error in self._strangers.items():
            if not self.fields or _should_be_forecast(path, error, series, path in named):
                self.faults.append(f"{path}: {error}")
            else:
                (notes if error.harmless or is_companion(path) else doubts).append(path)
        if notes:
            log.info("Not forecasts, and left out: %s", listing(notes))
        if doubts:
            log.warning("Not in a format of forecasts, and left out: %s", listing(doubts))
        for what in dict.fromkeys(self._others.values()):
            paths = listing([path for path, its in self._others.items() if its == what], 4)
            if self.fields:
                log.info("Left out, as %s: %s", what, paths)
            else:
                self.faults.append(
                    f"{paths}: is {what}, so there is no usable forecast. Give forecast files."
                )
        return {*notes, *doubts, *self._others}


def _pattern(name: str) -> str:
    return re.sub(r"\d+", "#", name)


def _is_alike(first: str, second: str) -> bool:
    """Whether two names differ in one letter of five at most, as a control's and a member's may."""
    return len(first) == len(second) and 5 * sum(a != b for a, b in zip(first, second, strict=True)) <= len(
        first
    )


def _should_be_forecast(path: Path, error: Unrecognised, series: set[str], named: bool) -> bool:
    if is_companion(path):
        return False
    if any(_is_alike(_pattern(path.name), pattern) for pattern in series):
        return True
    return (claims_a_format(path) and not error.sound) or (named and not error.harmless)
