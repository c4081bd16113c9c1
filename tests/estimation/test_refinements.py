"""Each refinement of our estimator alone, against a dense or an analytic answer."""

from itertools import product

import numpy as np
import pytest
import scipy.optimize

import bstats
from bstats.arrays import correlation
from bstats.compute.parallel import SERIAL
from bstats.constants import CONSTANTS
from bstats.covariance import triangles
from bstats.covariance.calibration import Targets, calibrated
from bstats.covariance.layout import Layout
from bstats.covariance.sums import Footprint
from bstats.estimation.shrunk import pooling
from bstats.estimation.shrunk.regression import Chain, chain_factor
from bstats.estimation.shrunk.ridge import Ridge
from bstats.estimation.shrunk.stacking import stacking_weights
from bstats.estimation.shrunk.unmixing import coupling, unmixed
from bstats.geometry.spectral import OUTER_REGIONS, Torus
from bstats.geometry.windows import Window
from tests.helpers import latlon


def best_mixture(errors):
    """The weights on the simplex that minimise a mixture of errors (candidate, ...), by SLSQP."""
    flat = errors.reshape(len(errors), -1)
    gram = flat @ flat.T / np.square(flat).sum(axis=1).min()
    return scipy.optimize.minimize(
        lambda w: w @ gram @ w,
        np.full(len(flat), 1 / len(flat)),
        jac=lambda w: 2 * gram @ w,
        bounds=[(0, 1)] * len(flat),
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        method="SLSQP",
        options={"ftol": 1e-14, "maxiter": 1000},
    ).x


def test_independent_errors_are_weighted_by_their_inverse_variances():
    np.testing.assert_allclose(stacking_weights(np.diag([1.0, 2, 4])), np.array([4, 2, 1]) / 7, rtol=1e-5)


def folds_of(samples):
    """Samples (fold, row, sample) of unit variance in all, and the parts of their correlation matrix."""
    samples = samples / np.sqrt(np.square(samples).sum(axis=(0, 2)))[:, None]
    return samples, samples @ samples.mT


def dense_ridge(y, x, penalty):
    """From samples (row, sample), as least squares with a made-up sample for each predictor."""
    count = len(x)
    if np.isinf(penalty):
        return np.zeros((len(y), count))
    design, target = np.hstack([x, penalty**0.5 * np.eye(count)]), np.hstack([y, np.zeros((len(y), count))])
    return np.linalg.lstsq(design.T, target.T)[0].T


def test_ridge_is_the_cross_validated_mixture_of_dense_regressions():
    rng, log_p = np.random.default_rng(0), np.linspace(0, 1.5, 6)
    distance = np.subtract.outer(log_p, log_p)
    x = rng.standard_normal((4, 6, 9))
    y = 0.6 * np.exp(-(distance**2) / 0.2) @ x + rng.standard_normal(x.shape)
    samples, parts = folds_of(np.concatenate([x, y], axis=1))
    x, y = samples[:, :6], samples[:, 6:]

    def mixed(candidates):
        """The function of some samples that mixes the candidates as the folds left out say."""
        others = [[np.hstack(np.delete(z, fold, axis=0)) for z in (y, x)] for fold in range(4)]
        errors = [y[fold] - candidates(*others[fold]) @ x[fold] for fold in range(4)]
        weights = best_mixture(np.stack(errors, axis=1))
        return lambda y, x: np.tensordot(weights, candidates(y, x), 1)

    ridged = mixed(lambda y, x: np.array([dense_ridge(y, x, penalty) for penalty in CONSTANTS.penalties]))

    def localised(y, x):
        tapered = [ridged(y, x) * np.exp(-(distance**2) / 2 / d**2) for d in CONSTANTS.localisation_depths]
        sizes = [np.clip(np.vecdot(y, n @ x) / np.vecdot(n @ x, n @ x), 0, 5) for n in tapered]
        return np.array(tapered + [size[:, None] * n for size, n in zip(sizes, tapered, strict=True)])

    found = Ridge(parts[:, :6, :6], 36).regression(parts[:, 6:, :6], 6, distance).matrix
    np.testing.assert_allclose(found, mixed(localised)(np.hstack(y), np.hstack(x)), atol=1e-3)
    assert np.abs(found - dense_ridge(np.hstack(y), np.hstack(x), 0)).max() > 0.1


def test_with_many_values_the_chain_is_the_cholesky_factor():
    rng = np.random.default_rng(1)
    parts = folds_of((np.eye(6) + 0.4 * rng.standard_normal((6, 6))) @ rng.standard_normal((4, 6, 50_000)))[1]
    whole, links = parts.sum(axis=0), [slice(0, 2), slice(2, 4), slice(4, 6)]
    factor, _ = chain_factor(parts, Chain(links, {(1, 0), (2, 0), (2, 1)}, np.zeros(6), 6), 2e5)
    for link in links:  # the covariance that each link's unbalanced part brings
        found, true = factor[:, link], np.linalg.cholesky(whole)[:, link]
        np.testing.assert_allclose(found @ found.T, true @ true.T, atol=2e-3)


LOG_P, WAVENUMBERS = np.log([200e2, 300e2, 700e2, 850e2, 900e2]), np.arange(8.0)


def banded(values, seed=2):
    """Samples (fold, band, level, sample) whose correlation deepens with the wavelength, and its truth."""
    depths = 1 / (1 + 0.2 * WAVENUMBERS)
    truth = np.exp(-np.abs(np.subtract.outer(LOG_P, LOG_P)) / depths[:, None, None])
    return np.linalg.cholesky(truth) @ np.random.default_rng(seed).standard_normal((4, 8, 5, values)), truth


def vertical_correlations(samples):
    parts = pooling.normalised(triangles.packed(samples @ samples.mT), SERIAL)
    values = np.full(8, len(samples) * samples.shape[-1])
    return pooling.vertical_correlations(parts, pooling.pooling_kernels(WAVENUMBERS), values, LOG_P, SERIAL)


def test_pooling_is_the_cross_validated_mixture_of_dense_correlations():
    samples, truth = banded(6)
    samples /= np.sqrt(np.square(samples).sum(axis=(0, 3)))[..., None]
    kernels, below = pooling.pooling_kernels(WAVENUMBERS), np.tril_indices(5, -1)
    tapers = [
        np.exp(-(np.subtract.outer(LOG_P, LOG_P) ** 2) / 2 / d**2) for d in CONSTANTS.localisation_depths
    ]

    def candidates(folds, band):
        sums = (folds @ folds.mT).sum(axis=0)
        return np.array(
            [correlation(np.tensordot(k[band], sums, 1)) * t for k, t in product(kernels, tapers)]
        )

    found, share = vertical_correlations(samples).correlations, 20 / (20 + 24)
    for band in range(8):
        own = correlation(samples[:, band] @ samples[:, band].mT)
        errors = [(candidates(np.delete(samples, f, 0), band) - own[f])[:, *below] for f in range(4)]
        whole = candidates(samples, band)
        best = np.tensordot(best_mixture(np.stack(errors, axis=1)), whole, 1)
        np.testing.assert_allclose(found[band], share * best + (1 - share) * whole[0], atol=1e-3)
    counted = correlation((samples @ samples.mT).sum(axis=0))
    assert np.linalg.norm(found - truth) < 0.9 * np.linalg.norm(counted - truth)


def test_pooling_leaves_a_large_sample_alone():
    samples, _ = banded(5000)
    counted = correlation((samples @ samples.mT).sum(axis=0))
    np.testing.assert_allclose(vertical_correlations(samples).correlations, counted, atol=1e-4)


def test_localisation_goes_by_pressure_and_not_by_the_levels_in_between():
    """Two levels that hold the same values are tied less, the further apart they are in ln p."""
    field = 270 + np.random.default_rng(3).standard_normal((1, 2, 1, 12, 12))
    dataset, loss = latlon(t=np.repeat(field, 2, axis=2)), []
    for upper in (800, 400):
        level = dataset["level"].copy(data=[850, upper])
        b = bstats.estimate(dataset.assign_coords(level=level))
        loss.append(1 - correlation(b.matrices[1])[0, 1] / (1 - CONSTANTS.independent_share))
    tapers = np.exp(-(np.log([850 / 800, 850 / 400]) ** 2) / 2)
    assert loss[0] / loss[1] == pytest.approx((1 - tapers[0]) / (1 - tapers[1]), rel=1e-3)


@pytest.fixture(scope="module")
def windowed():
    """A torus, a window with a hole, and the matrix K by which it mixes the regions."""
    torus, hole = Torus(24, 20, 1e4, 1e4), np.zeros((20, 24), bool)
    hole[6:9, 10:15] = True
    window = Window.of_domain(torus.shape).without(hole)
    return torus, window, coupling(Footprint.of(window, torus).power[:1], torus, SERIAL)[0]


def test_the_windows_mixing_is_that_of_each_wave_by_itself(windowed):
    torus, window, found = windowed
    region = torus.plane.region.reshape(torus.ny, -1)
    rows, columns = np.mgrid[: torus.ny, : torus.nx]
    half = columns <= torus.nx // 2
    region = region[np.where(half, rows, -rows), np.where(half, columns, torus.nx - columns)]  # of every wave
    dense = np.zeros((region.max() + 1,) * 2)
    for n, m in np.ndindex(torus.shape):
        wave = np.exp(2j * np.pi * (n * rows / torus.ny + m * columns / torus.nx))
        power = np.abs(np.fft.fft2(wave * window.taper)) ** 2
        dense[:, region[n, m]] += np.bincount(region.ravel(), power.ravel()) / power.sum()
    np.testing.assert_allclose(found, (dense / np.bincount(region.ravel()))[1:, 1:], atol=1e-6)


def test_unmixing_recovers_a_power_law(windowed):
    mixing = windowed[2]
    true = np.arange(1.0, len(mixing) + 1)[:, None] ** -2
    seen, rings = mixing @ true, slice(-OUTER_REGIONS)
    before, after = (np.abs(np.log(x / true))[rings].max() for x in (seen, unmixed(seen, mixing)))
    assert after < before / 4


def gaussian_spectrum(torus, length):
    """The rings' shares of the correlation exp(-r² / 2 L²)."""
    shares = torus.counts * torus.ring_mean(np.exp(-torus.k2 * length**2 / 2))
    return shares / shares.sum()


def test_calibration_undoes_a_known_factor_and_tilt():
    torus = Torus(256, 256, 1e4, 1e4)
    true = np.outer(gaussian_spectrum(torus, 3e4), [1.0, 9.0])
    tilt = (1 + torus.moment(2)[:, None] / torus.fundamental**2) ** np.array([0.3, -0.5])
    spoilt = true * tilt * np.array([2.0, 0.1]) ** np.sign(np.arange(len(true)))[:, None]
    analytic = Targets(np.array([1.0, 9.0]), 2 * np.array([1.0, 9.0]) / 3e4**2, torus.k2, np.ones(torus.size))
    found = calibrated(spoilt, Layout(("t",), 2), torus, analytic)
    np.testing.assert_allclose(found[:48], true[:48], rtol=0.005)


def test_calibration_gives_the_wind_the_variances_of_its_stream_function():
    """With a Gaussian psi and velocity potential, var u = var psi / L² and var vo = 8 var psi / L⁴."""
    torus, length, layout = Torus(384, 384, 1e4, 1e4), 4e4, Layout(("psi", "d"), 1)
    shape = gaussian_spectrum(torus, length) * np.sign(np.arange(len(torus.rings)))
    true = np.stack([1e10 * shape, 2e9 * shape * torus.moment(4)], axis=1)
    variance = np.array([1.2e10 / length**2] * 2 + [8e10 / length**4, 1.6e10 / length**4])
    targets = Targets(variance, variance * 6 / length**2, torus.k2, np.ones(torus.size))
    found = calibrated(true * [3.0, 0.2], layout, torus, targets)
    np.testing.assert_allclose(found[1:56], true[1:56], rtol=0.03)


def test_b_records_what_was_chosen_for_it(small_b, tmp_path):
    small_b.save(tmp_path / "B.nc")
    options = bstats.open_b(tmp_path / "B.nc").provenance.options
    assert options == small_b.provenance.options and options["constants"].keys() == vars(CONSTANTS).keys()
    assert set(options["ridge"]) == set("MNPQRS") < set(options["localisation"])
    for kind in ("ridge", "pooling", "localisation"):
        assert {len(values) for values in options[kind].values()} == {len(options["bands"])}


def test_the_recorded_ridge_follows_the_strength_of_the_balance():
    t, noise = np.random.default_rng(4).standard_normal((2, 1, 9, 2, 24, 24))

    def penalty(q):
        ridge = bstats.estimate(latlon(t=270 + t, q=0.01 + 1e-3 * q)).provenance.options["ridge"]["S"]
        return np.median([np.inf if value is None else value for value in ridge])

    assert penalty(t + 0.01 * noise) < 0.01 and penalty(noise) > 1
