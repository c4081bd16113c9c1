"""Finding the members of an ensemble that are not forecasts like the others.

Each test takes one field over (member, point).
"""

import numpy as np
from scipy.special import fdtri

from bstats.arrays import Array, diagonal, ratio

FEWEST = 3  # members, for any of these tests
CLOSE = 0.05  # a relative misfit that rounding may cause, and chance does not
FAR = 4.0  # times the usual distance between members; twice that among only three
FAR_TOGETHER = 20.0  # for a few that are near each other
CHANCE = 1e-6  # that a sound member is called far


def _rms(values: Array) -> Array:
    return np.asarray(np.sqrt(np.mean(values**2, axis=-1)))


def is_mean(stack: Array) -> Array:
    """Whether each member is the mean of the others, and so of all."""
    distances = _rms(stack - stack.mean(axis=0))
    return np.asarray(distances < CLOSE * np.median(distances))


def is_spread(stack: Array) -> Array:
    """Whether each member is the others' standard deviation, by n or n - 1. Their mean may be among them."""
    anomalies, others = stack - stack.mean(axis=0), len(stack) - 1
    squares = (anomalies**2).sum(axis=0) - anomalies**2 * len(
        stack
    ) / others  # of the others, about their mean
    spreads = np.sqrt(np.maximum(squares, 0) / others)
    factors = ratio(np.vecdot(stack, spreads), np.vecdot(spreads, spreads))
    fitted = factors[:, None] * spreads
    return np.asarray((factors > 0.9) & (factors < 1.8) & (_rms(stack - fitted) < CLOSE * _rms(fitted)))


def far_members(stack: Array) -> dict[int, float]:
    """For each member that is far from the rest, its distance over the usual one.

    Distances are root mean square. The usual one is the median over members of the median to the others.
    """
    anomalies = stack - stack.mean(axis=0)
    products = anomalies @ anomalies.T
    squares = diagonal(products)[:, None] + diagonal(products) - 2 * products
    distances = np.sqrt(np.sort(np.maximum(squares, 0), axis=1)[:, 1:])
    nearest, middle = distances[:, 0], distances[:, (len(stack) - 2) // 2]
    if not (usual := np.median(middle)):
        return {}
    far = (nearest > FAR * (2 if len(stack) == FEWEST else 1) * usual) | (middle > FAR_TOGETHER * usual)
    if far.any():
        far &= middle > _by_chance(stack[~far]) * usual
    return {int(index): float(middle[index] / usual) for index in np.flatnonzero(far)}


def _by_chance(stack: Array) -> float:
    """The ratio of distances that chance may give, which is large if a field has few independent values.

    Neighbours that correlate by r make P points worth about P (1 - r) / 2, and squared distances follow F.
    """
    anomalies = stack - stack.mean(axis=0)
    decorrelation = ratio(np.median(np.diff(anomalies) ** 2), 2 * np.median(anomalies**2))
    values = max(stack.shape[1] * float(decorrelation) / 2, 1.0)
    return float(fdtri(values, values * (len(stack) - 1), 1 - CHANCE) ** 0.5)
