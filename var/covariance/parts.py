"""One part of the covariance: its square root, and its variance at observations."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import TypeAlias

import numpy as np
import scipy.sparse

from bstats.arrays import Array, ratio
from bstats.compute.parallel import Threads
from bstats.geometry.extension import mirrored
from bstats.store.b import B
from var.covariance import static
from var.operators.base import Chain, Operator, Scale, Sum, dot
from var.operators.fourier import ToGrid
from var.operators.maps import GridPointScale
from var.operators.place import Place, take
from var.operators.rings import Balance, VerticalCovariance

Matrix: TypeAlias = scipy.sparse.csr_array
PROBING_WORK = 2e8  # values through U that sigma_b at the observations may cost


def _affordable(root: Operator) -> float:
    return PROBING_WORK / (prod(root.range) + 5e5)  # a call costs something however small the grid


@dataclass(frozen=True)
class Part:
    root: Operator
    variance: Callable[[Matrix], Array]  # the diagonal of H U Uᵀ Hᵀ, for an H
    exact: bool  # whether ``variance`` is
    b: B | None = None  # a homogeneous covariance that, times ``factor`` squared, is like this one
    factor: float = 1.0

    def weighted(self, weight: Array) -> "Part":
        """Times a field (y, x), on both sides of the covariance."""

        def variance(h: Matrix) -> Array:
            return self.variance(
                Matrix((h.data * weight.ravel()[h.indices % weight.size], h.indices, h.indptr), h.shape)
            )

        root, mean = Chain(self.root, Scale(weight, self.root.range)), float(np.mean(weight**2)) ** 0.5
        return replace(self, root=root, variance=variance, factor=self.factor * mean)

    def observed_variance(self, h: Matrix) -> Array:
        rows = np.flatnonzero(np.diff(h.indptr))
        if self.exact or rows.size > max(_affordable(self.root), 4):
            return self.variance(h)
        variance = np.zeros(h.shape[0])
        for row in rows:
            control = self.root.adjoint(h[[row]].toarray().reshape(self.root.range))
            variance[row] = dot(control, control)
        return variance


def static_part(b: B, factor: float, factors: Array | None, shape: tuple[int, int], pool: Threads) -> Part:
    """factor² B, with its unbalanced variables scaled by the maps ``factors`` (row, y, x), if any."""
    plain = static.square_root(b, factor, pool, shape)

    def variance(h: Matrix) -> Array:
        return factor**2 * static.observed_variance(b, h, shape)

    if factors is None:
        return Part(plain, variance, True, b, factor)

    # The unbalanced scalars stay on the grid once they are scaled: truncating them would spread them.
    layout, torus, scalars = b.layout, b.torus, b.layout.scalar_rows
    scale = GridPointScale(torus, layout, factors, pool)
    branches = [Chain(scale, Balance(b, pool, slice(scalars.start)), *static.to_state(b, shape, pool))]
    if layout.scalars:
        to_grid = ToGrid(torus, scalars.stop - scalars.start, shape, pool)
        on_grid = Scale(mirrored(factors[scalars], shape), to_grid.range)
        branches.append(Chain(take(scalars, scale.domain), to_grid, on_grid, Place(scalars, plain.range)))
    mapped = Chain(VerticalCovariance(b, factor, pool), Sum(*branches))
    return Part(mapped, partial(_by_comparison, mapped, plain, variance), False, b, factor)


def _by_comparison(root: Operator, plain: Operator, known: Callable[[Matrix], Array], h: Matrix) -> Array:
    """A known variance times the ratio that the same random draws show, in which most noise cancels."""
    rng, sums = np.random.default_rng(0), np.zeros((2, h.shape[0]))
    for _ in range(int(np.clip(_affordable(root) / 2, 16, 200))):
        control = rng.standard_normal(root.domain, np.float32)
        sums += [np.square(h @ operator.forward(control).ravel()) for operator in (root, plain)]
    return known(h) * ratio(*sums)
