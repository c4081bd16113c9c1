"""Adjoint and gradient tests of an analysis's own configuration."""

from var.operators.base import adjoint_error, blocks
from var.solver.cost import Cost, gradient_error
from var.solver.settings import MinimiserSettings

ADJOINT_TOLERANCE, GRADIENT_TOLERANCE = 1e-12, 1e-6


def run_checks(cost: Cost, settings: MinimiserSettings) -> list[tuple[str, float, bool]]:
    """Each test's name, relative error and whether it passed."""
    errors = []
    if settings.adjoint_test:
        for operator in [*blocks(cost.root), *(term.linearised(None) for term in cost.terms)]:
            if min(operator.range):
                errors.append(
                    (f"adjoint of {type(operator).__name__}", adjoint_error(operator), ADJOINT_TOLERANCE)
                )
    if settings.gradient_test:
        errors.append(("gradient of J", gradient_error(cost), GRADIENT_TOLERANCE))
    return [(name, error, error < tolerance) for name, error, tolerance in errors]
