"""Adjoint and gradient tests of an analysis's own configuration."""

from itertools import product

from var.operators.base import Operator, adjoint_error, blocks
from var.solver.cost import Cost, gradient_error
from var.solver.settings import MinimiserSettings

ADJOINT_TOLERANCES = {"float64": 1e-12, "float32": 1e-5}
GRADIENT_TOLERANCE = 1e-6


def run_checks(
    cost: Cost, whole_root: Operator, settings: MinimiserSettings
) -> list[tuple[str, float, bool]]:
    """Each test's name, its relative error, and whether it passed.

    ``whole_root`` gives the increment on the whole grid. Adjoints are tested in both precisions, since
    float32, which a large analysis uses, takes the compiled transforms.
    """
    errors = []
    if settings.adjoint_test:
        roots = [cost.root] if whole_root is cost.root else [cost.root, whole_root]
        operators = [
            *(block for root in roots for block in blocks(root)),
            *(term.linearised(None) for term in cost.terms),
        ]
        for operator, (dtype, tolerance) in product(operators, ADJOINT_TOLERANCES.items()):
            if min(operator.range):
                name = f"adjoint of {type(operator).__name__} in {dtype}"
                errors.append((name, adjoint_error(operator, dtype=dtype), tolerance))
    if settings.gradient_test:
        errors.append(("gradient of J", gradient_error(cost), GRADIENT_TOLERANCE))
    return [(name, error, error < tolerance) for name, error, tolerance in errors]
