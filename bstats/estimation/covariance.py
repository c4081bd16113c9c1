"""From the sums to B: correct for the window, match the grid-point variances, regularise."""

from dataclasses import replace

import numpy as np

from bstats.arrays import Array, diagonal
from bstats.compute.parallel import Threads
from bstats.covariance.balance import LOWEST_LATITUDE, analytic_coriolis, regressed_coriolis
from bstats.covariance.calibration import Targets, calibrated, impose
from bstats.covariance.layout import Layout
from bstats.covariance.provenance import Provenance
from bstats.covariance.sums import Moments, variances
from bstats.errors import InputError, listing
from bstats.estimation.deconvolve import coupling, deconvolved
from bstats.geometry.grid import Grid
from bstats.geometry.levels import Levels
from bstats.geometry.spectral import Torus, ellipse, torus_of
from bstats.geometry.wind import cell_response
from bstats.messages import collected_warnings, log
from bstats.store.b import B
from bstats.variables import is_surface

RIDGE = 1e-3  # by which all correlations between rows are reduced
SAMPLES_PER_PREDICTOR = 3  # a ring with fewer has its regressions damped


def from_sums(
    moments: Moments, grid: Grid, levels: Levels, layout: Layout, provenance: Provenance, pool: Threads
) -> B:
    torus, options = torus_of(grid), provenance.options
    with collected_warnings() as warnings:
        _report_weak_levels(moments, variances(moments.totals(), torus)[0], levels, layout, provenance)
        matrices, share = corrected(moments, layout, torus, pool)
        coriolis = _coriolis(matrices, grid, levels, layout, options)
        _regularise(matrices, layout, torus, moments.coverage * torus.counts / share)
        uncut = None
        if options.get("truncation") is not None:
            uncut = diagonal(matrices).copy()
            matrices[torus.modes.numbers > options["truncation"]] = 0
    provenance = replace(provenance, samples=moments.samples, sample_warnings=warnings)
    return B(
        grid,
        levels,
        layout,
        torus,
        matrices,
        coriolis,
        provenance,
        moments,
        uncut,
        share,
        mean_state=moments.mean_state(layout),
    )


def corrected(moments: Moments, layout: Layout, torus: Torus, pool: Threads) -> tuple[Array, Array]:
    """The sample's covariance without the window's effects, and each ring's share.

    That is what the squared window leaves in the ring; it sets the sampling noise of its products.
    """
    targets, seen = _targets(moments, torus), diagonal(moments.products) / moments.norm
    mixing, of_squares = coupling(moments.window_power, torus, pool)
    spectra = calibrated(deconvolved(seen, moments, layout, torus, mixing), layout, torus, targets)
    if layout.has_wind:
        _share_mean_wind(spectra[0], layout, targets)
    matrices = impose(moments.products, spectra, np.empty(moments.products.shape), pool)
    return matrices, np.r_[min(moments.coverage / moments.samples, 1.0), np.diag(of_squares)]


def _targets(moments: Moments, torus: Torus) -> Targets:
    a, b = cell_response(torus)
    differences = (2 * np.sin(torus.kx * torus.dx / 2) / torus.dx) ** 2
    differences += (2 * np.sin(torus.ky * torus.dy / 2) / torus.dy) ** 2
    return Targets(*variances(moments.totals(), torus), differences, a**2 + b**2, _corners(torus))


def _corners(torus: Torus) -> Array:
    """[scalar or wind, variance or gradient]: responses summed over the modes that the truncation cuts."""
    x, y = np.meshgrid(np.pi * np.fft.fftfreq(torus.nx), np.pi * np.fft.fftfreq(torus.ny))  # half of k dx
    limit = np.pad(ellipse((torus.nx - 1) // 2, (torus.ny - 1) // 2), (0, 1), constant_values=-1)
    cut = np.abs(np.rint(y * torus.ny / np.pi)) > limit[np.abs(np.rint(x * torus.nx / np.pi)).astype(int)]
    x, y = x[cut], y[cut]
    sx, sy = np.sin(x) / torus.dx, np.sin(y) / torus.dy
    cells = ((sx * np.cos(y)) ** 2 + (sy * np.cos(x)) ** 2) / ((x / torus.dx) ** 2 + (y / torus.dy) ** 2)
    return np.array([[np.sum(seen), np.sum(seen * 4 * (sx**2 + sy**2))] for seen in (np.ones(x.size), cells)])


def _share_mean_wind(mean: Array, layout: Layout, targets: Targets) -> None:
    """Divide the mean wind's variance between u and v so that each comes nearest its own measured one.

    All other wavenumbers are isotropic, so only the mean can carry a difference between the two.
    """
    u, v = mean[layout["psi"]], mean[layout["d"]]
    wanted = targets.variance[layout.measured["u"]] - targets.variance[layout.measured["v"]]
    moved = np.clip((wanted - (u - v)) / 2, -0.9 * u, 0.9 * v) * (u * v > 0)
    u += moved
    v -= moved


def _report_weak_levels(
    moments: Moments, variance: Array, levels: Levels, layout: Layout, provenance: Provenance
) -> None:
    if not variance.any():
        files = listing([item["path"] for item in provenance.inputs], 3) or "the dataset"
        raise InputError(
            f"{files}: the forecasts do not differ at any valid point. Give forecasts with spread."
        )
    points = moments.totals()[:, 5]
    for name in layout.physical.variables:
        rows = layout.measured[name]
        empty, flat = points[rows] == 0, variance[rows] == 0
        cases = {
            "has no valid point{}; its variance there is zero": empty,
            "has no spread{}; its variance there is zero, and an analysis will leave it unchanged": flat
            & ~empty,
            "is missing at some points{}, which get no weight": ~empty
            & (points[rows] < points.max() * (1 - 1e-9)),
        }
        for text, found in cases.items():
            where = listing(np.array(levels.labels)[found]) if not is_surface(name) else ""
            unit = " hPa" if levels.kind == "pressure" else ""
            if found.any() and name != "v":
                place = f" on level {where}{unit}" if where else ""
                log.warning("%s %s.", "Wind" if name == "u" else name, text.format(place))
    if moments.samples < len(levels):
        log.warning(
            "There are fewer independent samples (%.4g) than levels (%d), so vertical correlations and "
            "balance are weak at the largest scales. Add members or dates.",
            moments.samples,
            len(levels),
        )


def _coriolis(matrices: Array, grid: Grid, levels: Levels, layout: Layout, options: dict) -> Array:
    latitude = grid.centre[1]
    if layout.has_wind and abs(latitude) < LOWEST_LATITUDE:
        log.warning(
            "The domain's centre is within %g degrees of the equator, so H is held at its value there. "
            "This sets only the unit of balanced geopotential; B does not depend on it.",
            LOWEST_LATITUDE,
        )
    if options.get("balance") == "regressed":
        return regressed_coriolis(matrices, layout, levels, latitude)
    return analytic_coriolis(latitude, len(matrices))


def _regularise(matrices: Array, layout: Layout, torus: Torus, values: Array) -> None:
    """Shrink correlations, never variances, so that each matrix is positive definite.

    ``values`` is the number of independent values in each ring.
    """
    blocks = list(layout.blocks.values())
    predictors = blocks[-1].start
    damping = np.sqrt(np.minimum(values / max(SAMPLES_PER_PREDICTOR * predictors, 1), 1))
    for ring, matrix in enumerate(matrices):
        factors = np.full(matrix.shape, damping[ring])
        for rows in blocks:
            factors[rows, rows] = 1
        if ring == 0 and layout.has_wind:  # the mean wind takes no part in the balance
            for rows in blocks[:2]:
                factors[rows, rows.stop :] = factors[rows.stop :, rows] = 0
        factors *= 1 - RIDGE
        diagonal(factors)[:] = 1
        matrix *= factors
    if predictors and (weak := torus.modes.numbers[1:][damping[1:] < 1]).size:
        log.warning(
            "Regularised: the balance is damped at total wavenumbers %s, which have fewer than %d samples "
            "for each of the %d predictors. Variances are not changed.",
            listing(weak.tolist(), 5),
            SAMPLES_PER_PREDICTOR,
            predictors,
        )
