"""Big-endian Fortran sequential files. A record's stated length is checked before it is believed."""

import struct
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.paths import PathLike, atomic


def ints(values: ArrayLike) -> bytes:
    return np.asarray(values).astype(">i4").tobytes()


def reals(values: ArrayLike) -> bytes:
    return np.asarray(values).astype(">f8").tobytes()


def write_records(path: PathLike, records: Iterable[bytes]) -> None:
    with atomic(path) as partial, partial.open("wb") as file:
        for record in records:
            file.writelines([marker := struct.pack(">i", len(record)), record, marker])


class Records:
    def __init__(self, path: Path, what: str) -> None:
        self._path, self._what, self._content = path, what, memoryview(path.read_bytes())
        self._offset = self._count = 0

    def fault(self, found: str) -> InputError:
        return InputError(f"{self._path}: {found}, at record {self._count}. Give a whole {self._what}.")

    @property
    def ended(self) -> bool:
        return self._offset >= len(self._content)

    def peek(self) -> int:
        """The next record's length."""
        return int.from_bytes(self._content[self._offset : self._offset + 4])

    def next(self, size: int | None = None) -> memoryview:
        self._count += 1
        start, length = self._offset + 4, self.peek()
        if (
            start + length + 4 > len(self._content)
            or self._content[start + length :][:4] != self._content[start - 4 : start]
        ):
            raise self.fault("is cut short or damaged")
        if size is not None and length != size:
            raise self.fault(f"has {length} bytes where {size} belong")
        self._offset = start + length + 4
        return self._content[start : start + length]

    def ints(self, count: int) -> list[int]:
        return list(np.frombuffer(self.next(4 * count), ">i4").tolist())

    def reals(self, count: int, extra: int = 0) -> Array:
        """``extra`` bytes may follow them."""
        values = np.frombuffer(self.next(8 * count + extra), ">f8", count).astype(float)
        if not (np.abs(values) < 1e100).all():
            raise self.fault("holds NaN or absurd values")
        return values
