"""The cost of one outer loop, and what each of the two minimisers tells of its progress.

About an increment, J(χ) = |χ|²/2 + |r + A U χ|²/2, where A and r gather all terms. Its Hessian,
I + (A U)ᵀ A U, has no eigenvalue below 1. That bounds the distance to the minimum, however the terms are
scaled.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from bstats.arrays import Array
from var.operators.base import Operator
from var.solver.cost import Term, pull_back


@dataclass(frozen=True)
class Linearised:
    """The terms about an increment. Their residuals lie side by side in one vector of float64."""

    operators: list[Operator]
    residual: Array  # at that increment

    @classmethod
    def of(cls, terms: Sequence[Term], increment: Array | None) -> "Linearised":
        operators = [term.linearised(increment) for term in terms]
        return cls(operators, _joined([term.residual(increment) for term in terms]))

    def split(self, vector: Array) -> list[Array]:
        """Each term's part of a vector of residuals."""
        ends = np.cumsum([np.prod(operator.range) for operator in self.operators])
        parts = zip(np.split(vector, ends[:-1]), self.operators, strict=True)
        return [part.reshape(operator.range) for part, operator in parts]

    def forward(self, increment: Array) -> Array:
        return _joined([operator.forward(increment) for operator in self.operators])

    def adjoint(self, vector: Array, dtype: type) -> Array:
        return pull_back(self.operators, self.split(vector), np.dtype(dtype))


def _joined(parts: list[Array]) -> Array:
    return np.concatenate([part.ravel() for part in parts], dtype=float)


class Progress(NamedTuple):
    """The state of a minimiser after an iteration."""

    size: float  # |χ|
    residual: Array
    gradient: float  # the norm that the minimiser drives to zero
    distance: float  # |χ - the minimum's χ| is at most this, but for rounding


class Minimiser(Protocol):
    """It keeps its position from one outer loop to the next."""

    def iterations(self, terms: Linearised) -> Iterator[Progress]:
        """The progress before the first iteration, and after each."""

    def rounding(self) -> float:
        """What rounding may add to the distance."""

    def increment(self) -> Array:
        """U χ, in the form that the terms take."""

    def weights(self) -> Array:
        """The w for which χ = Uᵀ w. It is far smaller than χ if U has many parts."""
