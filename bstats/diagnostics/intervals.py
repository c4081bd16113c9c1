"""Intervals of explained variances, which allow for the bias of the fit as well as for sampling noise.

The ends are the two fits of bracket.py, each moved outwards by 1.96 standard errors. B's own value, with the
same margin, always lies between them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bstats.arrays import Array, ratio
from bstats.diagnostics.bracket import Bracket
from bstats.diagnostics.spectral import balanced_variance, by_level, predictands, predictors
from bstats.store.b import B
from bstats.store.netcdf import described
from bstats.variables import SPECTRAL_WIND, describe

MARGIN = 1.96  # standard errors
TOO_WIDE = 0.25  # an interval of the total that leaves the strength of the balance open
GROUP = "explained_variance"


@dataclass(frozen=True)
class Terms:
    """What the links explain of one variable: each predictor's term, and last their total."""

    lower: Array  # (term, band, level)
    upper: Array
    left_out: Array  # (term, fold, band, level)
    variance: Array  # (fold, band, level)
    noise: Array  # (band, 1): one over the number of values, as far as the band's noise is its own

    @classmethod
    def of(cls, b: B, bracket: Bracket, name: str) -> "Terms":
        """A term is what the links before it leave, times the share of that which it explains."""
        rows, links = b.layout[name], list(b.layout.blocks)
        variance, fitted, by_fold = (
            bracket.variance[..., rows],
            bracket.fitted[..., rows],
            bracket.left_out[..., rows],
        )
        if name in SPECTRAL_WIND:  # whose ring 0 is the mean wind
            variance = variance * np.sign(np.arange(variance.shape[1]))[:, None]
        left_out = ratio((by_fold * variance).sum(axis=1), variance.sum(axis=0))
        most, least = (ratio(np.diff(fit, axis=0), 1 - fit[:-1]) for fit in (fitted, left_out))
        for number in range(2 if b.layout.has_wind else 0):  # the balance of waves longer than the domain
            most[number, 0] = most[number, 1]
        highest = 1 - np.cumprod(np.vstack([np.ones_like(most[:1]), 1 - most]), axis=0)
        slots = [links.index(link) if link in links[:-1] else None for link in predictors(b).values()]

        def terms(of_links: Array, total: Array) -> Array:
            return np.array([*(0 * total if n is None else of_links[n] for n in slots), total])

        return cls(
            terms((1 - highest[:-1]) * least, left_out[-1]),
            terms((1 - left_out[:-1]) * most, highest[-1]),
            terms(np.diff(by_fold, axis=0), by_fold[-1]),
            variance,
            (1 / (bracket.values * bracket.overlap))[:, None],
        )

    def mean(self, shares: Array, axis: int) -> Array:
        """The mean of shares (..., band, level) over the bands or the levels, weighted by their variances."""
        weight = self.variance.sum(axis=0)
        return ratio((shares * weight).sum(axis=axis), weight.sum(axis=axis))

    def of_folds(self, axis: int) -> Array:
        """What each fold left out shows, (term, fold, level or band), over the bands or over the levels."""
        return ratio((self.left_out * self.variance).sum(axis=axis), self.variance.sum(axis=axis))

    def by_level(self, own: Array) -> Array:
        """The interval (bound, term, level) over all scales, about B's ``own`` values."""
        lower, upper = self.mean(self.lower, -2), self.mean(self.upper, -2)
        middle, total = np.clip((self.lower + self.upper) / 2, 0, 1), self.variance.sum(axis=0)
        scatter = _variance_of_share(middle) + 2 * (middle - self.mean(middle, -2)[:, None]) ** 2
        gaussian = (ratio(total, total.sum(axis=0)) ** 2 * scatter * self.noise).sum(axis=1)
        return _widened(lower, upper, own, gaussian, self.of_folds(-2))

    def by_band(self, own: Array, leaked: Array) -> Array:
        """The interval (bound, term, band) over all levels. Of a band's ``leaked`` share nothing is known."""
        lower, upper = self.mean(self.lower, -1), self.mean(self.upper, -1)
        gaussian = _variance_of_share(np.clip((lower + upper) / 2, 0, 1)) * self.noise[:, 0]
        lower, upper = _widened(lower, upper, own, gaussian, self.of_folds(-1))
        return np.clip([ratio(lower - leaked, 1 - leaked), ratio(upper, 1 - leaked, 1.0) * (upper > 0)], 0, 1)


def _variance_of_share(share: Array) -> Array:
    """The sampling variance of a squared correlation between Gaussian values, times their number."""
    return 4 * share * (1 - share) ** 2


def _widened(lower: Array, upper: Array, own: Array, gaussian: Array, folds: Array) -> Array:
    """The bounds, moved out by the larger of the Gaussian noise and that which the ``folds`` show."""
    between = folds.var(axis=1, ddof=1) / folds.shape[1] if folds.shape[1] > 1 else 0.0
    margin = MARGIN * np.sqrt(np.maximum(gaussian, between))
    return np.clip([np.minimum(lower, own) - margin, np.maximum(upper, own) + margin], 0, 1)


def _with_total(parts: Array) -> Array:
    return np.concatenate([parts, parts.sum(axis=0, keepdims=True)])


def _by_scale(b: B, bracket: Bracket, terms: Terms, name: str) -> Array:
    """The interval (bound, term, ring): that of each ring's band, widened to hold B's value in the ring."""
    assert b.moments is not None
    parts, spectrum = _with_total(balanced_variance(b, name)).sum(axis=2), b.spectrum(name).sum(axis=1)
    starts = np.unique(bracket.band_of_ring, return_index=True)[1]
    in_bands, seen = np.add.reduceat(spectrum, starts), terms.variance.sum(axis=(0, 2))
    leaked = np.maximum(1 - ratio(in_bands * seen.sum(), seen * in_bands.sum(), 1.0), 0)
    own = ratio(np.add.reduceat(parts, starts, axis=1), in_bands)
    lower, upper = terms.by_band(own, leaked)[..., bracket.band_of_ring]
    return np.array([np.minimum(lower, ratio(parts, spectrum)), np.maximum(upper, ratio(parts, spectrum))])


def explained_intervals(b: B, bracket: Bracket) -> dict[str, xr.Dataset]:
    """The groups of diagnostics that hold the intervals, and the shares explained of samples left out."""
    ends = ("interval", "total_interval", "by_scale_interval", "by_scale_total_interval", "left_out")
    groups = {end: xr.Dataset() for end in ends}
    each, together = (
        f"95% interval of the share of the variance of {{}} that {x}"
        for x in ("each predictor explains", "all predictors explain")
    )
    for name in predictands(b):
        terms, meaning = Terms.of(b, bracket, name), describe(name).meaning
        own = ratio(_with_total(balanced_variance(b, name)).sum(axis=1), b.spectrum(name).sum(axis=0))
        levels, scales = terms.by_level(own), _by_scale(b, bracket, terms, name)
        groups["interval"][name] = by_level(name, ("bound", "predictor", "level"), levels[:, :-1], each, "1")
        groups["total_interval"][name] = by_level(name, ("bound", "level"), levels[:, -1], together, "1")
        dims = ("bound", "predictor", "wavenumber")
        groups["by_scale_interval"][name] = described(dims, scales[:, :-1], each.format(meaning), "1")
        groups["by_scale_total_interval"][name] = described(
            dims[::2], scales[:, -1], together.format(meaning), "1"
        )
        left_out = ratio((terms.left_out * terms.variance).sum(axis=(1, 2)), terms.variance.sum(axis=(0, 1)))
        what = "share of the variance of {} that each predictor explains in samples left out of the fit"
        groups["left_out"][name] = by_level(
            name, ("predictor", "level"), np.maximum(left_out[:-1], 0), what, "1"
        )
    return {f"{GROUP}_{end}": group for end, group in groups.items()}


def width_warnings(totals: xr.Dataset) -> Iterator[str]:
    """Warn of the variables whose total explained variance has a wide interval on the typical level."""
    bounds = {
        name: np.median(values.values.reshape(2, -1), axis=1) for name, values in totals.data_vars.items()
    }
    if wide := [
        f"{low:.0%} to {high:.0%} of {name}" for name, (low, high) in bounds.items() if high - low > TOO_WIDE
    ]:
        yield (
            f"The sample cannot tell how strong the balance is: on the typical level it explains "
            f"{', '.join(wide)}. B's own values are damped, and lie near the low end. Quote the intervals, "
            "or "
            "add members or dates."
        )
