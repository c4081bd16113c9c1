"""The two spaces in which conjugate gradients can work. Both take the same steps, to rounding.

A vector of either space is a stack of one or two arrays. The first is the gradient of Jb at that vector, and
the inner product of the first with the last is 2 Jb.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bstats.arrays import Array
from var.operators.base import SideBySide, dot


class Space(Protocol):
    """What the minimiser needs to know of the space that it works in."""

    def zero(self) -> Array:
        """The vector that stands for the background."""

    def increment(self, vector: Array) -> Array:
        """The increment U χ that a vector stands for, in the form that the cost's terms take."""

    def gradient(self, pulled: Array) -> Array:
        """A gradient in this space, from the gradient with respect to the increment."""

    def steepest(self, gradient: Array) -> tuple[Array, float]:
        """The vector of steepest ascent, and the gradient's squared norm."""

    def control(self, vector: Array) -> Array:
        """The control vector χ that a vector stands for."""


@dataclass(frozen=True)
class ControlSpace:
    """The space of the control vector itself: a vector is [χ]."""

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
    """The space of the observed points, after Derber and Rosati: a vector [w, B w] stands for χ = Uᵀ w.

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
