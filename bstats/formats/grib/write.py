"""Writing GRIB: on the headers of an existing file, or as new GRIB 2 messages."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any, cast

import eccodes
import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.formats import archives
from bstats.formats.fields import SURFACE, Field
from bstats.formats.grib import frames as grib_frames
from bstats.formats.grib.frames import Span
from bstats.formats.grib.grid import grib2_keys
from bstats.formats.grib.read import MISSING, GribSource, decoded, get, handle
from bstats.formats.grib.simple import unpack
from bstats.formats.interface import Change
from bstats.geometry.grid import Grid
from bstats.geometry.levels import ALTITUDE, HEIGHT, Levels
from bstats.paths import PathLike, atomic
from bstats.variables import SURFACE_PRESSURE, describe, is_surface, is_unbalanced, total

_SURFACES = {SURFACE: 1, "pressure": 100, "hybrid": 105, ALTITUDE: 102, HEIGHT: 103}  # code table 4.5

AT_ONCE = 64  # messages that are made before they are written
FEWEST_BITS = 16  # coarser packing would round small increments away
MOST_ERROR = 0.01  # of packing, over a field's largest increment
_SINGLE = 2.0**-23  # the precision of float32, in which models hold their fields


def repack(source: GribSource, field: Array) -> bytes:
    """The source's message with new values, given as :meth:`GribSource.read` returns them.

    It is read back. Where the packing would spoil the increment it gets more bits, or becomes simple.
    """
    scan, scale, offset = source.encoding
    values, original = (scan.stored(field) - offset) / scale, source.message()
    before = decoded(original, values.size)
    if _error(before, values) <= 1e-12 * _largest(values):
        return original
    allowed = max(MOST_ERROR * _largest(values - before), _SINGLE * _largest(values))
    for bits, simple in ((FEWEST_BITS, False), (24, False), (24, True), (32, True)):
        with suppress(eccodes.CodesInternalError, ValueError):
            message = _packed(original, values, bits, simple)
            if _error(decoded(message, values.size), values) <= allowed:
                return message
    raise InputError(
        f"{source.path}: no packing holds the new values of the field at byte {source.spans[-1][0]}. "
        "Name the output *.nc."
    )


def _largest(values: Array) -> float:
    """The largest size of the values that are not missing."""
    return float(max(np.fmax.reduce(values, None, initial=0), -np.fmin.reduce(values, None, initial=0)))


def _error(written: Array, meant: Array) -> float:
    return _largest(written - meant) if np.array_equal(np.isnan(written), np.isnan(meant)) else np.inf


def _packed(original: bytes, values: Array, bits: int, simple: bool) -> bytes:
    with handle(original) as opened:
        if simple:
            eccodes.codes_set(opened, "packingType", "grid_simple")
        if get(opened, "packingType") != "grid_ieee":
            if get(opened, "decimalScaleFactor"):  # with one, ecCodes keeps to that precision at any width
                eccodes.codes_set(opened, "decimalScaleFactor", 0)
            if get(opened, "bitsPerValue", 0) < bits:
                eccodes.codes_set(opened, "bitsPerValue", bits)
        return _filled(opened, values)


def _filled(opened: int, values: Array) -> bytes:
    if (gaps := np.isnan(values)).any():
        eccodes.codes_set(opened, "missingValue", MISSING)
        eccodes.codes_set(opened, "bitmapPresent", 1)
        values = np.where(gaps, MISSING, values)
    eccodes.codes_set_values(opened, values)
    return bytes(eccodes.codes_get_message(opened))


def _run_keys(start: datetime, lead: timedelta) -> dict[str, int]:
    keys = {
        "tablesVersion": 21,
        "significanceOfReferenceTime": 1,
        "dataDate": int(f"{start:%Y%m%d}"),
        "dataTime": int(f"{start:%H%M}"),
    }
    minutes = lead // timedelta(minutes=1)
    if minutes % 60:
        return keys | {"indicatorOfUnitOfTimeRange": 0, "forecastTime": minutes}
    return keys | {"forecastTime": minutes // 60}


def _field_keys(name: str, levels: Levels, level: int) -> dict[str, int]:
    row = describe(name)
    code = (192, 128, row.grib_unbalanced[1]) if is_unbalanced(name) and row.grib_unbalanced else row.grib2
    if code is None:
        raise InputError(f"GRIB 2 has no code that we know for {name}. Name the output *.nc.")
    if total(name) == SURFACE_PRESSURE:  # ecCodes names it only where the IFS keeps it
        kind, value = "hybrid", 1.0
    else:
        kind, value = (SURFACE, 0.0) if is_surface(name) else (levels.kind, levels.values[level])
    return dict(zip(("discipline", "parameterCategory", "parameterNumber"), code, strict=True)) | {
        "typeOfFirstFixedSurface": _SURFACES[kind],
        "scaleFactorOfFirstFixedSurface": 0,
        "scaledValueOfFirstFixedSurface": round(value),
        "bitsPerValue": FEWEST_BITS,
        "bitmapPresent": 0,
    }


def _set(opened: int, keys: dict[str, Any]) -> None:
    for key, value in keys.items():
        eccodes.codes_set(opened, key, value)


def new_messages(
    fields: Iterable[tuple[str, int, Array]],
    grid: Grid,
    levels: Levels,
    start: datetime,
    lead: timedelta,
    **keys: int,
) -> Iterator[bytes]:
    """A message for each (name, index of the level, values). ``keys`` are set on all of them."""
    half = levels.half_levels()
    opened = eccodes.codes_grib_new_from_samples("GRIB2")
    try:
        _set(opened, _run_keys(start, lead) | grib2_keys(grid) | keys)
        for name, level, values in fields:
            _set(opened, _field_keys(name, levels, level))
            if levels.kind == "hybrid" and (half is None or not get(opened, "NV")):
                eccodes.codes_set(opened, "PVPresent", 1)
                pv = np.array([levels.a[level], levels.b[level]]) if half is None else half.ravel()
                eccodes.codes_set_array(opened, "pv", pv)
            yield _checked(_filled(opened, meant := values.ravel().astype(float)), meant, name)
    finally:
        eccodes.codes_release(opened)


def _checked(message: bytes, meant: Array, name: str) -> bytes:
    written = unpack(message)
    allowed = 2.0 ** (2 - FEWEST_BITS) * _largest(meant)
    if _error(decoded(message, meant.size) if written is None else written, meant) > allowed:
        raise InputError(f"GRIB cannot hold the values of {name}. Name the output *.nc.")
    return message


def rewrite(change: Change, output: PathLike) -> None:
    """Copy the forecast's files into one, byte for byte except for the fields that change."""
    with atomic(output) as partial, partial.open("wb") as target:
        for path in change.paths:
            for message in _changed_messages(change, path):
                target.write(message if change.member is None else _numbered(message, abs(change.member)))


def _changed_messages(change: Change, path: str) -> Iterator[bytes]:
    own = {_source(item).spans: item for item in change.fields.values() if item.source.path == path}
    if change.member is None:
        own |= {_source(item).spans: item for item in change.copies if item.source.path == path}
    stored = archives.local(path)

    def message(spans: tuple[Span, ...]) -> bytes:
        if spans in own and (item := own[spans]).key in change.new:
            return repack(_source(item), change.new[item.key]())
        with stored.open("rb") as file:
            return grib_frames.message(file, spans)

    kept = [
        frame.spans for frame in grib_frames.frames(stored) if frame.spans in own or change.member is None
    ]
    for start in range(0, len(kept), AT_ONCE):
        yield from change.each(message, kept[start : start + AT_ONCE])


def _source(item: Field) -> GribSource:
    return cast(GribSource, item.source)


def _numbered(message: bytes, member: int) -> bytes:
    with handle(message) as opened:
        if get(opened, "number", member, int) == member:
            return message
        if member > 255:
            raise InputError("GRIB numbers members up to 255. Ask for fewer.")
        eccodes.codes_set(opened, "number", member)
        return bytes(eccodes.codes_get_message(opened))
