"""What a format does: recognise a file, list its fields, and write a changed copy.

A field is read by its own :class:`~bstats.formats.fields.Source`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.formats.fields import SURFACE, Field, Key
from bstats.formats.handles import Store
from bstats.geometry.levels import Levels
from bstats.paths import PathLike
from bstats.variables import is_surface


@dataclass(frozen=True)
class Entry:
    """One input, opened far enough to be recognised."""

    path: str  # or the label of a dataset in memory
    head: bytes = b""  # the first bytes of a file
    store: Store | None = None  # of NetCDF, Zarr and xarray


@dataclass(frozen=True)
class Change:
    """New values for some fields of one forecast. Arrays are as ``Source.read`` gives them."""

    fields: Mapping[Key, Field]  # all that the forecast has
    new: Mapping[Key, Callable[[], Array]]  # makes the values, on the file's whole grid
    levels: Levels
    member: int | None = None  # if given, write this forecast alone, under this number

    @property
    def paths(self) -> list[str]:
        return sorted({item.source.path for item in self.fields.values()})

    def keys(self, name: str) -> list[Key]:
        """A variable's fields, top first."""
        if is_surface(name):
            return [(name, SURFACE, 0.0)]
        return [(name, self.levels.kind, value) for value in self.levels.values]

    def increment(self, name: str) -> Array:
        """New less old values over (level, y, x), top first; zero where nothing changes."""
        planes = []
        for key in self.keys(name):
            old = self.fields[key].source.read()
            planes.append(np.nan_to_num(self.new[key]() - old) if key in self.new else np.zeros_like(old))
        return np.stack(planes)


class Format(ABC):
    """An instance serves one scan, and may remember what its files share.

    All formats are loaded for every scan, so a heavy library is imported inside the method that needs it.
    """

    title: ClassVar[str]  # its sources carry this as their ``format``
    suffixes: ClassVar[tuple[str, ...]] = ()  # of outputs that ask for this format; the first is usual
    kept: ClassVar[bool] = False  # whether results are written in it without being asked

    @abstractmethod
    def recognises(self, entry: Entry) -> bool: ...

    @abstractmethod
    def fields(self, entry: Entry) -> list[Field]:
        """Every horizontal field, from the headers. An :class:`InputError` leaves the file's name out."""

    def rewrite(self, change: Change, output: PathLike) -> None:
        """Write a copy of the forecast's files, with the new fields in place and all else untouched."""
        raise InputError(f"{output}: {self.title} cannot be written. Name the output *.nc.")

    @classmethod
    def is_named_by(cls, output: PathLike) -> bool:
        return Path(output).suffix.lower() in cls.suffixes
