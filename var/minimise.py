"""Incremental minimisation: conjugate gradients inside outer loops."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import get_blas_funcs

from bstats.arrays import Array
from bstats.messages import log
from var.cost import Cost
from var.operators.base import dot


@dataclass(frozen=True)
class Minimum:
    increment: Array
    history: pd.DataFrame  # a row for each iteration: outer, iteration, J, Jb, the terms, gradient
    converged: bool


def minimise(
    cost: Cost,
    outer_loops: int,
    max_iterations: int,
    tolerance: float,
    dtype: np.dtype,
    precondition: Callable[[Array], Array] | None = None,
) -> Minimum:
    """Stops each inner loop when the gradient's norm is ``tolerance`` times its very first one."""
    control, increment = np.zeros(cost.root.domain, dtype), None
    add = get_blas_funcs("axpy", dtype=dtype)  # y += a x, with no temporary
    rows: list[dict[str, float]] = []
    first, observed = None, np.inf
    for outer in range(1, outer_loops + 1):
        operators = [term.linearised(increment) for term in cost.terms]
        residuals = [term.residual(increment).astype(float) for term in cost.terms]
        del increment
        if outer == 1 and precondition is not None and len(operators) > 1:
            # A small V makes Jk's gradient huge; judged against that, observations would be left unfitted.
            gradient = cost.pull_back(operators[:1], residuals[:1], dtype)
            observed = dot(gradient, precondition(gradient))
        gradient = cost.pull_back(operators, residuals, dtype)
        gradient += control
        direction, previous = np.zeros_like(control), 1.0
        for iteration in range(max_iterations + 1):
            steepest = gradient if precondition is None else precondition(gradient)
            square = dot(gradient, steepest)
            if first is None:
                first = float(
                    np.clip(observed, min((100 * np.finfo(dtype).eps / tolerance) ** 2, 1) * square, square)
                )
            reduction = (max(square, 0) / first) ** 0.5 if first else 0.0
            rows.append(_row(cost, control, residuals, outer, iteration, reduction))
            if reduction <= tolerance or iteration == max_iterations:
                break
            direction *= square / previous
            direction -= steepest
            del steepest
            state = cost.root.forward(direction)
            changes = [operator.forward(state) for operator in operators]
            del state
            step = square / sum(dot(vector, vector) for vector in [direction, *changes])
            add(direction, control, a=step)
            add(direction, gradient, a=step)
            add(cost.pull_back(operators, changes, dtype), gradient, a=step)
            residuals = [
                residual + step * change for residual, change in zip(residuals, changes, strict=True)
            ]
            previous = square
        del gradient, direction
        increment = cost.root.forward(control)
    if not (converged := reduction <= tolerance):
        log.warning(
            "NOT CONVERGED: after %d iterations the gradient is %.1e of its first value, not %.0e. "
            "Raise --max-iterations, or look for observations with very small errors.",
            max_iterations,
            reduction,
            tolerance,
        )
    assert increment is not None
    return Minimum(increment, pd.DataFrame(rows), converged)


def _row(
    cost: Cost, control: Array, residuals: list[Array], outer: int, iteration: int, reduction: float
) -> dict[str, float]:
    parts = {"Jb": dot(control, control) / 2}
    for term, residual in zip(cost.terms, residuals, strict=True):
        parts |= term.costs(residual)
    parts = {"J": parts["Jb"] + sum(dot(r, r) for r in residuals) / 2, **parts}
    shown = "  ".join(f"{name} {value:.6g}" for name, value in parts.items())
    log.info("loop %d, iteration %3d:  gradient %.2e  %s", outer, iteration, reduction, shown)
    return {"outer": outer, "iteration": iteration, **parts, "gradient": reduction}
