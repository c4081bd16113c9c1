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

RUN = 2**19  # numbers


@dataclass(frozen=True)
class Minimum:
    increment: Array
    history: pd.DataFrame  # a row for each iteration: outer, iteration, J, Jb, the terms, gradient
    converged: bool


@recycling()
def minimise(
    cost: Cost,
    outer_loops: int,
    max_iterations: int,
    tolerance: float,
    dtype: np.dtype,
    precondition: Callable[[Array], Array] | None = None,
    pool: Threads = SERIAL,
) -> Minimum:
    """Stops each inner loop when the gradient's norm is ``tolerance`` times its very first one."""
    control, increment = np.zeros(cost.root.domain, dtype), None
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
        direction, previous, jb = np.zeros_like(control), 1.0, dot(control, control) / 2
        for iteration in range(max_iterations + 1):
            steepest = gradient if precondition is None else precondition(gradient)
            square = _in_runs(pool, dot, gradient, steepest)
            if first is None:
                first = float(
                    np.clip(observed, min((100 * np.finfo(dtype).eps / tolerance) ** 2, 1) * square, square)
                )
            reduction = (max(square, 0) / first) ** 0.5 if first else 0.0
            rows.append(_row(cost, jb, residuals, outer, iteration, reduction))
            if reduction <= tolerance or iteration == max_iterations:
                break
            length = _in_runs(pool, partial(_turn, square / previous), direction, steepest)
            del steepest
            state = cost.root.forward(direction)
            changes = [operator.forward(state) for operator in operators]
            del state
            step = square / (length + sum(dot(change, change) for change in changes))
            curvature = cost.pull_back(operators, changes, dtype)
            jb = _in_runs(pool, partial(_advance, step), control, gradient, direction, curvature)
            del curvature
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
