"""Whether a series of paired differences has a mean other than zero."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import t

SIGNIFICANT = 0.05


def paired_p_value(differences: ArrayLike, in_time: bool = True) -> float:
    """Two-sided Student's t. ``in_time``, n cases with lag-1 correlation r count as n (1 - r) / (1 + r)."""
    from statsmodels.tsa.stattools import acf

    values = np.asarray(differences, float)
    values = values[np.isfinite(values)]
    if values.size < 3 or not values.std():
        return np.nan
    count = float(values.size)
    if in_time:
        r = acf(values, nlags=1, fft=False)[1]
        r = float(np.clip(r + (1 + 4 * r) / count, 0, 0.95))  # a short series understates it
        count = max(count * (1 - r) / (1 + r), 2.0)
    return float(2 * t.sf(abs(values.mean()) / values.std() * (count - 1) ** 0.5, count - 1))
