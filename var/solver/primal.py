"""Conjugate gradients on J, for observations alone.

Then χ always has the form Uᵀ w, with w at the points that the observations see (Derber and Rosati). So each
vector here is a pair [w, B w], and nothing of the size of χ is kept.
"""

from collections.abc import Iterator

import numpy as np

from bstats.arrays import Array
from var.operators.base import SideBySide, dot
from var.solver.quadratic import Linearised, Progress

KEPT_BYTES = 2**27  # of earlier gradients


class Primal:
    """``root`` is U at the observed points, and is applied in the precision ``dtype``."""

    def __init__(self, root: SideBySide, dtype: type) -> None:
        self._root, self._dtype = root, dtype
        self._position = np.zeros((2, *root.range))
        self._steepest = 0.0  # the norm of the largest gradient

    def iterations(self, terms: Linearised) -> Iterator[Progress]:
        position, residual = self._position, terms.residual
        gradient = terms.adjoint(residual, float) + position[0]
        direction, previous, earlier = np.zeros_like(position), 1.0, _Earlier(position.shape)
        while True:
            earlier.remove_from(gradient)
            spread, square = self._root.square(gradient.astype(self._dtype))
            self._steepest = max(self._steepest, square**0.5)
            yield Progress(max(dot(*position), 0) ** 0.5, residual, square**0.5, square**0.5)

            earlier.add(steepest := np.stack([gradient, spread]), square)
            direction = square / previous * direction - steepest
            change = terms.forward(direction[1])
            step = square / (dot(*direction) + dot(change, change))
            position += step * direction
            residual = residual + step * change
            gradient += step * (terms.adjoint(change, float) + direction[0])
            previous = square

    def rounding(self) -> float:
        """The gradient is updated, and so keeps the rounding errors of the largest that it has been."""
        return float(np.finfo(self._dtype).eps * self._steepest)

    def increment(self) -> Array:
        return np.asarray(self._position[1])

    def weights(self) -> Array:
        return self._position[0].astype(self._dtype)


class _Earlier:
    """The first gradients, to which all later ones are orthogonal but for rounding.

    Rounding brings back the directions of very precise observations, which would be fitted again and again.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._pairs, self._count = np.empty((KEPT_BYTES // (8 * int(np.prod(shape))), *shape)), 0

    def add(self, pair: Array, square: float) -> None:
        if self._count < len(self._pairs):
            self._pairs[self._count] = pair / square**0.5
            self._count += 1

    def remove_from(self, gradient: Array) -> None:
        kept = self._pairs[: self._count]
        for _ in range(2):  # once leaves errors of the size of what it removes
            gradient -= (kept[:, 1] @ gradient) @ kept[:, 0]
