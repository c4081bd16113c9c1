"""Incremental minimisation: inner loops inside outer loops, and the judgement of convergence."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bstats.arrays import Array, ratio
from bstats.errors import InputError
from bstats.messages import log
from var.operators.buffers import recycling
from var.solver.cost import Cost
from var.solver.quadratic import Linearised, Minimiser, Progress
from var.solver.settings import MinimiserSettings

ERROR_PER_TOLERANCE = 100  # the error that χ may keep, as a share of itself: 1% by default
ALWAYS_ROUNDED = 1e-6  # rounding may add this share, whatever the tolerance
SHOWN_EVERY = 10  # iterations, unless all are asked for

Row = dict[str, float]


@dataclass(frozen=True)
class Minimum:
    """The result of a minimisation."""

    weights: Array | None  # the w for which χ = Uᵀ w; None if there is nothing to fit
    history: pd.DataFrame  # a row for each iteration: outer, iteration, J, Jb, the terms, gradient, error
    converged: bool


@recycling()
@np.errstate(over="ignore", invalid="ignore")  # which is refused where it shows
def minimise(
    cost: Cost,
    method: Callable[[type], Minimiser],
    large: bool,
    outer_loops: int,
    settings: MinimiserSettings,
) -> Minimum:
    """Minimise J. A ``large`` problem is tried in single precision, and done again if that is too coarse."""
    if not cost.terms:
        return Minimum(None, pd.DataFrame(), True)
    allowed = max(ERROR_PER_TOLERANCE * settings.tolerance, ALWAYS_ROUNDED)
    for dtype in (np.float32, np.float64) if large else (np.float64,):
        minimiser, rows = method(dtype), list[Row]()
        for outer in range(1, outer_loops + 1):
            terms = Linearised.of(cost.terms, minimiser.increment() if rows else None)
            _inner_loop(cost, minimiser, terms, outer, rows, settings)
        rounding = float(ratio(minimiser.rounding(), (2 * rows[-1]["Jb"]) ** 0.5))
        if rounding <= allowed:
            break
        log.info("Rounding in %s may move the increment by %.1e of its size.", dtype.__name__, rounding)

    if not (converged := _is_converged(rows[-1], settings) and rounding <= allowed):
        log.warning(
            "NOT CONVERGED: after %d iterations the gradient is %.1e of its first value, and the increment "
            "may be off by %.1e of its size. %s for observations with very small errors.",
            *(rows[-1]["iteration"], rows[-1]["gradient"], rows[-1]["error"] + rounding),
            "Raise --max-iterations, or look" if rounding <= allowed else "Look",
        )
    return Minimum(minimiser.weights(), pd.DataFrame(rows).drop(columns="norm"), converged)


def _inner_loop(
    cost: Cost,
    minimiser: Minimiser,
    terms: Linearised,
    outer: int,
    rows: list[Row],
    settings: MinimiserSettings,
) -> None:
    """Iterate, and add to the history. Gradients are judged against the first of the first loop."""
    for iteration, progress in enumerate(minimiser.iterations(terms)):
        first = rows[0]["norm"] if rows else progress.gradient
        rows.append({"outer": outer, "iteration": iteration} | _row(cost, terms, progress, first))
        shown = "  ".join(f"{name} {value:.6g}" for name, value in rows[-1].items() if name.startswith("J"))
        level = logging.DEBUG if iteration % SHOWN_EVERY else logging.INFO
        log.log(
            level, "loop %d, iteration %3d:  gradient %.2e  %s", outer, iteration, rows[-1]["gradient"], shown
        )
        if _is_converged(rows[-1], settings) or iteration == settings.max_iterations:
            return


def _is_converged(row: Row, settings: MinimiserSettings) -> bool:
    """A small gradient is not enough: one very precise observation fills the first, and is soon fitted."""
    return row["gradient"] <= settings.tolerance and row["error"] <= ERROR_PER_TOLERANCE * settings.tolerance


def _row(cost: Cost, terms: Linearised, progress: Progress, first: float) -> Row:
    jb = np.square(progress.size) / 2
    row = {"J": jb + progress.residual @ progress.residual / 2, "Jb": jb}
    if not np.isfinite([row["J"], progress.gradient, progress.distance]).all():
        raise InputError(
            "The cost function overflows, so there is no analysis. Look for observations with an absurd "
            "value or error, and check --rednmc and --sigmao-coef."
        )
    for term, residual in zip(cost.terms, terms.split(progress.residual), strict=True):
        row |= term.costs(residual)
    error = ratio(progress.distance, progress.size, np.inf if progress.distance else 0.0)
    return row | {
        "gradient": float(ratio(progress.gradient, first)),
        "error": float(error),
        "norm": progress.gradient,
    }
