"""The balance regressions of one band, free of overfitting.

Each link of the chain is regressed on the unbalanced part of every earlier one. The result is a block
triangular factor L, with C = L Lᵀ, so it is positive semi-definite however far the regressions are shrunk.
"""

from collections.abc import Container, Sequence

import numpy as np

from bstats.arrays import Array, modes, root
from bstats.estimation.shrunk.ridge import Ridge

Ties = Container[tuple[int, int]]  # the numbers of a predictand's link, and of its predictor's

FLOOR = 1e-5  # added to the eigenvalues of a correlation matrix: float32 products resolve little less


def _take_out(parts: Array, regression: Array, predictor: slice) -> None:
    """Make the products of all later rows those of their residuals, x - N p. In place."""
    later = slice(predictor.stop, None)
    halfway = parts[:, later, predictor] - regression @ parts[:, predictor, predictor] / 2
    change = halfway @ regression.T
    parts[:, later, later] -= change + change.swapaxes(1, 2)


def chain_factor(
    parts: Array, links: Sequence[slice], heights: Array, values: float, ties: Ties | None = None
) -> Array:
    """L, (row, row), from the folds' parts of a correlation matrix, (fold, row, row), which are used up.

    Each link keeps its own covariance: what a regression does not explain out of sample stays unbalanced.
    ``heights`` are the rows' ln p, and the sums hold so many independent ``values``.
    With ``ties``, only those regressions are made.
    """
    factor = np.zeros(parts.shape[1:])
    for rows in links:
        factor[rows, rows] = parts[:, rows, rows].sum(axis=0)
    for number, predictor in enumerate(links):
        # What is left of a link's covariance may be a little negative for the roughest profiles; that is cut.
        factor[predictor, predictor] = root(*modes(factor[predictor, predictor]), FLOOR)
        own, later = parts[:, predictor, predictor], links[number + 1 :]
        if not later or not own.any():
            continue
        ridge = Ridge(own, values)
        own_root = root(*ridge.modes, FLOOR)
        regressions = [
            ridge.regression(parts[:, rows, predictor], np.subtract.outer(heights[rows], heights[predictor]))
            if ties is None or (n, number) in ties
            else np.zeros(factor[rows, predictor].shape)
            for n, rows in enumerate(later, number + 1)
        ]
        for rows, regression in zip(later, regressions, strict=True):
            factor[rows, predictor] = balanced = regression @ own_root
            factor[rows, rows] -= balanced @ balanced.T
        _take_out(parts, np.vstack(regressions), predictor)
    return factor
