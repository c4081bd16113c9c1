"""The user's limits of axes and colours, as in "vertical=1000,200" or "sigma_b.t=0,1.5"."""

from collections.abc import Iterable, Mapping

from bstats.errors import InputError
from bstats.parsing import Numbers, Words, numbers

VERTICAL = "vertical"
Given = Words | Mapping[str, Numbers]


def _pairs(given: Given) -> Iterable[tuple[str, Numbers]]:
    if isinstance(given, Mapping):
        return given.items()
    return [text.partition("=")[::2] for text in ([given] if isinstance(given, str) else given)]


def parsed(given: Given | None) -> dict[str, tuple[float, float]]:
    """The lower and upper limit for each name: "vertical", a figure, or FIGURE.FIELD."""
    limits = {}
    for name, text in _pairs(given or {}):
        ends = sorted(numbers(f"--limits {name}", text))
        if len(ends) != 2 or ends[0] == ends[1]:
            raise InputError(f"--limits {name} takes two different numbers, as in {name}=0,2; got '{text}'.")
        limits[name.strip()] = ends[0], ends[1]
    return limits
