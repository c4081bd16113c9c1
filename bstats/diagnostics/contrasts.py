"""Which differences between a class and its control go beyond chance.

Both have the same area, shapes and forecasts, so a statistic has the same bias in both. Two things still make
them differ by chance. One is sampling noise, which the differences between samples show. The other is that
any two places differ: the control lies elsewhere in each sample, and its scatter shows by how much. That does
not average out over the members of a date, nor over the dates if the class's mask stays in one place.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from bstats.arrays import Array, correlation, ratio
from bstats.covariance import triangles
from bstats.covariance.sums import rows_of, variances
from bstats.diagnostics.bracket import Bracket
from bstats.diagnostics.intervals import Terms
from bstats.diagnostics.serial import dates_per_value
from bstats.diagnostics.spectral import explained_variance, predictands, predictors
from bstats.forecasts.catalogue import grouped
from bstats.store.b import B
from bstats.variables import WIND, is_surface

FALSE_CLAIMS = 0.1  # the chance of any among all the tests of a class, by Holm's method
SUGGESTIVE = 0.05  # a single test's p-value that is worth a mention
LEAST_RATIO, LEAST_DIFFERENCE = 1.1, 0.05  # smaller contrasts are not worth a claim
FEWEST_UNITS = 4
TOP = 300e2  # Pa. Statistics are averaged over the levels below, if there are any
NEAR = 0.25  # in ln p: the levels whose correlation measures a variable's vertical depth


@dataclass(frozen=True)
class Contrast:
    """One statistic of a class beside its control."""

    words: str  # its name, and the two values
    p_value: float  # the chance of so large a difference; NaN if the sample is too small for a test
    notable: bool  # whether the difference is large enough to matter


def contrasts(b: B, control: B, brackets: tuple[Bracket, Bracket]) -> list[Contrast]:
    """Sigma_b, length-scales, vertical correlations and explained variances, each as a mean over levels."""
    pair, pressure = (b, control), b.levels.pressure()
    levels = np.flatnonzero(pressure >= min(TOP, pressure.max()))
    names = [name for name in b.layout.measured.variables if name not in WIND and not is_surface(name)]
    return [
        *(one for name in names for one in _size_and_scale(pair, name, levels)),
        *(_depth(pair, name, levels) for name in names if len(levels) > 1),
        *(one for name in predictands(b) if name in names for one in _balance(pair, brackets, name, levels)),
    ]


def _places(b: B) -> int:
    """In how many places the class's mask has been: one for each date if it follows the weather."""
    assert b.moments is not None
    return len({record.time for record in b.moments.records}) if b.setup.moving_masks else 1


def _p_value(differences: Array, between_places: float, sign: float, repeats: float = 1.0) -> float:
    """Student's test of paired differences, whose mean has this further variance and must have this sign."""
    if len(differences) < FEWEST_UNITS:
        return np.nan
    count = len(differences) / repeats
    size = ratio(
        differences.mean() * np.sign(sign), np.sqrt(differences.var(ddof=1) / count + between_places)
    )
    return float(min(2 * stdtr(count - 1, -size), 1))


def _size_and_scale(pair: tuple[B, B], name: str, levels: Array) -> Iterator[Contrast]:
    """The contrasts of sigma_b and of the length-scale, tested on each sample's logarithms."""
    rows = pair[0].layout.measured[name].start + levels
    records = [b.moments.records for b in pair if b.moments is not None]
    sums = np.array([[record.statistics[rows] for record in own] for own in records])
    weights = np.array([record.weight for record in records[0]])[:, None, None]
    of_samples, pooled = (_logarithms(x, pair[0]) for x in (sums, (weights * sums).sum(axis=1)))
    for title, values, (own, other) in zip(("sigma_b", "the length-scale"), of_samples, pooled, strict=True):
        known = np.flatnonzero(np.isfinite(values).all(axis=0)).tolist()
        dates = [samples for _, samples in sorted(grouped(known, lambda n: records[0][n].time).items())]
        within = [values[1, samples].var(ddof=1) for samples in dates if len(samples) > 1]
        differences, repeats = (values[0] - values[1])[known], 1.0
        if len(dates) >= FEWEST_UNITS:
            differences = np.array([(values[0] - values[1])[samples].mean() for samples in dates])
            repeats = dates_per_value(differences[:, None])
        between = np.mean(within or [values[1, known].var() if known else 0]) / _places(pair[0])
        words = f"{title} of {name} is {np.exp(own - other):.2g} times the control's"
        yield Contrast(
            words,
            _p_value(differences, float(between), own - other, repeats),
            abs(own - other) > np.log(LEAST_RATIO),
        )


def _logarithms(sums: Array, b: B) -> Array:
    """The level means (2, ...) of ln sigma and ln L, from grid-point sums (..., level, statistic)."""
    variance, gradient = variances(sums, b.torus)
    known = (variance > 0) & (gradient > 0)
    logs = np.log(np.where(known, [variance, ratio(variance, gradient)], 1)) / 2
    return ratio(logs.sum(axis=-1), known.sum(axis=-1), np.nan)


def _of_folds(b: B, words: str, own: Array, other: Array, values: tuple[float, float]) -> Contrast:
    """The contrast of a share or a correlation that each fold of the class and of the control gives.

    A fold of the control is a mean over as many places as it has samples, so places scatter more than folds.
    """
    assert b.moments is not None
    difference, p_value = values[0] - values[1], np.nan
    if len(own) == len(other) > 1:
        between = other.var(ddof=1) * len(b.moments.records) / len(other) / _places(b)
        p_value = _p_value(own - other, float(between), difference)
    return Contrast(
        f"{words} {values[0]:.2f}, against {values[1]:.2f}", p_value, abs(difference) > LEAST_DIFFERENCE
    )


def _depth(pair: tuple[B, B], name: str, levels: Array) -> Contrast:
    """The contrast of the mean correlation between nearby levels."""
    log_p = np.log(pair[0].levels.pressure()[levels])
    apart = np.subtract.outer(np.arange(len(levels)), np.arange(len(levels)))
    near = (apart == 1) | ((apart > 0) & (np.subtract.outer(log_p, log_p) < NEAR))

    def of_folds(b: B) -> Array:
        assert b.moments is not None
        sums = triangles.unpacked(
            b.moments.triangles[:, 1:].sum(axis=1), rows_of(b.layout, name).start + levels
        )
        return np.asarray(correlation(sums[sums.any(axis=(1, 2))])[:, near].mean(axis=1))

    own, other = map(of_folds, pair)
    values = (float(own.mean()), float(other.mean())) if own.size and other.size else (0.0, 0.0)
    return _of_folds(pair[0], f"nearby levels of {name} correlate by", own, other, values)


def _balance(
    pair: tuple[B, B], brackets: tuple[Bracket, Bracket], name: str, levels: Array
) -> Iterator[Contrast]:
    """The contrasts of B's explained variances, tested on what the folds left out show."""
    folds = [
        Terms.of(b, one, name).of_folds(-2)[..., levels].mean(axis=-1)
        for b, one in zip(pair, brackets, strict=True)
    ]
    shares = np.array([explained_variance(b)[0][name].values[:, levels].mean(axis=1) for b in pair])
    for number, predictor in enumerate(predictors(pair[0])):
        if shares[:, number].any():
            words = f"the share of {name} that {predictor} explains is"
            yield _of_folds(pair[0], words, folds[0][number], folds[1][number], tuple(shares[:, number]))


def in_words(name: str, found: list[Contrast] | None) -> str:
    """What a class's contrasts say, or what cannot be said of a class that has no control."""
    if found is None:
        return (
            f"The class '{name}' has no control. A smaller sample seems less balanced, and a mask's edges "
            "change "
            "length-scales, so its differences from other classes cannot be told from the effects of its "
            "mask. "
            "Estimate it with --control to tell them apart."
        )
    from statsmodels.stats.multitest import multipletests

    tested = [one for one in found if not np.isnan(one.p_value)]
    beyond = multipletests([one.p_value for one in tested], FALSE_CLAIMS, "holm")[0] if tested else []
    notable = [(one, bool(shown)) for one, shown in zip(tested, beyond, strict=True) if one.notable]
    shown = "; ".join(one.words for one, shown in notable if shown)
    unsure = "; ".join(one.words for one, shown in notable if not shown and one.p_value < SUGGESTIVE)
    verdict = (
        f"these contrasts go beyond its control: {shown}" if shown else "no contrast goes beyond its control"
    )
    sentences = [
        f"In the class '{name}', {verdict}.",
        f"These may be chance, and need more dates: {unsure}." * bool(unsure),
        f"{len(tested)} statistics were tested, each as a mean over the levels below {TOP / 100:g} hPa.",
        f"The sample cannot test {len(found) - len(tested)} more." * (len(tested) < len(found)),
    ]
    return " ".join(filter(None, sentences))
