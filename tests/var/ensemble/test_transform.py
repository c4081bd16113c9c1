"""The local ETKF."""

import numpy as np
import pyproj
import pytest
import scipy.linalg
import xarray as xr

import var
from bstats.errors import InputError
from tests.helpers import latlon, observations
from tests.inputs import grid_of
from var.ensemble import relaxation, transform

T = 270 + np.random.default_rng(0).standard_normal((1, 6, 2, 9, 11))
MEMBERS = latlon(t=T, wz=T[:, ::-1] - 270)
GRID = grid_of(MEMBERS)
TABLE = observations(GRID, ("t", 1, 2, 500, 0, 0.3), ("t", 3, 2, 850, 0, 0.5), ("t", 9, 7, 850, 0, 0.2))
BEFORE = T[0] - T[0].mean(axis=0)


@pytest.fixture
def updated(tmp_path, monkeypatch):
    monkeypatch.setattr(transform, "TILE", 4)
    monkeypatch.setattr(transform, "RUN", 2)
    monkeypatch.setattr(relaxation, "COLUMNS", 50)

    def run(name="t", **options):
        result = var.etkf(MEMBERS, MEMBERS.isel(member=0), TABLE, tmp_path, **options)
        return np.array([xr.load_dataset(path)[name] for path in result.paths]) - MEMBERS[name].values[0, 0]

    return run


def test_each_column_has_the_transform_of_its_own_observations(updated):
    found, length = updated(localisation=40, rtps=0), 40e3
    y = np.array([BEFORE[:, 0, 2, 1], BEFORE[:, 1, 2, 3], BEFORE[:, 1, 7, 9]]) / 5**0.5
    for j, i in np.ndindex(GRID.shape):
        here = np.full(3, GRID.x[i]), np.full(3, GRID.y[j])
        distance = pyproj.Geod(a=6371229, f=0).inv(*here, TABLE["lon"], TABLE["lat"])[2]
        precision = np.exp(-((distance / length) ** 2) / 2) * (distance < 4 * length) / TABLE["error"] ** 2
        root = scipy.linalg.sqrtm(np.linalg.inv(np.eye(6) + y.T @ np.diag(precision) @ y))
        np.testing.assert_allclose(found[:, :, j, i], root @ BEFORE[:, :, j, i], atol=2e-4)


def test_it_becomes_the_global_one_as_the_radius_grows(updated):
    whole = updated()
    gaps = [np.abs(updated(localisation=km) - whole).max() for km in (50, 5e3, 5e5)]
    assert gaps[0] > 0.5 and gaps[1] < 1e-3 and gaps[2] < 1e-7


@pytest.mark.parametrize("localisation", [None, 40])
def test_relaxation_to_prior_spread(updated, localisation):
    plain, relaxed = (updated(localisation=localisation, rtps=share) for share in (0, 0.7))
    np.testing.assert_allclose(relaxed.std(axis=0), 0.7 * BEFORE.std(axis=0) + 0.3 * plain.std(axis=0))
    np.testing.assert_allclose(relaxed / relaxed.std(axis=0), plain / plain.std(axis=0), atol=1e-9)


def test_auto_is_the_default_only_within_the_domain(updated):
    np.testing.assert_array_equal(updated(localisation=200), updated(localisation=200, rtps="auto"))
    assert np.abs(updated(localisation=200) - updated(localisation=200, rtps=0)).max() > 0.01
    for km in (None, 300):  # the domain is 250 km long
        np.testing.assert_array_equal(updated(localisation=km), updated(localisation=km, rtps=0))


def test_other_variables_take_the_same_weights(updated):
    t, wz = (updated(name, variables="t,wz").reshape(6, -1) for name in ("t", "wz"))
    weights = t @ np.linalg.pinv(BEFORE.reshape(6, -1), 1e-9)
    np.testing.assert_allclose(wz, weights @ BEFORE[::-1].reshape(6, -1), atol=1e-9)


def test_a_collapse_is_told(tmp_path, warnings):
    dense = observations(GRID, *(("t", i, j, 500, 0, 0.3) for j, i in np.ndindex(4, 4)))
    assert var.etkf(MEMBERS, MEMBERS.isel(member=0), dense, tmp_path).spread < 0.3
    assert "--localisation" in warnings[0]


@pytest.mark.parametrize("options", [{"localisation": 0}, {"rtps": 1.5}, {"rtps": np.nan}, {"rtps": "a"}])
def test_bad_settings(updated, options):
    with pytest.raises(InputError, match=f"--{min(options)}"):
        updated(**options)
