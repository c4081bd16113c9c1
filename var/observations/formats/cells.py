"""The cells of a table as people save it. Every line is accounted for."""

import csv
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from bstats.errors import InputError, listing
from bstats.messages import log
from bstats.text import MOST_TABLE, read_text
from var.observations.formats.headings import column_names

SEPARATORS = (",", ";", "\t", "|", " ")
HEADER_WITHIN = 200  # lines
LONGEST_CELL = 50  # lines
RUN = 50_000  # rows
FENCE = "```"  # ends a table that was pasted from Markdown

Naming = Callable[[list[str]], list[str]]  # from the headings as they are written, to our names


def require_columns(origin: str, names: list[str], required: tuple[str, ...]) -> None:
    if absent := [name for name in required if name not in names]:
        raise InputError(
            f"{origin}: lacks the column {listing(absent)}; "
            f"found {listing(filter(None, names)) or 'no header'}. Give a header with {', '.join(required)}."
        )
    if twice := sorted({name for name in names if name and names.count(name) > 1}):
        raise InputError(f"{origin}: has two columns named {listing(twice)}. Keep one.")


def _plain(line: str, separator: str) -> list[str]:
    """Quotation marks count as text."""
    return line.split() if separator == " " else [cell.strip() for cell in line.split(separator)]


def _quoted(text: str, separator: str) -> list[str] | None:
    """None if a quotation mark is left open."""
    end = "\x01"
    try:
        rows = list(csv.reader([text.strip(" ") + "\n", end], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return None
    return [cell.strip() for cell in rows[0]] if rows[-1] == [end] and len(rows) == 2 else None


@dataclass
class _Table:
    path: Path
    lines: list[str]
    required: tuple[str, ...]
    naming: Naming
    telling: tuple[str, ...]  # the columns by which the header is known
    separator: str = ","
    headings: list[str] = field(default_factory=list)
    others: Counter[str] = field(default_factory=Counter)  # lines that are not rows
    doubts: dict[str, list[int]] = field(default_factory=dict)  # lines that the user should look at

    def find_header(self) -> int:
        """The first line that names most of the required columns. Returns the number of lines up to it."""
        best, found = -1, 0
        for number, line in enumerate(self.lines[:HEADER_WITHIN], 1):
            for separator in SEPARATORS:
                cells = (_quoted(line, separator) or _plain(line, separator))[:1000]
                cells = cells[1:] if separator == " " and cells[:1] == ["#"] else cells
                if (score := len(set(self.telling) & set(self.naming(cells)))) > best:
                    best, found, self.separator, self.headings = score, number, separator, cells
            if best == len(self.telling):
                break
        self.names = self.naming(self.headings)
        require_columns(str(self.path), self.names, self.required)
        self.required = self.required or tuple(name for name in self.names if name in self.telling)[:1]
        self.least = 1 + max(map(self.names.index, self.required), default=0)  # cells of what could be a row
        self.others["above the header"] += found - 1
        return found

    def _split(self, index: int) -> tuple[list[str], int]:
        """The cells of the row that begins at a line, and the number of lines that it takes."""
        line = self.lines[index]
        plain = _plain(line, self.separator)
        if '"' not in line:
            return plain, 1
        if (cells := _quoted(line, self.separator)) is not None:
            dittos = len(cells) < len(plain) == len(self.names) and plain.count('"') > 1
            return plain if dittos else cells, 1
        for count, later in enumerate(self.lines[index + 1 : index + LONGEST_CELL], 2):
            whole, unquoted = (len(_plain(text, self.separator)) for text in (later, later.partition('"')[0]))
            if min(len(plain), unquoted) >= max(self.least, 2) or min(len(plain), whole) >= len(self.names):
                break  # both are rows, so the mark opens no cell
            line += "\n" + later
            if (cells := _quoted(line, self.separator)) is not None:
                return cells, count
        self.doubts.setdefault("a quotation mark is not closed, and is read as text", []).append(index + 1)
        return [cell if cell == '"' else cell.strip('"') for cell in plain], 1

    def _is_comment(self, line: str, number: int) -> bool:
        """A line that begins with # is a row only if it is whole, and its first cell is free text like #1."""
        cells = _plain(line, self.separator)
        if len(cells) < max(self.least, len(self.names) - 1) or self.names[0] in (*self.required, "type"):
            return True
        if line.lstrip()[1:2] in (" ", "#"):
            self.doubts.setdefault("what may be a row is taken as a comment", []).append(number)
            return True
        return False

    def _is_header(self, cells: list[str], number: int) -> bool:
        """Files that were joined have it again."""
        if len(cells) < len(self.required) or any(cell[-1:].isdigit() for cell in cells[: self.least]):
            return False
        if not self.required or not set(self.required) <= set(names := self.naming(cells)):
            return False
        if list(filter(None, names)) != list(filter(None, self.names)):
            raise InputError(
                f"{self.path}, line {number}: is a header with other columns. Split the file there."
            )
        return True

    def _fitted(self, cells: list[str], number: int) -> list[str]:
        width = len(self.names)
        if any(cells[width:]):
            raise InputError(
                f"{self.path}, line {number}: has {len(cells)} cells, and the header {width}. With decimal "
                "commas, separate cells by semicolons or quote the numbers."
            )
        if any(self.names[len(cells) :]):
            if self.separator == " ":
                raise InputError(
                    f"{self.path}, line {number}: has {len(cells)} cells, and the header {width}. Between "
                    "spaces an empty cell cannot be seen; write NaN in it."
                )
            self.doubts.setdefault("cells are lacking at the end, and count as empty", []).append(number)
        return (cells + [""] * width)[:width]

    def rows(self, index: int) -> Iterator[list[str | int]]:
        """Each row's line number and cells."""
        while index < len(self.lines):
            line, number = self.lines[index], index + 1
            if line.strip() == FENCE or (line.lstrip().startswith("#") and self._is_comment(line, number)):
                self.others["comments"] += 1
                index += 1
                continue
            cells, count = self._split(index)
            index += count
            self.others["within quoted cells"] += count - 1
            if not any(cells):
                self.others["blank"] += 1
            elif self._is_header(cells, number):
                self.others["headers again"] += 1
            else:
                yield [number, *(cells if len(cells) == len(self.names) else self._fitted(cells, number))]

    def account(self, rows: int) -> None:
        if self.others.total():
            rest = ", ".join(f"{count} {what}" for what, count in self.others.items() if count)
            log.info(
                "%s: of %d lines, %d are rows, 1 the header, %s.", self.path, len(self.lines), rows, rest
            )
        for what, numbers in self.doubts.items():
            log.warning("%s, line %s: %s.", self.path, listing(numbers), what)


def read_csv(
    path: Path, required: tuple[str, ...], naming: Naming = column_names, known: tuple[str, ...] = ()
) -> pd.DataFrame:
    """The cells as text, indexed by line. The header is the row that names the ``required`` columns.

    If few are required, it is the row that names most of those ``known``.
    ``naming`` gives the columns' names; ``attrs["headings"]`` has each one's heading as it was written.
    """
    source = _Table(
        path, read_text(path, MOST_TABLE).removesuffix("\n").split("\n"), required, naming, known or required
    )
    rows, runs = source.rows(source.find_header()), []
    while run := list(islice(rows, RUN)):
        runs.append(np.array(run, object))
    cells = np.concatenate(runs) if runs else np.empty((0, 1 + len(source.names)), object)
    source.account(len(cells))
    columns = {name: cells[:, n] for n, name in enumerate(source.names, 1) if name}
    table = pd.DataFrame(columns, cells[:, 0].astype(int), dtype=object)
    table.attrs["headings"] = dict(zip(source.names, source.headings, strict=True))
    return table
