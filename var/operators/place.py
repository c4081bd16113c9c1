"""Moving values between arrays of different shapes."""

from math import prod
from typing import Any

import numpy as np

from bstats.arrays import Array
from var.operators.base import Operator, Shape


class Place:
    """Puts its argument into part of a larger array of zeros."""

    def __init__(self, where: Any, shape: Shape) -> None:
        self._where = where
        self.domain: Shape = np.broadcast_to(0, shape)[where].shape
        self.range: Shape = shape

    def forward(self, x: Array) -> Array:
        result = np.zeros(self.range, x.dtype)
        result[self._where] = x
        return result

    def adjoint(self, y: Array) -> Array:
        return np.array(y[self._where])


class Transposed:
    def __init__(self, operator: Operator) -> None:
        self.parts = (operator,)
        self.domain, self.range = operator.range, operator.domain

    def forward(self, x: Array) -> Array:
        return self.parts[0].adjoint(x)

    def adjoint(self, y: Array) -> Array:
        return self.parts[0].forward(y)


def take(where: Any, shape: Shape) -> Operator:
    """Part of an array."""
    return Transposed(Place(where, shape))


class Repeat:
    """The same rows for each of several times, one time after another."""

    def __init__(self, shape: Shape, times: int) -> None:
        self._times = times
        self.domain: Shape = shape
        self.range: Shape = (times * shape[0], *shape[1:])

    def forward(self, x: Array) -> Array:
        return np.concatenate([x] * self._times)

    def adjoint(self, y: Array) -> Array:
        return np.asarray(y.reshape(self._times, *self.domain).sum(axis=0))


class Beside:
    """The results of two operators, one after the other in a flat vector.

    The second acts on a part of the first one's argument, ``where``.
    """

    def __init__(self, first: Operator, second: Operator, where: Any) -> None:
        self.parts, self._where = (first, second), where
        self.domain: Shape = first.domain
        self.range: Shape = (prod(first.range) + prod(second.range),)

    def forward(self, x: Array) -> Array:
        first, second = self.parts
        return np.concatenate([first.forward(x).ravel(), second.forward(x[self._where]).ravel()])

    def adjoint(self, y: Array) -> Array:
        first, second = self.parts
        own, other = np.split(y, [prod(first.range)])
        result = first.adjoint(own.reshape(first.range))
        result[self._where] += second.adjoint(other.reshape(second.range))
        return result
