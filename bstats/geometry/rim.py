"""The outer points of a domain, which are left out of its statistics."""

from dataclasses import dataclass

from bstats.arrays import Array
from bstats.geometry.grid import Cut, Grid


@dataclass(frozen=True)
class Rim:
    width: int = 0

    def inner(self, grid: Grid) -> Grid:
        n = self.width
        return Cut(grid, n, n, grid.nx - 2 * n, grid.ny - 2 * n).grid if n else grid

    def crop(self, values: Array) -> Array:
        n = self.width
        return values[..., n:-n, n:-n] if n else values
