"""A short cut for the commonest packing. Making an ecCodes handle takes longer than unpacking it."""

import struct

import numpy as np

from bstats.arrays import Array
from bstats.compiled import exact_kernel

_WORDS = {8: "u1", 16: ">u2", 32: ">u4"}


def _signed(word: int) -> int:
    """GRIB keeps the sign in the top bit."""
    return -(word & 0x7FFF) if word & 0x8000 else word


def _fits_single(reference: float, unit: float, bits: int, decimal: int) -> bool:
    """Whether float32 holds every value exactly, or to a few hundredths of the packing's unit."""
    largest = max(abs(reference), abs(reference + unit * 2**bits))
    if bits > 16 or not (1e-20 < unit < largest < 1e20 and abs(decimal) < 10):
        return False
    spacing = float(np.spacing(np.float32(largest)))
    return spacing <= unit / 64 or (not decimal and spacing <= unit and reference % spacing == 0)


def unpack(message: bytes, compact: bool = False, room: Array | None = None) -> Array | None:
    """The values of a GRIB 2 field in simple packing of whole words with no bitmap; else None.

    They are (R + X 2^E) / 10^D, as ecCodes computes them: in float64 or, if ``compact``, in float32 where
    that is finer than the packing. They are put in ``room`` if they fit it.
    """
    if message[7] != 2:
        return None
    sections, offset, view = {}, 16, memoryview(message)
    while offset < len(message) - 4:
        size = max(int.from_bytes(message[offset : offset + 4]), 5)
        sections[message[offset + 4]], offset = view[offset : offset + size], offset + size
    if (
        offset != len(message) - 4
        or len(sections.get(5, b"")) < 21
        or bytes(sections.get(6, b"")[5:]) != b"\xff"
    ):
        return None
    count, template, reference, binary, decimal, bits = struct.unpack(">IHfHHB", sections[5][5:20])
    exponents = _signed(binary), _signed(decimal)
    if (
        template
        or bits not in _WORDS
        or len(sections.get(7, b"")) - 5 < count * bits // 8
        or max(map(abs, exponents)) > 200
    ):
        return None
    packed = np.frombuffer(sections[7], np.uint8, count * bits // 8, 5)
    unit, scale = 2.0 ** exponents[0], 10.0 ** -exponents[1]
    single = compact and _fits_single(reference, unit, bits, exponents[1])
    dtype = np.float32 if single else float
    values = (
        room if room is not None and (room.dtype, room.size) == (dtype, count) else np.empty(count, dtype)
    )
    if compact and bits == 16:
        _scale_words(packed, np.array([unit, reference, scale], values.dtype), values)
        return values
    np.multiply(packed.copy().view(_WORDS[bits]), unit, out=values)  # the copy is aligned
    values += reference
    values *= scale
    return values


@exact_kernel
def _scale_words(packed: Array, numbers: Array, values: Array) -> None:
    """In one pass, for the long work: it would not repay loading the compiler for a few fields."""
    unit, reference, scale = numbers
    for n in range(values.size):
        word = np.int32(packed[2 * n] << 8 | packed[2 * n + 1])
        values[n] = (np.float32(word) * unit + reference) * scale
