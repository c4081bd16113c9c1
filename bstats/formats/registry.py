"""The list of formats, and finding the one that an input is in."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from bstats.errors import InputError
from bstats.formats import handles
from bstats.formats.cf.format import Cf
from bstats.formats.fa.format import Fa
from bstats.formats.fields import Field
from bstats.formats.grib.format import Grib
from bstats.formats.interface import Entry, Format
from bstats.formats.wrf.format import Wrf
from bstats.lazy import Labelled, xr

FORMATS: tuple[type[Format], ...] = (Wrf, Cf, Grib, Fa)  # the first that recognises an input takes it

HEAD = 4096  # bytes


def format_of(fields: Iterable[Field]) -> Format | None:
    """The format that all these fields are in, if there is one."""
    titles = {item.source.format for item in fields}
    return next((known() for known in FORMATS if titles == {known.title}), None)


class Reader:
    """Lists the fields of one input after another."""

    def __init__(self) -> None:
        self._formats = [known() for known in FORMATS]

    def fields(self, label: str, source: Path | Labelled) -> list[Field] | None:
        """None for a result of our own that is no forecast."""
        with _opened(label, source) as entry:
            if entry.store and entry.store.attrs.get("bstats_file", "state") != "state" and entry.store.path:
                return None
            for candidate in self._formats:
                if candidate.recognises(entry):
                    return candidate.fields(entry)
        raise _unknown(entry.head)


@contextmanager
def _opened(label: str, source: Path | Labelled) -> Iterator[Entry]:
    if not isinstance(source, Path):
        if isinstance(source, xr.DataArray):
            source = source.to_dataset(name=source.name or "unnamed")
        yield Entry(label, store=handles.Store(source))
        return
    head = b"" if source.is_dir() else _head(source)
    if source.is_dir() or head.startswith(handles.MAGIC):
        with handles.open_file(source) as store:
            yield Entry(label, head, store)
    else:
        yield Entry(label, head)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        head = file.read(HEAD)
    if not head:
        raise InputError("is empty (0 bytes). Copy or write the file again.")
    return head


def _unknown(head: bytes) -> InputError:
    if b"BUFR" in head[:64]:
        return InputError("holds BUFR observations, not forecasts. Give it to --obs.")
    if head.startswith((b"\x1f\x8b", b"BZh", b"PK\x03\x04", b"\xfd7zXZ")) or head[257:262] == b"ustar":
        return InputError("is compressed or an archive. Unpack it first.")
    return InputError(
        f"is neither GRIB nor NetCDF: it begins with {head[:12]!r}. Give GRIB, NetCDF, Zarr or FA "
        "forecasts; other programs' B files go to bstats convert."
    )
