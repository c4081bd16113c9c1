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
    homogeneous: bool = False  # whether ``b`` and ``factor`` describe it fully

    def weighted(self, weight: Array) -> "Part":
        """Times weights (y, x), (row, y, x) or (row, 1, 1), on both sides of the covariance."""

        def of(points: Array) -> Array:
            indices = np.unravel_index(points, self.root.range)
            return np.asarray(np.broadcast_to(weight, self.root.range)[indices])

        def at(points: Array) -> Operator:
            return Chain(self.at(points), Scale(of(points), points.shape))

        def variance(h: Matrix, points: Array) -> Array:
            return self.variance(Matrix((h.data * of(h.indices), h.indices, h.indptr), h.shape), points)

        root, mean = (
            Chain(self.root, Scale(weight, self.root.range)),
            float(np.mean(np.square(weight), dtype=float)) ** 0.5,
        )
        return replace(
            self, root=root, at=at, variance=variance, factor=self.factor * mean, homogeneous=False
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
        return static.observed_variance(b, h, shape, factor)

    at = partial(static.root_at, b, factor, shape, pool)
    return Part(static.square_root(b, factor, pool, shape), at, variance, b, factor, homogeneous=True)
