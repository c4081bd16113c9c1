"""What a linear operator is, how operators combine, and the test of an adjoint."""

from collections.abc import Iterator, Sequence
from math import prod
from typing import Protocol

import numpy as np

from bstats.arrays import Array, inner

Shape = tuple[int, ...]


class Operator(Protocol):
    """A linear operator and its adjoint.

    Both directions take real arrays, leave them unchanged, and return new ones of the same type.
    """

    domain: Shape
    range: Shape

    def forward(self, x: Array) -> Array: ...

    def adjoint(self, y: Array) -> Array: ...


class Chain:
    """Operators applied in the order given."""

    def __init__(self, *parts: Operator) -> None:
        # Within another chain, a chain's argument would be held until its last step.
        self.parts: list[Operator] = [
            step for part in parts for step in (part.parts if isinstance(part, Chain) else [part])
        ]
        self.domain, self.range = parts[0].domain, parts[-1].range

    def forward(self, x: Array) -> Array:
        for part in self.parts:
            x = part.forward(x)
        return x

    def adjoint(self, y: Array) -> Array:
        for part in reversed(self.parts):
            y = part.adjoint(y)
        return y


class SideBySide:
    """[U1 U2 ...]: each part has its own piece of one flat control vector, and their results add."""

    def __init__(self, parts: Sequence[Operator]) -> None:
        self.parts = parts
        ends = np.cumsum([prod(part.domain) for part in parts]).tolist()
        self.pieces = [slice(start, stop) for start, stop in zip([0, *ends], ends, strict=False)]
        self.domain: Shape = (ends[-1],)
        self.range = parts[0].range

    def forward(self, x: Array) -> Array:
        results = (
            part.forward(x[piece].reshape(part.domain))
            for part, piece in zip(self.parts, self.pieces, strict=True)
        )
        return total(results)

    def adjoint(self, y: Array) -> Array:
        if len(self.parts) == 1:
            return self.parts[0].adjoint(y).ravel()
        x = np.empty(self.domain, y.dtype)
        for part, piece in zip(self.parts, self.pieces, strict=True):
            x[piece] = part.adjoint(y).ravel()
        return x

    def square(self, y: Array) -> tuple[Array, float]:
        """U Uᵀ y and |Uᵀ y|², with one part's control vector in memory at a time."""
        result, length = np.zeros_like(y), 0.0
        for part in self.parts:
            control = part.adjoint(y)
            length += dot(control, control)
            result += part.forward(control)
        return result, length


class Sum:
    """A + B + ...: operators with one argument, whose results add."""

    def __init__(self, *parts: Operator) -> None:
        self.parts = parts
        self.domain, self.range = parts[0].domain, parts[0].range

    def forward(self, x: Array) -> Array:
        return total(part.forward(x) for part in self.parts)

    def adjoint(self, y: Array) -> Array:
        return total(part.adjoint(y) for part in self.parts)


def total(arrays: Iterator[Array]) -> Array:
    """The sum of some arrays, made in the first of them."""
    result = next(arrays)
    for array in arrays:
        result += array
        del array  # before the next is made
    return result


class Scale:
    """Multiplication by a number, or point by point by an array."""

    def __init__(self, factor: Array | float, shape: Shape) -> None:
        self.factor = factor
        self.domain = self.range = shape

    def forward(self, x: Array) -> Array:
        return np.multiply(x, self.factor, dtype=x.dtype)

    adjoint = forward


def dot(a: Array, b: Array) -> float:
    return float(inner(a.ravel(), b.ravel()))


def adjoint_error(operator: Operator, seed: int = 0, dtype: str = "float64") -> float:
    """The relative error of an adjoint: |<A x, y> - <x, Aᵀ y>| over |A x| |y|, for a random x.

    y is A x plus noise of the same size. So the two products are nearly as large as the norms, and a wrong
    adjoint cannot hide, as it does behind nearly orthogonal vectors.
    """
    rng = np.random.default_rng(seed)
    x = rng.standard_normal(operator.domain).astype(dtype)
    image = operator.forward(x).astype(float)
    # Rows differ in unit by many orders; give each the same say.
    size = np.sqrt(np.square(image).reshape(len(image), -1).mean(axis=1)) if image.ndim > 1 else np.abs(image)
    size = np.where(size > 0, size, 1.0).reshape(-1, *[1] * (image.ndim - 1))
    y = image / size + rng.standard_normal(image.shape)
    norms = (dot(image / size, image / size) * dot(y, y)) ** 0.5
    return abs(dot(image, y / size) - dot(x.astype(float), operator.adjoint((y / size).astype(dtype)))) / (
        norms or 1.0
    )


def blocks(operator: Operator) -> list[Operator]:
    """An operator and all those that it is made of."""
    return [*(block for part in getattr(operator, "parts", ()) for block in blocks(part)), operator]
