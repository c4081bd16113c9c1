"""Twin experiments on a few columns, quick enough to choose between covariances.

The error of a member that was left out is observed by synthetic soundings, and analysed with each candidate.
What is left of it is measured in other columns. Arrays are (case, row, column) in float32, soundings first,
and in units of B's standard deviation, which is also the soundings' error.
"""

from collections.abc import Callable
from functools import reduce
from typing import TypeAlias

import numpy as np
import scipy.linalg

from bstats.arrays import Array, ratio
from bstats.covariance.model import SpectralB
from bstats.leave_out.columns import column_covariance
from bstats.leave_out.network import Network
from bstats.variables import describe, is_surface

FEWEST_MEMBERS, MOST_CASES = 4, 16
TOLERANCE, MOST_ITERATIONS = 3e-4, 50  # of the squared residual

# Applies a covariance to values at the soundings, and gives the result in that many of the columns.
Product: TypeAlias = Callable[[Array, int], Array]


class Twins:
    """Twin experiments on a network's columns.

    ``errors`` are in the fields' own units, and NaN where they are unknown. Each variable's errors are scaled
    to the size that B gives it. So candidates are judged by their structure, and an ensemble with too little
    spread is not preferred for that reason.
    """

    def __init__(self, b: SpectralB, network: Network, errors: Array) -> None:
        self.network, b, layout = network, network.narrowed(b), network.layout
        self._sigma = np.sqrt(np.concatenate([b.spectrum(name).sum(axis=0) for name in layout.variables]))
        if layout.has_wind:  # one unit for both components, which the waves mix
            wind = self._sigma[: 2 * layout.levels].reshape(2, -1)
            wind[:] = np.sqrt(np.square(wind).mean(axis=0))
        self._known = ~np.isnan(errors)
        self.scale = self._scale(np.nan_to_num(errors))  # (row, 1): from the members' units to those here
        self._errors = (np.nan_to_num(errors) * self.scale).astype(np.float32)
        noise = np.random.default_rng(0).standard_normal((*errors.shape[:2], network.soundings), np.float32)
        self._seen = self._known[..., : network.soundings]
        self._departures = (self._errors[..., : network.soundings] + noise) * self._seen

        self.static = self.product(b)
        size = self._departures[0].size
        identity = np.eye(size, dtype=np.float32)
        # numpy's inverse would work in float64
        self._inverse = scipy.linalg.inv(self.static.among_soundings + identity)
        self._weights = self._weights_of_rows(self._squares(self.static).mean(axis=0))
        self.reference = self.score(self.static)

    def _scale(self, errors: Array) -> Array:
        scale, layout = ratio(1.0, self._sigma), self.network.layout
        squares = ratio(np.square(errors).sum(axis=(0, 2)), self._known.sum(axis=(0, 2)))
        for rows in map(layout.__getitem__, layout.variables):
            scale[rows] *= np.sqrt(ratio(np.square(self._sigma[rows]).sum(), squares[rows].sum()))
        return scale[:, None]

    def _weights_of_rows(self, squares: Array) -> Array:
        """The weight of each row in the score.

        Each variable counts alike; surface fields and amounts that are mostly zero, a quarter as much.
        """
        weights, layout = np.square(self._sigma), self.network.layout
        for name in layout.variables:
            rows, say = layout[name], 0.25 if is_surface(name) or describe(name).patchy else 1.0
            weights[rows] *= ratio(say, weights[rows] @ squares[rows])
        return ratio(weights, weights @ squares)

    def product(self, b: SpectralB) -> "Dense":
        network = self.network
        scale = ratio(1.0, self._sigma)
        return Dense(column_covariance(network.narrowed(b), scale, network.j, network.i, network.soundings))

    def _solve(self, covariance: Product) -> Array:
        """(H B Hᵀ + R)⁻¹ d for all cases at once, by conjugate gradients that the static B preconditions."""
        residual, soundings = self._departures.copy(), self.network.soundings
        solution, direction = np.zeros((2, *residual.shape), np.float32)
        squares: list[Array] = []
        for _ in range(MOST_ITERATIONS):
            steepest = (residual.reshape(len(residual), -1) @ self._inverse).reshape(
                residual.shape
            ) * self._seen
            squares.append(_inner(residual, steepest))
            if (squares[-1] <= TOLERANCE * squares[0]).all():
                break
            direction = steepest + ratio(squares[-1], squares[-2:][0]) * direction
            curvature = covariance(direction, soundings) * self._seen + direction
            step = ratio(squares[-1], _inner(direction, curvature))
            solution += step * direction
            residual -= step * curvature
        return solution

    def _squares(self, covariance: Product) -> Array:
        """The squared analysis errors (case, row), away from the soundings."""
        left = (covariance(self._solve(covariance), self.network.j.size) - self._errors) * self._known
        return np.asarray(np.square(left[..., self.network.soundings :]).sum(axis=2, dtype=float))

    def score(self, covariance: Product) -> Array:
        """For each case, the squared analysis error. With the static B, their mean is 1."""
        return np.asarray(self._squares(covariance) @ self._weights)


class Dense:
    """A covariance (row, column, row, sounding) as a ``Product``."""

    def __init__(self, matrix: Array) -> None:
        rows, _, _, soundings = matrix.shape
        self._everywhere = matrix.reshape(-1, rows * soundings)
        self.among_soundings = matrix[:, :soundings].reshape(-1, rows * soundings)

    def __call__(self, values: Array, columns: int) -> Array:
        matrix = self.among_soundings if columns == values.shape[2] else self._everywhere
        return np.asarray((values.reshape(len(values), -1) @ matrix.T).reshape(*values.shape[:2], columns))


def _inner(a: Array, b: Array) -> Array:
    return np.asarray((a * b).sum(axis=(1, 2), keepdims=True))


def weighted(covariance: Product, factors: Array) -> Product:
    """A covariance with ``factors`` (case, row or 1, column) on both of its sides."""
    factors = factors.astype(np.float32)
    return lambda x, columns: covariance(x * factors[..., : x.shape[2]], columns) * factors[..., :columns]


def summed(*covariances: Product) -> Product:
    return lambda x, columns: reduce(np.add, (covariance(x, columns) for covariance in covariances))
