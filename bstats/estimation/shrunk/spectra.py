"""The variance of each row in each ring.

1. The window's mixing of the rings is undone (unmixing.py).
2. The waves beyond the elliptic truncation are set aside. They lie in two outer regions: the fringe, down to
   waves of two grid lengths, and the corners of the spectral plane.
3. The rings are calibrated to the variances that were measured on the grid points, less those waves
   (covariance/calibration.py). The fringe's variance then goes to the last rings.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from bstats.arrays import Array, ratio
from bstats.constants import CONSTANTS
from bstats.covariance.calibration import Targets, calibrated
from bstats.covariance.layout import Layout
from bstats.covariance.sums import WindowedMoments, rows_of, summed_rows, variances
from bstats.estimation.shrunk.unmixing import unmixed
from bstats.geometry.spectral import OUTER_REGIONS, Torus
from bstats.geometry.wind import cell_response
from bstats.variables import DERIVATIVES, DIVERGENCE, PSI, SPECTRAL_WIND, WIND


def ring_spectra(moments: WindowedMoments, layout: Layout, torus: Torus, mixing: Array) -> Array:
    """The variance of each row of B in each ring, (ring, row). ``mixing`` is the windows' matrix K."""
    spectra, beyond = unmixed_spectra(moments, layout, torus, mixing)
    variance, gradient = variances(moments.totals(), torus)
    measured = Targets(variance, gradient, *_responses(torus, torus.kx, torus.ky), mean_wind_kept=1.0)
    outer = _outer_variances(beyond, measured, layout, torus)
    fringe = _fringe_in_rings(outer[0], layout, torus)
    targets = _uncrossed(_targets(measured, outer, fringe, layout, torus), spectra, layout, torus)
    spectra = calibrated(spectra, layout, torus, targets) + fringe
    if layout.has_wind:
        _share_mean_wind(spectra[0], layout, measured)
    return spectra


def unmixed_spectra(
    moments: WindowedMoments, layout: Layout, torus: Torus, mixing: Array
) -> tuple[Array, Array]:
    """The variances with the window's mixing undone: in the rings, and in the regions beyond them."""
    assert moments.spectra is not None
    seen, response = moments.spectra / moments.norm, _windowed_response(layout, torus)
    true = np.vstack([seen[0], unmixed((seen * response)[1:], mixing) / response[1:]])
    spectra = true[:-OUTER_REGIONS, : layout.size].copy()
    if layout.has_wind:
        spectra[1:, layout[PSI]] = _stream_function(seen[1:], true[1:], layout, torus)
    return spectra, true[-OUTER_REGIONS:]


def _windowed_response(layout: Layout, torus: Torus) -> Array:
    """The variance of what was windowed over that of the true field, (region, row of the sums).

    Vorticity and divergence were windowed as finite differences give them, which weaken short waves.
    """
    response = np.ones((len(torus.rings) + OUTER_REGIONS, summed_rows(layout)))
    if layout.has_wind:
        of_cells = _responses(torus, torus.kx, torus.ky)[1]
        response[1:-OUTER_REGIONS, : layout[DIVERGENCE].stop] = (
            1 / torus.ring_mean(ratio(1.0, of_cells))[1:, None]
        )
    return response


def _stream_function(seen: Array, true: Array, layout: Layout, torus: Torus) -> Array:
    """The spectrum of psi (ring from 1, level), as a weighted mean of its own and vorticity's over k⁴.

    Both hold the same waves, so the one that seems larger has had more leaked into it. The noise of each is
    in proportion to what is seen, and they are weighted by its inverse square.
    """
    k4, vo, psi = torus.moment(4)[1:, None], rows_of(layout, DERIVATIVES[0]), rows_of(layout, PSI)
    seen, true = seen[:-OUTER_REGIONS], true[:-OUTER_REGIONS]
    from_vo, from_psi = seen[:, vo] / k4, seen[:, psi]
    resolved = torus.moment(1)[1:, None] * max(torus.dx, torus.dy) < CONSTANTS.shortest_psi
    weight = ratio(from_vo**2, from_vo**2 + from_psi**2) * (from_psi > 0) * resolved
    return np.asarray(weight * true[:, psi] + (1 - weight) * true[:, vo] / k4)


def _wind_variance(spectra: Array, layout: Layout, torus: Torus) -> Array:
    """The waves' wind variance (ring, level): var u + var v = k² var psi + var d / k²."""
    psi, d = spectra[:, layout[PSI]], spectra[:, layout[DIVERGENCE]]
    return np.asarray(torus.moment(2)[:, None] * psi + torus.moment(-2)[:, None] * d)


def _responses(torus: Torus, kx: Array, ky: Array) -> tuple[Array, Array]:
    """How finite differences see the waves (kx, ky), as two arrays.

    The first is the squared gradient that they give for unit variance, k² for long waves. The second is the
    share of vorticity's variance that they show.
    """
    steepness = (2 * np.sin(kx * torus.dx / 2) / torus.dx) ** 2 + (
        2 * np.sin(ky * torus.dy / 2) / torus.dy
    ) ** 2
    a, b = cell_response(torus, kx, ky)
    return steepness, a**2 + b**2


@lru_cache(maxsize=2)
def _region_means(torus: Torus) -> Array:
    """The two :func:`_responses`, averaged over each region beyond the truncation: (response, region)."""
    plane = torus.plane
    quantities = _responses(torus, plane.kx, plane.ky)
    weights = (
        np.equal.outer(plane.region, len(torus.rings) + np.arange(OUTER_REGIONS)) * plane.weight[:, None]
    )
    return ratio(np.array(quantities) @ weights, weights.sum(axis=0))


def _outer_variances(outer: Array, measured: Targets, layout: Layout, torus: Torus) -> Array:
    """The variances (outer region, measured row), capped so that the rings keep a share of the whole."""
    result = np.zeros((OUTER_REGIONS, layout.measured.size))
    result[:, -layout.size :] = outer[:, : layout.size]
    share = np.maximum(
        ratio(result.sum(axis=0), measured.variance),
        ratio(_region_means(torus)[0] @ result, measured.gradient),
    )
    return np.asarray(result / np.maximum(share / CONSTANTS.largest_outer_share, 1))


def _fringe_in_rings(variance: Array, layout: Layout, torus: Torus) -> Array:
    """The fringe's variance, shared out over the last rings: (ring, row)."""
    place = np.arange(len(torus.rings)) / (len(torus.rings) - 1)
    shares = torus.counts * np.maximum(place - 1 + CONSTANTS.last_rings, 0)
    result = np.outer(shares / shares.sum(), variance[-layout.size :])  # the measured rows after u and v
    if layout.has_wind:
        result[:, : layout[DIVERGENCE].stop] *= ratio(1.0, _region_means(torus)[1, 0])
        result[:, layout[PSI]] *= ratio(1.0, torus.moment(4))[:, None]
    return result


def _targets(measured: Targets, outer: Array, fringe: Array, layout: Layout, torus: Torus) -> Targets:
    """The grid-point variances and gradients that the rings must give, without the waves beyond them.

    If those waves' gradients stayed in, the whole spectrum would be tilted to make up for them. The corners
    are no part of an isotropic field, so their variance is shared out over the rings without changing the
    length-scale.
    """
    inside, variance = measured.variance - outer.sum(axis=0), measured.variance - outer[0]
    gradient = (measured.gradient - _region_means(torus)[0] @ outer) * ratio(variance, inside)
    if layout.has_wind:
        u, v = (variance[layout.measured[name]] for name in WIND)
        left = np.maximum(1 - ratio(_wind_variance(fringe, layout, torus).sum(axis=0), u + v), 0)
        u *= left
        v *= left
    return replace(measured, variance=variance, gradient=gradient)


def _uncrossed(targets: Targets, spectra: Array, layout: Layout, torus: Torus) -> Targets:
    """Correct the targets for finite differences, which confuse vorticity and divergence in short waves."""
    if not layout.has_wind:
        return targets
    variance, gradient = targets.variance.copy(), targets.gradient.copy()
    vo, d = (layout.measured[name] for name in DERIVATIVES)
    excess = torus.moment(4)[1:, None] * spectra[1:, layout[PSI]] - spectra[1:, layout[DIVERGENCE]]
    crossed = cell_response(torus, torus.kx, torus.ky)[1] ** 2
    for wanted, response in ((variance, crossed), (gradient, crossed * targets.gradient_response)):
        moved = np.clip(torus.ring_mean(response)[1:] @ excess, -wanted[vo] / 2, wanted[d] / 2)
        wanted[vo] += moved
        wanted[d] -= moved
    return replace(targets, variance=variance, gradient=gradient)


def _share_mean_wind(mean: Array, layout: Layout, targets: Targets) -> None:
    """Divide the mean wind's variance between u and v so that each comes nearest its own measured one.

    All other wavenumbers are isotropic, so only the mean can carry a difference between the two.
    """
    u, v = (mean[layout[link]] for link in SPECTRAL_WIND)
    wanted = np.subtract(*(targets.variance[layout.measured[name]] for name in WIND))
    most = CONSTANTS.largest_wind_shift
    moved = np.clip((wanted - (u - v)) / 2, -most * u, most * v) * (u * v > 0)
    u += moved
    v -= moved
