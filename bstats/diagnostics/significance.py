"""Explained variances corrected for overfitting, and whether each regression is more than noise."""

import numpy as np
import xarray as xr
from scipy.special import betainc, gammaincc

from bstats.arrays import Array, correlation, diagonal, ratio
from bstats.compute.parallel import threads
from bstats.diagnostics.spectral import PREDICTORS, by_level, predictands
from bstats.estimation.covariance import RIDGE
from bstats.store.b import B
from bstats.store.netcdf import described
from bstats.variables import (
    describe,
)

CURVATURE = 0.1  # tapered modes are not quite independent; this value leaves simulated noise unbiased
LEVEL = 0.05  # of the tests


def _raw_fractions(b: B) -> Array:
    """(link, ring, row): the share of each row's variance that each link explains, before any damping."""
    assert b.moments is not None
    products, blocks = b.moments.products, list(b.layout.blocks.values())

    def one(ring: int) -> Array:
        matrix = correlation(products[ring]) * (1 - RIDGE)
        if ring == 0 and b.layout.has_wind:
            matrix[: blocks[1].stop] = matrix[:, : blocks[1].stop] = 0
        diagonal(matrix)[:] = 1
        squares = np.square(np.linalg.cholesky(matrix))
        return np.array([squares[:, rows].sum(axis=1) for rows in blocks])

    with threads() as pool:
        return np.stack(pool.map(one, range(len(products))), axis=1)


def tested_balance(b: B) -> dict[str, xr.Dataset]:
    """With n independent values in a ring, p predictors explain p / n of pure noise.

    So each cumulative R² becomes about 1 - (1 - R²) n / (n - p);
    a ring too small for that explains nothing more.
    Under no balance a partial R² has a beta law, and a weighted sum of them nearly a gamma law.
    """
    assert b.moments is not None and b.ring_share is not None
    fractions, blocks = _raw_fractions(b), list(b.layout.blocks.items())
    n = (b.moments.coverage * b.torus.counts / b.ring_share)[:, None]
    active = diagonal(b.moments.products) > 0
    active[0, : 2 * b.layout.levels * b.layout.has_wind] = False
    groups = {
        name: xr.Dataset()
        for name in ("explained_variance_corrected", "balance_p_value", "balance_p_value_by_scale")
    }
    for name in predictands(b):
        rows, weight = b.layout[name], b.spectrum(name)
        weight = ratio(weight, weight.sum(axis=0))
        corrected, p_level = np.zeros((3, weight.shape[1])), np.full((3, weight.shape[1]), np.nan)
        p_scale = np.full((3, len(n)), np.nan)
        left, adjusted = np.ones(weight.shape), np.ones(weight.shape)  # shares not yet explained
        for (link, columns), explained in zip(blocks, fractions[:, :, rows], strict=True):
            if columns.stop > rows.start:
                break
            slot = list(PREDICTORS.values()).index(link)
            own, free = (
                active[:, columns].sum(axis=1)[:, None],
                n - active[:, : columns.stop].sum(axis=1)[:, None],
            )
            usable = (free > np.maximum(2, n / 4)) & (own > 0)
            partial, left = np.clip(ratio(explained, left), 0, 1), left - explained
            now = np.where(usable, left / (free / n + CURVATURE * (1 - free / n) ** 2), adjusted)
            corrected[slot], adjusted = (weight * (adjusted - now)).sum(axis=0), now
            a, c = np.maximum(own, 1) / 2, np.maximum(free, 1) / 2
            mean = (weight * usable * a / (a + c)).sum(axis=0)
            spread = (weight**2 * usable * a * c / ((a + c) ** 2 * (a + c + 1)) / b.ring_share[:, None]).sum(
                axis=0
            )
            found = (weight * usable * partial).sum(axis=0)
            p_level[slot] = gammaincc(ratio(mean**2, spread, np.nan), ratio(found * mean, spread, np.nan))
            # By scale, levels are taken as one test, which errs towards finding noise.
            pooled = ratio((partial * weight).sum(axis=1), weight.sum(axis=1), np.nan)
            p_scale[slot] = np.where(usable[:, 0], betainc(c[:, 0], a[:, 0], 1 - pooled), np.nan)
        dims, chance = ("predictor", "level"), "probability that noise alone explains as much of {}"
        what = "fraction of the variance of {} that each predictor explains, corrected for overfitting"
        groups["explained_variance_corrected"][name] = by_level(name, dims, corrected, what, "1")
        groups["balance_p_value"][name] = by_level(name, dims, p_level, chance, "1")
        groups["balance_p_value_by_scale"][name] = described(
            ("predictor", "wavenumber"), p_scale, chance.format(describe(name).meaning), "1"
        )
    return groups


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
