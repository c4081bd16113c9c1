"""A short cut for the commonest packing. Making an ecCodes handle takes longer than unpacking it."""

import struct

import numpy as np

from bstats.arrays import Array

_WORDS = {8: "u1", 16: ">u2", 32: ">u4"}


def _signed(word: int) -> int:
    """GRIB keeps the sign in the top bit."""
    return -(word & 0x7FFF) if word & 0x8000 else word


def unpack(message: bytes) -> Array | None:
    """The values of a GRIB 2 field in simple packing of whole words with no bitmap; else None.

    They are (R + X 2^E) / 10^D, as ecCodes computes them.
    """
    if message[7] != 2:
        return None
    sections, offset, view = {}, 16, memoryview(message)
    while offset < len(message) - 4:
        size = max(int.from_bytes(message[offset : offset + 4]), 5)
        sections[message[offset + 4]], offset = view[offset : offset + size], offset + size
    if len(sections.get(5, b"")) < 21 or bytes(sections.get(6, b"")[5:]) != b"\xff":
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
    words = np.frombuffer(sections[7], np.uint8, count * bits // 8, 5).copy().view(_WORDS[bits])  # aligned
    values = words.astype(f"u{bits // 8}").astype(float)
    values *= 2.0 ** exponents[0]
    values += reference
    if decimal:
        values *= 10.0 ** -exponents[1]
    return values
