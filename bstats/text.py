"""Text files as people save them, and tables that spreadsheets open safely."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from bstats.errors import InputError
from bstats.lazy import pd
from bstats.messages import log
from bstats.paths import PathLike, atomic

MOST_YAML, MOST_TABLE = 100_000, 2**31  # bytes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decoded(data: bytes, errors: str = "strict") -> str:
    """As UTF-8, or as the UTF-16 or UTF-32 that the bytes show, and with plain line ends."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) / 3:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    return _tidy(data.decode(encoding, errors))


def _tidy(text: str) -> str:
    return re.sub(r"\r+\n?", "\n", text.replace("\ufeff", "").replace("\u00a0", " ").rstrip("\x1a"))


def read_text(path: Path, most_bytes: int) -> str:
    """The file's text, with plain line ends, whatever its encoding."""
    if (size := path.stat().st_size) > most_bytes:
        raise InputError(f"{path}: has {size:,} bytes, and the limit for such a file is {most_bytes:,}.")
    data = path.read_bytes()
    try:
        text = decoded(data)
    except UnicodeDecodeError as error:
        text = _tidy(data.decode("cp1252", errors="replace")) if error.encoding == "utf-8" else "\0"
        if "\0" not in text:
            log.warning("%s is not UTF-8, and is read as Windows-1252; accented letters may be wrong.", path)
    if "\0" in text:
        raise InputError(
            f"{path}: is not plain text, as it holds a NUL byte or is damaged; it begins with {data[:8]!r}. "
            "Save it as UTF-8 text."
        )
    return text


def numbered_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Those that are not blank, counted from 1."""
    lines = read_text(path, MOST_TABLE).split("\n")
    return ((number, line) for number, line in enumerate(lines, 1) if line.strip())


def _inert(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets the apostrophe that marks it as text."""
    if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")):
        return cell if re.fullmatch(r"[+-]?[\d.,]*([eE][+-]?\d+)?", cell) else f"'{cell}"
    return cell


def write_table(table: pd.DataFrame, path: PathLike) -> None:
    safe = table.rename(columns=_inert)
    for name in safe.select_dtypes(exclude=["number", "bool", "datetime"]):
        safe[name] = safe[name].astype(object).map(_inert)
    with atomic(path) as partial:
        safe.to_csv(partial, index=False, lineterminator="\n", encoding="utf-8", compression=None)


class _Loader(yaml.BaseLoader):
    """Leaves every value as text for its argument's type to decide, so that 010 is ten and "no" a word."""

    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.check_event(yaml.AliasEvent):
            raise yaml.MarkedYAMLError(None, None, "aliases are not allowed", self.peek_event().start_mark)
        return super().compose_node(parent, index)

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(None, None, f"'{key.value}' is given twice", key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def read_yaml(path: Path) -> Any:
    text = read_text(path, MOST_YAML)
    text = re.sub(r"(?m)^[ \t]+|[ \t]+$", lambda blanks: blanks[0].expandtabs(2), text)
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}, line {line}: {error.problem}. Correct the YAML.") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(
            f"{path}: is not YAML that can be read ({type(error).__name__}). Correct it."
        ) from None
