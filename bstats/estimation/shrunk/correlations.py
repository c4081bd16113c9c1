"""The correlations between all rows in each band: the balance, and each variable's vertical structure.

Across the wavenumbers that a window mixes, a regression on psi changes: t follows psi, but Ekman divergence
follows k² psi. So there are two predictors, the best mixture of psi and vorticity, and their difference.
Together they fit any regression that is linear in k², and what they explain is the part balanced with psi.
"""

from functools import partial
from itertools import pairwise

import numpy as np

from bstats.arrays import Array, correlation, diagonal, ratio, recolouring
from bstats.compute.parallel import Threads
from bstats.covariance import triangles
from bstats.covariance.bands import Bands
from bstats.covariance.layout import Layout
from bstats.covariance.sums import Moments, rows_of, summed_rows
from bstats.estimation.shrunk import pooling
from bstats.estimation.shrunk.regression import Ties, chain_factor
from bstats.variables import DIVERGENCE, PSI, is_optional

RIDGE = 1e-3  # by which correlations between levels are reduced, so that B can be inverted
LARGEST_GAIN = 9.0  # of a balanced part's variance; a part that is weaker than that gives no pattern


def _psi_weights(sums: Array, layout: Layout, bands: Bands) -> Array:
    """(band, level): the weight of psi beside vorticity, once both have unit variance.

    That weights psi and -vorticity / k² by their inverse variances, as leakage only adds to those.
    """
    if not layout.has_wind:
        return np.zeros((len(bands), 0))
    sigma = np.sqrt(triangles.diagonals(sums).sum(axis=0))
    from_vo = ratio(sigma[:, layout[PSI]], bands.mean(bands.torus.moment(2))[:, None])
    from_psi = sigma[:, rows_of(layout, PSI)]
    return np.asarray(ratio(from_vo, from_vo + from_psi) * (from_psi > 0))


def _with_best_psi(parts: Array, weight: Array) -> Array:
    """Correlations (..., row, row) with the mixture in vorticity's rows, and the difference in psi's.

    Those are the first rows, in that order. They are changed in place.
    """
    count = weight.shape[-1]
    for view in (parts, parts.swapaxes(-1, -2)) if count else ():
        from_vo, difference = -view[..., :count], view[..., count : 2 * count]
        difference -= from_vo
        view[..., :count] = from_vo + weight[..., None, :] * difference
        difference *= weight[..., None, :] > 0
    return parts


def _without_mean_wind(matrix: Array, layout: Layout) -> Array:
    """In place. In ring 0 the wind's rows hold its domain mean, which takes no part in the balance."""
    for link in (PSI, DIVERGENCE) if layout.has_wind else ():
        rows = layout[link]
        matrix[..., rows, rows.stop :] = matrix[..., rows.stop :, rows] = 0
    return matrix


def sample_correlations(moments: Moments, layout: Layout, bands: Bands) -> Array:
    """(band, row, row), as they are seen through the window, with all their noise."""
    order = _chain(layout)[0]
    sums = triangles.unpacked(moments.triangles.sum(axis=0), order)
    matrices = _with_best_psi(correlation(sums), _psi_weights(moments.triangles, layout, bands))
    rows = np.flatnonzero(order < layout.size)
    return correlation(matrices[:, rows[:, None], rows])


def band_correlations(
    moments: Moments,
    layout: Layout,
    log_p: Array,
    bands: Bands,
    values: Array,
    ties: Ties,
    pool: Threads,
) -> Array:
    """(band, row, row). Bands have so many ``values``."""
    parts = pooling.normalised(moments.triangles, pool)
    parts[:, 0] = triangles.packed(_without_mean_wind(triangles.unpacked(parts[:, 0]), layout))
    weights = _psi_weights(moments.triangles, layout, bands)
    kernels, every = pooling.pooling_kernels(bands.wavenumbers), range(len(bands))
    verticals = {}
    for name in layout.variables:
        own = _own_products(parts, weights, layout, name, pool)
        verticals[name] = pooling.vertical_correlations(own, kernels, values, log_p[layout[name]], pool)
    borrowing = _borrowing(parts, kernels, layout, values, pool)
    pooling.pool_bands(borrowing, parts, pool)
    pooled_values = 1 / (borrowing**2 @ (1 / values))
    balance = partial(_balance, parts, weights, layout, log_p, pooled_values, ties)

    def one(band: int) -> Array:
        factor = _with_shares(*balance(band), layout)
        for name in layout.variables:
            vertical = verticals[name][band] * (1 - RIDGE)
            diagonal(vertical)[:] = 1
            rows = factor[layout[name]]
            rows[:] = recolouring(rows @ rows.T, vertical) @ rows
        return np.asarray(factor @ factor.T)

    matrices = np.array(pool.map(one, every))
    _without_mean_wind(matrices[0], layout)
    return matrices


def _borrowing(parts: Array, kernels: Array, layout: Layout, values: Array, pool: Threads) -> Array:
    """How bands are pooled. The default variables decide, so that adding another leaves them as they were."""
    added = list(filter(is_optional, layout.variables))
    links = [rows for link, rows in layout.blocks.items() if link not in added]
    if not links or not added:
        return pooling.pooling_weights(parts, kernels, list(layout.blocks.values()), values, pool)
    kept = np.delete(np.arange(summed_rows(layout)), layout.rows(added))
    return pooling.pooling_weights(triangles.restricted(parts, kept), kernels, links, values, pool)


def _own_products(parts: Array, weights: Array, layout: Layout, name: str, pool: Threads) -> Array:
    """The triangles of one variable's levels."""
    if name != PSI:
        return triangles.restricted(parts, layout[name])
    vo, psi = layout[PSI], rows_of(layout, PSI)

    def mixed(band: int) -> Array:
        both = triangles.unpacked(parts[:, band], np.r_[vo, psi])
        return triangles.packed(_with_best_psi(both, weights[band])[:, vo, vo])

    return pooling.normalised(np.stack(pool.map(mixed, range(len(weights))), axis=1), pool)


def _balance(
    parts: Array, psi_weights: Array, layout: Layout, log_p: Array, values: Array, ties: Ties, band: int
) -> tuple[Array, Array]:
    """The factor of B's rows, and the share of each row's variance that is due to each link, (link, row)."""
    order, chain = _chain(layout)
    pooled = triangles.unpacked(parts[:, band], order)
    _with_best_psi(pooled, psi_weights[band])
    heights = log_p[order % layout.size]
    factor = chain_factor(pooled, chain, heights, values[band], ties)
    factor = factor[order < layout.size]  # the differences were only predictors

    variances = np.array([np.square(factor[:, columns]).sum(axis=1) for columns in chain])
    if layout.has_wind:  # of the first link's patterns, keep those that go with the mixture
        basis = np.linalg.qr(factor[layout[PSI], chain[0]].T)[0]
        factor = np.hstack([factor[:, chain[0]] @ basis, factor[:, chain[0].stop :]])
    total = variances.sum(axis=0)
    return factor / np.sqrt(total)[:, None], variances / total


def _chain(layout: Layout) -> tuple[Array, list[slice]]:
    """An order of the sums' rows in which psi joins vorticity in the first link; and the links."""
    extra = summed_rows(layout) - layout.size
    order = np.r_[:extra, rows_of(layout, PSI), extra : layout.size]
    bounds = [0, *(rows.stop + extra for rows in layout.blocks.values())]
    return order, [slice(start, stop) for start, stop in pairwise(bounds)]


def _with_shares(factor: Array, shares: Array, layout: Layout) -> Array:
    """The factor, with each part of each row scaled to its share. The unbalanced part takes what is left."""
    result = np.zeros(factor.shape)
    for share, rows in zip(shares, layout.blocks.values(), strict=True):
        present = np.square(factor[:, rows]).sum(axis=1)
        gain = np.minimum(ratio(share, present), LARGEST_GAIN)
        gain[rows] = np.maximum(1 - np.square(result[rows]).sum(axis=1), RIDGE) / present[rows]
        result[:, rows] = factor[:, rows] * np.sqrt(gain)[:, None]
    return result
