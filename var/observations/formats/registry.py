"""The formats of observation files, each told by its content. Any other file is taken for a table."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from bstats.errors import InputError
from bstats.text import decoded
from var.observations.formats import bufr, ioda, little_r, ob_ascii, odb, omb_oma, prepbufr, radar, vobs
from var.observations.formats.reports import Reading

HEAD = 8192  # bytes


class Format(NamedTuple):
    title: str
    recognises: Callable[[Path, bytes], bool]  # a file, by its first bytes; those of text are UTF-8
    read: Callable[[Reading], pd.DataFrame]

    def table(self, reading: Reading) -> pd.DataFrame:
        table = self.read(reading)
        reading.account(len(table))
        return table


BINARY = (
    Format("PrepBUFR", prepbufr.recognises, prepbufr.read),
    Format("BUFR", bufr.recognises, bufr.read),
    Format("ODB-2", odb.recognises, odb.read),
    Format("radar volumes (ODIM, CfRadial, NEXRAD)", radar.recognises, radar.read),
    Format("IODA", ioda.recognises, ioda.read),
)
TEXT = (
    Format("little_r", little_r.recognises, little_r.read),
    Format("ob.ascii", ob_ascii.recognises, ob_ascii.read),
    Format("gts_omb_oma", omb_oma.recognises, omb_oma.read),
    Format("vobs", vobs.recognises, vobs.read),
)
_OTHERS = {
    (
        b"CDF\x01",
        b"CDF\x02",
        b"CDF\x05",
        b"\x89HDF",
    ): "is NetCDF or HDF5, but damaged or neither IODA nor a radar volume",
    (b"GRIB",): "is GRIB, which holds fields and not observations",
    (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ"): "is compressed, so unpack it first",
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "is an archive or a spreadsheet, so unpack it or save it as CSV",
}


def format_of(path: Path) -> Format | None:
    with path.open("rb") as file:
        head = file.read(HEAD)
    if found := next((one for one in BINARY if one.recognises(path, head)), None):
        return found
    text = decoded(head, "replace")
    what = next((what for marks, what in _OTHERS.items() if head.startswith(marks)), None)
    if not what and "\0" in text:
        what = f"is not plain text, as it holds a NUL byte; it begins with {head[:8]!r}"
    if what:
        known = ", ".join(one.title for one in BINARY + TEXT)
        raise InputError(f"{path}: {what}. Observations are read from CSV, {known}.")
    return next((one for one in TEXT if one.recognises(path, text.encode())), None)
