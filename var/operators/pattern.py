"""Multiplying fields by a smooth pattern, of which only every so many points are kept."""

from dataclasses import dataclass

import numpy as np

from bstats.arrays import Array, ratio
from bstats.compute.parallel import Threads
from bstats.geometry.extension import mirrored
from bstats.geometry.strided import Strided
from var.operators.base import Shape
from var.operators.buffers import empty


@dataclass(frozen=True, eq=False)
class Pattern:
    """Factors of standard deviation, by their squares (row, y, x) at some ``points``."""

    squares: Array
    points: Strided

    @classmethod
    def flat(cls, rows: int, points: Strided) -> "Pattern":
        return cls(np.ones((rows, *points.shape), np.float32), points)

    def follow(self, rows: slice | int, variance: Array, strength: float = 1.0) -> None:
        """Give some rows a variance's ratio to its mean, at a ``strength``. If it is zero, they are flat."""
        mean = self.points.mean(variance)[..., None, None]
        share = ratio(variance, mean, 1.0)
        self.squares[rows] = 1 - strength + strength * share

    def at(self, rows: Array, j: Array, i: Array) -> Array:
        """The factors at some points of the grid."""
        return np.sqrt(self.points.at(self.squares, rows, j, i))

    def plane(self, row: int) -> Array:
        """One row's factors on the whole grid."""
        return np.sqrt(self.points.everywhere(self.squares[row]))

    def squares_at(self, points: Strided) -> Array:
        """The squares at other points of the same grid. Beyond its edge, the edge's values serve."""
        if points == self.points:
            return self.squares
        rows, j, i = np.indices((len(self.squares), *points.shape), sparse=True)
        ny, nx = points.whole
        j, i = np.minimum(j * points.stride, ny - 1), np.minimum(i * points.stride, nx - 1)
        return self.points.at(self.squares, rows, j, i)

    @property
    def size(self) -> float:
        """The root mean square of all the factors."""
        return float(self.points.mean(self.squares).mean()) ** 0.5


class Patterned:
    """Multiplication of fields (row, y, x) by a pattern, which is mirrored into any extension zone."""

    def __init__(self, pattern: Pattern, shape: Shape, pool: Threads) -> None:
        self._pattern, self._pool = pattern, pool
        self.domain = self.range = shape

    def forward(self, x: Array) -> Array:
        result, shape = empty(self.range, x.dtype), (self.range[1], self.range[2])

        def one(row: int) -> None:
            plane = self._pattern.plane(row)
            np.multiply(x[row], plane if plane.shape == shape else mirrored(plane, shape), out=result[row])

        self._pool.map(one, range(len(x)))
        return result

    adjoint = forward
