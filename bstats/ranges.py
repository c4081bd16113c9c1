"""The values that numeric options may take.

Options that are fields of a ``Settings`` class name their range there. Those that are a function's own
arguments are declared twice, for Python and for the command, and so have theirs in ``OF_ARGUMENTS``.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bstats.errors import InputError


@dataclass(frozen=True)
class Range:
    """From ``low`` to ``high``, both included; or one of the ``words``. A list must lie in it whole."""

    low: float
    high: float
    whole: bool = False
    words: tuple[str, ...] = ()

    def __str__(self) -> str:
        span = f"{self.low:g} or more" if self.high == math.inf else f"from {self.low:g} to {self.high:g}"
        return " or ".join([span.replace("e+0", "e").replace("e+", "e").replace("e-0", "e-"), *self.words])

    def __call__(self, flag: str, given: Any) -> None:
        """Refuse a number, a sequence, or text with commas, that is not in the range."""
        items = given.split(",") if isinstance(given, str) else given
        if not all(
            self._holds(item) for item in (items if _is_sequence(items) else [items]) if str(item).strip()
        ):
            kind = "whole numbers" if self.whole else "numbers"
            raise InputError(f"{flag} takes {kind} {'of ' * (self.high == math.inf)}{self}; got {given}.")

    def _holds(self, item: Any) -> bool:
        try:
            number = float(item)
        except (TypeError, ValueError, OverflowError):
            return str(item).strip().lower() in self.words
        return self.low <= number <= self.high and not (self.whole and number % 1)


def _is_sequence(given: Any) -> bool:
    return isinstance(given, Sequence) or getattr(given, "ndim", 0) > 0


FACTOR = Range(1e-12, 1e6)
WEIGHT = Range(0, 1e12)
SHARE = Range(0, 1)
ANY = Range(-1e30, 1e30)  # in a field's own unit
COUNT = Range(1, 1e6, whole=True)
POINTS = Range(0, 1e4, whole=True)
KM = Range(1e-3, 1e9)
HOURS = Range(1e-6, 1e12)
HPA = Range(1e-4, 1200)
LEADS = Range(-1e6, 1e6)  # hours
DEGREES = Range(-720, 720)
MEMBER = Range(-1e9, 1e9, whole=True)
WORKERS = Range(1, 4096, whole=True)

OF_ARGUMENTS = {
    "additive": Range(0, 1e6),
    "boundary_zone": POINTS,
    "cases": COUNT,
    "cv": Range(5, 7, whole=True),
    "depth": Range(0.01, 20),
    "distance_km": KM,
    "error": Range(1e-30, 1e30),
    "extension": Range(0, 1000, whole=True),
    "half_life": Range(1e-3, 1e8),  # days
    "hybrid_a": Range(0, 2e5),
    "hybrid_b": SHARE,
    "innovation": ANY,
    "inside_threshold": ANY,
    "lat": Range(-90, 90),
    "leads": LEADS,
    "length": Range(1e-3, 1e5),
    "localisation": KM,
    "lon": DEGREES,
    "member": MEMBER,
    "members": Range(1, 1e4, whole=True),
    "precision": Range(1e-6, 1e3),
    "pressure_hpa": HPA,
    "radar": Range(-720, 1e4, words=("centre", "center")),
    "rednmc": FACTOR,
    "region": DEGREES,
    "rim": Range(0, 1e4, whole=True, words=("auto",)),
    "rtps": Range(0, 1, words=("auto",)),
    "seed": Range(0, 2**128, whole=True),
    "sigma": Range(0, 1e6),
    "spacing": Range(1, 1e6),  # m
    "stations": Range(0, 1e5, whole=True),
    "stratosphere": HPA,
    "taper_top": HPA,
    "thresholds": Range(0, 1e6),  # mm
    "weights": Range(1e-12, 1e12),
    "windows": Range(1, 1e5, whole=True),
    "workers": WORKERS,
}


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def check(**arguments: Any) -> None:
    """Refuse any of a function's own numeric arguments that is outside its range. None is a default."""
    for name, given in arguments.items():
        if given is not None:
            OF_ARGUMENTS[name](flag_of(name), given)
