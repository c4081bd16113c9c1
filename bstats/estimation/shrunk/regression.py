"""Montmerle and Berre's equation 1 in one band, with the damped regressions of ridge.py.

Each link of the chain is regressed on the unbalanced part of every earlier one. The result is a block
triangular factor L, with C = L Lᵀ, so C is positive semi-definite however far the regressions are shrunk.
"""

from collections.abc import Container, Sequence

import numpy as np

from bstats.arrays import Array, modes, root
from bstats.constants import CONSTANTS
from bstats.estimation.shrunk.ridge import Regression, Ridge

Tie = tuple[int, int]  # the numbers of a predictand's link, and of its predictor's


def chain_factor(
    parts: Array, links: Sequence[slice], log_p: Array, values: float, ties: Container[Tie]
) -> tuple[Array, dict[Tie, Regression]]:
    """The factor L (row, row), and the regressions, of a correlation matrix's parts (fold, row, row).

    The parts are overwritten. They hold so many independent ``values``, and their rows lie at ``log_p``. Only
    the regressions in ``ties`` are made. Each link keeps its own covariance: what a regression does not
    explain of samples left out stays unbalanced.
    """
    factor, floor = np.zeros(parts.shape[1:]), CONSTANTS.eigenvalue_floor
    regressions: dict[Tie, Regression] = {}
    for rows in links:  # until its turn comes, a link's block holds the covariance that is still unexplained
        factor[rows, rows] = parts[:, rows, rows].sum(axis=0)
    for number, predictor in enumerate(links):
        factor[predictor, predictor] = root(*modes(factor[predictor, predictor]), floor)
        later = [(n, rows) for n, rows in enumerate(links) if (n, number) in ties]
        if not later or not parts[:, predictor, predictor].any():
            continue
        ridge = Ridge(parts[:, predictor, predictor], values)
        predictor_root = root(*ridge.modes, floor)
        stacked = np.zeros(factor[:, predictor].shape)
        for n, rows in later:
            distance = np.subtract.outer(log_p[rows], log_p[predictor])
            regressions[n, number] = ridge.regression(parts[:, rows, predictor], distance)
            stacked[rows] = regressions[n, number].matrix
            factor[rows, predictor] = balanced = stacked[rows] @ predictor_root
            factor[rows, rows] -= balanced @ balanced.T
        _take_out(parts, stacked[predictor.stop :], predictor)
    return factor, regressions


def _take_out(parts: Array, regression: Array, predictor: slice) -> None:
    """Replace the covariance of the later rows y by that of their residuals y - N x, in place."""
    later = slice(predictor.stop, None)
    halfway = parts[:, later, predictor] - regression @ parts[:, predictor, predictor] / 2
    change = halfway @ regression.T
    parts[:, later, later] -= change + change.swapaxes(1, 2)
