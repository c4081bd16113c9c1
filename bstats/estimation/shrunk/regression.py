"""Montmerle and Berre's equation 1 in one band, with the damped regressions of ridge.py.

Without damping, the order of the regressions is of no account. With it, it is. In rain q is nearly a multiple
of t, so its regressions Q and R must be that multiple of t's own N and P. If each is damped by itself they
are not, and q loses much of its tie to t. So a link is regressed by back-substitution, the nearest link
first:

    q = S t + R' d + Q' Pb + q_u

S is the partial regression of q on t, given Pb and d. R' is that of q - S t on d, given Pb, and Q' that of
the rest on Pb. Then R = R' + S P, and so on: only what q does not inherit through t is damped by itself.

The result is a block triangular factor L with C = L Lᵀ, which is positive semi-definite whatever the damping.
"""

from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np

from bstats.arrays import Array, modes, root
from bstats.constants import CONSTANTS
from bstats.estimation.shrunk.ridge import Regression, Ridge

Tie = tuple[int, int]  # the numbers of a predictand's link, and of its predictor's


class Chain(NamedTuple):
    """The links of the balance, and the regressions to make between them."""

    links: Sequence[slice]
    ties: Container[Tie]
    log_p: Array  # of each row
    default_rows: int  # the first ones. They choose what all share, so an added variable does not change them


def chain_factor(parts: Array, chain: Chain, values: float) -> tuple[Array, dict[Tie, Regression]]:
    """The factor L (row, row), and the regressions, of a correlation matrix's parts (fold, row, row).

    The parts hold so many independent ``values``, and are overwritten. What the regressions leave of a link's
    covariance is unbalanced.
    """
    links, ties, log_p, _ = chain
    whole = parts.sum(axis=0)
    factor, identity = np.zeros(whole.shape), np.eye(len(whole))
    predictors = _partial_covariances(parts, chain, values)
    regressions: dict[Tie, Regression] = {}
    for number, rows in enumerate(links):
        residual = identity[rows].copy()  # the weights that make it from all rows
        for earlier in (n for n in reversed(predictors) if (number, n) in ties):
            (ridge, partial), columns = predictors[earlier], links[earlier]
            distance = np.subtract.outer(log_p[rows], log_p[columns])
            variance = float(np.vdot(residual @ partial, residual))
            found = ridge.regression(residual @ parts[:, :, columns], variance, distance)
            regressions[number, earlier] = found
            if all((number, n) in ties for n in range(earlier)):
                residual[:, columns] -= found.matrix
                factor[rows] += found.matrix @ factor[columns]
            else:  # it must not inherit a tie that the user has ruled out
                factor[rows, columns] += found.matrix @ factor[columns, columns]
        unexplained = whole[rows, rows] - factor[rows] @ factor[rows].T
        factor[rows, rows] = root(*modes(unexplained), CONSTANTS.eigenvalue_floor)
    return factor, regressions


def _partial_covariances(parts: Array, chain: Chain, values: float) -> dict[int, tuple[Ridge, Array]]:
    """Take each link out of all later rows, in place, so that its columns hold partial covariances.

    All rows get the same penalties, so that two which are multiples of each other stay so. Returns, for each
    predictor that has any variance, its ridge and the covariance of all rows given the links before it.
    """
    predictors = {}
    for number, link in enumerate(chain.links[:-1]):
        whole, later = parts.sum(axis=0), slice(link.stop, None)
        if not whole[link, link].any():
            continue
        predictors[number] = (ridge := Ridge(parts[:, link, link], values)), whole
        if number + 2 < len(chain.links):
            judges = slice(link.stop, max(chain.default_rows, chain.links[number + 1].stop))
            penalties = ridge.penalties(parts[:, judges, link], np.trace(whole[judges, judges]))
            regression = ridge.ridged(whole[later, link], penalties)
            halfway = parts[:, later, link] - regression @ parts[:, link, link] / 2
            change = halfway @ regression.T
            parts[:, later, later] -= change + change.swapaxes(1, 2)
    return predictors
