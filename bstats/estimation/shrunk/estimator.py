"""From the sums to B by our method.

Each ring's covariance is put together from two parts. The variances come from
spectra.py, which undoes the window's mixing of rings and matches the grid-point
variances. The correlations come from correlations.py, which shrinks them by
cross-validation in bands of rings.
"""

from typing import Any, NamedTuple

import numpy as np

from bstats.arrays import Array, diagonal
from bstats.compute.parallel import Threads
from bstats.covariance.bands import Bands
from bstats.covariance.layout import Layout
from bstats.covariance.sums import WindowedMoments
from bstats.estimation.predictors import Predictors, ties
from bstats.estimation.shrunk.correlations import band_correlations, sample_correlations
from bstats.estimation.shrunk.spectra import ring_spectra, unmixed_spectra
from bstats.estimation.shrunk.unmixing import band_flux, coupling
from bstats.geometry.levels import Levels
from bstats.geometry.spectral import OUTER_REGIONS, Torus


class Shrunk(NamedTuple):
    """The result of our estimator."""

    matrices: Array  # (ring, row, row): what each ring adds to the grid-point covariance
    ring_share: Array  # of each ring's sampling noise, the share that its neighbours do not have too
    chosen: dict[str, Any]  # for B's provenance


def shrunk(
    moments: WindowedMoments,
    layout: Layout,
    levels: Levels,
    torus: Torus,
    predictors: Predictors,
    pool: Threads,
) -> Shrunk:
    """The covariance in each ring, from the sums of a sample."""
    mixing, mixing_of_noise = coupling(moments.window_power, torus, pool)
    spectra = ring_spectra(moments, layout, torus, mixing)
    bands, ring_share = Bands(torus), _ring_share(moments, mixing_of_noise)
    values, log_p = independent_values(moments, bands, ring_share), layout.log_pressures(levels)
    flux = band_flux(spectra, mixing, bands)
    correlations, chosen = band_correlations(
        moments, layout, log_p, bands, values, flux, ties(layout, predictors), pool
    )
    return Shrunk(_on_rings(correlations, spectra, bands, pool), ring_share, chosen.as_options())


def sample_matrices(moments: WindowedMoments, layout: Layout, torus: Torus, pool: Threads) -> Array:
    """The sample's own correlations in each ring, with the calibrated variances that B has."""
    bands = Bands(torus)
    spectra = ring_spectra(moments, layout, torus, coupling(moments.window_power[:1], torus, pool)[0])
    return _on_rings(sample_correlations(moments, layout, bands), spectra, bands, pool)


def own_matrices(moments: WindowedMoments, layout: Layout, torus: Torus, pool: Threads) -> Array:
    """The sample's own covariance in each ring: the window's mixing is undone, and nothing else is done."""
    bands = Bands(torus)
    spectra = unmixed_spectra(moments, layout, torus, coupling(moments.window_power[:1], torus, pool)[0])[0]
    return _on_rings(sample_correlations(moments, layout, bands), spectra, bands, pool)


def _ring_share(moments: WindowedMoments, mixing_of_noise: Array) -> Array:
    """The share of each ring that the squared window leaves in it, which sets the noise of its products."""
    return np.r_[min(moments.coverage / moments.samples, 1.0), np.diag(mixing_of_noise)[:-OUTER_REGIONS]]


def independent_values(moments: WindowedMoments, bands: Bands, ring_share: Array) -> Array:
    """The effective number of independent values in each band, for Gaussian homogeneous errors."""
    return np.asarray(moments.coverage * bands.sum(bands.torus.counts) / np.minimum(bands.sum(ring_share), 1))


def _on_rings(correlations: Array, spectra: Array, bands: Bands, pool: Threads) -> Array:
    """Each ring's covariance (ring, row, row), from its variances and the bands' correlations.

    Correlations are interpolated linearly between the bands' middles, which keeps them positive
    semi-definite.
    """
    matrices, sigma = np.empty((len(spectra), *correlations.shape[1:])), np.sqrt(spectra)

    def one(ring: int) -> None:
        below, above, share = bands.neighbours(ring)
        between = (1 - share) * correlations[below] + share * correlations[above]
        np.multiply(between, np.outer(sigma[ring], sigma[ring]), out=matrices[ring])

    pool.map(one, range(len(spectra)))
    diagonal(matrices)[:] = spectra
    return matrices
