"""Incremental minimisation: conjugate gradients inside outer loops."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bstats.arrays import Array
from bstats.messages import log
from var.operators.base import dot
from var.operators.buffers import recycling
from var.solver.cost import Cost, pull_back
from var.solver.settings import MinimiserSettings
from var.solver.spaces import Space


@dataclass(frozen=True)
class Minimum:
    """The result of a minimisation."""

    control: Array | None  # χ; None if there is nothing to fit
    history: pd.DataFrame  # a row for each iteration: outer, iteration, J, Jb, the terms, gradient
    converged: bool


class _Descent:
    """The state of a minimisation: its position, the terms linearised there, and its history."""

    def __init__(self, cost: Cost, space: Space, settings: MinimiserSettings) -> None:
        self.cost, self.space, self.settings = cost, space, settings
        self.position = space.zero()
        self.rows: list[dict[str, float]] = []
        self.reference: float | None = None  # the squared norm that gradients are judged against
        self.linearise(None)

    def linearise(self, increment: Array | None) -> None:
        """Linearise the terms about an increment, as each outer loop begins by doing."""
        self.operators = [term.linearised(increment) for term in self.cost.terms]
        self.residuals = [term.residual(increment).astype(float) for term in self.cost.terms]

    def _gradient(self, residuals: list[Array]) -> Array:
        """The gradient Uᵀ Σ Aᵀ r of the first terms, one for each of the ``residuals`` r."""
        return self.space.gradient(
            pull_back(self.operators[: len(residuals)], residuals, self.position.dtype)
        )

    def _observed_square(self) -> float:
        """The squared norm of Jo's own gradient, or infinity if there is no other term.

        A small V makes Jk's gradient huge. If convergence were judged against that, Jo would be left
        unfitted.
        """
        if len(self.operators) < 2:
            return np.inf
        return self.space.steepest(self._gradient(self.residuals[:1]))[1]

    def _reduction(self, square: float, observed: float) -> float:
        """The gradient's norm over the reference, which the first call sets, from its ``square``."""
        if self.reference is None:
            reachable = min((100 * np.finfo(self.position.dtype).eps / self.settings.tolerance) ** 2, 1)
            self.reference = float(np.clip(observed, reachable * square, square))
        return (max(square, 0) / self.reference) ** 0.5 if self.reference else 0.0

    def _step(self, gradient: Array, direction: Array, square: float) -> None:
        """Go to the minimum along the direction p, and update the gradient g in place.

        The length of the step is gᵀ g / (|p|² + Σ |A U p|²).
        """
        increment = self.space.increment(direction)
        changes = [operator.forward(increment) for operator in self.operators]
        del increment
        step = square / (dot(direction[0], direction[-1]) + sum(dot(change, change) for change in changes))
        self.residuals = [r + step * change for r, change in zip(self.residuals, changes, strict=True)]
        self.position += step * direction
        curvature = self._gradient(changes)
        curvature += direction[0]
        curvature *= step
        gradient += curvature

    def inner_loop(self, outer: int) -> float:
        """Minimise the linearised J by conjugate gradients.

        Returns the share of the gradient's norm that is left.
        """
        observed = self._observed_square() if self.reference is None else np.inf
        gradient = self._gradient(self.residuals)
        gradient += self.position[0]
        direction, previous = self.space.zero(), 1.0
        for iteration in range(self.settings.max_iterations + 1):
            steepest, square = self.space.steepest(gradient)
            reduction, jb = self._reduction(square, observed), dot(self.position[0], self.position[-1]) / 2
            self.rows.append(_row(self.cost, jb, self.residuals, outer, iteration, reduction))
            if reduction <= self.settings.tolerance or iteration == self.settings.max_iterations:
                break
            direction *= square / previous
            direction -= steepest
            del steepest
            self._step(gradient, direction, square)
            previous = square
        return reduction


@recycling()
def minimise(cost: Cost, space: Space, outer_loops: int, settings: MinimiserSettings) -> Minimum:
    """Minimise J.

    Each inner loop stops when the gradient's norm is the tolerance times its very first one.
    """
    if not cost.terms:
        return Minimum(None, pd.DataFrame(), True)
    descent = _Descent(cost, space, settings)
    reduction = descent.inner_loop(1)
    for outer in range(2, outer_loops + 1):
        descent.linearise(space.increment(descent.position))
        reduction = descent.inner_loop(outer)
    if not (converged := reduction <= settings.tolerance):
        log.warning(
            "NOT CONVERGED: after %d iterations the gradient is %.1e of its first value, not %.0e. "
            "Raise --max-iterations, or look for observations with very small errors.",
            settings.max_iterations,
            reduction,
            settings.tolerance,
        )
    return Minimum(space.control(descent.position), pd.DataFrame(descent.rows), converged)


def _row(
    cost: Cost, jb: float, residuals: list[Array], outer: int, iteration: int, reduction: float
) -> dict[str, float]:
    """Log one iteration, and return its row of the history."""
    parts = {"Jb": jb}
    for term, residual in zip(cost.terms, residuals, strict=True):
        parts |= term.costs(residual)
    parts = {"J": parts["Jb"] + sum(dot(r, r) for r in residuals) / 2, **parts}
    shown = "  ".join(f"{name} {value:.6g}" for name, value in parts.items())
    log.info("loop %d, iteration %3d:  gradient %.2e  %s", outer, iteration, reduction, shown)
    return {"outer": outer, "iteration": iteration, **parts, "gradient": reduction}
