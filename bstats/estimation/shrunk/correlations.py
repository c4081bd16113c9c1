"""The correlations between all rows in each band: the balance, and each variable's vertical structure.

1. Each variable's vertical correlations are pooled between bands and localised (pooling.py).
2. The correlations between variables are pooled, and the balance is regressed on them (regression.py).
3. The window's mixing of the balanced parts' shares is undone (unmixing.py).
4. Each variable's rows of the resulting factor are recoloured to have the vertical correlations of step 1.
"""

from collections.abc import Container, Sequence

import numpy as np

from bstats.arrays import Array, correlation, diagonal, ratio, recolouring
from bstats.compute.parallel import Threads
from bstats.constants import CONSTANTS
from bstats.covariance import triangles
from bstats.covariance.bands import Bands
from bstats.covariance.layout import Layout
from bstats.covariance.sums import Moments, rows_of, summed_rows
from bstats.estimation.shrunk import pooling, psi
from bstats.estimation.shrunk.record import Chosen
from bstats.estimation.shrunk.regression import Chain, Tie, chain_factor
from bstats.estimation.shrunk.unmixing import unmixed_shares
from bstats.variables import DIVERGENCE, PSI, is_optional


def sample_correlations(moments: Moments, layout: Layout, bands: Bands) -> Array:
    """The sample's own correlations (band, row, row), as seen through the window, with all their noise."""
    order = psi.chain(layout)[0]
    sums = triangles.unpacked(moments.triangles.sum(axis=0), order)
    matrices = psi.with_mixture(correlation(sums), psi.psi_weights(moments.triangles, layout, bands))
    rows = np.flatnonzero(order < layout.size)
    return correlation(matrices[:, rows[:, None], rows])


def band_correlations(
    moments: Moments,
    layout: Layout,
    log_p: Array,
    bands: Bands,
    values: Array,
    flux: Array,
    ties: Container[Tie],
    pool: Threads,
) -> tuple[Array, Chosen]:
    """The shrunk correlations (band, row, row), and what cross-validation chose for them.

    ``log_p`` places the rows in the vertical, and ``values`` counts the independent values in each band.
    ``flux`` is the variance that the window moves between bands.
    """
    parts = pooling.normalised(moments.triangles, pool)
    parts[:, 0] = triangles.packed(_without_mean_wind(triangles.unpacked(parts[:, 0]), layout))
    weights = psi.psi_weights(moments.triangles, layout, bands)
    kernels = pooling.pooling_kernels(bands.wavenumbers)
    verticals = {}
    for name in layout.variables:
        own = _parts_of(name, parts, weights, layout, pool)
        verticals[name] = pooling.vertical_correlations(own, kernels, values, log_p[layout[name]], pool)

    borrowing = _borrowing(parts, kernels, layout, values, pool)
    pooling.pool_bands(borrowing, parts, pool)
    pooled_values = 1 / (borrowing**2 @ (1 / values))
    order, links = psi.chain(layout)
    added = sum(len(log_p[layout[name]]) for name in layout.variables if is_optional(name))
    chain = Chain(links, ties, log_p[order % layout.size], len(order) - added)
    chosen = Chosen(layout, bands, borrowing, verticals)

    def regressed(band: int) -> tuple[Array, Array]:
        pooled = psi.with_mixture(triangles.unpacked(parts[:, band], order), weights[band])
        factor, regressions = chain_factor(pooled, chain, pooled_values[band])
        chosen.note(band, regressions)
        return _square_factor(factor[order < layout.size], links, layout)

    factors, seen = zip(*pool.map(regressed, range(len(bands))), strict=True)
    shares = np.array(seen)
    shares[1:] = unmixed_shares(shares[1:], flux)

    def finished(band: int) -> Array:
        factor = _with_shares(factors[band], shares[band], layout)
        for name, vertical in verticals.items():
            _recolour(factor[layout[name]], vertical.correlations[band])
        return np.asarray(factor @ factor.T)

    matrices = np.array(pool.map(finished, range(len(bands))))
    _without_mean_wind(matrices[0], layout)
    return matrices, chosen


def _without_mean_wind(matrix: Array, layout: Layout) -> Array:
    """Untie the wind's rows from the others, in place. In ring 0 they hold the mean wind, which is free."""
    for link in (PSI, DIVERGENCE) if layout.has_wind else ():
        rows = layout[link]
        matrix[..., rows, rows.stop :] = matrix[..., rows.stop :, rows] = 0
    return matrix


def _parts_of(name: str, parts: Array, psi_weights: Array, layout: Layout, pool: Threads) -> Array:
    """The folds' parts of the correlations between one variable's levels; for psi, those of the mixture."""
    if name != PSI:
        return triangles.restricted(parts, layout[name])
    vo_rows, psi_rows = layout[PSI], rows_of(layout, PSI)

    def mixed(band: int) -> Array:
        both = triangles.unpacked(parts[:, band], np.r_[vo_rows, psi_rows])
        return triangles.packed(psi.with_mixture(both, psi_weights[band])[:, vo_rows, vo_rows])

    return pooling.normalised(np.stack(pool.map(mixed, range(len(psi_weights))), axis=1), pool)


def _borrowing(parts: Array, kernels: Array, layout: Layout, values: Array, pool: Threads) -> Array:
    """The weights (band, band) that pool the correlations between variables.

    The default variables decide, so that adding another leaves their statistics as they were.
    """
    added = list(filter(is_optional, layout.variables))
    links = [rows for link, rows in layout.blocks.items() if link not in added]
    if not links or not added:
        return pooling.pooling_weights(parts, kernels, list(layout.blocks.values()), values, pool)
    kept = np.delete(np.arange(summed_rows(layout)), layout.rows(added))
    return pooling.pooling_weights(triangles.restricted(parts, kept), kernels, links, values, pool)


def _square_factor(factor: Array, links: Sequence[slice], layout: Layout) -> tuple[Array, Array]:
    """The factor with a column for each of B's rows, and the share (link, row) that each link explains."""
    factor = factor / np.linalg.norm(factor, axis=1, keepdims=True)
    shares = np.array([np.square(factor[:, columns]).sum(axis=1) for columns in links])
    return psi.on_mixture_alone(factor, layout.levels) if layout.has_wind else factor, shares


def _with_shares(factor: Array, shares: Array, layout: Layout) -> Array:
    """The factor, with each balanced part scaled to its share. The unbalanced part takes what is left."""
    result = np.zeros(factor.shape)
    for share, link in zip(shares, layout.blocks.values(), strict=True):
        present = np.square(factor[:, link]).sum(axis=1)
        gain = np.minimum(ratio(share, present), CONSTANTS.largest_gain)
        left = np.maximum(1 - np.square(result[link]).sum(axis=1), CONSTANTS.independent_share)
        gain[link] = left / present[link]
        result[:, link] = factor[:, link] * np.sqrt(gain)[:, None]
    return result


def _recolour(rows: Array, vertical: Array) -> None:
    """Mix one variable's rows of a factor, in place, so that they have these vertical correlations."""
    wanted = vertical * (1 - CONSTANTS.independent_share)
    diagonal(wanted)[:] = 1
    rows[:] = recolouring(rows @ rows.T, wanted) @ rows
