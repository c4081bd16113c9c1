"""Small array helpers shared by the numerical code."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]


def ratio(top: ArrayLike, bottom: ArrayLike, otherwise: float = 0.0) -> Array:
    """``top / bottom``, with ``otherwise`` where the divisor is zero."""
    a, b = np.broadcast_arrays(np.asarray(top), np.asarray(bottom))
    return np.divide(a, b, out=np.full(a.shape, otherwise, np.result_type(a, b, 1.0)), where=b != 0)


def known_mean(values: Array) -> float:
    """The mean of the values that are not NaN, and NaN if all are. It is quick where none is."""
    mean = values.mean(dtype=float)
    if np.isnan(mean) and (known := values[~np.isnan(values)]).size:
        mean = known.mean(dtype=float)
    return float(mean)


def diagonal(matrices: Array) -> Array:
    """A writable view of the diagonals of a stack of matrices."""
    return np.einsum("...ii->...i", matrices)


def correlation(covariance: Array, otherwise: float = 0.0) -> Array:
    """Correlations of a stack of covariance matrices; ``otherwise`` where a variance is zero."""
    sigma = np.sqrt(diagonal(covariance))
    scale = ratio(1.0, sigma)
    result = covariance * scale[..., :, None]
    result *= scale[..., None, :]
    if not sigma.all():
        result[(sigma[..., :, None] == 0) | (sigma[..., None, :] == 0)] = otherwise
    return np.asarray(result)


def as_complex(pairs: Array) -> Array:
    """A view of reals, in pairs along the last axis, as complex numbers."""
    return pairs.view(np.result_type(pairs, np.complex64))


def inner(a: Array, b: Array) -> Array:
    """The sum of a b over the last axis: by BLAS in short runs, and those in float64."""
    size = a.shape[-1]
    run = 64 * min(max(a.size // (64 * 512), 2), 16)  # numpy lets other threads go on during over 500 runs
    whole, shape = size - size % run, (*a.shape[:-1], size // run, run)
    runs = np.vecdot(a[..., :whole].reshape(shape), b[..., :whole].reshape(shape))
    return np.asarray(np.add.reduce(runs, -1, float) + np.vecdot(a[..., whole:], b[..., whole:]))


def stacked(planes: list[Array]) -> Array:
    """The planes on a new first axis. A single plane is not copied."""
    return np.stack(planes) if len(planes) > 1 else planes[0][None]


def has_gaps(values: Array) -> bool:
    """Whether any value is NaN or infinite."""
    flat = values.ravel()
    return not math.isfinite(np.dot(flat, flat))


def modes(covariance: Array) -> tuple[Array, Array]:
    """Eigenvalues, none below zero, and eigenvectors."""
    variances, vectors = np.linalg.eigh(covariance)
    return np.maximum(variances, 0), vectors


def root(values: Array, vectors: Array, floor: float = 0.0, power: float = 0.5) -> Array:
    """The symmetric root of correlations, from their :func:`modes`, with ``floor`` added to the diagonal."""
    return np.asarray((vectors * (np.maximum(values, 1e-14) + floor) ** power) @ vectors.T)


def recolouring(present: Array, wanted: Array) -> Array:
    """The matrix A that turns the covariance ``present`` into ``wanted``, as A present Aᵀ.

    It is near the identity if the two are alike.
    """
    return np.asarray(root(*modes(wanted)) @ root(*modes(present), power=-0.5))
