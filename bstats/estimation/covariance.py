"""From the sums to B: each ring's spectra, times the correlations of its band."""

from dataclasses import replace

import numpy as np

from bstats.arrays import Array, diagonal
from bstats.compute.parallel import Threads
from bstats.covariance.balance import LOWEST_LATITUDE, analytic_coriolis, regressed_coriolis
from bstats.covariance.bands import Bands
from bstats.covariance.layout import Layout
from bstats.covariance.provenance import Provenance
from bstats.covariance.sums import Moments
from bstats.estimation.caveats import report_limits, report_weak_levels
from bstats.estimation.predictors import Predictors, ties
from bstats.estimation.shrunk.correlations import band_correlations, sample_correlations
from bstats.estimation.shrunk.spectra import ring_spectra
from bstats.estimation.shrunk.unmixing import coupling
from bstats.geometry.grid import Grid
from bstats.geometry.levels import Levels
from bstats.geometry.spectral import OUTER_REGIONS, Torus, torus_of
from bstats.messages import collected_warnings, log
from bstats.store.b import B
from bstats.variables import declarations


def from_sums(
    moments: Moments, grid: Grid, levels: Levels, layout: Layout, provenance: Provenance, pool: Threads
) -> B:
    torus, options, state = torus_of(grid), provenance.options, moments.mean_state(layout)
    with collected_warnings() as warnings:
        report_weak_levels(moments, torus, levels, layout, provenance)
        matrices, share = _matrices(moments, layout, torus, options.get("predictors", {}), pool)
        coriolis = _coriolis(matrices, grid, levels, layout, options, state)
        b = B(grid, levels, layout, torus, matrices, coriolis, moments=moments, ring_share=share)
        report_limits(b, options)
    provenance = replace(provenance, samples=moments.samples, sample_warnings=warnings)
    b = replace(b, provenance=provenance, mean_state=state, balanced_beyond=True)
    b = replace(b, state_spread=moments.state_spread(layout), declared=tuple(declarations(layout.variables)))
    return b if options.get("truncation") is None else _truncated(b, options["truncation"])


def _matrices(
    moments: Moments, layout: Layout, torus: Torus, predictors: Predictors, pool: Threads
) -> tuple[Array, Array]:
    """(ring, row, row), and the share of each ring's noise that is its own."""
    mixing, of_squares = coupling(moments.window_power, torus, pool)
    share, bands = _ring_share(moments, of_squares), Bands(torus)
    spectra = ring_spectra(moments, layout, torus, mixing)
    values, flux = independent_values(moments, bands, share), _flux(spectra, mixing, bands)
    correlations = band_correlations(moments, layout, bands, flux, values, ties(layout, predictors), pool)
    return _on_rings(correlations, spectra, bands, pool), share


def _truncated(b: B, highest: int) -> B:
    uncut = diagonal(b.matrices).copy()
    b.matrices[b.torus.modes.numbers > highest] = 0
    return replace(b, uncut=uncut)


def sample_matrices(moments: Moments, layout: Layout, torus: Torus, pool: Threads) -> Array:
    """The sample's own covariance in each ring, with nothing shrunk."""
    bands = Bands(torus)
    spectra = ring_spectra(moments, layout, torus, coupling(moments.window_power[:1], torus, pool)[0])
    return _on_rings(sample_correlations(moments, layout, bands), spectra, bands, pool)


def _ring_share(moments: Moments, of_squares: Array) -> Array:
    """What the squared window leaves in each ring; that sets the sampling noise of its products."""
    return np.r_[min(moments.coverage / moments.samples, 1.0), np.diag(of_squares)[:-OUTER_REGIONS]]


def independent_values(moments: Moments, bands: Bands, ring_share: Array) -> Array:
    """In each band, if the errors were Gaussian and homogeneous."""
    return np.asarray(moments.coverage * bands.sum(bands.torus.counts) / np.minimum(bands.sum(ring_share), 1))


def _flux(spectra: Array, mixing: Array, bands: Bands) -> Array:
    """[i, j, row]: the variance that the window takes from band j to band i, without band 0."""
    matrix = np.pad(mixing[:-OUTER_REGIONS, :-OUTER_REGIONS], (1, 0))
    arriving = bands.sum(matrix)
    flux = np.stack([arriving[:, rings] @ spectra[rings] for rings in bands.rings], axis=1)
    return flux[1:, 1:]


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


def _coriolis(
    matrices: Array, grid: Grid, levels: Levels, layout: Layout, options: dict, state: dict[str, Array] | None
) -> Array:
    latitude = grid.centre[1]
    if layout.has_wind and abs(latitude) < LOWEST_LATITUDE:
        log.warning(
            "The domain's centre is within %g degrees of the equator, so H is held at its value there. "
            "This sets only the unit of balanced geopotential; B does not depend on it.",
            LOWEST_LATITUDE,
        )
    if options.get("balance") == "regressed":
        return regressed_coriolis(matrices, layout, levels, latitude, state)
    return analytic_coriolis(latitude, len(matrices))
