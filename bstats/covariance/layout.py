"""How variables and levels are stacked into one vector."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bstats.arrays import Array

SCALARS = ("t", "lnsp", "q")


@dataclass(frozen=True)
class Layout:
    """Rows of a stack, variable by variable, top level first; surface pressure has one row.

    In spectral space the wind is stream function (``psi``) and divergence (``d``), and the
    domain-mean u and v take their places at wavenumber 0. On the grid the same rows hold u and v.
    """

    variables: tuple[str, ...]
    levels: int

    @cached_property
    def _rows(self) -> dict[str, slice]:
        rows, start = {}, 0
        for name in self.variables:
            rows[name] = slice(start, start := start + (1 if name == "lnsp" else self.levels))
        return rows

    def __getitem__(self, name: str) -> slice:
        return self._rows[name]

    def rows(self, names: Iterable[str]) -> Array:
        """The indices of these variables' rows, in the order given."""
        return np.asarray(np.r_[tuple(self[name] for name in names)])

    def __contains__(self, name: object) -> bool:
        return name in self.variables

    @property
    def size(self) -> int:
        return self[self.variables[-1]].stop

    @property
    def has_wind(self) -> bool:
        return "psi" in self or "u" in self

    @property
    def scalars(self) -> tuple[str, ...]:
        return tuple(name for name in self.variables if name in SCALARS)

    @property
    def scalar_rows(self) -> slice:
        return slice(self[self.scalars[0]].start if self.scalars else self.size, self.size)

    def _with_wind(self, *names: str) -> "Layout":
        return Layout((names if self.has_wind else ()) + self.scalars, self.levels)

    @cached_property
    def spectral(self) -> "Layout":
        return self._with_wind("psi", "d")

    @cached_property
    def physical(self) -> "Layout":
        return self._with_wind("u", "v")

    @cached_property
    def measured(self) -> "Layout":
        """Every field whose variance is measured on the grid."""
        return self._with_wind("u", "v", "vo", "d")

    @cached_property
    def blocks(self) -> dict[str, slice]:
        """The links of the balance chain, in order. Temperature and surface pressure are one."""
        blocks: dict[str, slice] = {}
        for name in self.variables:
            link = "t" if name == "lnsp" else name
            blocks[link] = slice(blocks.get(link, self[name]).start, self[name].stop)
        return blocks
