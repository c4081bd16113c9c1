"""Smooth fields that are kept at every so many points of a grid, and are bilinear between those."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from bstats.arrays import Array
from bstats.geometry.grid import Grid


@dataclass(frozen=True)
class Strided:
    """Every ``stride``-th point of a grid of the shape ``whole``, from the first to the last or beyond."""

    whole: tuple[int, int]
    stride: int

    @property
    def shape(self) -> tuple[int, int]:
        ny, nx = (ceil((n - 1) / self.stride) + 1 for n in self.whole)
        return ny, nx

    def of(self, grid: Grid) -> Grid:
        """These points of a grid, as a grid of their own."""
        ny, nx = self.shape
        return replace(grid, nx=nx, ny=ny, dx=self.stride * grid.dx, dy=self.stride * grid.dy)

    def _between(self, index: Array, axis: int) -> tuple[Array, Array]:
        """The kept point before each of the grid's, along one axis, and the weight of the next one."""
        before = np.minimum(index // self.stride, self.shape[axis] - 2)
        return before, index / self.stride - before

    def at(self, fields: Array, rows: Array, j: Array, i: Array) -> Array:
        """The values of fields (row, y, x) at some points of the whole grid."""
        (south, up), (west, across) = self._between(j, 0), self._between(i, 1)
        corner, flat = np.ravel_multi_index((rows, south, west), fields.shape), fields.ravel()
        lower, upper = (
            (1 - across) * flat[start] + across * flat[start + 1]
            for start in (corner, corner + self.shape[1])
        )
        return np.asarray((1 - up) * lower + up * upper)

    def everywhere(self, field: Array) -> Array:
        """A field (y, x) at every point of the whole grid."""
        for size in self.whole[::-1]:
            field = np.ascontiguousarray(field.T)
            rise, finer = np.diff(field, axis=0), np.repeat(field, self.stride, axis=0)
            for offset in range(1, self.stride):
                finer[offset :: self.stride][:-1] += offset / self.stride * rise
            field = finer[:size]
        return field

    def _shares(self, axis: int) -> Array:
        """Each kept point's share in the mean along one axis of the whole grid."""
        before, weight = self._between(np.arange(self.whole[axis]), axis)
        return np.bincount(np.r_[before, before + 1], np.r_[1 - weight, weight]) / self.whole[axis]

    def mean(self, fields: Array) -> Array:
        """The mean of each field (..., y, x) over the whole grid."""
        return np.asarray(np.einsum("...yx,x->...y", fields, self._shares(1)) @ self._shares(0))
