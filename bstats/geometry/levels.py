"""Vertical levels, top first."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from bstats.arrays import Array
from bstats.errors import listing
from bstats.physics import R_DRY, STANDARD_PRESSURE, standard_temperature

HEIGHT, ALTITUDE = "height", "altitude"  # in m above the ground, and above sea level
LEVEL_TYPES = ("hybrid", "pressure", HEIGHT, ALTITUDE)

Pair = tuple[float, float]


def nearest_in_log(pressures: Array, wanted: float) -> int:
    """The index of the pressure that is nearest in ln p."""
    return int(np.abs(np.log(pressures / wanted)).argmin())


@dataclass(frozen=True)
class Levels:
    """Levels whose pressure is ``a + b * surface pressure``; on pressure levels ``b`` is zero.

    Every kind of numbered model level is "hybrid". Where the model has no such formula, a and b are
    ``fitted``: they say where the levels usually lie, and a forecast's own pressure says where they do.
    """

    kind: str  # one of LEVEL_TYPES
    values: tuple[float, ...]  # the model's level numbers, pressures in Pa, or heights in m
    a: tuple[float, ...]
    b: tuple[float, ...]
    _: KW_ONLY
    fitted: bool = False
    heights: tuple[Pair, ...] = ()  # if they are fixed: each is at the altitude h + s orography, in m
    mean: tuple[float, ...] = field(default=(), compare=False)  # of pressure in Pa, where it is a field

    @classmethod
    def isobaric(cls, pressures: Sequence[float]) -> "Levels":
        values = tuple(sorted(map(float, pressures)))
        return cls("pressure", values, values, (0.0,) * len(values))

    def __len__(self) -> int:
        return len(self.values)

    def pressure(self, surface: Array | float | None = None) -> Array:
        """Pressure in Pa, over (level, *shape of ``surface``).

        Without ``surface`` it is what labels the levels: their mean, or else that under 1013.25 hPa.
        """
        if surface is None:
            return np.array(self.mean) if self.mean else self.pressure(STANDARD_PRESSURE)
        shape = (-1,) + (1,) * np.ndim(surface)
        return np.reshape(self.a, shape) + np.reshape(self.b, shape) * surface

    def altitude(self, orography: Array) -> Array:
        """Of levels at fixed heights, in m above sea level, over (level, *shape of ``orography``)."""
        return np.stack([height + share * orography for height, share in self.heights])

    @property
    def unit(self) -> str:
        """Of the labels, with its leading space."""
        return {"pressure": " hPa", HEIGHT: " m", ALTITUDE: " m"}.get(self.kind, "")

    def half_levels(self) -> Array | None:
        """(a or b, half level), if these are all of a model's levels, so that they can be recovered."""
        if self.fitted or self.values != tuple(range(1, len(self) + 1)):
            return None
        half = np.zeros((2, len(self) + 1))
        half[1, -1] = 1
        for level in reversed(range(len(self))):
            half[:, level] = 2 * np.array([self.a[level], self.b[level]]) - half[:, level + 1]
        pressure = half[0] + 1e5 * half[1]
        return half if pressure[0] > -1 and (np.diff(pressure) > 0).all() else None

    @property
    def labels(self) -> list[str]:
        """As users write them: hPa, m or level numbers."""
        return [f"{value / 100:g}" if self.kind == "pressure" else f"{value:g}" for value in self.values]

    def matches(self, other: "Levels") -> bool:
        if (self.kind, len(self)) != (other.kind, len(other)):
            return False
        if self.heights and other.heights:
            return np.allclose(self.heights, other.heights, rtol=1e-4, atol=1e-4)
        if self.fitted or other.fitted:  # which move with the weather and the season
            ours, theirs = (np.log(STANDARD_PRESSURE / one.pressure()) for one in (self, other))
            return self.values == other.values and np.allclose(ours, theirs, rtol=0.12, atol=0.06)
        return all(np.allclose(self.pressure(ps), other.pressure(ps), rtol=1e-4, atol=0) for ps in (1e5, 6e4))

    def hydrostatic(self) -> tuple[Array, Array]:
        """Linearised geopotential, ``G @ t + g * lnsp``, about the standard atmosphere.

        R t is integrated over ln p by the trapezium rule, upwards from the surface on hybrid
        levels and from the lowest level on others. ``g`` is R times the surface
        temperature: the geopotential at constant pressure, which is what balances the wind.
        """
        p = self.pressure(STANDARD_PRESSURE)
        matrix = np.zeros((len(self), len(self)))
        if self.kind == "hybrid":
            matrix[-1, -1] = np.log(STANDARD_PRESSURE / p[-1])
        for level in range(len(self) - 2, -1, -1):
            matrix[level] = matrix[level + 1]
            matrix[level, level : level + 2] += np.log(p[level + 1] / p[level]) / 2
        surface = standard_temperature(np.full(len(self), STANDARD_PRESSURE))
        return R_DRY * matrix, R_DRY * surface

    def __str__(self) -> str:
        if self.kind == "pressure":
            return f"{len(self)} pressure levels: {listing(self.labels, 20)} hPa"
        about = listing([f"{p:.4g}" for p in self.pressure() / 100], 6)
        return f"{len(self)} {self.kind} levels: {listing(self.labels, 6)}{self.unit}, near {about} hPa"
