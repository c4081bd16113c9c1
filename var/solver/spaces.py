"""The two spaces in which conjugate gradients can work. Both take the same steps, to rounding.

A vector of either is a stack. Its first member is the gradient of Jb there, and the product of its first and
its last is twice Jb.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bstats.arrays import Array
from var.operators.base import SideBySide, dot


class Space(Protocol):
    def zero(self) -> Array: ...

    def increment(self, vector: Array) -> Array:
        """As the terms take it."""

    def gradient(self, pulled: Array) -> Array:
        """From a gradient by the increment to one in this space."""

    def steepest(self, gradient: Array) -> tuple[Array, float]:
        """The vector of steepest ascent, and the gradient's squared norm."""

    def control(self, vector: Array) -> Array:
        """χ."""


@dataclass(frozen=True)
class ControlSpace:
    """A vector is [χ]."""

    root: SideBySide
    dtype: type
    precondition: Callable[[Array], Array]

    def zero(self) -> Array:
        return np.zeros((1, *self.root.domain), self.dtype)

    def increment(self, vector: Array) -> Array:
        return self.root.forward(vector[0])

    def gradient(self, pulled: Array) -> Array:
        return self.root.adjoint(pulled)

    def steepest(self, gradient: Array) -> tuple[Array, float]:
        direction = self.precondition(gradient)
        return direction[None], dot(gradient, direction)

    def control(self, vector: Array) -> Array:
        return np.asarray(vector[0])


@dataclass(frozen=True)
class PointSpace:
    """A vector is [w, B w] at the points that are observed, and stands for χ = Uᵀ w (Derber and Rosati).

    With observations alone χ always has that form, so nothing of its size needs to be kept or updated.
    """

    root: SideBySide
    dtype: type

    def zero(self) -> Array:
        return np.zeros((2, *self.root.range))

    def increment(self, vector: Array) -> Array:
        return np.asarray(vector[1])

    def gradient(self, pulled: Array) -> Array:
        return pulled

    def steepest(self, gradient: Array) -> tuple[Array, float]:
        spread, square = self.root.square(gradient.astype(self.dtype))
        return np.stack([gradient, spread]), square

    def control(self, vector: Array) -> Array:
        return self.root.adjoint(vector[0].astype(self.dtype))
