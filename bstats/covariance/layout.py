"""How variables and levels are stacked into one vector."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bstats.arrays import Array
from bstats.geometry.levels import Levels
from bstats.physics import STANDARD_PRESSURE
from bstats.variables import DERIVATIVES, PSI, SPECTRAL_WIND, WIND, is_surface, link_of


@dataclass(frozen=True)
class Layout:
    """Rows of a stack, variable by variable, top level first; a surface field has one row.

    In spectral space the wind is stream function (``psi``) and divergence (``d``), and the
    domain-mean u and v take their places at wavenumber 0. On the grid the same rows hold u and v.
    """

    variables: tuple[str, ...]
    levels: int
    # Which variables are surface fields. It is kept here, as a layout may outlive a user's own variables.
    surface: frozenset[str] | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if self.surface is None:
            object.__setattr__(self, "surface", frozenset(filter(is_surface, self.variables)))

    @cached_property
    def _rows(self) -> dict[str, slice]:
        rows, start = {}, 0
        for name in self.variables:
            count = 1 if name in (self.surface or ()) else self.levels
            rows[name] = slice(start, start + count)
            start += count
        return rows

    def __getitem__(self, name: str) -> slice:
        return self._rows[name]

    def rows(self, names: Iterable[str]) -> Array:
        """The indices of these variables' rows, in the order given."""
        return np.asarray(np.r_[tuple(self[name] for name in names)])

    def log_pressures(self, levels: Levels) -> Array:
        """The ln p of each row, for vertical distances. Surface fields lie at the standard pressure."""
        aloft, surface = levels.pressure(STANDARD_PRESSURE), self.surface or ()
        pressures = [[STANDARD_PRESSURE] if name in surface else aloft for name in self.variables]
        return np.log(np.concatenate(pressures))

    def __contains__(self, name: object) -> bool:
        return name in self.variables

    @property
    def size(self) -> int:
        return self[self.variables[-1]].stop

    @property
    def has_wind(self) -> bool:
        return SPECTRAL_WIND[0] in self or WIND[0] in self

    @cached_property
    def scalars(self) -> tuple[str, ...]:
        return tuple(name for name in self.variables if name not in (*WIND, *DERIVATIVES, PSI))

    @property
    def scalar_rows(self) -> slice:
        return slice(self[self.scalars[0]].start if self.scalars else self.size, self.size)

    def _with_wind(self, *names: str) -> "Layout":
        return replace(self, variables=(names if self.has_wind else ()) + self.scalars)

    @cached_property
    def spectral(self) -> "Layout":
        return self._with_wind(*SPECTRAL_WIND)

    @cached_property
    def physical(self) -> "Layout":
        return self._with_wind(*WIND)

    @cached_property
    def measured(self) -> "Layout":
        """The layout of all fields whose variance is measured on the grid: u, v, vo, d and the scalars."""
        return self._with_wind(*WIND, *DERIVATIVES)

    @cached_property
    def blocks(self) -> dict[str, slice]:
        """The links of the balance chain, in order. Temperature and surface pressure are one."""
        blocks: dict[str, slice] = {}
        for name in self.variables:
            link = link_of(name)
            blocks[link] = slice(blocks.get(link, self[name]).start, self[name].stop)
        return blocks
