"""Whether each regression is more than noise, and explained variances without overfitting."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import betainc, gammaincc

from bstats.arrays import Array, correlation, diagonal, ratio
from bstats.compute.parallel import threads
from bstats.constants import CONSTANTS
from bstats.covariance.bands import Bands
from bstats.covariance.sums import WindowedMoments
from bstats.diagnostics.spectral import by_level, predictands, predictors
from bstats.estimation.shrunk.correlations import sample_correlations
from bstats.estimation.shrunk.estimator import independent_values
from bstats.store.b import B
from bstats.store.netcdf import described
from bstats.variables import DIVERGENCE, describe

LEVEL = 0.05  # of the tests
# Only for sums of format version 1, whose B is overfitted. It allows for tapered modes not being independent,
# and rests on simulation alone: with it, independent Gaussian fields explained nothing on average.
CURVATURE = 0.1


def _is_shrunk(b: B) -> bool:
    """Whether B's regressions are free of overfitting, unlike plain ones and those of format version 1."""
    return isinstance(b.moments, WindowedMoments) and b.moments.spectra is not None


@dataclass(frozen=True)
class _Fit:
    """The plain regressions of the sample, in each group of rings that has products of its own."""

    group: Array  # of each ring
    fractions: Array  # (link, group, row): the share of a row's variance that each link explains
    active: Array  # (group, row): whether the row has variance, and takes part in the balance
    values: Array  # (group, 1): independent ones
    overlap: Array  # (group, 1): the share of its noise that a group does not have in common with others

    @classmethod
    def of(cls, b: B) -> "_Fit":
        assert b.moments is not None
        if not _is_shrunk(b):
            group = np.arange(len(b.matrices))
            matrices = b.matrices if b.setup.plain else b.moments.products
            overlap = np.ones(group.size) if b.ring_share is None else b.ring_share
            values = b.moments.coverage * b.torus.counts / overlap
        else:
            assert isinstance(b.moments, WindowedMoments) and b.ring_share is not None
            bands = Bands(b.torus)
            group, matrices = bands.of_ring, sample_correlations(b.moments, b.layout, bands)
            overlap = np.minimum(bands.sum(b.ring_share), 1)
            values = independent_values(b.moments, bands, b.ring_share)
        active = diagonal(matrices) > 0
        if b.layout.has_wind:
            active[0, : b.layout[DIVERGENCE].stop] = False

        def shares(number: int) -> Array:
            matrix = (
                correlation(matrices[number])
                * np.outer(active[number], active[number])
                * (1 - CONSTANTS.independent_share)
            )
            diagonal(matrix)[:] = 1
            squares = np.square(np.linalg.cholesky(matrix))
            return np.array([squares[:, rows].sum(axis=1) for rows in b.layout.blocks.values()])

        with threads() as pool:
            fractions = np.stack(pool.map(shares, range(len(matrices))), axis=1)
        return cls(group, fractions, active, values[:, None], overlap[:, None])


def _chance(fit: _Fit, partial: Array, weight: Array, own: Array, free: Array) -> tuple[Array, Array]:
    """The probability of so high a partial R² (group, level) without any balance: by level, and by group.

    With ``own`` predictors and ``free`` values left, it has a beta law, and a weighted sum of them nearly a
    gamma law. By group, levels are taken as one test, which errs towards finding noise.
    """
    usable = _usable(fit, own, free)
    a, c = np.maximum(own, 1) / 2, np.maximum(free, 1) / 2
    mean = (weight * usable * a / (a + c)).sum(axis=0)
    spread = (weight**2 * usable * a * c / ((a + c) ** 2 * (a + c + 1)) / fit.overlap).sum(axis=0)
    found = (weight * usable * partial).sum(axis=0)
    by_levels = gammaincc(ratio(mean**2, spread, np.nan), ratio(found * mean, spread, np.nan))
    pooled = ratio((partial * weight).sum(axis=1), weight.sum(axis=1), np.nan)
    return by_levels, np.where(usable[:, 0], betainc(c[:, 0], a[:, 0], 1 - pooled), np.nan)


def _usable(fit: _Fit, own: Array, free: Array) -> Array:
    return np.asarray((free > np.maximum(2, fit.values / 4)) & (own > 0))


def _tested(b: B, fit: _Fit, name: str) -> tuple[Array, Array, Array]:
    """Over (predictor, level), the adjusted R² and its p-value; and that over (predictor, ring).

    With n independent values, p predictors explain p / n of pure noise. So each cumulative R² is adjusted to
    about 1 - (1 - R²) n / (n - p); a group too small for that explains nothing more.
    """
    rows, spectrum = b.layout[name], b.spectrum(name)
    weight = np.add.reduceat(
        ratio(spectrum, spectrum.sum(axis=0)), np.unique(fit.group, return_index=True)[1]
    )
    links = list(predictors(b).values())
    shape = len(links), weight.shape[1]
    adjusted, p_level = np.zeros(shape), np.full(shape, np.nan)
    p_scale = np.full((len(links), len(weight)), np.nan)
    left, truly_left = np.ones(weight.shape), np.ones(weight.shape)  # shares not yet explained
    curvature = 0.0 if b.setup.plain else CURVATURE
    for (link, columns), explained in zip(b.layout.blocks.items(), fit.fractions[:, :, rows], strict=True):
        if columns.stop > rows.start:
            break
        slot = links.index(link)
        own = fit.active[:, columns].sum(axis=1)[:, None]
        free = fit.values - fit.active[:, : columns.stop].sum(axis=1)[:, None]
        p_level[slot], p_scale[slot] = _chance(fit, np.clip(ratio(explained, left), 0, 1), weight, own, free)
        left, kept = left - explained, free / fit.values
        now = np.where(_usable(fit, own, free), ratio(left, kept + curvature * (1 - kept) ** 2), truly_left)
        adjusted[slot], truly_left = (weight * (truly_left - now)).sum(axis=0), now
    return adjusted, p_level, p_scale[:, fit.group]


def tested_balance(b: B, explained: xr.Dataset) -> dict[str, xr.Dataset]:
    """The p-values of the balance, and B's own ``explained`` variances, adjusted if it is overfitted."""
    fit, corrected, by_levels, by_scale = _Fit.of(b), xr.Dataset(), xr.Dataset(), xr.Dataset()
    dims, chance = ("predictor", "level"), "probability that noise alone explains as much of {}"
    what = "fraction of the variance of {} that each predictor explains, corrected for overfitting"
    for name in predictands(b):
        adjusted, p_level, p_scale = _tested(b, fit, name)
        if _is_shrunk(b):
            adjusted = explained[name].values.reshape(adjusted.shape)
        corrected[name] = by_level(name, dims, adjusted, what, "1")
        by_levels[name] = by_level(name, dims, p_level, chance, "1")
        by_scale[name] = described(
            ("predictor", "wavenumber"), p_scale, chance.format(describe(name).meaning), "1"
        )
    return {
        "explained_variance_corrected": corrected,
        "balance_p_value": by_levels,
        "balance_p_value_by_scale": by_scale,
    }


def noise_warnings(explained: xr.Dataset, p_values: xr.Dataset, wavelength: Array) -> list[str]:
    """Where B's balance explains over a tenth of a variable, and no predictor is significant."""
    found = []
    for name in explained.data_vars:
        noise = (explained[name].values.sum(axis=0) > 0.1) & ~(p_values[name].values < LEVEL).any(axis=0)
        if (km := wavelength[1:][noise[1:]] / 1e3).size:
            span = (
                f"{km[0]:.0f} km"
                if km.size == 1
                else f"{km.size} wavelengths from {km[-1]:.0f} to {km[0]:.0f} km"
            )
            found.append(
                f"The balance of {name} cannot be told from noise at {span}. More samples would help."
            )
    return found
