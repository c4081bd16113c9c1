"""Incremental minimisation: conjugate gradients inside outer loops."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from bstats.arrays import Array
from bstats.compute.parallel import SERIAL, Threads
from bstats.messages import log
from var.operators.base import dot
from var.operators.buffers import recycling
from var.solver.cost import Cost
from var.solver.settings import MinimiserSettings

RUN = 2**19  # numbers


@dataclass(frozen=True)
class Minimum:
    increment: Array
    history: pd.DataFrame  # a row for each iteration: outer, iteration, J, Jb, the terms, gradient
    converged: bool


Preconditioner = Callable[[Array], Array]


class _Descent:
    """The control vector χ on its way down J, and the record of that way."""

    def __init__(
        self,
        cost: Cost,
        settings: MinimiserSettings,
        dtype: np.dtype,
        precondition: Preconditioner | None,
        pool: Threads,
    ) -> None:
        self.cost, self.settings, self.precondition, self.pool = cost, settings, precondition, pool
        self.control = np.zeros(cost.root.domain, dtype)
        self.rows: list[dict[str, float]] = []
        self.reference: float | None = None  # the squared norm that gradients are judged against
        self.linearise(None)

    def linearise(self, increment: Array | None) -> None:
        self.operators = [term.linearised(increment) for term in self.cost.terms]
        self.residuals = [term.residual(increment).astype(float) for term in self.cost.terms]

    def _observed_square(self) -> float:
        """Of Jo's own gradient. A small V makes Jk's huge; judged against that, Jo would be left unfitted."""
        if self.precondition is None or len(self.operators) < 2:
            return np.inf
        gradient = self.cost.pull_back(self.operators[:1], self.residuals[:1], self.control.dtype)
        return dot(gradient, self.precondition(gradient))

    def _reduction(self, square: float, observed: float) -> float:
        if self.reference is None:
            reachable = min((100 * np.finfo(self.control.dtype).eps / self.settings.tolerance) ** 2, 1)
            self.reference = float(np.clip(observed, reachable * square, square))
        return (max(square, 0) / self.reference) ** 0.5 if self.reference else 0.0

    def _step(self, gradient: Array, direction: Array, square: float, length: float) -> float:
        """To the minimum along p: the step is gᵀg / (|p|² + Σ |A U p|²). Returns Jb."""
        state = self.cost.root.forward(direction)
        changes = [operator.forward(state) for operator in self.operators]
        del state
        step = square / (length + sum(dot(change, change) for change in changes))
        curvature = self.cost.pull_back(self.operators, changes, self.control.dtype)
        self.residuals = [r + step * change for r, change in zip(self.residuals, changes, strict=True)]
        return _in_runs(self.pool, partial(_advance, step), self.control, gradient, direction, curvature)

    def inner_loop(self, outer: int) -> float:
        """Conjugate gradients on the linearised J. Returns the share of the gradient's norm that is left."""
        observed = self._observed_square() if self.reference is None else np.inf
        gradient = self.cost.pull_back(self.operators, self.residuals, self.control.dtype)
        gradient += self.control
        direction, previous, jb = np.zeros_like(gradient), 1.0, dot(self.control, self.control) / 2
        for iteration in range(self.settings.max_iterations + 1):
            steepest = gradient if self.precondition is None else self.precondition(gradient)
            square = _in_runs(self.pool, dot, gradient, steepest)
            reduction = self._reduction(square, observed)
            self.rows.append(_row(self.cost, jb, self.residuals, outer, iteration, reduction))
            if reduction <= self.settings.tolerance or iteration == self.settings.max_iterations:
                break
            length = _in_runs(self.pool, partial(_turn, square / previous), direction, steepest)
            del steepest
            jb, previous = self._step(gradient, direction, square, length), square
        return reduction


@recycling()
def minimise(
    cost: Cost,
    outer_loops: int,
    settings: MinimiserSettings,
    dtype: np.dtype,
    precondition: Preconditioner | None = None,
    pool: Threads = SERIAL,
) -> Minimum:
    """Stops each inner loop when the gradient's norm is the tolerance times its very first one."""
    if not cost.terms:
        return Minimum(np.zeros(cost.root.range, dtype), pd.DataFrame(), True)
    descent = _Descent(cost, settings, dtype, precondition, pool)
    reduction = descent.inner_loop(1)
    for outer in range(2, outer_loops + 1):
        descent.linearise(cost.root.forward(descent.control))
        reduction = descent.inner_loop(outer)
    if not (converged := reduction <= settings.tolerance):
        log.warning(
            "NOT CONVERGED: after %d iterations the gradient is %.1e of its first value, not %.0e. "
            "Raise --max-iterations, or look for observations with very small errors.",
            settings.max_iterations,
            reduction,
            settings.tolerance,
        )
    return Minimum(cost.root.forward(descent.control), pd.DataFrame(descent.rows), converged)


def _in_runs(pool: Threads, function: Callable[..., float], *vectors: Array) -> float:
    """The sum of a function over runs of the vectors. Each run is then fetched from memory only once."""
    starts = range(0, vectors[0].size, RUN)
    return sum(pool.map(lambda start: function(*(vector[start : start + RUN] for vector in vectors)), starts))


def _turn(memory: float, direction: Array, steepest: Array) -> float:
    """Make the next conjugate direction, and return its squared length."""
    direction *= memory
    direction -= steepest
    return dot(direction, direction)


def _advance(step: float, control: Array, gradient: Array, direction: Array, curvature: Array) -> float:
    """Step along the direction, and return Jb. ``curvature``, the terms' Hessian times it, is used up."""
    curvature += direction
    curvature *= step
    gradient += curvature
    control += np.multiply(direction, step, out=curvature)
    return dot(control, control) / 2


def _row(
    cost: Cost, jb: float, residuals: list[Array], outer: int, iteration: int, reduction: float
) -> dict[str, float]:
    parts = {"Jb": jb}
    for term, residual in zip(cost.terms, residuals, strict=True):
        parts |= term.costs(residual)
    parts = {"J": parts["Jb"] + sum(dot(r, r) for r in residuals) / 2, **parts}
    shown = "  ".join(f"{name} {value:.6g}" for name, value in parts.items())
    log.info("loop %d, iteration %3d:  gradient %.2e  %s", outer, iteration, reduction, shown)
    return {"outer": outer, "iteration": iteration, **parts, "gradient": reduction}
