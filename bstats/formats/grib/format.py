"""GRIB as a format. ecCodes is loaded with the first such file."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, cast

from bstats.formats.fields import Field
from bstats.formats.grib.frames import START
from bstats.formats.interface import Change, Entry, Format
from bstats.paths import PathLike

if TYPE_CHECKING:
    from bstats.formats.grib.read import GribIndex, GribSource


class Grib(Format):
    title = "GRIB"
    suffixes = (".grib", ".grb", ".grib1", ".grib2", ".grb1", ".grb2")
    kept = True

    @cached_property
    def _index(self) -> GribIndex:
        from bstats.formats.grib.read import GribIndex

        return GribIndex()

    def recognises(self, entry: Entry) -> bool:
        return START.search(entry.head) is not None

    def fields(self, entry: Entry) -> list[Field]:
        return self._index.fields(entry.path)

    @staticmethod
    def edition(item: Field) -> int:
        """The edition of a field's message, which its eighth octet holds."""
        return cast("GribSource", item.source).message()[7]

    def rewrite(self, change: Change, output: PathLike) -> None:
        from bstats.formats.grib.write import rewrite

        rewrite(change, output)
