"""Backgrounds and members at several times: FGAT and 4D-EnVar."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bstats
import var
from tests import helpers

EARLY, LATE = pd.Timestamp("2024-06-01T00:00"), pd.Timestamp("2024-06-01T03:00")
NAMES = ("u", "v", "t", "q")


@pytest.fixture(scope="module")
def run(tiny_dataset):
    """Each member's error moves two points east, and grows, between the two times."""
    late = tiny_dataset[[name for name in tiny_dataset if name != "rwmr"]]
    late = late.drop_vars(["forecast_period", "forecast_reference_time", "step"], errors="ignore")
    early = late.copy(deep=True).assign_coords(time=late["time"].copy(data=[EARLY.to_datetime64()]))
    for name in NAMES:
        mean = late[name].mean("member")
        early[name].values[:] = (0.7 * (late[name] - mean).roll(x=-2) + 1.001 * mean).transpose(
            *late[name].dims
        )
    return xr.concat([early, late], "time", data_vars="minimal")


@pytest.fixture
def table(tiny_b):
    times = [
        "2024-06-01T00:00",
        "2024-06-01T03:00",
        "2024-06-01T01:20",
        "2024-06-01T01:30",
        "2024-06-01T00:00",
    ]
    return helpers.mixed_observations(tiny_b.grid).assign(time=times)


IS_EARLY = np.array([True, False, True, False, True])


def test_each_observation_meets_the_background_of_its_time(tiny_b, run, table):
    table, background = (
        table.drop(columns="innovation").assign(value=[270, 280, 5, 0, 4e-3]),
        run.isel(member=0),
    )
    options = {"time": str(LATE), "first_guess_check": 0, "tolerance": 1e-12}
    both = var.analyse(tiny_b, background, table, **options)
    early, late = (
        var.analyse(tiny_b, background.isel(time=n), table, first_guess_check=0).feedback for n in (0, 1)
    )
    assert (early["o_minus_b"] != late["o_minus_b"]).all()
    np.testing.assert_allclose(
        both.feedback["o_minus_b"], np.where(IS_EARLY, early["o_minus_b"], late["o_minus_b"])
    )
    assert both.feedback["background_time"].tolist() == [EARLY if early else LATE for early in IS_EARLY]
    same = table.drop(columns="value").assign(innovation=both.feedback["o_minus_b"])
    expected = var.analyse(tiny_b, background.isel(time=1), same, tolerance=1e-12).increment
    helpers.assert_same_increment(
        *(helpers.stacked(x, tiny_b) for x in (both.increment, expected)), tiny_b, 1e-9
    )
    without = var.analyse(tiny_b, background, table, fgat=False, **options)
    np.testing.assert_allclose(without.feedback["o_minus_b"], late["o_minus_b"])


def test_4d_envar_equals_the_dense_solution(cli, tiny_b, run, table, tmp_path):
    b = tiny_b.restricted(NAMES)
    b.save(tmp_path / "B.nc")
    run.to_netcdf(tmp_path / "run.nc")
    table.to_csv(tmp_path / "obs.csv", index=False)
    files = {
        "--b": "B.nc",
        "--background": "run.nc",
        "--ensemble": "run.nc",
        "--obs": "obs.csv",
        "-o": "an.nc",
    }
    files |= {"--increments": "all.nc", "--increment": "one.nc", "--feedback": "fb.csv"}
    options = ["--member", 0, "--time", LATE, "--localisation", 25, "--beta-static", 3, "--tolerance", 1e-12]
    printed = cli(
        "analyse", *options, "--adjoint-test", *(x for k, v in files.items() for x in (k, tmp_path / v))
    )
    assert "4D-EnVar" in printed and "FAILED" not in printed

    members = np.hstack([run[name].values[time].reshape(12, -1) for time in (0, 1) for name in NAMES])
    y, x = (np.tile(index.ravel(), 16) for index in np.indices((7, 9)))
    square = (np.subtract.outer(x, x) ** 2 + np.subtract.outer(y, y) ** 2) * (b.grid.spacing[0] / 25e3) ** 2
    static = np.tile(helpers.dense_b(helpers.on_analysis_torus(b)), (2, 2))
    covariance = static / 3 + np.cov(members.T) * np.exp(-square / 2) * 2 / 3
    h = [helpers.dense_h(b, run.isel(member=0, time=time), table) for time in (0, 1)]
    h = np.hstack([h[0] * IS_EARLY[:, None], h[1] * ~IS_EARLY[:, None]])
    found = xr.load_dataset(tmp_path / "all.nc")
    assert list(found["time"].values) == [EARLY, LATE]
    for time, expected in enumerate(helpers.kalman(covariance, h, table).reshape(2, -1)):
        helpers.assert_same_increment(helpers.stacked(found.isel(time=time), b), expected, b, 5e-5)
    np.testing.assert_array_equal(found["t"][1], xr.load_dataset(tmp_path / "one.nc")["t"])
    sigma_b = pd.read_csv(tmp_path / "fb.csv")["sigma_b"]
    np.testing.assert_allclose(sigma_b, np.sqrt(np.diag(h @ covariance @ h.T)), rtol=0.03)


def test_4d_envar_with_a_host_passes_its_checks(tiny_b, run, table):
    host = {"large_scale": run.isel(member=1, time=1), "v": replace(tiny_b), "jk_truncation": 2}
    checks = {"adjoint_test": True, "gradient_test": True}
    options = {"member": 0, "time": str(LATE), "ensemble": run, "localisation": "50,20"}
    result = var.analyse(tiny_b, run, table, **options, **host, **checks)
    assert result.converged and all(passed for *_, passed in result.checks)
    assert not result.increments["t"][0].equals(result.increments["t"][1])


def test_a_member_that_lacks_a_time_is_named(tiny_b, run, table):
    ensemble = [run.isel(time=[1]), run.isel(time=[0], member=slice(11))]
    with pytest.raises(bstats.InputError, match=r"member 11.* missing at 2024-06-01 00:00"):
        var.analyse(tiny_b, run.isel(member=0), table, time=str(LATE), ensemble=ensemble, localisation=25)
