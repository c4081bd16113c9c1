"""Reading GRIB 1 and 2 through ecCodes."""

import io
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import eccodes
import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.formats import units
from bstats.formats.fields import SURFACE, Field, Kind
from bstats.formats.grib import frames as grib_frames
from bstats.formats.grib.frames import Frame, Span
from bstats.formats.grib.grid import Getter, Scan, gaussian_of, grid_of
from bstats.formats.grib.simple import unpack
from bstats.formats.names import user_names
from bstats.geometry.gaussian import GaussianGrid
from bstats.geometry.grid import Grid
from bstats.variables import SURFACE_PRESSURE, TABLE, WIND, total, unbalanced

MISSING = 9.87654321e35
SYNTHETIC_MARK = {"centre": 255, "subCentre": 21337}  # no centre, and a number of our own

# WMO's edition 1 codes, which HARMONIE's table 253 keeps; ecCodes knows that table only for some centres.
_BY_NUMBER = {row.grib1: row.name for row in TABLE.values() if row.grib1}
# ECMWF's unbalanced variables, by name and by their local codes in editions 2 and 1.
_UNBALANCED = {
    alias: unbalanced(row.name)
    for row in TABLE.values()
    if (local := row.grib_unbalanced)
    for alias in (local[0], f"192.128.{local[1]}", f"128.{local[1]}")
}
_SCALES = {"%": 0.01, "g kg**-1": 1e-3, "hPa": 100.0}
_PARAMETER_KEYS: tuple[str, ...] = (
    "centre",
    "tablesVersion",
    "localTablesVersion",
    "discipline",
    "parameterCategory",
    "parameterNumber",
)
_PARAMETER_KEYS += (
    "productDefinitionTemplateNumber",
    "typeOfStatisticalProcessing",
    "typeOfFirstFixedSurface",
    "constituentType",
)


@contextmanager
def handle(message: bytes) -> Iterator[int]:
    opened = eccodes.codes_new_from_message(message)
    try:
        yield opened
    finally:
        eccodes.codes_release(opened)


def get(opened: int, key: str, default: Any = None, kind: type | None = None) -> Any:
    """A key's value, or ``default`` if the message has no such key."""
    return eccodes.codes_get(opened, key, kind) if eccodes.codes_is_defined(opened, key) else default


def _without_data(headers: tuple[bytes, ...]) -> bytes:
    """A message of sections 0 to 4, and a constant field in place of the real one."""
    packing = struct.pack(">IB", 21, 5) + headers[5][5:9] + bytes(12)
    return grib_frames.join([*headers[:5], packing, struct.pack(">IBB", 6, 6, 255), struct.pack(">IB", 5, 7)])


def _decoded(message: bytes, points: int) -> Array:
    with handle(message) as opened:
        if (count := eccodes.codes_get_size(opened, "values")) != points:  # before that many are allocated
            raise ValueError(f"{count} values for {points} points")
        if gaps := get(opened, "bitmapPresent") or get(opened, "missingValueManagementUsed"):
            eccodes.codes_set(opened, "missingValue", MISSING)
        values: Array = eccodes.codes_get_values(opened)
    if gaps:
        values[values == MISSING] = np.nan
    return values


class Encoding(NamedTuple):
    scan: Scan
    scale: float  # from the stored unit to SI
    offset: float


@dataclass(frozen=True, slots=True)
class GribSource:
    format = "GRIB"

    path: str
    spans: tuple[Span, ...]
    encoding: Encoding

    def message(self) -> bytes:
        with io.FileIO(self.path) as file:
            return grib_frames.message(file, self.spans)

    def read(self, compact: bool = False) -> Array:
        scan, scale, offset = self.encoding
        try:
            if (values := unpack(message := self.message(), compact and (scale, offset) == (1, 0))) is None:
                values = _decoded(message, scan.nx * scan.ny)
            if values.size != scan.nx * scan.ny:
                raise ValueError(f"{values.size} values for {scan.nx}x{scan.ny} points")
        except (eccodes.CodesInternalError, ValueError) as error:
            raise InputError(
                f"{self.path}: the field at byte {self.spans[-1][0]} cannot be decoded ({error}). "
                "Copy or write the file again."
            ) from None
        if (scale, offset) != (1, 0):
            values = values * scale + offset
        return scan.arrange(values)


class _Description(NamedTuple):
    kind: Kind
    encoding: Encoding
    lead: timedelta


class GribIndex:
    """Lists the fields of GRIB files, and remembers headers so that each is interpreted once."""

    def __init__(self) -> None:
        self._descriptions: dict[bytes, _Description] = {}
        self._grids: dict[str, tuple[Scan, Grid | GaussianGrid | str]] = {}
        self._shared: dict[Any, Any] = {}

    def fields(self, name: str) -> list[Field]:
        path, found = Path(name), []
        with path.open("rb") as file:
            for frame in grib_frames.frames(path):
                try:
                    (kind, encoding, lead), start, member = self._look_up(frame, file)
                except (
                    eccodes.CodesInternalError,
                    ValueError,
                    TypeError,
                    IndexError,
                    OverflowError,
                ) as error:
                    raise InputError(
                        f"the header at byte {frame.spans[0][0]} cannot be read ({error}). "
                        "Copy or write the file again."
                    ) from None
                valid = self._shared.setdefault(start + lead, start + lead)
                found.append(Field(kind, valid, lead, member, GribSource(name, frame.spans, encoding)))
        return found

    def _look_up(self, frame: Frame, file: Any) -> tuple[_Description, datetime, int | None]:
        if frame.headers is None:
            return self._interpret(grib_frames.message(file, frame.spans))
        indicator, origin, local, grid, product, _ = frame.headers
        template = int.from_bytes(product[7:9])
        if template > 1:
            return self._interpret(_without_data(frame.headers))
        # In templates 4.0 and 4.1 only the date and the member differ between forecasts.
        member = product[35] if template == 1 else None
        common = product[:34] + product[36:] if template == 1 else product
        signature = b"".join([indicator[:8], origin[:12], local, grid, common])
        if signature not in self._descriptions:
            self._descriptions[signature] = self._interpret(_without_data(frame.headers))[0]
        return self._descriptions[signature], datetime(*struct.unpack(">H5B", origin[12:19])), member

    def _interpret(self, message: bytes) -> tuple[_Description, datetime, int | None]:
        with handle(message) as opened:
            key = self._getter(opened)
            scan, grid = self._grid(opened)
            name, level_type, level, unit = _identity(key)
            start = _time(key("dataDate"), key("dataTime"))
            lead = _time(key("validityDate"), key("validityTime")) - start
            kind = Kind(
                name,
                level_type,
                level,
                grid,
                _coefficients(opened, int(level)) if level_type == "hybrid" else None,
                name in WIND and not _grid_relative(key),
                _accumulation(opened) if key("stepType") == "accum" else None,
                all(key(mark, None, int) == value for mark, value in SYNTHETIC_MARK.items()),
            )
            encoding = Encoding(
                scan, *(units.to_si(name, unit, name) if unit else (_scale(name, key("units")), 0.0))
            )
            description = _Description(kind, encoding, lead)
            return self._shared.setdefault(description, description), start, key("number", None, int)

    def _getter(self, opened: int) -> Getter:
        """Names and units are slow to look up, and the same on all upper-air levels."""
        key = partial(get, opened)
        if key("edition") != 2 or key("typeOfLevel") not in ("hybrid", "isobaricInhPa"):
            return key
        parameter = tuple(key(name, None, int) for name in _PARAMETER_KEYS)
        if parameter not in self._shared:
            self._shared[parameter] = {name: key(name) for name in ("shortName", "units")}
        known = self._shared[parameter]
        return lambda name, *more: known[name] if name in known else key(name, *more)

    def _grid(self, opened: int) -> tuple[Scan, Grid | GaussianGrid | str]:
        key = partial(get, opened)
        signature = key("md5GridSection", "")
        if signature not in self._grids:
            scan = Scan.of(key)
            try:
                if key("gridType") in ("regular_gg", "reduced_gg"):
                    counts = eccodes.codes_get_array(opened, "pl") if key("PLPresent") else None
                    self._grids[signature] = gaussian_of(key, scan, counts)
                else:
                    self._grids[signature] = scan, grid_of(key, scan)
            except InputError as error:
                self._grids[signature] = scan, str(error)
        return self._grids[signature]


def _scale(name: str, unit: str) -> float:
    if (name, unit) == ("tp", "m"):
        return 1e3  # to kg m-2
    return _SCALES.get(unit, 0.01 if name == "r" else 1.0)


def _time(date: int, time: int) -> datetime:
    return datetime(date // 10000, date // 100 % 100, date % 100, time // 100, time % 100)


def _grid_relative(key: Getter) -> bool:
    return bool(key("uvRelativeToGrid", key("resolutionAndComponentFlags", 0) & 8))


def _identity(key: Getter) -> tuple[str, str, float, str | None]:
    """The name, type of level and level, and the unit if the user gives one."""
    name, level_type, level = str(key("shortName")), key("typeOfLevel"), key("level", 0.0, float)
    parts = (
        ("table2Version", "indicatorOfParameter")
        if key("edition") == 1
        else ("discipline", "parameterCategory", "parameterNumber")
    )
    numbers = [key(part, None, int) for part in parts]
    code = ".".join(map(str, numbers))
    if name == "unknown":
        name = (key("edition") == 1 and numbers[0] in (1, 2, 3, 253) and _BY_NUMBER.get(numbers[1])) or code
    name, unit = user_names().get(code) or user_names().get(name) or (_UNBALANCED.get(name, name), None)
    return (*_place(key, name, level_type, level), unit)


def _place(key: Getter, name: str, level_type: str, level: float) -> tuple[str, str, float]:
    on_ground = level_type == SURFACE or (level_type == "heightAboveGround" and level == 0)
    if on_ground or total(name) == SURFACE_PRESSURE:  # ECMWF keeps lnsp on hybrid level 1
        return (name in TABLE and TABLE[name].at_surface) or name, SURFACE, 0.0
    if level_type in ("isobaricInhPa", "isobaricInPa"):
        if key("edition") == 1:
            return name, "pressure", level * (100 if level_type == "isobaricInhPa" else 1)
        # ``level`` is rounded to whole hPa
        value, scale = key("scaledValueOfFirstFixedSurface"), key("scaleFactorOfFirstFixedSurface")
        return name, "pressure", round(value / 10.0**scale, 4)
    return name, "hybrid" if level_type == "hybridPressure" else level_type, level


def _coefficients(opened: int, level: int) -> tuple[float, float] | None:
    """a and b of a full level, as the means over the half levels on either side."""
    count = get(opened, "NV", 0)
    if count < 2 or count % 2:
        return None
    a, b = eccodes.codes_get_array(opened, "pv").reshape(2, -1)
    if count == 2:  # HIRLAM gives each level its own pair
        return float(a[0]), float(b[0])
    if not 1 <= level < a.size:
        return None
    return float(a[level - 1 : level + 1].mean()), float(b[level - 1 : level + 1].mean())


def _accumulation(opened: int) -> timedelta:
    eccodes.codes_set(opened, "stepUnits", "m")
    return timedelta(minutes=get(opened, "endStep", 0, int) - get(opened, "startStep", 0, int))
