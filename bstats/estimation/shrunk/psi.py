"""The stream function psi as a predictor, when samples are seen through a window.

In one wave, psi = -vorticity / k². A window mixes neighbouring wavenumbers, across which a regression on psi
changes: t follows psi, but Ekman divergence follows k² psi. So the sums hold both psi and vorticity, and the
first link of the chain has two predictors: their best mixture, and their difference. Together those fit any
regression that is linear in k², and what they explain is the part that is balanced with psi.
"""

from itertools import pairwise

import numpy as np

from bstats.arrays import Array, ratio
from bstats.covariance import triangles
from bstats.covariance.bands import Bands
from bstats.covariance.layout import Layout
from bstats.covariance.sums import rows_of, summed_rows
from bstats.variables import PSI


def chain(layout: Layout) -> tuple[Array, list[slice]]:
    """An order of the sums' rows in which psi follows vorticity in the first link, and each link's rows."""
    extra = summed_rows(layout) - layout.size
    order = np.r_[:extra, rows_of(layout, PSI), extra : layout.size]
    bounds = [0, *(rows.stop + extra for rows in layout.blocks.values())]
    return order, [slice(start, stop) for start, stop in pairwise(bounds)]


def psi_weights(sums: Array, layout: Layout, bands: Bands) -> Array:
    """The weight (band, level) of psi in its mixture with -vorticity, once both have unit variance.

    Leakage only adds variance, so psi and -vorticity / k² are weighted by their inverse variances.
    """
    if not layout.has_wind:
        return np.zeros((len(bands), 0))
    sigma = np.sqrt(triangles.diagonals(sums).sum(axis=0))
    from_vo = ratio(sigma[:, layout[PSI]], bands.mean(bands.torus.moment(2))[:, None])
    from_psi = sigma[:, rows_of(layout, PSI)]
    return np.asarray(ratio(from_vo, from_vo + from_psi) * (from_psi > 0))


def with_mixture(correlations: Array, weight: Array) -> Array:
    """Put the mixture into vorticity's rows of correlations (..., row, row), and the difference into psi's.

    The rows are in the order of :func:`chain`, and are changed in place.
    """
    count = weight.shape[-1]
    for view in (correlations, correlations.swapaxes(-1, -2)) if count else ():
        from_vo, difference = -view[..., :count], view[..., count : 2 * count]
        difference -= from_vo
        view[..., :count] = from_vo + weight[..., None, :] * difference
        difference *= weight[..., None, :] > 0
    return correlations


def on_mixture_alone(factor: Array, levels: int) -> Array:
    """A factor whose first 2 x ``levels`` columns, those of both predictors, are reduced to ``levels``.

    B has one stream function, so each row keeps the pattern that goes with the mixture.
    """
    both, later = np.hsplit(factor, [2 * levels])
    return np.hstack([both @ np.linalg.qr(both[:levels].T)[0], later])
