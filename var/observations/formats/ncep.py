"""NCEP's BUFR, whose tables are in the file's own first messages, where ecCodes cannot use them."""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from bstats.errors import InputError
from var.observations.formats.bufr import messages

TABLES = 11  # their data category
_REPLICATIONS = {360001: 16, 360002: 8, 360003: 8, 360004: 1}  # and the bits of their counts

Values = list[tuple[str, float | str]]  # mnemonic and value, in order; missing ones are NaN


class Element(NamedTuple):
    name: str
    scale: int
    reference: int
    bits: int
    unit: str


class Repeat(NamedTuple):
    bits: int  # of the count that comes first
    body: "list[Element | Repeat]"


class Message(NamedTuple):
    category: int
    time: tuple[int, ...]
    subsets: int
    compressed: bool
    descriptors: list[int]
    data: bytes


def sections(message: bytes) -> Message:
    def length(start: int) -> int:
        return int.from_bytes(message[start : start + 3])

    head = message[8:]
    if message[7] == 4:
        optional, category, time = head[9], head[10], (int.from_bytes(head[15:17]), *head[17:21])
    else:
        year = head[12] % 100 + (1900 if 70 < head[12] < 100 else 2000)
        optional, category, time = head[7], head[8], (year, *head[13:17])
    start = 8 + length(8)
    start += length(start) if optional & 128 else 0
    third, data = message[start : start + length(start)], message[start + length(start) + 4 : -4]
    pairs = zip(third[7::2], third[8::2], strict=False)
    descriptors = [(high >> 6) * 100_000 + (high & 63) * 1000 + low for high, low in pairs]
    return Message(category, time, int.from_bytes(third[4:6]), bool(third[6] & 64), descriptors, data)


class Tables:
    def __init__(self) -> None:
        self.elements: dict[int, Element] = {}
        self.sequences: dict[int, tuple[str, list[int]]] = {}

    def add(self, data: bytes) -> None:
        """Tables A, B and D follow each other as text, each after a byte that counts its entries."""
        text, at = data.decode("latin-1"), 1 + 67 * data[0]
        for start in range(at + 1, at + 1 + 112 * data[at], 112):
            entry = text[start : start + 112]
            scale, reference = (int(entry[a:b].replace(" ", "")) for a, b in ((94, 98), (98, 109)))
            name = entry[6:70].split()[0]
            self.elements[int(entry[:6])] = Element(
                name, scale, reference, int(entry[109:]), entry[70:94].strip()
            )
        at += 1 + 112 * data[at]
        count, at = data[at], at + 1
        for _ in range(count):
            end = at + 71 + 6 * data[at + 70]
            members = [int(text[n : n + 6]) for n in range(at + 71, end, 6)]
            self.sequences[int(text[at : at + 6])] = text[at + 6 : at + 70].split()[0], members
            at = end

    def program(self, descriptors: list[int], changes: dict[int, int]) -> list[Element | Repeat]:
        """The steps that decode a sequence. ``changes`` holds the operators 201 to 208 that are in force."""
        steps: list[Element | Repeat] = []
        rest = iter(descriptors)
        for code in rest:
            if code in _REPLICATIONS:
                steps.append(Repeat(_REPLICATIONS[code], self.program([next(rest)], changes)))
            elif code >= 300_000:
                steps += self.program(self.sequences[code][1], changes)
            elif code // 1000 in (201, 202, 207, 208):
                changes[code // 1000] = code % 1000
            elif code // 100_000 == 1 and code % 1000:
                steps += self.program([next(rest) for _ in range(code // 1000 % 100)], changes) * (
                    code % 1000
                )
            else:
                steps.append(_changed(self.elements[code], changes))
        return steps


def _changed(element: Element, changes: dict[int, int]) -> Element:
    if element.unit == "CCITT IA5":
        return element._replace(bits=8 * changes.get(208, 0) or element.bits)
    if element.unit.endswith("TABLE"):
        return element
    wider, finer = ((changes.get(code) or 128) - 128 for code in (201, 202))
    digits = changes.get(207, 0)
    return element._replace(
        scale=element.scale + finer + digits,
        reference=element.reference * 10**digits,
        bits=element.bits + wider + (10 * digits + 2) // 3,
    )


def _decode(steps: list[Element | Repeat], bits: str, at: int, values: Values) -> int:
    for step in steps:
        number, at = int(bits[at : at + step.bits], 2), at + step.bits
        if isinstance(step, Repeat):
            for _ in range(number):
                at = _decode(step.body, bits, at, values)
        elif number + 1 == 1 << step.bits:
            values.append((step.name, float("nan")))
        elif step.unit == "CCITT IA5":
            values.append((step.name, number.to_bytes(step.bits // 8).decode("latin-1").strip()))
        else:
            values.append((step.name, (number + step.reference) / 10.0**step.scale))
    return at


def _subsets(message: Message, steps: list[Element | Repeat]) -> Iterator[Values]:
    """Each begins with its length in bytes, which checks the decoding."""
    start = 0
    for _ in range(message.subsets):
        size, values = int.from_bytes(message.data[start : start + 2]), Values()
        bits = f"{int.from_bytes(message.data[start : start + size]):0{8 * size}b}"
        if not 0 <= len(bits) - _decode(steps, bits, 16, values) <= 24:
            raise ValueError("a report is not as long as it says")
        yield values
        start += size


def reports(path: Path) -> Iterator[tuple[str, datetime, Values]]:
    """Each report's kind (such as ADPUPA), the time of its message, and its values."""
    tables, programs = Tables(), dict[int, list[Element | Repeat]]()
    for number, content in enumerate(messages(path), 1):
        try:
            message = sections(content)
            if message.subsets and message.category == TABLES:
                tables.add(message.data)
                programs.clear()
            elif message.subsets:
                if message.compressed or message.descriptors[0] != 63000:
                    raise ValueError("it is compressed, or not in NCEP's layout")
                if (code := message.descriptors[1]) not in programs:
                    programs[code] = tables.program([code], {})
                time = datetime(*message.time)  # type: ignore[arg-type]
                for values in _subsets(message, programs[code]):
                    yield tables.sequences[code][0], time, values
        except (ValueError, KeyError, IndexError, StopIteration, RecursionError) as error:
            raise InputError(
                f"{path}: message {number} cannot be decoded with the file's own tables ({error!r}). "
                "Give a whole PrepBUFR file."
            ) from None


def pressure_is_guessed(report_type: Any) -> Any:
    """Whether NCEP made up the surface pressure of reports of these types.

    In 183 it is reduced from sea level, 191 is a forecaster's, and 192 to 195 have the standard atmosphere's.
    """
    return (report_type == 183) | ((report_type >= 191) & (report_type <= 195))
