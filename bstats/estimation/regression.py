"""The balance regressions of one band, free of overfitting.

Each link of the chain is regressed on the unbalanced part of every earlier one. The result is a block
triangular factor L, with C = L Lᵀ, so it is positive semi-definite however far the regressions are shrunk.
"""

from collections.abc import Sequence

import numpy as np

from bstats.arrays import Array, roots
from bstats.estimation.shrinkage import Ridge

FLOOR = 1e-5  # added to the eigenvalues of a correlation matrix: float32 products resolve little less
STRONGEST = 0.9995  # correlation; so something is left unbalanced, and B can be inverted


def _bounded(coupling: Array) -> tuple[Array, Array]:
    """A regression Z between whitened variables, with no correlation above the strongest; and √(1 - Z Zᵀ)."""
    squares, patterns = np.linalg.eigh(coupling @ coupling.T)
    excess = np.sqrt(np.maximum(squares / STRONGEST**2, 1))
    left = (patterns * np.sqrt(1 - squares / excess**2)) @ patterns.T
    return (patterns / excess) @ (patterns.T @ coupling), left


def _take_out(parts: Array, regressions: list[Array], predictor: slice, later: Sequence[slice]) -> None:
    """Take the balanced parts out of the products of all later links. In place.

    Each link's own products become those of its residual, x - N p. Between two links only what the balanced
    parts share is taken off; so what a shrunk regression leaves of their covariance is not lost.
    """
    own = parts[:, predictor, predictor]
    for number, (rows, regression) in enumerate(zip(later, regressions, strict=True)):
        fitted = regression @ own
        change = (parts[:, rows, predictor] - fitted / 2) @ regression.T
        parts[:, rows, rows] -= change + change.swapaxes(1, 2)
        for columns, other in zip(later[:number], regressions, strict=False):
            parts[:, rows, columns] -= fitted @ other.T


def chain_factor(parts: Array, links: Sequence[slice], heights: Array, values: float) -> Array:
    """L, (row, row), from the folds' parts of a correlation matrix, (fold, row, row), which are used up.

    Each link keeps its own covariance: what a regression does not explain out of sample stays unbalanced.
    ``heights`` are the rows' levels, as shares of all, and the sums hold so many independent ``values``.
    """
    factor = np.zeros(parts.shape[1:])
    for rows in links:
        factor[rows, rows] = roots(parts[:, rows, rows].sum(axis=0), FLOOR)[0]
    for number, predictor in enumerate(links[:-1]):
        if not parts[:, predictor, predictor].any():
            continue
        ridge = Ridge(parts[:, predictor, predictor], values)
        own_root, own_inverse = roots(parts[:, predictor, predictor].sum(axis=0), FLOOR)
        regressions = []
        for rows in links[number + 1 :]:
            root, inverse = roots(parts[:, rows, rows].sum(axis=0), FLOOR)
            distance = np.subtract.outer(heights[rows], heights[predictor])
            coupling, left = _bounded(
                inverse @ ridge.regression(parts[:, rows, predictor], distance) @ own_root
            )
            factor[rows, predictor], factor[rows, rows] = (
                factor[rows, rows] @ coupling,
                factor[rows, rows] @ left,
            )
            regressions.append(root @ coupling @ own_inverse)
        _take_out(parts, regressions, predictor, links[number + 1 :])
    return factor
