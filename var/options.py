"""The options of an analysis, which every command that makes one shares."""

from dataclasses import dataclass
from typing import Any, TypedDict

from bstats.errors import nearest, require_positive


class Options(TypedDict, total=False):
    rednmc: float
    member: int | None
    time: str | None
    outer_loops: int | None
    max_iterations: int
    tolerance: float
    extension: int | None
    workers: int | None


@dataclass(frozen=True)
class Settings:
    """:class:`Options` with their defaults, checked."""

    rednmc: float = 1.0
    member: int | None = None
    time: str | None = None
    outer_loops: int | None = None
    max_iterations: int = 200
    tolerance: float = 1e-4
    extension: int | None = None
    workers: int | None = None

    @classmethod
    def of(cls, options: Options) -> "Settings":
        known = cls.__dataclass_fields__
        for name in options.keys() - known.keys():
            raise TypeError(f"Unknown option '{name}'. {nearest(name, known)}")
        given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
        for name in given.keys() & {"rednmc", "outer_loops", "max_iterations", "tolerance"}:
            require_positive(f"--{name.replace('_', '-')}", given[name])
        return cls(**given)
