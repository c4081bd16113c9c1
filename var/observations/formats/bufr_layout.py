"""What each value of a BUFR report means, worked out from the descriptors alone.

A descriptor is the number FXXYYY. ecCodes gives one name to several, such as a wind speed in three units,
so names are not used.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bstats.arrays import Array
from var.observations.units import KNOT


def _same(name: str, *descriptors: int) -> dict[int, tuple[str, float]]:
    return dict.fromkeys(descriptors, (name, 1.0))


# Each descriptor's name here, and its factor to SI. Of several with one name, the first with a value counts.
MEASURED = {
    **_same("t", 12101, 12001, 12104, 12004),
    **_same("td", 12103, 12003, 12106, 12006),
    **_same("tv", 12107, 12007),
    **dict.fromkeys((13009, 13003), ("rh", 0.01)),
    **_same("q", 13001),
    **_same("mixing", 13002, 13110),
    **_same("direction", 11001, 11011),
    **_same("speed", 11002, 11012),
    11084: ("speed", KNOT),
    11083: ("speed", 1 / 3.6),
    **_same("u", 11003),
    **_same("v", 11004),
    **_same("sp", 10004),
    **_same("sea_level", 10051),
    **_same("qnh", 10052),
    **_same("z", 10008, 10003),
    10009: ("z", 9.80665),
}
VERTICAL = {
    **_same("pressure", 7004),
    **_same("flight_level", 7010, 10070),
    **_same("altitude", 7009, 7007, 7002),
    **dict.fromkeys((7008, 7003), ("altitude", 1 / 9.80665)),
    **_same("above_station", 7006),
}
PLACE = {
    **{4001 + n: (name, 1.0) for n, name in enumerate(("year", "month", "day", "hour", "minute", "second"))},
    **_same("lat", 5001, 5002),
    **_same("lon", 6001, 6002),
    **_same("north", 5015, 5016),
    **_same("east", 6015, 6016),
    **_same("block", 1001),
    **_same("number", 1002),
    **_same("ground", 7030, 7001),
    **_same("barometer", 7031),
}
ELEMENTS = MEASURED | VERTICAL | PLACE
_RANK = {descriptor: rank for rank, descriptor in enumerate(ELEMENTS)}
SENSOR_HEIGHTS = (7033, 7032)  # above water, and above the ground or the deck
_FIXED_SENSORS = (11011, 11012, 12004, 12006, 12104, 12106)  # at 10 m or 2 m by definition
HEIGHT_STEP = 7005

ASSOCIATED, SIGNIFICANCE, QUALITY_FOLLOWS, BITMAP = 999999, 31021, 222000, 31031
_FLAGS_AFTER, _FLAG_BEFORE, _FLAG_OF_LEVEL = (33002, 33003), 33020, 25034
_FLAG_OF = {2064: "speed", 33026: "mixing"}  # an aircraft's roll, and the state of its humidity sensor
_FLAGS_BY_BITMAP = (33002, 33003, 33007)
_DELAYED = (31000, 31001, 31002)


def unrolled(descriptors: Sequence[int], values: Array, start: int) -> tuple[int, ...]:
    """The descriptor of each value from ``start`` on, with delayed replications written out."""
    result: list[int] = []

    def walk(part: Sequence[int]) -> None:
        index = 0
        while index < len(part):
            if part[index] // 1000 == 203:  # new reference values, which are not among the values
                index = index + 1 if part[index] == 203000 else part.index(203255, index) + 1
                continue
            if part[index] // 100_000 != 1:
                result.append(part[index])
                index += 1
                continue
            end, factor = index + 2 + part[index] // 1000 % 100, part[index + 1]
            if factor not in _DELAYED:
                raise ValueError(f"replication by {factor:06}")
            count = int(values[start + len(result)])
            result.append(factor)
            for _ in range(count):
                walk(part[index + 2 : end])
            index = end

    walk(descriptors)
    return tuple(result)


Level = dict[int, int]  # for each descriptor, the position of its value


@dataclass(frozen=True)
class Layout:
    """Positions of values in a report, over its levels. -1 stands for none."""

    levels: int
    elements: dict[str, list[tuple[Array, float]]]  # the candidates for each name, each with its factor
    sensors: dict[str, list[Array]]
    repeats: Array  # measurements of a kind that the level has had already
    steps: Array  # (level, any): the height increments since the last height
    flags: Array  # (flag, 4): its position, its descriptor, the position of its significance, and its target


def _flags(descriptors: Sequence[int], end: int) -> Iterator[tuple[int, int, int, int]]:
    """Those that stand beside their values."""
    significance, last, latest = -1, -1, dict[str, int]()
    for position, descriptor in enumerate(descriptors[:end]):
        if descriptor == SIGNIFICANCE:
            significance = position
        elif descriptor in (ASSOCIATED, _FLAG_BEFORE):
            yield position, descriptor, significance, position + 1
        elif descriptor in _FLAGS_AFTER:
            yield position, descriptor, -1, last
            last = -1
        elif descriptor == _FLAG_OF_LEVEL:
            yield (
                position,
                descriptor,
                -1,
                next((n for n in range(position, end) if descriptors[n] in MEASURED), -1),
            )
        elif descriptor in _FLAG_OF:
            yield position, descriptor, -1, latest.get(_FLAG_OF[descriptor], -1)
        elif descriptor in MEASURED:
            last = latest[MEASURED[descriptor][0]] = position
        elif descriptor == 11006:  # vertical wind, which has a flag of its own
            last = -1


def flags_by_bitmap(descriptors: Sequence[int], values: Array) -> Iterator[tuple[int, int, int, int]]:
    """The first quality section: a bitmap over the values before it, then a flag for each of its zeros."""
    if QUALITY_FOLLOWS not in descriptors:
        return
    codes, start = np.array(descriptors), descriptors.index(QUALITY_FOLLOWS)
    later = np.flatnonzero((codes[start + 1 :] // 1000 >= 222) & (codes[start + 1 :] != 236000))
    section = np.arange(start, start + 1 + later[0] if later.size else codes.size)
    bitmap, flags = section[codes[section] == BITMAP], section[np.isin(codes[section], _FLAGS_BY_BITMAP)]
    covered = np.flatnonzero(codes[:start] < 200_000)[-bitmap.size :]
    if bitmap.size and covered.size == bitmap.size:
        targets = covered[values[bitmap] == 0]
        yield from zip(flags, codes[flags], np.full(flags.size, -1), targets, strict=False)


def is_bad(kind: Array, significance: Array, flag: Array) -> Array:
    """By WMO's code tables of the flags; a confidence is bad below 50%."""
    kind = np.where(kind == ASSOCIATED, significance, kind)
    bad_values = {
        1: (1,), 2: (2, 3), 5: (1, 2, 3), 6: (3, 4), 8: (1,),
        2064: (1,), 25034: range(4, 15), 33002: (1,), 33003: (2, 3), 33020: (1, 2, 3), 33026: range(1, 10),
    }  # fmt: skip
    bad = np.isin(kind, (7, 33007)) & (flag < 50)
    for code, values in bad_values.items():
        if (own := kind == code).any():
            bad |= own & np.isin(flag, values)
    return np.asarray(bad)


def _split(descriptors: Sequence[int], profile: bool) -> Iterator[tuple[Level, list[int]]]:
    """Each level's elements and height increments. A place stays in force until it is given again.

    In a profile, a new place after a measurement begins a new level. Elsewhere the first of each counts.
    """
    level: Level = {}
    steps: list[int] = []
    measured = new_height = False
    for position, descriptor in enumerate(descriptors):
        vertical = descriptor in VERTICAL or descriptor == HEIGHT_STEP
        if profile and measured and (vertical or descriptor in PLACE):
            yield level, steps
            level = {code: place for code, place in level.items() if code not in MEASURED}
            measured, new_height = False, True
        if descriptor == HEIGHT_STEP:
            steps = [*steps, position]
        elif descriptor in VERTICAL and new_height:
            level = {code: place for code, place in level.items() if code not in VERTICAL}
            new_height, steps = False, []
        if descriptor in MEASURED or (descriptor in ELEMENTS and not profile):
            level.setdefault(descriptor, position)
        elif descriptor in ELEMENTS:
            level[descriptor] = position
        measured |= descriptor in MEASURED
    if measured:
        yield level, steps


def _sensor_before(descriptors: Sequence[int], position: int, code: int) -> int:
    if descriptors[position] in _FIXED_SENSORS:
        return -1
    return next((n for n in range(position, -1, -1) if descriptors[n] == code), -1)


@lru_cache(maxsize=256)
def layout_of(descriptors: tuple[int, ...], profile: bool) -> Layout:
    end = next((n for n, code in enumerate(descriptors) if 222000 <= code < 300000), len(descriptors))
    split = list(_split(descriptors[:end], profile))
    levels = [level for level, _ in split]
    first = {code: n for n, code in reversed(list(enumerate(descriptors[:end]))) if code in ELEMENTS}
    elements: dict[str, list[tuple[Array, float]]] = {}
    sensors: dict[str, list[Array]] = {}
    for code in sorted(first, key=_RANK.__getitem__):
        name, factor = ELEMENTS[code]
        anywhere = first[code] if code in PLACE or len(levels) == 1 else -1
        elements.setdefault(name, []).append((np.array([x.get(code, anywhere) for x in levels], int), factor))
        if code in MEASURED and not profile:
            own = [np.array([_sensor_before(descriptors, first[code], kind)]) for kind in SENSOR_HEIGHTS]
            sensors.setdefault(name, own)
    taken = {position for level in levels for position in level.values()}
    repeats = [n for n, code in enumerate(descriptors[:end]) if code in MEASURED and n not in taken]
    most = max((len(own) for _, own in split), default=0)
    steps = np.array([own + [-1] * (most - len(own)) for _, own in split], int).reshape(len(split), most)
    flags = np.array(list(_flags(descriptors, end)), int).reshape(-1, 4)
    return Layout(len(levels), elements, sensors, np.array(repeats, int), steps, flags)
