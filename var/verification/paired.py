"""Whether a series of paired differences has a mean other than zero."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtr

from bstats.arrays import Array

SIGNIFICANT = 0.05
_LAGS = (np.arange(200) + 0.5) / 100 - 1  # the lag-1 correlations that are tried


def paired_p_value(differences: ArrayLike, in_time: bool = True) -> float:
    """Two-sided Student's t. ``in_time``, the series is taken as autoregressive, of unknown correlation r.

    An estimate of r is uncertain, and lowest just when the mean is far out, so a test that trusts it
    rejects too often. Here each r has its own p-value, and these are averaged by the probability of r.
    """
    values = np.asarray(differences, float)
    values = values[np.isfinite(values)]
    if values.size < 3 or not np.ptp(values):
        return np.nan
    count, r = values.size, _LAGS if in_time else np.zeros(1)
    mean, weight, squares = _autoregressive_fit(values, r)
    p_values = 2 * stdtr(count - 1, -np.abs(mean) * np.sqrt(weight * (count - 1) / squares))
    # The likelihood of r, whatever the mean and variance; and a prior that keeps short series to 5%.
    likelihood = (np.log((1 - r**2) / weight) - (count - 1) * np.log(squares)) / 2
    posterior = likelihood - np.log(1 - r**2) / count
    return float(np.average(p_values, weights=np.exp(posterior - posterior.max())))


def _autoregressive_fit(values: Array, r: Array) -> tuple[Array, Array, Array]:
    """For each r: the mean by generalised least squares, its weight, and the residuals' sum of squares.

    x[0] √(1 - r²) and x[n] - r x[n - 1] have independent errors of one variance.
    """

    def whitened(series: Array) -> Array:
        return np.column_stack([series[0] * np.sqrt(1 - r**2), series[1:] - r[:, None] * series[:-1]])

    data, ones = whitened(values), whitened(np.ones(values.size))
    weight = (ones**2).sum(axis=1)
    mean = (ones * data).sum(axis=1) / weight
    return mean, weight, ((data - mean[:, None] * ones) ** 2).sum(axis=1)
