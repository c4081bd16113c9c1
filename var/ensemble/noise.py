"""The random numbers of perturbed analyses. They are centred over the members, and can be made again."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bstats.arrays import Array
from var.observations.rows import column

OBSERVATIONS, HOST, DRAWS = range(3)  # what is perturbed; each has its own numbers


@dataclass(frozen=True)
class Seeds:
    """What the random numbers of one analysis time depend on."""

    seed: int
    valid: datetime | None
    members: int

    def generator(self, purpose: int, member: int) -> np.random.Generator:
        stamp = int(f"{self.valid:%Y%m%d%H%M%S}") if self.valid else 0
        return np.random.default_rng([self.seed, stamp, purpose, member])


class Centred:
    """A standard normal array for each member, less the mean of all members' arrays."""

    def __init__(self, seeds: Seeds, purpose: int, draw: Callable[[np.random.Generator], Array]) -> None:
        self._seeds, self._purpose, self._draw = seeds, purpose, draw
        self._mean = sum(map(self._own, range(seeds.members))) / seeds.members

    def _own(self, member: int) -> Array:
        return self._draw(self._seeds.generator(self._purpose, member))

    def __getitem__(self, member: int) -> Array:
        return np.asarray(self._own(member) - self._mean)

    @classmethod
    def of_shape(cls, seeds: Seeds, purpose: int, shape: tuple[int, ...]) -> "Centred":
        return cls(seeds, purpose, lambda rng: rng.standard_normal(shape))

    @classmethod
    def of_observations(cls, seeds: Seeds, table: pd.DataFrame) -> "Centred":
        """A number for each row: a hash of what is observed, where and when. No other row alters it."""
        identities = _identities(table)

        def draw(rng: np.random.Generator) -> Array:
            bits = pd.util.hash_array(identities ^ rng.integers(2**64, dtype=np.uint64))
            return np.asarray(ndtri(((bits >> np.uint64(12)) + 0.5) / 2**52))

        return cls(seeds, OBSERVATIONS, draw)


def _identities(table: pd.DataFrame) -> Array:
    """A 64-bit number for each observation. Those at one place and time are told apart by their order."""
    by_height = np.isfinite(column(table, "height"))  # their pressure comes from the background
    places = {name: column(table, name) for name in ("lat", "lon", "height", "azimuth", "elevation")}
    places["pressure"] = np.where(by_height, np.nan, column(table, "pressure_hpa"))
    keys = pd.DataFrame(places).mul(1e4).round().fillna(0).astype(np.int64)
    keys["variable"] = table["variable"].to_numpy(object)
    if "time" in table:
        keys["time"] = table["time"].to_numpy("M8[s]").astype(np.int64)
    keys["repeat"] = keys.groupby(list(keys), sort=False).cumcount()
    return np.asarray(pd.util.hash_pandas_object(keys, index=False))
