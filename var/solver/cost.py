"""The cost function: J = |χ|² / 2 + the sum over its terms of |residual(U χ)|² / 2."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd
import scipy.sparse

from bstats.arrays import Array
from var.observations.departures import Departures
from var.operators.base import Operator, Shape, dot, total
from var.operators.sparse import Sparse


class Term(Protocol):
    def residual(self, increment: Array | None) -> Array:
        """The misfit over its standard deviation; None is the background."""

    def linearised(self, increment: Array | None) -> Operator:
        """The derivative of the residual."""

    def costs(self, residual: Array) -> dict[str, float]:
        """The term's cost, in named parts."""


class ObservationTerm:
    """Jo = Σ ((H(x) - y) / sigma_o)² / 2, with a part for each type of observation."""

    def __init__(self, departures: Departures, shape: Shape) -> None:
        self._operator, self._used, self._shape = departures.operator, np.flatnonzero(departures.used), shape
        self._values = departures.values[self._used]
        self._errors = departures.table["sigma_o"].to_numpy()[self._used]
        self._groups, self._names = pd.factorize(departures.labels.iloc[self._used], sort=True)

    def residual(self, increment: Array | None) -> Array:
        return (self._operator.values(increment)[self._used] - self._values) / self._errors

    def linearised(self, increment: Array | None) -> Operator:
        matrix = scipy.sparse.diags_array(1 / self._errors) @ self._operator.jacobian(increment)[self._used]
        return Sparse(scipy.sparse.csr_array(matrix), self._shape)

    def costs(self, residual: Array) -> dict[str, float]:
        parts = np.bincount(self._groups, np.square(residual) / 2).tolist()
        return {"Jo": sum(parts)} | {
            f"Jo_{name}": part for name, part in zip(self._names, parts, strict=True)
        }


@dataclass(frozen=True)
class Cost:
    root: Operator  # U, from a flat control vector to an increment
    terms: Sequence[Term]

    def pull_back(self, operators: Sequence[Operator], residuals: Sequence[Array], dtype: np.dtype) -> Array:
        """Uᵀ Σ Aᵀ r."""
        parts = (a.adjoint(r.astype(dtype, copy=False)) for a, r in zip(operators, residuals, strict=True))
        return self.root.adjoint(total(parts))

    def value(self, control: Array) -> float:
        increment = self.root.forward(control)
        return (
            sum(dot(vector, vector) for vector in [control, *(t.residual(increment) for t in self.terms)]) / 2
        )

    def gradient(self, control: Array) -> Array:
        increment = self.root.forward(control)
        operators = [term.linearised(increment) for term in self.terms]
        if not operators:
            return control
        return control + self.pull_back(
            operators, [term.residual(increment) for term in self.terms], control.dtype
        )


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
