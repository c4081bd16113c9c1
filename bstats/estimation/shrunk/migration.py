"""Sums of format version 1, brought to the present form so that they can be merged."""

from dataclasses import replace

import numpy as np

from bstats.arrays import Array, diagonal
from bstats.compute.parallel import Threads
from bstats.constants import CONSTANTS
from bstats.covariance import triangles
from bstats.covariance.bands import Bands
from bstats.covariance.model import SpectralB
from bstats.covariance.sums import WindowedMoments, rows_of, summed_rows
from bstats.estimation.shrunk.unmixing import coupling
from bstats.geometry.spectral import OUTER_REGIONS
from bstats.variables import PSI

LAST_RINGS = 0.1  # of all: version 1 took the waves beyond the truncation to be as strong as these


def migrated(b: SpectralB, pool: Threads) -> WindowedMoments:
    """The sums that this B would give through its own windows, with no noise.

    Its old products cannot serve, as they hold the stream function of the windowed wind and have no folds. So
    its share of a merged B keeps the balance that it had, with that balance's bias and damping.
    """
    assert isinstance(b.moments, WindowedMoments)
    moments, bands, matrices = b.moments, Bands(b.torus), b.matrices
    if b.uncut is not None:
        matrices = matrices.copy()
        diagonal(matrices)[:] = b.uncut
    mixing = np.pad(coupling(moments.window_power[:1], b.torus, pool)[0], (1, 0))
    mixing[0, 0] = 1
    rows, factors = _rows(b)
    to_bands, products = bands.sum(mixing), np.zeros((len(bands), len(rows), len(rows)))
    for ring, matrix in enumerate(matrices):
        own = matrix[rows[:, None], rows] * np.outer(factors[ring], factors[ring])
        for band in np.flatnonzero(to_bands[:, ring] > 1e-9):
            products[band] += to_bands[band, ring] * own
    spectra = mixing @ _continued(diagonal(matrices)[:, rows] * factors**2, b)
    spectra[0] = triangles.diagonals(moments.triangles[0])[rows] * factors[0] ** 2 / moments.norm
    of_fold = triangles.packed(products) * moments.norm / CONSTANTS.folds
    folds = np.broadcast_to(of_fold, (CONSTANTS.folds, *of_fold.shape))
    return replace(moments, triangles=folds, spectra=spectra * moments.norm)


def _rows(b: SpectralB) -> tuple[Array, Array]:
    """For each row of the sums: B's row, and over (ring, row) the factor that it takes."""
    layout = b.layout
    rows, factors = (
        np.arange(summed_rows(layout)) % layout.size,
        np.ones((len(b.matrices), summed_rows(layout))),
    )
    if layout.has_wind:
        factors[1:, layout[PSI]] = -np.sqrt(b.torus.moment(4)[1:, None])
        factors[0, rows_of(layout, PSI)] = 0
        if b.setup.class_name and not b.setup.mask_correction:
            factors[:, rows_of(layout, PSI)] = 0
    return rows, factors


def _continued(spectra: Array, b: SpectralB) -> Array:
    """With the regions beyond the truncation."""
    torus = b.torus
    last = np.arange(len(spectra)) > (1 - LAST_RINGS) * (len(spectra) - 1)
    sizes = np.bincount(torus.plane.region, torus.plane.weight, len(spectra) + OUTER_REGIONS)[len(spectra) :]
    return np.vstack([spectra, np.outer(sizes, spectra[last].sum(axis=0) / torus.counts[last].sum())])
