"""Numbers for each variable and level, as in ``t=1.2,q@850=1.5,q@300=1``."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bstats import ranges
from bstats.arrays import Array
from bstats.errors import InputError, nearest
from bstats.geometry.levels import Levels
from bstats.messages import log
from bstats.parsing import words
from bstats.variables import SURFACE_PRESSURE, TABLE, WIND, is_surface

Given = str | float | Sequence[str] | Mapping[str, Any]  # a mapping's values: a number, or numbers by hPa
ALL = "all"
_WORDS = {"wind": WIND[0], "uv": WIND[0], "sp": SURFACE_PRESSURE, "ps": SURFACE_PRESSURE}


class Entry(NamedTuple):
    word: str
    hpa: float | None
    value: float

    def __str__(self) -> str:
        return f"{self.word}{'' if self.hpa is None else f'@{self.hpa:g}'}={self.value:g}"


def _pairs(given: Given) -> Iterator[tuple[str, Any]]:
    if isinstance(given, Mapping):
        for name, value in given.items():
            by_level = value.items() if isinstance(value, Mapping) else ()
            yield from [(f"{name}@{hpa}", one) for hpa, one in by_level] or [(name, value)]
        return
    for text in given if isinstance(given, list | tuple) else [given]:
        for item in words(str(text)):
            name, _, value = item.rpartition("=")
            if not name and "," in str(text):
                raise InputError(
                    f"'{text}' has a number without a name. Write all=X, and decimals with a point."
                )
            yield name or ALL, value


def entries(option: str, given: Given | None) -> list[Entry]:
    """What an option says. A number without a name is for all variables."""
    found = []
    for name, value in _pairs(() if given is None else given):
        word, is_placed, hpa = name.strip().lower().partition("@")
        try:
            found.append(Entry(word.strip(), float(hpa) if is_placed else None, float(value)))
        except (TypeError, ValueError):
            raise InputError(
                f"--{option} takes NAME=NUMBER, or NAME@HPA=NUMBER for a profile, such as "
                f"t=1.2,q@850=1.5,q@300=1; got '{name}={value}'."
            ) from None
        ranges.check(**{option: found[-1].value})
        ranges.HPA(f"--{option}, after @,", [found[-1].hpa] * bool(is_placed))
    return found


def _profile(option: str, own: list[Entry], name: str, levels: Levels) -> Array:
    """One variable's value on each of its levels: linear in ln p between those given, constant beyond."""
    points = {entry.hpa: entry.value for entry in own}
    if any(points[entry.hpa] != entry.value for entry in own) or (None in points and len(points) > 1):
        said = " and ".join(map(str, own[:4]))
        why = " B is the same in all directions, so u and v are one." * (name == WIND[0])
        raise InputError(f"--{option} has {said}, which contradict each other.{why} Give one.")
    at = np.array([np.inf]) if is_surface(name) else np.log(levels.pressure() / 100)
    if None in points:
        return np.full(at.shape, points[None])
    hpa, values = np.transpose(sorted(points.items()))
    return np.asarray(np.interp(at, np.log(hpa), values))


def profiles(option: str, given: list[Entry], names: Sequence[str], levels: Levels) -> dict[str, Array]:
    """The values by level of those of the fields that are named. u stands for the wind.

    ``all`` is for the variables of the state that are not named, and so not for vorticity or divergence.
    """
    meant = {word: name for word, name in _WORDS.items() if name in names} | {name: name for name in names}
    meant |= {WIND[1]: WIND[0]} if WIND[0] in names else {}
    by_name: dict[str, list[Entry]] = {}
    for entry in given:
        if entry.word not in (*meant, ALL):
            raise InputError(
                f"--{option}: there is no variable '{entry.word}'. {nearest(entry.word, [*meant, ALL])}"
            )
        by_name.setdefault(meant.get(entry.word, ALL), []).append(entry)
    if len(alone := {entry.word for entry in given} & set(WIND)) == 1:
        log.warning("--%s %s acts on u and v alike, as B is the same in all directions.", option, *alone)
    if rest := by_name.pop(ALL, None):
        of_state = (n for n in names if n != WIND[1] and (n not in TABLE or TABLE[n].kind != "derivative"))
        by_name = dict.fromkeys(of_state, rest) | by_name
    return {name: _profile(option, own, name, levels) for name, own in by_name.items()}
