"""The objective variance filter of Ménétrier et al. (2015)."""

import numpy as np
import scipy.fft

from bstats.arrays import Array, ratio


def _decay(shape: tuple[int, ...], aspect: float) -> Array:
    """Minus the discrete Laplacian, for each cosine mode; ``aspect`` is dy over dx."""
    y, x = (2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in shape)
    return np.add.outer(y / aspect**2, x)


def smooth(field: Array, width: float, aspect: float = 1.0) -> Array:
    """Diffusion with closed edges, to a Gaussian of ``width`` steps in x. NaN stays, and gets no weight.

    Its kernel is positive and sums to one, so positive fields stay so and keep their mean.
    """
    gain = np.exp(-(width**2) / 2 * _decay(field.shape, aspect))

    def diffuse(values: Array) -> Array:
        return np.asarray(scipy.fft.idctn(scipy.fft.dctn(values) * gain))

    if not (gaps := np.isnan(field)).any():
        return diffuse(field)
    return np.where(gaps, np.nan, ratio(diffuse(np.nan_to_num(field)), diffuse(1.0 - gaps)))


def true_square(variance: Array, members: int, fourth: Array | None = None) -> float:
    """An unbiased estimate of the mean square of the true variance; with ``fourth``, for any distribution."""
    n, square = members, float(np.nanmean(variance**2))
    if fourth is None:
        return (n - 1) / (n + 1) * square
    return ((n - 1) * (n * n - 3 * n + 3) / n * square - n * float(np.nanmean(fourth))) / ((n - 2) * (n - 3))


def optimal(variance: Array, members: int, fourth: Array | None, aspect: float) -> tuple[Array, float]:
    """The filtered variance and the width, at which the mean of raw times filtered is the true square."""
    known = ~np.isnan(variance)
    if not (variance[known] > 0).any():
        return variance, 0.0
    mean = variance[known].mean()
    power = np.square(scipy.fft.dctn(np.where(known, variance - mean, 0), norm="ortho")) / known.sum()
    target, decay = true_square(variance, members, fourth) - mean**2, _decay(variance.shape, aspect)
    low, high = np.log(0.1), np.log(2 * max(variance.shape[1], aspect * variance.shape[0]))
    for _ in range(14):
        width = float(np.exp((low + high) / 2))
        felt = decay * width**2 < 40
        wider = power[felt] @ np.exp(-(width**2) / 2 * decay[felt]) > target
        low, high = (np.log(width), high) if wider else (low, np.log(width))
    result = np.maximum(smooth(variance, width, aspect), 1e-12 * mean)
    return result * (mean / result[known].mean()), width
