"""Minimising J in the space of its residuals, for analyses with Jk.

A host's error V is small at its shortest waves, so Jk's curvature spans many orders of magnitude. In the
space of χ that can be undone only for one homogeneous B. In the space of the residuals a rough model M of the
curvature is enough, whatever B is made of.

With G = A U and K = G Gᵀ, the minimum is χ = Gᵀ λ, where (I + K) λ = -r. Conjugate gradients on this system,
preconditioned by M, give the directions. Their own iterate need not lower J, so the analysis is the
combination of those directions that has the least J. The two together bound the distance to the minimum.
"""

from collections.abc import Callable, Iterator

import numpy as np

from bstats.arrays import Array
from var.operators.base import SideBySide
from var.solver.quadratic import Linearised, Progress

MOST_DIRECTIONS = 200  # that are kept; then the search starts again from where it is
JITTER = 1e-13  # directions that no increment can follow make the small system singular


class Dual:
    """``root`` is U, and is applied in the precision ``dtype``. ``precondition`` applies M⁻¹."""

    def __init__(self, root: SideBySide, dtype: type, precondition: Callable[[Array], Array]) -> None:
        self._root, self._dtype, self._precondition = root, dtype, precondition
        self._terms: Linearised | None = None
        self._best: Array | None = None  # the pair [λ, K λ] of the analysis

    def _pair(self, weights: Array) -> Array:
        """[λ, K λ]."""
        assert self._terms is not None
        return np.stack([weights, self._terms.forward(self._increment(weights))])

    def _increment(self, weights: Array) -> Array:
        assert self._terms is not None
        return self._root.square(self._terms.adjoint(weights, self._dtype))[0]

    def iterations(self, terms: Linearised) -> Iterator[Progress]:
        target = terms.residual if self._best is None else terms.residual - terms.forward(self.increment())
        self._terms, search = terms, _Search(target)
        if self._best is not None:  # an earlier outer loop's answer is the first direction
            search.add(self._pair(self._best[0]))
        while True:
            self._best, distance = search.best()
            steepest = self._precondition(search.misfit)
            size, gradient = (max(a @ b, 0) ** 0.5 for a, b in (self._best, (steepest, search.misfit)))
            yield Progress(size, target + self._best[1], gradient, distance)

            if search.count == MOST_DIRECTIONS:
                reached, search = search.position, _Search(target)
                search.add(reached)
            search.add(self._pair(search.conjugate(steepest)))

    def rounding(self) -> float:
        """K λ was summed from many directions. Made anew, it shows the error of the χ that is used."""
        assert self._best is not None
        error = self._pair(self._best[0])[1] - self._best[1]
        return float(max(error @ self._precondition(error), 0) ** 0.5)

    def increment(self) -> Array:
        assert self._best is not None
        return self._increment(self._best[0])

    def weights(self) -> Array:
        assert self._terms is not None and self._best is not None
        return self._terms.adjoint(self._best[0], self._dtype)


class _Search:
    """The solution of (I + K) λ = -r among some directions, which are orthonormal under I + K."""

    def __init__(self, target: Array) -> None:
        self.position = np.zeros((2, target.size))  # [λ, K λ]
        self.misfit = target.copy()  # λ + K λ + r
        self.count = 0
        self._directions = np.empty((2, MOST_DIRECTIONS, target.size))  # Z, and K Z
        self._products = np.zeros((2, MOST_DIRECTIONS, MOST_DIRECTIONS))  # Zᵀ K Z, and (K Z)ᵀ K Z

    def conjugate(self, vector: Array) -> Array:
        """The part of a vector that is conjugate to all the directions."""
        z, kz = self._directions[:, : self.count]
        for _ in range(2):  # once leaves errors of the size of what it removes
            vector = vector - (z @ vector + kz @ vector) @ z
        return vector

    def add(self, pair: Array) -> None:
        """Take a further direction [z, K z], and go to the solution along it."""
        if not (square := pair[0] @ pair.sum(axis=0)):
            return
        pair, n = pair / square**0.5, self.count
        self._directions[:, n], self.count = pair, n + 1
        self._products[:, n, : n + 1] = self._products[:, : n + 1, n] = self._directions[:, : n + 1] @ pair[1]
        step = -(pair[0] @ self.misfit)
        self.position += step * pair
        self.misfit += step * pair.sum(axis=0)

    def best(self) -> tuple[Array, float]:
        """The pair with the least J, and a bound on its χ's distance from the minimum's.

        The bound is the root of twice the gap between that J and the dual cost at the solution here.
        """
        directions, (of_jb, of_terms) = (
            self._directions[:, : self.count],
            self._products[:, : self.count, : self.count],
        )
        hessian = of_jb + of_terms
        hessian[np.diag_indices(self.count)] = (1 + JITTER) * np.abs(hessian.diagonal()) + JITTER
        move = np.linalg.solve(hessian, -(directions[1] @ self.misfit))
        change = move @ directions
        left = self.misfit + change[1]
        return self.position + change, float((abs(move @ of_jb @ move) + left @ left) ** 0.5)
