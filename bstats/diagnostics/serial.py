"""How many independent values a series of dates is worth.

The size of forecast errors changes with the weather, over days. So dates a few hours apart repeat each other,
and an interval that counts them all is too narrow.
"""

from collections.abc import Sequence

import numpy as np

from bstats.arrays import Array

FEWEST_DATES = 8  # with fewer, their correlation in time cannot be measured
CERTAINTY = 3  # standard errors, by which a pair of lags must correlate to be counted
FEWEST_CYCLES = 4  # dates at each time of day, for the daily cycle to be known


def without_daily_cycle(series: Array, times_of_day: Sequence[str]) -> Array:
    """Series (date, row) less their mean at each time of day, if all have enough dates; else less their mean.

    The cycle is the same in any other sample of those hours, so it is no sampling noise. The degrees of
    freedom that the means cost are given back.
    """
    _, group, counts = np.unique(times_of_day, return_inverse=True, return_counts=True)
    if counts.min() < FEWEST_CYCLES:
        return np.asarray(series - series.mean(axis=0))
    means = np.array([series[group == number].mean(axis=0) for number in range(len(counts))])
    return np.asarray((series - means[group]) * np.sqrt((len(series) - 1) / (len(series) - len(counts))))


def dates_per_value(series: Array) -> float:
    """The number of dates that are worth one independent one, for series (date, row) in order of time.

    It is 1 + 2 Σ r(lag), for the rows' mean autocorrelation r. Lags are taken in pairs, as Geyer does, until
    a pair no longer stands out from noise. Weather that persists shows at the first lag, so without that the
    later ones are chance. Taking out the mean lowers each r, and that is allowed for.
    """
    count, rows = len(series), [row for row in series.T if np.ptp(row) > 0]
    if count < FEWEST_DATES or not rows:
        return 1.0
    from statsmodels.tsa.stattools import acf

    r = np.mean([acf(row, nlags=2 * (count // 4) - 1, fft=True) for row in rows], axis=0)
    pairs, noise = r.reshape(-1, 2).sum(axis=1), CERTAINTY * np.sqrt(2 / (count * len(rows)))
    used = max(int(np.argmax(np.append(pairs, 0) <= noise)), 1) if r[1] > 0 else 1
    factor = (2 * pairs[:used].sum() - 1) * (count - 1) / (count - (4 * used - 1))
    return float(np.clip(factor, 1, count / 3))
