"""How long a classic NetCDF file must be. The netCDF library reads zeros where one is cut short."""

import math
from pathlib import Path
from typing import BinaryIO

_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}  # by the number of a type


class _Header:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        version = file.read(4)[3]
        self._count_bytes, self.offset_bytes = (8 if version == 5 else 4), (4 if version == 1 else 8)

    def number(self, size: int | None = None) -> int:
        return int.from_bytes(self._file.read(size or self._count_bytes))

    def entries(self) -> range:
        self.number(4)  # the list's tag
        return range(self.number())

    def skip(self, item_bytes: int = 1) -> None:
        """Pass over a name, or an attribute's values."""
        self._file.seek(_padded(self.number() * item_bytes), 1)

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip()
            self.skip(_BYTES[self.number(4)])


def _padded(size: int) -> int:
    return size + -size % 4


def stated_size(path: Path) -> int:
    """Where the last value ends, in bytes, by a header that the netCDF library has accepted."""
    with path.open("rb") as file:
        header = _Header(file)
        records, lengths = header.number(), []
        for _ in header.entries():
            header.skip()
            lengths.append(header.number())
        header.skip_attributes()
        fixed: list[tuple[int, int]] = []  # the start and size of each variable
        recorded: list[tuple[int, int]] = []
        for _ in header.entries():
            header.skip()
            shape = [lengths[header.number()] for _ in range(header.number())]
            header.skip_attributes()
            size = _BYTES[header.number(4)] * math.prod(filter(None, shape))
            header.number()  # the size again, which overflows at 4 GiB
            (recorded if 0 in shape else fixed).append((header.number(header.offset_bytes), size))
    record = recorded[0][1] if len(recorded) == 1 else sum(_padded(size) for _, size in recorded)
    ends = [start + size for start, size in fixed]
    ends += [start + (records - 1) * record + size for start, size in recorded if records]
    return max(ends, default=0)
