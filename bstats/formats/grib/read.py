"""Reading GRIB 1 and 2 through ecCodes."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cache, partial
from typing import Any, NamedTuple

import eccodes
import numpy as np

from bstats.arrays import Array, stacked
from bstats.errors import InputError
from bstats.formats import archives, wind
from bstats.formats.fields import Field, Kind
from bstats.formats.grib import frames as grib_frames
from bstats.formats.grib import identity
from bstats.formats.grib.frames import Frame, Span
from bstats.formats.grib.grid import UNSTRUCTURED, Getter, Scan, gaussian_of, grid_of
from bstats.formats.grib.simple import unpack
from bstats.geometry.gaussian import GaussianGrid
from bstats.geometry.grid import Grid
from bstats.geometry.mesh import Cells
from bstats.variables import WIND

MISSING = 9.87654321e35
SYNTHETIC_MARK = {"centre": 255, "subCentre": 21337}  # no centre, and a number of our own

_PARAMETER_KEYS = {  # by edition: all that a name depends on, in the upper air
    1: "centre subCentre table2Version indicatorOfParameter indicatorOfTypeOfLevel timeRangeIndicator",
    2: "centre tablesVersion localTablesVersion discipline parameterCategory parameterNumber "
    "productDefinitionTemplateNumber typeOfStatisticalProcessing typeOfFirstFixedSurface constituentType",
}


@contextmanager
def handle(message: bytes) -> Iterator[int]:
    opened = eccodes.codes_new_from_message(message)
    try:
        yield opened
    finally:
        eccodes.codes_release(opened)


def get(opened: int, key: str, default: Any = None, kind: type | None = None) -> Any:
    """A key's value, or ``default`` if the message has no such key."""
    try:
        return eccodes.codes_get(opened, key, kind)
    except eccodes.KeyValueNotFoundError:
        return default


def _without_data(headers: tuple[bytes, ...]) -> bytes:
    """A message of sections 0 to 4, and a constant field in place of the real one."""
    packing = struct.pack(">IB", 21, 5) + headers[5][5:9] + bytes(12)
    return grib_frames.join([*headers[:5], packing, struct.pack(">IBB", 6, 6, 255), struct.pack(">IB", 5, 7)])


def decoded(message: bytes, points: int) -> Array:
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
        with archives.opened(self.path) as file:
            return grib_frames.message(file, self.spans)

    @property
    def converts(self) -> bool:
        return self.encoding[1:] != (1, 0)

    def unconverted(self) -> "GribSource":
        return replace(self, encoding=self.encoding._replace(scale=1.0, offset=0.0))

    def read(self, compact: bool = False) -> Array:
        return self.encoding.scan.arrange(self._values(self.message(), compact))

    @staticmethod
    def read_all(sources: list["GribSource"], compact: bool) -> Array | None:
        """Fields of one file are unpacked straight into their stack, if they are float32."""
        path, scan = sources[0].path, sources[0].encoding.scan
        if any((item.path, item.encoding.scan) != (path, scan) for item in sources):
            return None
        stack = np.empty((len(sources), scan.nx * scan.ny), np.float32)
        with archives.opened(path) as file:
            planes = [
                item._values(grib_frames.message(file, item.spans), compact, room)
                for item, room in zip(sources, stack, strict=True)
            ]
        return scan.arrange(stack if all(plane.base is stack for plane in planes) else stacked(planes))

    def _values(self, message: bytes, compact: bool, room: Array | None = None) -> Array:
        """In their stored order."""
        scan, scale, offset = self.encoding
        try:
            if (values := unpack(message, compact and not self.converts, room)) is None:
                values = decoded(message, scan.nx * scan.ny)
            if values.size != scan.nx * scan.ny:
                raise ValueError(f"{values.size} values for {scan.nx}x{scan.ny} points")
        except (eccodes.CodesInternalError, ValueError, IndexError) as error:
            raise InputError(
                f"{self.path}: the field at byte {self.spans[-1][0]} cannot be decoded ({error}). "
                "Copy or write the file again."
            ) from None
        return values * scale + offset if self.converts else values


class _Description(NamedTuple):
    kind: Kind
    encoding: Encoding
    lead: timedelta


class GribIndex:
    """Lists the fields of GRIB files, and remembers headers so that each is interpreted once."""

    def __init__(self) -> None:
        self._descriptions: dict[bytes, _Description] = {}
        self._grids: dict[str, tuple[Scan, Grid | GaussianGrid | Cells | str]] = {}
        self._shared: dict[Any, Any] = {}

    def fields(self, name: str) -> list[Field]:
        found = []
        with archives.opened(name) as file:
            for frame in grib_frames.frames(str(file.name)):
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
        common = product[:35] + product[36:] if template == 1 else product
        signature = b"".join([indicator[:8], origin[:12], origin[19:], local, grid, common])
        if signature not in self._descriptions:
            self._descriptions[signature] = self._interpret(_without_data(frame.headers))[0]
        return self._descriptions[signature], datetime(*struct.unpack(">H5B", origin[12:19])), member

    def _interpret(self, message: bytes) -> tuple[_Description, datetime, int | None]:
        with handle(message) as opened:
            key = self._getter(opened)
            scan, grid = self._grid(opened)
            name, scale, offset, unit = identity.quantity(key)
            name, level_type, level = identity.place(key, name)
            start = _time(key("dataDate"), key("dataTime"))
            lead = _time(key("validityDate"), key("validityTime")) - start
            number, family = identity.member(key)
            kind = Kind(
                name,
                level_type,
                level,
                grid,
                coefficients=identity.coefficients(opened, key, int(level))
                if level_type == "hybrid"
                else None,
                heights=identity.heights(opened, key, level_type, level),
                earth_relative=name in WIND
                and (isinstance(grid, Cells) or wind.earth_relative(not _grid_relative(key))),
                product=identity.product(key, name),
                accumulation=identity.accumulation(opened, key),
                synthetic=all(key(mark, None, int) == value for mark, value in SYNTHETIC_MARK.items()),
                family=family,
                unit=unit,
            )
            description = _Description(kind, Encoding(scan, scale, offset), lead)
            return self._shared.setdefault(description, description), start, number

    def _getter(self, opened: int) -> Getter:
        """Names and units are slow to look up, and the same on all upper-air levels."""
        key = cache(partial(get, opened))
        if key("typeOfLevel") not in ("hybrid", "isobaricInhPa", "generalVerticalLayer"):
            return key
        parameter = tuple(key(name, None, int) for name in _PARAMETER_KEYS[key("edition")].split())
        if parameter not in self._shared:
            self._shared[parameter] = {name: key(name) for name in ("shortName", "units")}
        known = self._shared[parameter]
        return lambda name, *more: known[name] if name in known else key(name, *more)

    def _grid(self, opened: int) -> tuple[Scan, Grid | GaussianGrid | Cells | str]:
        key = partial(get, opened)
        signature = key("md5GridSection", "")
        if signature not in self._grids:
            scan = Scan.of(key)
            try:
                if key("gridType") in ("regular_gg", "reduced_gg"):
                    counts = eccodes.codes_get_array(opened, "pl") if key("PLPresent") else None
                    self._grids[signature] = gaussian_of(key, scan, counts)
                elif key("gridType") == UNSTRUCTURED:
                    cells = Cells.marked(key("numberOfDataPoints"), key("uuidOfHGrid", "", str))
                    self._grids[signature] = Scan.row(cells.count), cells
                else:
                    self._grids[signature] = scan, grid_of(key, scan)
            except InputError as error:
                self._grids[signature] = scan, str(error)
        return self._grids[signature]


def _time(date: int, time: int) -> datetime:
    return datetime(date // 10000, date // 100 % 100, date % 100, time // 100, time % 100)


def _grid_relative(key: Getter) -> bool:
    return bool(key("uvRelativeToGrid", key("resolutionAndComponentFlags", 0) & 8))
