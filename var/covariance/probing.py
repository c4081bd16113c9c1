"""sigma_b at the observations, for a part of the covariance that has no formula for it."""

from functools import partial
from math import prod

import numpy as np

from bstats.arrays import Array, ratio
from bstats.messages import log
from var.covariance.parts import Matrix, Part
from var.operators.base import Chain, Operator, Shape, dot
from var.operators.sparse import pick

PROBING_WORK = 2e8  # values through U that it may cost
WORTH_KERNELS = 100_000  # values in a state, above which draws are float32


def probed_part(root: Operator, alike: Part) -> Part:
    """The part with this square root. ``alike`` takes the same control vector, and its variance is known."""
    return Part(
        root, lambda points: Chain(root, pick(points, root.range)), partial(_observed_variance, root, alike)
    )


def affordable_calls(root: Operator, work: float) -> float:
    return work / (prod(root.range) + 5e5)  # a call costs something however small the grid


def random_signs(rng: np.random.Generator, shape: Shape, dtype: type) -> Array:
    """White noise of ±1. It is quicker to draw than Gaussian noise, and measures a variance better."""
    bits = np.unpackbits(np.frombuffer(rng.bytes(prod(shape) // 8 + 1), np.uint8), count=prod(shape))
    return (2 * bits.view(np.int8) - 1).astype(dtype).reshape(shape)


def precision(operator: Operator) -> type:
    return np.float32 if prod(operator.range) > WORTH_KERNELS else np.float64


def _observed_variance(root: Operator, alike: Part, h: Matrix, points: Array) -> Array:
    """The diagonal of H U Uᵀ Hᵀ. It is exact for a few observations.

    For many, it is that of ``alike``, times the ratio between the two that the same random draws show.
    """
    rows, affordable = np.flatnonzero(np.diff(h.indptr)), affordable_calls(root, PROBING_WORK)
    if rows.size <= max(affordable, 4):
        variance = np.zeros(h.shape[0])
        for row in rows:
            control = root.adjoint(h[[row]].toarray().reshape(root.range))
            variance[row] = dot(control, control)
        return variance
    rng, sums = np.random.default_rng(0), np.zeros((2, h.shape[0]))
    draws = int(np.clip(affordable / 8, 16, 200))
    log.info("With so many observations, their sigma_b is estimated from %d random draws.", draws)
    for _ in range(draws):
        control = random_signs(rng, root.domain, precision(root))
        sums += [np.square(h @ operator.forward(control).ravel()) for operator in (root, alike.root)]
    return alike.variance(h, points) * ratio(*sums)
