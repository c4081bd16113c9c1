"""One part of the covariance: its square root, and its variance at observations."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import TypeAlias

import numpy as np
import scipy.sparse

from bstats.arrays import Array
from bstats.compute.parallel import Threads
from bstats.store.b import B
from var.covariance import static
from var.operators.base import Chain, Operator, Scale
from var.operators.pattern import Pattern, Patterned
from var.operators.place import Repeat
from var.operators.rings import Factor

Matrix: TypeAlias = scipy.sparse.csr_array


@dataclass(frozen=True)
class Part:
    """Points are flat indices into the increment, which is the range of ``root``."""

    root: Operator
    at: Callable[[Array], Operator]  # the root at some points alone, from the same control vector
    variance: Callable[[Matrix, Array], Array]  # the diagonal of H U Uᵀ Hᵀ, for an H that sees these points
    b: B | None = None  # a homogeneous covariance that, times ``factor`` squared, is like this one
    factor: Factor = 1.0
    masked: bool = False  # whether it is confined to a class
    homogeneous: bool = False  # whether ``b`` and one ``factor`` describe it fully

    def weighted(self, weight: Array) -> "Part":
        """Times weights (y, x), (row, y, x) or (row, 1, 1), on both sides of the covariance."""
        everywhere, size = (
            np.broadcast_to(weight, self.root.range),
            np.mean(np.square(weight), dtype=float) ** 0.5,
        )
        return self._times(Scale(weight, self.root.range), lambda *place: everywhere[place], float(size))

    def patterned(self, pattern: Pattern, pool: Threads) -> "Part":
        """Times a pattern, on both sides of the covariance."""
        return self._times(Patterned(pattern, self.root.range, pool), pattern.at, pattern.size)

    def _times(
        self, scale: Operator, values_at: Callable[[Array, Array, Array], Array], size: float
    ) -> "Part":
        """Followed by a ``scale``, whose weights have these values at (row, j, i), and this mean size."""

        def of(points: Array) -> Array:
            return values_at(*np.unravel_index(points, self.root.range))

        def at(points: Array) -> Operator:
            return Chain(self.at(points), Scale(of(points), points.shape))

        def variance(h: Matrix, points: Array) -> Array:
            return self.variance(Matrix((h.data * of(h.indices), h.indices, h.indptr), h.shape), points)

        root = Chain(self.root, scale)
        return replace(
            self, root=root, at=at, variance=variance, factor=self.factor * size, homogeneous=False
        )

    def repeated(self, times: int) -> "Part":
        """The same increment at several times, whose rows follow each other."""
        if times == 1:
            return self
        size = prod(self.root.range)

        def variance(h: Matrix, points: Array) -> Array:
            return self.variance(
                Matrix((h.data, h.indices % size, h.indptr), (h.shape[0], size)), points % size
            )

        root = Chain(self.root, Repeat(self.root.range, times))
        return replace(self, root=root, at=lambda points: self.at(points % size), variance=variance)


def static_part(b: B, factor: Factor, shape: tuple[int, int], pool: Threads) -> Part:
    """factor² B."""

    def variance(h: Matrix, points: Array) -> Array:
        return static.observed_variance(b, h, shape, factor, pool)

    at = partial(static.root_at, b, factor, shape, pool)
    return Part(
        static.square_root(b, factor, pool, shape), at, variance, b, factor, homogeneous=np.ndim(factor) == 0
    )
