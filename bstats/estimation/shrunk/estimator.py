"""From the sums to B by our method: each ring's spectra, times the correlations of its band."""

import numpy as np

from bstats.arrays import Array, diagonal
from bstats.compute.parallel import Threads
from bstats.covariance.bands import Bands
from bstats.covariance.layout import Layout
from bstats.covariance.sums import WindowedMoments
from bstats.estimation.predictors import Predictors, ties
from bstats.estimation.shrunk.correlations import band_correlations, sample_correlations
from bstats.estimation.shrunk.spectra import ring_spectra
from bstats.estimation.shrunk.unmixing import coupling
from bstats.geometry.levels import Levels
from bstats.geometry.spectral import OUTER_REGIONS, Torus


def shrunk(
    moments: WindowedMoments,
    layout: Layout,
    levels: Levels,
    torus: Torus,
    predictors: Predictors,
    pool: Threads,
) -> tuple[Array, Array]:
    """(ring, row, row), and the share of each ring's noise that is its own."""
    mixing, of_squares = coupling(moments.window_power, torus, pool)
    share, bands = _ring_share(moments, of_squares), Bands(torus)
    spectra = ring_spectra(moments, layout, torus, mixing)
    values = independent_values(moments, bands, share)
    correlations = band_correlations(
        moments, layout, layout.log_pressures(levels), bands, values, ties(layout, predictors), pool
    )
    return _on_rings(correlations, spectra, bands, pool), share


def sample_matrices(moments: WindowedMoments, layout: Layout, torus: Torus, pool: Threads) -> Array:
    """The sample's own covariance in each ring, with nothing shrunk."""
    bands = Bands(torus)
    spectra = ring_spectra(moments, layout, torus, coupling(moments.window_power[:1], torus, pool)[0])
    return _on_rings(sample_correlations(moments, layout, bands), spectra, bands, pool)


def _ring_share(moments: WindowedMoments, of_squares: Array) -> Array:
    """What the squared window leaves in each ring; that sets the sampling noise of its products."""
    return np.r_[min(moments.coverage / moments.samples, 1.0), np.diag(of_squares)[:-OUTER_REGIONS]]


def independent_values(moments: WindowedMoments, bands: Bands, ring_share: Array) -> Array:
    """In each band, if the errors were Gaussian and homogeneous."""
    return np.asarray(moments.coverage * bands.sum(bands.torus.counts) / np.minimum(bands.sum(ring_share), 1))


def _on_rings(correlations: Array, spectra: Array, bands: Bands, pool: Threads) -> Array:
    """(ring, row, row). Correlations are linear between the bands' middles, which keeps them positive."""
    matrices, sigma = np.empty((len(spectra), *correlations.shape[1:])), np.sqrt(spectra)

    def one(ring: int) -> None:
        below, above, share = bands.neighbours(ring)
        between = (1 - share) * correlations[below] + share * correlations[above]
        np.multiply(between, np.outer(sigma[ring], sigma[ring]), out=matrices[ring])

    pool.map(one, range(len(spectra)))
    diagonal(matrices)[:] = spectra
    return matrices
