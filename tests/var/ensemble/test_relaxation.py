"""The relaxation that is chosen by trial analyses."""

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

import var
from bstats.errors import InputError
from tests.helpers import latlon, observations
from tests.inputs import grid_of
from var.ensemble import relaxation

SIDE, COUNT, ERROR = 30, 14, 0.4
POINTS = np.indices((SIDE, SIDE)).reshape(2, -1).T
COVARIANCE = np.exp(-cdist(POINTS, POINTS) / 3)
ROOT = np.linalg.cholesky(COVARIANCE)


def synthetic_case(stations, size=1.0):
    """Members, observations of a truth ``size`` spreads away, and the error of a 3D-Var with their B."""
    rng = np.random.default_rng(stations)
    draws = (rng.standard_normal((COUNT + 1, 2, SIDE**2)) @ ROOT.T).reshape(-1, 2, SIDE, SIDE)
    members = latlon(t=270 + (draws[1:] - draws[1:].mean(axis=0))[None], lat0=0.0)
    seen = rng.choice(SIDE**2, stations, replace=False)
    rows = [
        ("t", i, j, hpa, size * draws[0, level, j, i] + ERROR * rng.standard_normal(), ERROR)
        for j, i in POINTS[seen]
        for level, hpa in enumerate((500, 850))
    ]
    h = np.eye(SIDE**2)[seen]
    gain = np.linalg.solve(h @ COVARIANCE @ h.T + ERROR**2 * np.eye(stations), h @ COVARIANCE).T
    variance = np.square(size * (ROOT - gain @ ROOT[seen])).sum(axis=1) + np.square(ERROR * gain).sum(axis=1)
    return members, observations(grid_of(members), *rows), variance.mean() ** 0.5


@pytest.fixture
def few_columns(monkeypatch):
    monkeypatch.setattr(relaxation, "COLUMNS", 50)


def spread(paths):
    return np.var([xr.load_dataset(path)["t"] for path in paths], axis=0, ddof=1).mean() ** 0.5


@pytest.mark.parametrize(("stations", "size"), [(80, 1.0), (400, 1.0), (200, 0.6)])
def test_spread_is_the_error_of_a_dense_analysis(tmp_path, stations, size):
    members, table, error = synthetic_case(stations, size)
    chosen, plain = (
        var.etkf(members, members.isel(member=0), table, tmp_path / str(rtps), localisation=120, rtps=rtps)
        for rtps in (None, 0)
    )
    assert spread(chosen.paths) == pytest.approx(error, rel=0.15)
    assert spread(plain.paths) < 0.75 * error


def test_innovations_are_left_to_the_inflation(tmp_path, few_columns):
    def chosen(size, **options):
        members, table, _ = synthetic_case(80, size)
        return var.etkf(members, members.isel(member=0), table, tmp_path, rtps="auto", **options).rtps["t"]

    assert chosen(0.6) < chosen(1.0) - 0.1
    assert chosen(0.6, inflation=tmp_path / "a.json") == chosen(1.0, inflation=tmp_path / "b.json")


def test_the_command_prints_its_choice(cli, small_files, tmp_path, few_columns):
    obs = tmp_path / "obs.csv"
    var.simulate_obs(small_files[1], obs, stations=3)
    printed = cli(
        "etkf",
        *small_files,
        "--analysis",
        small_files[0],
        "--obs",
        obs,
        "--rtps",
        "auto",
        "-o",
        tmp_path / "m",
    )
    assert "trial analyses: u 0." in printed


def test_too_little_to_choose_from(tmp_path):
    members, table, _ = synthetic_case(1)
    centre = members.isel(member=0)
    assert var.etkf(members, centre, table.assign(lat=60), tmp_path, localisation=50).spread == pytest.approx(
        1
    )
    assert var.etkf(members, centre, table[:1], tmp_path, localisation=50).spread > 0.95
    with pytest.raises(InputError, match="needs 3"):
        var.etkf(members.isel(member=[0, 1]), centre, table, tmp_path, localisation=50)
