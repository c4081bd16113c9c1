"""A static B whose balance with the wind follows the Coriolis parameter; see bstats/covariance/coriolis.py.

The increment is linear in the regressions on psi. So with U for the square root of B, and U₀ for the same
without those regressions, the square root that multiplies them by s(y, x) is s U + (1 - s) U₀. Both terms
take the same control vector, and the covariance is positive semi-definite as every U Uᵀ is.
"""

from collections.abc import Callable
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from bstats.arrays import Array, ratio
from bstats.covariance.balance import Fit, compose
from bstats.covariance.coriolis import relative_coriolis
from bstats.geometry.extension import mirrored
from bstats.store.b import B
from bstats.variables import PSI
from var.covariance.parts import Matrix, Part
from var.operators.base import Sum

_free: WeakKeyDictionary[B, B] = WeakKeyDictionary()  # each B without Pb, which all its windows share


def following_f(b: B, part_of: Callable[[B], Part]) -> Part:
    """The part that ``part_of`` makes of B, with the balance following f if B's does."""
    whole = part_of(b)
    if not (b.setup.local_coriolis and b.layout.has_wind):
        return whole
    s = mirrored(relative_coriolis(b.grid), (whole.root.range[1], whole.root.range[2]))
    if b not in _free:
        _free[b] = _without_pb(b)
    free = part_of(_free[b])
    terms = whole.weighted(s), free.weighted(1 - s)

    def variance(h: Matrix, points: Array) -> Array:
        """In one cell s is constant, and the balanced part is uncorrelated with the rest."""
        size = Matrix((np.abs(h.data), h.indices % s.size, h.indptr), (h.shape[0], s.size))
        share = ratio(size @ np.square(s).ravel(), size.sum(axis=1))
        return np.asarray(share * whole.variance(h, points) + (1 - share) * free.variance(h, points))

    root = Sum(*(term.root for term in terms))

    def at(points: Array) -> Sum:
        return Sum(*(term.at(points) for term in terms))

    return replace(whole, root=root, at=at, variance=variance, homogeneous=False)


def _without_pb(b: B) -> B:
    """B without its regressions on psi, and with the same square roots of the unbalanced covariances."""
    regressions = {tie: matrix * (tie[1] != PSI) for tie, matrix in b.balance.regressions.items()}
    matrices = compose({link: b.balance.unbalanced(link) for link in b.layout.blocks}, regressions, b.layout)
    return replace(b, matrices=matrices, fit=Fit(matrices, replace(b.balance, regressions=regressions), None))
