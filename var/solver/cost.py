"""The cost function: J = |χ|² / 2 + Σ |residual(U χ)|² / 2, summed over its terms Jo and Jk.

The first part is Jb, Montmerle and Berre's equation 5, and its gradient χ is their equation 6.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd
import scipy.sparse

from bstats.arrays import Array
from var.observations.departures import Departures
from var.operators.base import Chain, Operator, Shape, SideBySide, dot, total
from var.operators.place import take
from var.operators.sparse import Sparse, on_points


class Term(Protocol):
    """A term of the cost function that is half a sum of squared residuals."""

    def residual(self, increment: Array | None) -> Array:
        """The misfit of an increment over its standard deviation. An increment of None is the background."""

    def linearised(self, increment: Array | None) -> Operator:
        """The derivative of the residual with respect to the increment, at this increment."""

    def costs(self, residual: Array) -> dict[str, float]:
        """The term's cost, in named parts."""


class ObservationTerm:
    """Jo = Σ ((H(x) - y) / sigma_o)² / 2, Montmerle and Berre's equation 7, by type of observation.

    ``values`` are y. It takes an increment's values at ``points``, which are sorted flat indices into the
    given ``shape``.
    """

    def __init__(self, departures: Departures, values: Array, shape: Shape, points: Array) -> None:
        self._operator, self._used = departures.operator, np.flatnonzero(departures.used)
        self._shape, self._points = shape, points
        self._values = values[self._used]
        self._errors = departures.table["sigma_o"].to_numpy()[self._used]
        self._groups, self._names = pd.factorize(departures.labels.iloc[self._used], sort=True)

    def _whole(self, increment: Array | None) -> Array | None:
        if increment is None:
            return None
        whole = np.zeros(self._shape, increment.dtype)
        whole.ravel()[self._points] = increment
        return whole

    def residual(self, increment: Array | None) -> Array:
        return (self._operator.values(self._whole(increment))[self._used] - self._values) / self._errors

    def linearised(self, increment: Array | None) -> Operator:
        jacobian = self._operator.jacobian(self._whole(increment))[self._used]
        scaled = jacobian.data / np.repeat(self._errors, np.diff(jacobian.indptr))
        h = scipy.sparse.csr_array((scaled, jacobian.indices, jacobian.indptr), jacobian.shape)
        h.eliminate_zeros()
        return Sparse(on_points(h, self._points), self._points.shape)

    def costs(self, residual: Array) -> dict[str, float]:
        parts = np.bincount(self._groups, np.square(residual) / 2).tolist()
        return {"Jo": sum(parts)} | {
            f"Jo_{name}": part for name, part in zip(self._names, parts, strict=True)
        }


@dataclass(frozen=True)
class OnPart:
    """A term that takes only a part, ``where``, of a flat increment of some ``size``."""

    term: Term
    where: slice
    size: int

    def _own(self, increment: Array | None) -> Array | None:
        return None if increment is None else increment[self.where]

    def residual(self, increment: Array | None) -> Array:
        return self.term.residual(self._own(increment))

    def linearised(self, increment: Array | None) -> Operator:
        return Chain(take(self.where, (self.size,)), self.term.linearised(self._own(increment)))

    def costs(self, residual: Array) -> dict[str, float]:
        return self.term.costs(residual)


def pull_back(operators: Sequence[Operator], residuals: Sequence[Array], dtype: np.dtype) -> Array:
    """The terms' gradient by the increment, Σ Aᵀ r, for their linearisations A and residuals r."""
    return total(a.adjoint(r.astype(dtype, copy=False)) for a, r in zip(operators, residuals, strict=True))


@dataclass(frozen=True)
class Cost:
    """The cost J as a function of the control vector χ."""

    root: SideBySide  # U, from a flat control vector to the increment that the terms take
    terms: Sequence[Term]

    def value(self, control: Array) -> float:
        """J(χ), with the observation operator in its full, nonlinear form."""
        increment = self.root.forward(control)
        return (
            sum(dot(vector, vector) for vector in [control, *(t.residual(increment) for t in self.terms)]) / 2
        )

    def gradient(self, control: Array) -> Array:
        """The gradient χ + Uᵀ Σ Aᵀ r: Montmerle and Berre's equations 6 and 8."""
        increment = self.root.forward(control)
        operators = [term.linearised(increment) for term in self.terms]
        residuals = [term.residual(increment) for term in self.terms]
        if not operators:
            return control
        return control + self.root.adjoint(pull_back(operators, residuals, control.dtype))


def gradient_error(cost: Cost, seed: int = 0) -> float:
    """Relative difference between the gradient and centred differences of the full, nonlinear cost."""
    rng = np.random.default_rng(seed)
    control = 0.3 * rng.standard_normal(cost.root.domain)
    gradient = cost.gradient(control)
    noise = rng.standard_normal(control.shape)
    direction = gradient / dot(gradient, gradient) ** 0.5 + noise / dot(noise, noise) ** 0.5
    step = 1e-3
    slope = (cost.value(control + step * direction) - cost.value(control - step * direction)) / (2 * step)
    return abs(slope / dot(gradient, direction) - 1)
