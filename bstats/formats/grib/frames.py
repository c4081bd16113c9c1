"""Where each field lies in a GRIB file.

ecCodes decodes the fields, but the file is walked here: its own reader passes over damage in
silence, and splits messages that hold several fields only through state that threads would share.
"""

import os
import re
import struct
from collections.abc import Iterator
from operator import itemgetter
from pathlib import Path
from typing import BinaryIO, NamedTuple

from bstats.errors import InputError

Span = tuple[int, int]  # offset and length, in bytes

_LONGEST_GAP = 4096  # bulletin headers and record markers may stand between messages
START = re.compile(rb"GRIB...[\x00-\x03]", re.DOTALL)
_TEXT = re.compile(rb"[\x00-\x04\t\n\r -~]*")
_SIX, _EIGHT = itemgetter(*range(6)), itemgetter(*range(8))  # sections, in their order
_REDO = "Copy or write the file again."


class Frame(NamedTuple):
    """One field. ``spans`` make up its message: the whole of it, or sections 0 to 7 of a shared one."""

    spans: tuple[Span, ...]
    headers: tuple[bytes, ...] | None  # GRIB 2: sections 0, 1, 2 (perhaps empty), 3, 4 and 5


def message(file: BinaryIO, spans: tuple[Span, ...]) -> bytes:
    """A whole message that holds only this field."""
    parts = [_read(file, *span) for span in spans]
    return parts[0] if len(parts) == 1 else join(parts)


def join(sections: list[bytes]) -> bytes:
    """A GRIB 2 message from its sections 0 to 7."""
    length = sum(map(len, sections)) + 4
    return b"".join([sections[0][:8], struct.pack(">Q", length), *sections[1:], b"7777"])


def frames(path: str | Path) -> Iterator[Frame]:
    with open(path, "rb", buffering=4096) as file:  # noqa: PTH123 (making a Path is slow)
        size, offset, count = os.fstat(file.fileno()).st_size, 0, 0
        while (start := _next_message(file, offset, size, count)) is not None:
            count += 1
            head = _read(file, start, 16)
            length = _length(file, start, head) if len(head) == 16 else size
            if len(head) < 16 or start + length > size:
                raise InputError(f"is cut short: it ends at byte {size}, inside message {count}. {_REDO}")
            if length < 20 or _read(file, start + length - 4, 4) != b"7777":
                raise InputError(f"is damaged: message {count} does not end where it says. {_REDO}")
            yield from (
                [Frame(((start, length),), None)] if head[7] == 1 else _fields(file, start, length, head)
            )
            offset = start + length


def _read(file: BinaryIO, offset: int, length: int) -> bytes:
    file.seek(offset)
    return file.read(length)


def _next_message(file: BinaryIO, offset: int, size: int, count: int) -> int | None:
    if _read(file, offset, 4) == b"GRIB":
        return offset
    while (ahead := _read(file, offset, _LONGEST_GAP)).startswith(b"\0"):  # padding, to any size of block
        offset += len(ahead) - len(ahead.lstrip(b"\0"))
    found = START.search(ahead) or re.search(rb"GRIB.{0,3}\Z", ahead, re.DOTALL)
    gap = ahead[: found.start()] if found else ahead
    if b"BUFR" in gap[:64]:
        raise InputError(
            f"holds BUFR after message {count}. Keep its GRIB alone, for example with grib_copy."
        )
    lost = b"7777" in gap and not _TEXT.fullmatch(gap)  # a bulletin's number may be 7777
    if lost or (not found and (gap.endswith((b"G", b"GR", b"GRI")) or offset + len(ahead) < size)):
        raise InputError(f"is damaged or cut short: what follows message {count} is not GRIB. {_REDO}")
    return offset + found.start() if found else None


def _length(file: BinaryIO, start: int, head: bytes) -> int:
    if head[7] == 2:
        return int.from_bytes(head[8:16])
    if head[7] != 1:
        raise InputError(f"holds a message of GRIB edition {head[7]}. Convert it to edition 1 or 2.")
    length = int.from_bytes(head[4:7])
    if length & 0x800000:  # perhaps ECMWF's form for over 8 MiB: units of 120 bytes, less a remainder
        offset = start + 8
        for present in (True, head[15] & 0x80, head[15] & 0x40):
            offset += int.from_bytes(_read(file, offset, 3)) if present else 0
        if (remainder := int.from_bytes(_read(file, offset, 3))) < 120:
            return (length & 0x7FFFFF) * 120 - remainder + 4
    return length


def _fields(file: BinaryIO, start: int, length: int, indicator: bytes) -> list[Frame]:
    spans = {0: (start, 16), 2: (start, 0)}
    headers = {0: indicator, 2: b""}
    offset, end = start + 16, start + length - 4
    found: list[Frame] = []
    bitmap = None
    file.seek(offset)
    while offset < end:
        head = file.read(5)
        size, number = int.from_bytes(head[:4]), head[4]
        if size < 5 or offset + size > end or not 1 <= number <= 7 or (number == 7 and len(spans) < 7):
            raise InputError(f"is damaged: the message at byte {start} has a broken section. {_REDO}")
        spans[number] = (offset, size)
        if number == 6 and (use := file.read(1)) != b"\xff":  # 255: this field has no bitmap
            bitmap = spans[6] = bitmap if use == b"\xfe" and bitmap else spans[6]  # 254: the last one applies
        offset += size
        if number <= 5:
            headers[number] = head + file.read(size - 5)
            continue
        file.seek(offset)
        if number == 7:
            alone = not found and offset == end
            found.append(Frame(((start, length),) if alone else _EIGHT(spans), _SIX(headers)))
    if not found or number != 7:
        raise InputError(f"is damaged: the message at byte {start} lacks its data. {_REDO}")
    return found
