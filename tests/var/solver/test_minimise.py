"""Converged means at the minimum, however the observations are scaled."""

import numpy as np
import pytest

import bstats
import var
from tests import helpers


def network(b, orders, seed, count=60):
    """Observations of t whose errors lie between 1 K and so many orders of magnitude less."""
    rng = np.random.default_rng(seed)
    places = rng.uniform((0, 0, 500), (8, 6, 800), (count, 3))
    errors = 10 ** -np.linspace(0, orders, count)
    return helpers.observations(b.grid, *(("t", *at, 0.0, e) for at, e in zip(places, errors, strict=True)))


@pytest.fixture(scope="module")
def dense(tiny_b):
    b = helpers.on_analysis_torus(tiny_b.restricted(("t",)), 2)
    return b, helpers.dense_b(b)


def solved(dense, tiny_b, background, table, **options):
    """The analysis of innovations that agree with B and R, and its distance from the dense solution."""
    (b, covariance), rng = dense, np.random.default_rng(1)
    h = helpers.dense_h(b, background, table)
    truth = rng.multivariate_normal(np.zeros(len(covariance)), covariance, method="eigh")
    table = table.assign(innovation=h @ truth + table["error"] * rng.standard_normal(len(table)))
    result = var.analyse(tiny_b.restricted(("t",)), background, table, extension=2, **options)
    expected = helpers.kalman(covariance, h, table)
    return result, np.linalg.norm(helpers.stacked(result.increment, b) - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_errors_over_six_orders_of_magnitude(dense, tiny_b, tiny_dataset, monkeypatch, seed, large):
    if large:  # which begins in single precision
        monkeypatch.setattr("bstats.forecasts.state.fields.LARGEST_DOUBLE", 0)
    result, distance = solved(dense, tiny_b, tiny_dataset.isel(member=0), network(tiny_b, 6, seed))
    assert result.converged and distance < 0.01


def test_a_small_gradient_far_from_the_minimum_is_not_converged(dense, tiny_b, tiny_dataset, warnings):
    table = network(tiny_b, 0, 0)
    table.loc[0, "error"] = 1e-5
    result, distance = solved(dense, tiny_b, tiny_dataset.isel(member=0), table, max_iterations=2)
    assert result.history["gradient"].iloc[-1] < 1e-4 and distance > 0.05
    assert not result.converged and "NOT CONVERGED" in "".join(warnings)


def test_a_hybrid_with_a_precise_host_converges_and_lowers_j_at_every_step(small_b, small_files):
    options = {"ensemble": small_files[:5], "localisation": 60, "large_scale": small_files[1], "alpha_k": 1e4}
    options |= {"v": bstats.estimate(small_files, truncation=3)}
    table = var.simulate_obs(small_files[2], stations=8)
    usual, tight = (var.analyse(small_b, small_files[0], table, tolerance=x, **options) for x in (1e-4, 1e-6))
    assert usual.converged and (np.diff(usual.history["J"]) < 1e-6 * usual.history["J"][1:]).all()
    assert abs(usual.increment["t"] - tight.increment["t"]).max() < 0.01 * abs(tight.increment["t"]).max()


def test_an_overflow_is_refused(tiny_b, tiny_dataset, tmp_path):
    table = helpers.observations(tiny_b.grid, ("t", 3, 3, 600, 1.0, 1e-140))
    with pytest.raises(bstats.InputError, match="overflows"):
        var.analyse(tiny_b, tiny_dataset.isel(member=0), table, tmp_path / "analysis.nc")
    assert not list(tmp_path.iterdir())
