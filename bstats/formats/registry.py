"""The list of formats, and finding the one that an input is in."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bstats.errors import InputError
from bstats.formats import archives, handles, missing
from bstats.formats.cf.format import Cf
from bstats.formats.fa.format import Fa
from bstats.formats.fields import Field, NotAForecast
from bstats.formats.grib.format import Grib
from bstats.formats.interface import Entry, Format
from bstats.formats.wrf.format import Wrf
from bstats.lazy import Labelled, xr

FORMATS: tuple[type[Format], ...] = (Wrf, Cf, Grib, Fa)  # the first that recognises an input takes it

HEAD = 4096  # bytes


class Archive(Exception):
    """The input is compressed, or holds other files."""


class Unrecognised(InputError):
    """No format finds a forecast in it. That may or may not be a fault."""

    def __init__(self, message: str, harmless: bool = False, sound: bool = False) -> None:
        super().__init__(message)
        self.harmless = harmless  # plain text, as a log or a namelist is
        self.sound = sound  # a whole file of a known format, with other content


def claims_a_format(path: Path) -> bool:
    return any(known.is_named_by(path) for known in FORMATS)


def format_of(fields: Iterable[Field]) -> Format | None:
    """The format that all these fields are in, if there is one."""
    titles = {item.source.format for item in fields}
    return next((known() for known in FORMATS if titles == {known.title}), None)


class Reader:
    """Lists the fields of one input after another."""

    def __init__(self) -> None:
        self._formats = [known() for known in FORMATS]

    def fields(self, label: str, source: Path | Labelled) -> list[Field]:
        with _opened(label, source) as entry:
            if entry.store and entry.store.path and entry.store.attrs.get("bstats_file", "state") != "state":
                raise NotAForecast("a result of bstats")
            known = next((candidate for candidate in self._formats if candidate.recognises(entry)), None)
            if known is None:
                raise _unknown(entry.head)
            if fields := known.fields(entry):
                return fields
        raise Unrecognised(
            "holds no field on a horizontal grid. Give GRIB or CF NetCDF forecasts.", sound=True
        )


@contextmanager
def _opened(label: str, source: Path | Labelled) -> Iterator[Entry]:
    if not isinstance(source, Path):
        if isinstance(source, xr.DataArray):
            source = source.to_dataset(name=source.name or "unnamed")
        yield Entry(label, store=handles.Store(_decoded(source)))
        return
    head = _head(source)
    if archives.is_archive(head):
        raise Archive
    if not head or head.startswith(handles.MAGIC):
        with handles.open_file(source) as store:
            yield Entry(label, head, store)
    else:
        yield Entry(label, head)


def _decoded(dataset: xr.Dataset) -> xr.Dataset:
    """One that was opened without decoding still has its packing and time units as attributes."""
    packing = {"scale_factor", "add_offset", "_FillValue", "missing_value"}
    every = [variable.attrs for variable in dataset.variables.values()]
    if any(packing & attrs.keys() or " since " in str(attrs.get("units")) for attrs in every):
        with suppress(ValueError):
            dataset = xr.decode_cf(dataset, decode_timedelta=False)
    return missing.with_zeros(dataset)


def _head(path: Path) -> bytes:
    """A file's first bytes; none for a Zarr store."""
    if not path.is_file():
        if not (path := archives.local(path)).exists():
            raise Unrecognised("is a link to a file that is not there. Mend or remove it.")
        if path.is_dir():
            return b""
        if not path.is_file():
            raise Unrecognised("is a pipe or a device. Give a file.")
    with path.open("rb") as file:
        head = file.read(HEAD)
    if not head:
        raise Unrecognised("is empty (0 bytes). Copy or write the file again.", harmless=True)
    return head


def _unknown(head: bytes) -> Unrecognised:
    if b"BUFR" in head[:64]:
        return Unrecognised("holds BUFR observations, not forecasts. Give it to --obs.")
    is_text = not re.search(rb"[\x00-\x06\x10-\x19]", head)
    is_failed_download = re.match(rb"\s*<(!doctype|html|\?xml)", head, re.IGNORECASE) is not None
    return Unrecognised(
        f"is neither GRIB nor NetCDF: it begins with {head[:12]!r}. Give GRIB, NetCDF, Zarr or FA "
        "forecasts; other programs' B files go to bstats convert.",
        harmless=is_text and not is_failed_download,
    )
