"""What a format does: recognise a file, list its fields, and write a changed copy.

A field is read by its own :class:`~bstats.formats.fields.Source`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.formats.fields import Field, Key
from bstats.formats.handles import Store
from bstats.paths import PathLike, check_outputs
from bstats.variables import STATE, state_name


@dataclass(frozen=True)
class Entry:
    """One input, opened far enough to be recognised."""

    path: str  # or the label of a dataset in memory
    head: bytes = b""  # the first bytes of a file
    store: Store | None = None  # of NetCDF, Zarr and xarray


def state_files(fields: Mapping[Key, Field], more: Container[str] = ()) -> list[str]:
    """The files that hold a forecast's default state, and ``more`` variables."""
    wanted = (item for (name, _, _), item in fields.items() if state_name(name) in STATE or name in more)
    return sorted({item.source.path for item in wanted})


@dataclass(frozen=True)
class Change:
    """New values for some fields of one forecast. Arrays are as ``Source.read`` gives them."""

    fields: Mapping[Key, Field]  # all that the forecast has
    new: Mapping[Key, Callable[[], Array]]  # makes the values, on the file's whole grid
    member: int | None = None  # if given, write this forecast alone, under this number
    copies: tuple[Field, ...] = ()  # where a second product holds one of the new fields too
    each: Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]] = (
        map  # may share work between threads
    )

    @property
    def paths(self) -> list[str]:
        return sorted({item.source.path for item in self.fields.values()})

    def by_file(self, output: PathLike) -> Iterator[tuple["Change", Path]]:
        """Each file's share, and its copy: ``output``, which is a folder if the state is in several files."""
        paths = state_files(self.fields, {key[0] for key in self.new})
        target = Path(output).expanduser()
        targets = [target / Path(path).name for path in paths] if len(paths) > 1 else [target]
        if any(target.resolve().is_relative_to(Path(path).resolve()) for path in paths):
            raise InputError(f"{output}: lies inside an input. Choose another name for the output.")
        check_outputs(targets, paths)
        for path, copy in zip(paths, targets, strict=True):
            fields = {key: item for key, item in self.fields.items() if item.source.path == path}
            new = {key: values for key, values in self.new.items() if key in fields}
            yield replace(self, fields=fields, new=new), copy


class Format(ABC):
    """An instance serves one scan, and may remember what its files share.

    All formats are loaded for every scan, so a heavy library is imported inside the method that needs it.
    """

    title: ClassVar[str]  # its sources carry this as their ``format``
    suffixes: ClassVar[tuple[str, ...]] = ()  # of outputs that ask for this format; the first is usual
    kept: ClassVar[bool] = False  # whether results are written in it without being asked
    starts_model: ClassVar[bool] = False  # whether a model needs its analysis in it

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
