"""The objective variance filter of Ménétrier et al. (2015)."""

from functools import lru_cache

import numpy as np

from bstats.arrays import Array, has_gaps, ratio
from bstats.compiled import kernel
from bstats.geometry.transform import from_cosines, to_cosines

NEGLIGIBLE = 20  # a mode that diffusion reduces by e to this power is dropped
NARROWEST, BISECTIONS = 0.1, 14  # of the search for a width, in grid steps


@lru_cache(maxsize=16)
def _decays(shape: tuple[int, ...], aspect: float) -> tuple[Array, Array]:
    """Minus the discrete Laplacian of each cosine mode along y, and along x; ``aspect`` is dy over dx."""
    y, x = (2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in shape)
    return y / aspect**2, x


@kernel
def _gains(decays: Array, width: float) -> Array:
    """What diffusion leaves of the first modes along one side. A mode of the plane has the product of two."""
    gains = np.empty(len(decays), np.float32)
    for n in range(len(decays)):
        exponent = width**2 / 2 * decays[n]
        if exponent >= NEGLIGIBLE:
            return gains[:n]
        gains[n] = np.exp(-exponent)
    return gains


def _diffused(modes: Array, y: Array, x: Array, shape: tuple[int, int]) -> Array:
    """The field of some cosine modes, times their gains. Modes that have none are not transformed."""
    return from_cosines(modes[: y.size, : x.size] * y[:, None] * x, shape)


def smooth(field: Array, width: float, aspect: float = 1.0) -> Array:
    """Diffusion with closed edges, to a Gaussian of ``width`` steps in x. NaN stays, and gets no weight.

    Its kernel is positive and sums to one, so positive fields stay so and keep their mean.
    """
    y, x = (_gains(decays, width) for decays in _decays(field.shape, aspect))

    def diffuse(values: Array) -> Array:
        return _diffused(to_cosines(values, (y.size, x.size)), y, x, field.shape)

    if not has_gaps(field):
        return diffuse(field)
    gaps = np.isnan(field)
    return np.where(gaps, np.nan, ratio(diffuse(np.nan_to_num(field)), diffuse((~gaps).astype(field.dtype))))


def true_square(square: float, members: int, fourth: float | None = None) -> float:
    """An unbiased estimate of the mean square of the true variance, for Gaussian errors.

    ``square`` is that of the members' variance. With ``fourth``, the mean fourth moment about the ensemble
    mean, it holds for any distribution.
    """
    n = members
    if fourth is None:
        return (n - 1) / (n + 1) * square
    return ((n - 1) * (n * n - 3 * n + 3) / n * square - n * fourth) / ((n - 2) * (n - 3))


@kernel
def _width(modes: Array, along_x: Array, along_y: Array, target: float, widest: float) -> float:
    """By bisection, the width at which the power of the modes (x, y), times their gains, sums to a target."""
    low, high, width = NARROWEST, widest, 0.0
    for _ in range(BISECTIONS):
        width, total = (low * high) ** 0.5, 0.0
        y, x = _gains(along_y, width), _gains(along_x, width)
        for i in range(len(x)):
            line = np.float32(0)
            for j in range(len(y)):
                line += y[j] * modes[i, j] * modes[i, j]
            total += x[i] * line
        low, high = (width, high) if total > target else (low, width)
    return width


def optimal(variance: Array, members: int, fourth: float | None, aspect: float) -> tuple[Array, float]:
    """The filtered standard deviation, and the filter's width.

    That is the width at which the mean of raw times filtered variance is the true square. Variances are
    taken over their mean, so single precision serves for fields of any size.
    """
    known, mean, square = _known_moments(variance.ravel())
    if not mean > 0:
        return np.sqrt(variance), 0.0
    anomaly, (ny, nx) = _anomaly(variance.ravel(), mean).reshape(variance.shape), variance.shape
    has_all = known == variance.size
    modes, decays = to_cosines(anomaly if has_all else np.nan_to_num(anomaly)), _decays((ny, nx), aspect)
    target = (true_square(square, members, fourth) / mean**2 - 1) * known
    width = _width(modes.T, decays[1], decays[0], target, 2.0 * max(nx, aspect * ny))
    if has_all:
        filtered = _diffused(modes, _gains(decays[0], width), _gains(decays[1], width), (ny, nx))
    else:
        filtered = smooth(anomaly, width, aspect)
    return _deviation(filtered.ravel(), mean).reshape(ny, nx), width


@kernel
def _known_moments(values: Array) -> tuple[int, float, float]:
    """How many values are not NaN, their mean, and their mean square."""
    count, total, squares = 0, 0.0, 0.0
    for n in range(len(values)):
        is_known = not np.isnan(values[n])
        value = np.float64(values[n]) if is_known else 0.0
        count, total, squares = count + is_known, total + value, squares + value * value
    return count, total / count, squares / count


@kernel
def _anomaly(variance: Array, mean: float) -> Array:
    anomaly, inverse = np.empty(len(variance), np.float32), 1 / mean
    for n in range(len(variance)):
        anomaly[n] = variance[n] * inverse - 1
    return anomaly


@kernel
def _deviation(anomaly: Array, mean: float) -> Array:
    """The standard deviation of a variance that has this anomaly and this mean. It is never quite zero."""
    result, one, least = np.empty_like(anomaly), np.float32(1), np.float32(1e-12)
    for n in range(len(anomaly)):
        result[n] = least if one + anomaly[n] < least else one + anomaly[n]
    size = np.float32(np.sqrt(mean / _known_moments(result)[1]))
    for n in range(len(result)):
        result[n] = size * np.sqrt(result[n])
    return result
