"""What every reader yields: a description of one horizontal field, and the means to load it."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Protocol

import numpy as np

from bstats.arrays import Array, stacked
from bstats.errors import InputError
from bstats.geometry.gaussian import GaussianGrid
from bstats.geometry.grid import Grid
from bstats.geometry.levels import ALTITUDE, HEIGHT
from bstats.geometry.levels import LEVEL_TYPES as LEVEL_TYPES
from bstats.geometry.mesh import Cells, Mesh
from bstats.physics import STANDARD_PRESSURE, standard_pressure
from bstats.variables import STATE, is_surface, state_name

SURFACE = "surface"
HALF_LEVELS = "half level"  # level k lies between the half levels k and k + 1
PRESSURE = "pres"  # the name of the field
CELL_POSITIONS = ("clon", "clat")  # the names of fields that only give a mesh its longitudes and latitudes
SCREEN = 10.0  # m above the ground; fields up to here are diagnosed, and on no level of the model
MASTS = 200.0  # m; files of surface fields have wind up to here
NEGATIVE = "negative"  # begins the family of members that mirror others of the same numbers

Key = tuple[str, str, float]  # name, type of level and level


def is_aloft(key: Key) -> bool:
    """Whether a field is on a level that only a forecast of the upper air has."""
    return key[1] in LEVEL_TYPES and (key[1] != HEIGHT or key[2] > MASTS)


class NotAForecast(InputError):
    """A sound file of another kind, as lies beside forecasts. The message says which."""


class Source(Protocol):
    """Where a field lies. Sources are small, can be pickled, and may be read from any thread."""

    @property
    def format(self) -> str:
        """The title of its format."""

    @property
    def path(self) -> str: ...

    def read(self, compact: bool = False) -> Array:
        """A new array (y, x) in SI units, south and west first, NaN where missing.

        It is float64. If ``compact`` it may be float32, where that is as fine as what is stored.
        """

    @property
    def converts(self) -> bool:
        """Whether the file states another unit than SI."""

    def unconverted(self) -> "Source":
        """The same field, with its stored numbers taken as SI whatever the file states."""


def read_all(sources: list[Source], compact: bool = False) -> Array:
    """(source, y, x). A kind of source may have its own ``read_all``, which may decline with None."""
    kind = type(sources[0])
    together = getattr(kind, "read_all", None) if all(type(item) is kind for item in sources) else None
    values = None if together is None else together(sources, compact)
    return stacked([item.read(compact) for item in sources]) if values is None else values


@dataclass(frozen=True, slots=True)
class Kind:
    """What a field is, apart from its time and member. Many fields share one."""

    name: str  # ecCodes' short name where there is one
    level_type: str  # one of LEVEL_TYPES, "surface", or the format's own word
    level: float  # a level number, Pa or m
    grid: Grid | GaussianGrid | Mesh | Cells | str  # or why the grid cannot be used
    coefficients: tuple[float, float] | None = None  # a and b of a hybrid level
    earth_relative: bool = False  # of wind: east and north, not along the grid's axes
    accumulation: timedelta | None = None  # the period summed over, where the format gives it
    synthetic: bool = False  # written by our generator
    declared: tuple[int, int, int, int] | None = None  # the model's extension zone and truncation, in x and y
    product: str | None = None  # of formats.products, if it is not one forecast's field at one time
    family: str = ""  # tells apart members that have one number
    domain: int = 0  # the number of its nest, where the format gives it
    unit: str | None = None  # as stated, if it is no variable of ours; those are converted to SI
    heights: tuple[float, float] | None = None  # h (m) and s of a level at the altitude h + s orography

    key: Key = field(init=False, compare=False)
    of_state: bool = field(init=False, compare=False)  # whether a part of the state can be made from it
    aloft: bool = field(init=False, compare=False)  # whether that part is on levels

    def __post_init__(self) -> None:
        gives_state, flat = state_name(self.name) in STATE, is_surface(self.name)
        aloft = gives_state and not flat and is_aloft((self.name, self.level_type, self.level))
        object.__setattr__(self, "key", (self.name, self.level_type, self.level))
        object.__setattr__(self, "of_state", aloft or (gives_state and flat))
        object.__setattr__(self, "aloft", aloft)

    @property
    def nominal_pressure(self) -> float:
        """Under a standard surface pressure; that pressure itself, if the level does not say."""
        if self.coefficients:
            return self.coefficients[0] + STANDARD_PRESSURE * self.coefficients[1]
        if self.heights:
            return float(standard_pressure(np.array(self.heights[0])))
        return self.level if self.level_type == "pressure" else STANDARD_PRESSURE


@dataclass(frozen=True, slots=True)
class Field:
    kind: Kind
    valid: datetime | None
    lead: timedelta | None
    member: int | None
    source: Source

    @property
    def key(self) -> Key:
        return self.kind.key


def describe(key: Key) -> str:
    name, level_type, level = key
    if level_type in (HEIGHT, ALTITUDE):
        return f"{name} at the {level_type} {level:g} m"
    if level_type == "pressure":
        return f"{name} at {level / 100:g} hPa"
    return name if level_type == SURFACE else f"{name} on {level_type} level {level:g}"
