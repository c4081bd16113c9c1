"""The variance of each row in each ring: the window's mixing undone, and the grid-point variances matched."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from bstats.arrays import Array, ratio
from bstats.covariance.calibration import Targets, calibrated
from bstats.covariance.layout import Layout
from bstats.covariance.sums import WindowedMoments, rows_of, summed_rows, variances
from bstats.estimation.shrunk.unmixing import unmixed
from bstats.geometry.spectral import OUTER_REGIONS, Torus
from bstats.geometry.wind import cell_response
from bstats.sampling.windowed.transform import SHORTEST_PSI
from bstats.variables import DERIVATIVES, DIVERGENCE, PSI, SPECTRAL_WIND, WIND

LARGEST_OUTER_SHARE = 0.75  # a guard: the rings must be left some variance to calibrate
LAST_RINGS = 0.2  # of all
SMALLEST_MEAN = 0.05  # of the variance seen in the domain mean, when leakage seems to explain it all


def ring_spectra(moments: WindowedMoments, layout: Layout, torus: Torus, mixing: Array) -> Array:
    """(ring, row of B). ``mixing`` is the windows' coupling between the regions of the plane."""
    assert moments.spectra is not None
    seen, response = moments.spectra / moments.norm, _windowed_response(layout, torus)
    true = np.vstack([seen[0], unmixed((seen * response)[1:], mixing) / response[1:]])
    spectra = true[:-OUTER_REGIONS, : layout.size].copy()
    if layout.has_wind:
        spectra[1:, layout[PSI]] = _stream_function(seen[1:], true[1:], layout, torus)
    spectra[0] = _means(spectra, moments.mean_leak / moments.norm, layout, torus)

    measured = Targets(
        *variances(moments.totals(), torus), *_responses(torus, torus.kx, torus.ky), mean_wind_kept=1.0
    )
    outer = _outer_variances(true[-OUTER_REGIONS:], measured, layout, torus)
    fringe = _fringe_in_rings(outer[0], layout, torus)
    targets = _targets(measured, outer, fringe, layout, torus)
    spectra = calibrated(spectra, layout, torus, _uncrossed(targets, spectra, layout, torus)) + fringe
    if layout.has_wind:
        _share_mean_wind(spectra[0], layout, measured)
    return spectra


def _windowed_response(layout: Layout, torus: Torus) -> Array:
    """(region, row of the sums): the variance of what was windowed, over that of the row.

    Vorticity and divergence were windowed as the cells' differences see them, which is short of the truth.
    """
    response = np.ones((len(torus.rings) + OUTER_REGIONS, summed_rows(layout)))
    if layout.has_wind:
        of_cells = _responses(torus, torus.kx, torus.ky)[1]
        response[1:-OUTER_REGIONS, : layout[DIVERGENCE].stop] = (
            1 / torus.ring_mean(ratio(1.0, of_cells))[1:, None]
        )
    return response


def _stream_function(seen: Array, true: Array, layout: Layout, torus: Torus) -> Array:
    """(ring from 1, level), from psi and from vorticity over k⁴.

    Both hold the same waves, so the one that seems larger has had more leaked into it. The noise of each is
    in proportion to what is seen, and they are weighted by its inverse square.
    """
    k4, vo, psi = torus.moment(4)[1:, None], rows_of(layout, DERIVATIVES[0]), rows_of(layout, PSI)
    seen, true = seen[:-OUTER_REGIONS], true[:-OUTER_REGIONS]
    from_vo, from_psi = seen[:, vo] / k4, seen[:, psi]
    resolved = torus.moment(1)[1:, None] * max(torus.dx, torus.dy) < SHORTEST_PSI
    weight = ratio(from_vo**2, from_vo**2 + from_psi**2) * (from_psi > 0) * resolved
    return np.asarray(weight * true[:, psi] + (1 - weight) * true[:, vo] / k4)


def _wind_variance(spectra: Array, layout: Layout, torus: Torus) -> Array:
    """(ring, level): var u + var v = k² var psi + var d / k², of the waves alone."""
    psi, d = spectra[:, layout[PSI]], spectra[:, layout[DIVERGENCE]]
    return np.asarray(torus.moment(2)[:, None] * psi + torus.moment(-2)[:, None] * d)


def _means(spectra: Array, leak: Array, layout: Layout, torus: Torus) -> Array:
    """Ring 0, less what shorter waves add to a mean over part of the torus."""
    leaked = leak[1:] @ spectra[1:]
    if layout.has_wind:
        leaked[layout[PSI]] = leaked[layout[DIVERGENCE]] = leak @ _wind_variance(spectra, layout, torus) / 2
    return np.asarray(np.maximum(spectra[0] - leaked, SMALLEST_MEAN * spectra[0]))


def _responses(torus: Torus, kx: Array, ky: Array) -> tuple[Array, Array]:
    """What differences between neighbours make of k², and the share of vo's variance that cells see."""
    steepness = (2 * np.sin(kx * torus.dx / 2) / torus.dx) ** 2 + (
        2 * np.sin(ky * torus.dy / 2) / torus.dy
    ) ** 2
    a, b = cell_response(torus, kx, ky)
    return steepness, a**2 + b**2


@lru_cache(maxsize=2)
def _region_means(torus: Torus) -> Array:
    """(steepness or cells' share, outer region): the means over the waves beyond the truncation."""
    plane = torus.plane
    quantities = _responses(torus, plane.kx, plane.ky)
    weights = (
        np.equal.outer(plane.region, len(torus.rings) + np.arange(OUTER_REGIONS)) * plane.weight[:, None]
    )
    return ratio(np.array(quantities) @ weights, weights.sum(axis=0))


def _outer_variances(outer: Array, measured: Targets, layout: Layout, torus: Torus) -> Array:
    """(outer region, measured row). Whatever leaks there, they hold less than was measured."""
    result = np.zeros((OUTER_REGIONS, layout.measured.size))
    result[:, -layout.size :] = outer[:, : layout.size]
    share = np.maximum(
        ratio(result.sum(axis=0), measured.variance),
        ratio(_region_means(torus)[0] @ result, measured.gradient),
    )
    return np.asarray(result / np.maximum(share / LARGEST_OUTER_SHARE, 1))


def _fringe_in_rings(variance: Array, layout: Layout, torus: Torus) -> Array:
    """(ring, row): the last rings take the variance between the truncation and waves of two grid lengths."""
    place = np.arange(len(torus.rings)) / (len(torus.rings) - 1)
    shares = torus.counts * np.maximum(place - 1 + LAST_RINGS, 0)
    result = np.outer(shares / shares.sum(), variance[-layout.size :])  # the measured rows after u and v
    if layout.has_wind:
        result[:, : layout[DIVERGENCE].stop] *= ratio(1.0, _region_means(torus)[1, 0])
        result[:, layout[PSI]] *= ratio(1.0, torus.moment(4))[:, None]
    return result


def _targets(measured: Targets, outer: Array, fringe: Array, layout: Layout, torus: Torus) -> Targets:
    """What the grid measured, without the waves that no ring holds.

    Their gradients would be made up for by tilting the whole spectrum. The corners are no part of an
    isotropic field, so their variance is shared out over the rings without changing the length-scale.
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
    """Near two grid lengths the cells take a little vorticity for divergence, and the reverse."""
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
    moved = np.clip((wanted - (u - v)) / 2, -0.9 * u, 0.9 * v) * (u * v > 0)
    u += moved
    v -= moved
