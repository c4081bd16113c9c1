"""The fields of one member at one time."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import TypeVar

from bstats.errors import listing
from bstats.formats.fields import Field, Key

T = TypeVar("T")
H = TypeVar("H", bound=Hashable)


@dataclass(eq=False)
class Forecast:
    valid: datetime | None
    lead: timedelta | None
    member: int | str  # its number, or its place among the files of that time
    fields: dict[Key, Field]
    spares: tuple[Field, ...] = ()  # second copies of its fields, and the ground from other files
    lagged: bool = False  # whether it is a member of one ensemble with those of other starts

    @property
    def paths(self) -> list[str]:
        return sorted({item.source.path for item in self.fields.values()})

    @property
    def start(self) -> datetime | None:
        return None if self.valid is None or self.lead is None else self.valid - self.lead

    @property
    def synthetic(self) -> bool:
        return any(item.kind.synthetic for item in self.fields.values())

    @property
    def when(self) -> str:
        """The time of its ensemble, in words."""
        if self.valid is None:
            return "no stated time"
        if self.lead is None or self.lagged:
            return f"{self.valid:%Y-%m-%d %H:%M}"
        return f"{self.valid - self.lead:%Y-%m-%d %H:%M} +{hours(self.lead):g} h"

    def __str__(self) -> str:
        member = f"member {self.member}, " if isinstance(self.member, int) else ""
        return f"{listing(self.paths, 3)} ({member}{self.when})"


def hours(lead: timedelta) -> float:
    return lead / timedelta(hours=1)


def grouped(items: Iterable[T], key: Callable[[T], H]) -> dict[H, list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def by_time(forecasts: Iterable[Forecast]) -> list[list[Forecast]]:
    """The members of each run at each lead."""
    return list(grouped(forecasts, lambda forecast: (forecast.valid, forecast.lead)).values())


def paths_of(fields: Iterable[Field]) -> str:
    return listing(sorted({item.source.path for item in fields}), 4)
