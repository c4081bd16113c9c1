"""The objective variance filter of Ménétrier et al. (2015)."""

import numpy as np
import scipy.fft

from bstats.arrays import Array, known_mean, ratio

NEGLIGIBLE = 25  # a mode that diffusion reduces by e to this power is dropped


def _gains(shape: tuple[int, ...], width: float, aspect: float) -> list[Array]:
    """What diffusion leaves of each cosine mode along y, and along x; ``aspect`` is dy over dx.

    The gain of a mode of the plane is the product of the two.
    """
    decays = (2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in shape)  # minus the discrete Laplacian
    exponents = (own**2 / 2 * decay for own, decay in zip((width / aspect, width), decays, strict=True))
    return [np.where(exponent < NEGLIGIBLE, np.exp(-exponent), 0) for exponent in exponents]


def _diffused(modes: Array, width: float, aspect: float) -> Array:
    """The field of some cosine modes after diffusion. Those that it removes are not transformed."""
    y, x = (gain[gain > 0].astype(modes.dtype) for gain in _gains(modes.shape, width, aspect))
    kept = modes[: y.size, : x.size] * y[:, None] * x
    along_y = scipy.fft.idct(kept, n=modes.shape[0], axis=0, norm="ortho")
    return np.asarray(scipy.fft.idct(along_y, n=modes.shape[1], norm="ortho"))


def smooth(field: Array, width: float, aspect: float = 1.0) -> Array:
    """Diffusion with closed edges, to a Gaussian of ``width`` steps in x. NaN stays, and gets no weight.

    Its kernel is positive and sums to one, so positive fields stay so and keep their mean.
    """

    def diffuse(values: Array) -> Array:
        return _diffused(scipy.fft.dctn(values, norm="ortho"), width, aspect)

    if not (gaps := np.isnan(field)).any():
        return diffuse(field)
    return np.where(gaps, np.nan, ratio(diffuse(np.nan_to_num(field)), diffuse(1.0 - gaps)))


def true_square(variance: Array, members: int, fourth: Array | None = None) -> float:
    """An unbiased estimate of the mean square of the true variance; with ``fourth``, for any distribution."""
    n, square = members, known_mean(variance**2)
    if fourth is None:
        return (n - 1) / (n + 1) * square
    return ((n - 1) * (n * n - 3 * n + 3) / n * square - n * known_mean(fourth)) / ((n - 2) * (n - 3))


def _width(power: Array, target: float, aspect: float) -> float:
    """By bisection, the width at which the ``power`` of the modes, times their gains, sums to a target."""
    low, high = np.log(0.1), np.log(2 * max(power.shape[1], aspect * power.shape[0]))
    for _ in range(14):
        width = float(np.exp((low + high) / 2))
        y, x = (gain[gain > 0] for gain in _gains(power.shape, width, aspect))
        wider = y @ power[: y.size, : x.size] @ x > target
        low, high = (np.log(width), high) if wider else (low, np.log(width))
    return width


def optimal(variance: Array, members: int, fourth: Array | None, aspect: float) -> tuple[Array, float]:
    """The filtered variance and the width, at which the mean of raw times filtered is the true square."""
    if not (variance > 0).any():
        return variance, 0.0
    mean, gaps = known_mean(variance), np.isnan(variance)
    anomaly = variance - mean
    anomaly[gaps] = 0
    modes = scipy.fft.dctn(anomaly, norm="ortho")
    target = (true_square(variance, members, fourth) - mean**2) * (gaps.size - np.count_nonzero(gaps))
    width = _width(modes**2, target, aspect)
    filtered = smooth(variance, width, aspect) if gaps.any() else mean + _diffused(modes, width, aspect)
    filtered = np.maximum(filtered, 1e-12 * mean)
    return filtered * (mean / known_mean(filtered)), width
