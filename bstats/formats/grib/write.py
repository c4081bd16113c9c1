"""Writing GRIB: on the headers of an existing file, or as new GRIB 2 messages."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import eccodes
import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.formats.grib import frames as grib_frames
from bstats.formats.grib.grid import grib2_keys
from bstats.formats.grib.read import MISSING, UNBALANCED_CODES, GribSource, get, handle
from bstats.geometry.grid import Grid
from bstats.geometry.levels import Levels
from bstats.paths import PathLike, atomic

_PARAMETERS = {"t": (0, 0, 0), "q": (0, 1, 0), "rwmr": (0, 1, 24), "u": (0, 2, 2), "v": (0, 2, 3)}
_PARAMETERS |= {"vo": (0, 2, 12), "d": (0, 2, 13), "sp": (0, 3, 0), "lnsp": (0, 3, 25)}
_PARAMETERS |= {name: (192, 128, code) for name, (_, code) in UNBALANCED_CODES.items()}

FEWEST_BITS = 16  # coarser packing would round small increments away


def repack(source: GribSource, field: Array) -> bytes:
    """The source's message with new values, given as :meth:`GribSource.read` returns them."""
    scan, scale, offset = source.encoding
    values = (scan.stored(field) - offset) / scale
    with handle(source.message()) as opened:
        bits = get(opened, "bitsPerValue", 0)
        if bits < FEWEST_BITS and get(opened, "packingType") != "grid_ieee":
            eccodes.codes_set(opened, "bitsPerValue", FEWEST_BITS)
        return _filled(opened, values)


def _filled(opened: int, values: Array) -> bytes:
    if (gaps := np.isnan(values)).any():
        eccodes.codes_set(opened, "missingValue", MISSING)
        eccodes.codes_set(opened, "bitmapPresent", 1)
        values = np.where(gaps, MISSING, values)
    eccodes.codes_set_values(opened, values)
    return bytes(eccodes.codes_get_message(opened))


def new_messages(
    fields: Iterable[tuple[str, int, Array]],
    grid: Grid,
    levels: Levels,
    start: datetime,
    lead: timedelta,
    **keys: int,
) -> Iterator[bytes]:
    """A message for each (name, index of the level, values). ``keys`` are set on all of them."""
    header: dict[str, Any] = {
        "tablesVersion": 21,
        "significanceOfReferenceTime": 1,
        "dataDate": int(f"{start:%Y%m%d}"),
        "dataTime": int(f"{start:%H%M}"),
        **grib2_keys(grid),
        **keys,
    }
    minutes = lead // timedelta(minutes=1)
    header |= (
        {"indicatorOfUnitOfTimeRange": 0, "forecastTime": minutes}
        if minutes % 60
        else {"forecastTime": minutes // 60}
    )
    half = levels.half_levels()
    opened = eccodes.codes_grib_new_from_samples("GRIB2")
    try:
        for key, value in header.items():
            eccodes.codes_set(opened, key, value)
        for name, level, values in fields:
            flat = name in ("sp", "lnsp", "lnsp_u")
            own = dict(
                zip(("discipline", "parameterCategory", "parameterNumber"), _PARAMETERS[name], strict=True)
            )
            own["typeOfFirstFixedSurface"] = 1 if flat else 105 if levels.kind == "hybrid" else 100
            own |= {
                "scaleFactorOfFirstFixedSurface": 0,
                "scaledValueOfFirstFixedSurface": 0 if flat else round(levels.values[level]),
            }
            for key, value in (own | {"bitsPerValue": FEWEST_BITS, "bitmapPresent": 0}).items():
                eccodes.codes_set(opened, key, value)
            if levels.kind == "hybrid" and (half is None or not get(opened, "NV")):
                eccodes.codes_set(opened, "PVPresent", 1)
                pv = np.array([levels.a[level], levels.b[level]]) if half is None else half.ravel()
                eccodes.codes_set_array(opened, "pv", pv)
            yield _filled(opened, values.ravel().astype(float))
    finally:
        eccodes.codes_release(opened)


def rewrite(
    files: list[str],
    changes: Mapping[GribSource, Callable[[], Array]],
    output: PathLike,
    only: Collection[GribSource] = (),
    member: int | None = None,
) -> None:
    """Copy the fields of ``files``, or ``only`` some, byte for byte except those in ``changes``.

    Messages that have a member number get ``member``, if it is given.
    """
    places = {(source.path, source.spans): source for source in changes}
    wanted = {(source.path, source.spans) for source in only}
    with atomic(output) as partial, partial.open("wb") as target:
        for name in files:
            with Path(name).open("rb") as file:
                for frame in grib_frames.frames(Path(name)):
                    if wanted and (name, frame.spans) not in wanted:
                        continue
                    source = places.get((name, frame.spans))
                    message = (
                        grib_frames.message(file, frame.spans)
                        if source is None
                        else repack(source, changes[source]())
                    )
                    target.write(message if member is None else _numbered(message, member))


def _numbered(message: bytes, member: int) -> bytes:
    with handle(message) as opened:
        if get(opened, "number", member, int) == member:
            return message
        if member > 255:
            raise InputError("GRIB numbers members up to 255. Ask for fewer.")
        eccodes.codes_set(opened, "number", member)
        return bytes(eccodes.codes_get_message(opened))
