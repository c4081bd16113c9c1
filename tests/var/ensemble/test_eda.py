"""Perturbed analyses, against Kalman's formulae with dense matrices."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client

import bstats
import var
from tests import helpers
from tests.helpers import latlon, load, observations
from tests.inputs import grid_of
from var.ensemble.noise import Centred, Seeds

SIDE, COUNT = 14, 40


def fields(paths):
    return np.array([xr.load_dataset(path)["t"].values.ravel() for path in paths])


@pytest.fixture(scope="module")
def case():
    """A B of temperature, its dense matrix, members that are drawn from it, and a network."""
    like = latlon(t=np.full((1, 1, 2, SIDE, SIDE), 270.0))
    b, rng = bstats.prescribe(like, sigma="t=1", length="t=35"), np.random.default_rng(0)
    covariance = helpers.dense_b(helpers.on_analysis_torus(b), b.grid.shape)
    draws = rng.multivariate_normal(np.zeros(len(covariance)), covariance, COUNT, method="eigh")
    members = latlon(t=270 + (draws - draws.mean(axis=0)).reshape(1, COUNT, 2, SIDE, SIDE))
    rows = [("t", *rng.uniform(0, SIDE - 1, 2), hpa, rng.normal(), 0.3) for hpa in (500, 850) * 60]
    return b, covariance, members, observations(grid_of(members), *rows)


def test_the_spread_is_kalmans_analysis_error(case, tmp_path):
    b, covariance, members, table = case
    found = fields(var.eda(members, b, table, tmp_path, sigmao_coef=2).paths)
    h = helpers.dense_h(helpers.on_analysis_torus(b), members.isel(member=0), table)
    gain = covariance @ h.T @ np.linalg.inv(h @ covariance @ h.T + 0.6**2 * np.eye(len(h)))
    expected = np.diag(covariance - gain @ h @ covariance).mean()
    assert found.var(axis=0, ddof=1).mean() ** 0.5 == pytest.approx(expected**0.5, rel=0.05)
    np.testing.assert_allclose(found.mean(axis=0), 270 + gain @ table["innovation"], atol=0.01)


def test_members_depend_on_the_seed_and_not_on_the_cluster_or_the_order_of_rows(case, tmp_path):
    b, _, members, table = case
    members = members.isel(member=slice(3))

    def analysed(table, **options):
        more = {"ensemble": members, "localisation": 60, "large_scale": members, "v": b, "jk_truncation": 2}
        return fields(var.eda(members, b, table, tmp_path, tolerance=1e-7, **more, **options).paths)

    first = analysed(table, workers=1)
    with Client(n_workers=1, processes=False, dashboard_address=None, set_as_default=False) as client:
        np.testing.assert_allclose(analysed(table[::-1], scheduler=client), first, atol=1e-4)
    assert np.abs(analysed(table, seed=1) - first).max() > 0.1


def test_perturbations_are_normal_centred_and_unrelated():
    table = pd.DataFrame({"variable": "t", "lat": np.arange(5000).repeat(2) / 100, "lon": 3.0})
    noise, later = (Centred.of_observations(Seeds(0, datetime(2024, 6, day), 5), table) for day in (1, 2))
    own = np.array([noise[member] for member in range(5)])
    assert np.abs(own.sum(axis=0)).max() < 1e-12
    assert own.var(axis=0, ddof=1).mean() == pytest.approx(1, abs=0.02)
    assert np.mean(own**4) / np.mean(own**2) ** 2 == pytest.approx(3, abs=0.1)
    others = [own[0, :-1], own[0, 1:], later[0][1:]]
    np.testing.assert_allclose(np.corrcoef(others), np.eye(3), atol=0.04)
    some = Centred.of_observations(Seeds(0, datetime(2024, 6, 1), 5), table[4000:])
    np.testing.assert_array_equal(some[2], own[2, 4000:])


def test_draws_add_to_the_spread_and_a_control_sets_the_mean(case, tmp_path):
    b, _, members, table = case
    members = members.isel(member=slice(12))
    control = members.isel(member=3)
    plain = fields(var.eda(members, b, table, tmp_path).paths)
    moved = fields(var.eda(members, b, table, tmp_path, additive=0.5, recentre=control).paths)
    np.testing.assert_allclose(moved.mean(axis=0), control["t"].values.ravel(), atol=1e-4)
    assert (moved - plain).var(axis=0, ddof=1).mean() ** 0.5 == pytest.approx(0.5, rel=0.1)


def test_one_host_for_all_leaves_the_spread_of_its_error(case, tmp_path):
    """With V = B, Jk halves the variance of the long waves. An unperturbed host would leave a quarter."""
    b, _, members, _ = case
    members = members.isel(member=slice(16))
    host = latlon(t=np.full((1, 1, 2, SIDE, SIDE), 270.0))
    found = fields(var.eda(members, b, (), tmp_path, large_scale=host, v=b, jk_truncation=6).paths)
    before = members["t"].var("member", ddof=1).mean()
    assert found.var(axis=0, ddof=1).mean() / before == pytest.approx(0.5, abs=0.1)


def test_the_command_keeps_the_members_format_and_order(cli, small_b, small_b_file, small_files, tmp_path):
    members, obs = small_files[:5], tmp_path / "obs.csv"
    var.simulate_obs(members[0], obs, stations=2)
    given = ["--b", small_b_file, "--obs", obs, "--feedback", tmp_path / "feedback.csv", "--rednmc", 0.1]
    assert "5 analysis members" in cli("eda", *members, *given, "-o", tmp_path / "out")
    paths = sorted((tmp_path / "out").iterdir())
    assert [path.name for path in paths] == [f"member_00{n}.grib2" for n in range(1, 6)]
    before, after = (np.array([load(small_b, path)["t"] for path in some]) for some in (members, paths))
    distances = np.square(before[:, None] - after).sum(axis=(2, 3, 4))
    assert distances.argmin(axis=0).tolist() == list(range(5)) and distances.all()
    assert "only member" in cli("eda", members[0], *given, "-o", tmp_path / "one", status=2)
    assert "is also an input" in cli("eda", tmp_path / "out", *given, "-o", tmp_path / "out", status=2)
