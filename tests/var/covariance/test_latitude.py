"""A balance that follows the Coriolis parameter, on synthetic errors from 20S to 39N."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bstats
import var
from bstats.compute.parallel import SERIAL
from bstats.physics import EARTH_RADIUS
from tests.helpers import latlon, load
from tests.maps.test_sigmab import smooth_noise
from var.covariance.settings import CovarianceSettings
from var.covariance.total import Covariance

STEP, SIZE = 1.5, 40
LATITUDES = -20 + STEP * np.arange(SIZE)


def ensemble(follows):
    """t is psi times sin(latitude), or else times that at 30N, plus noise."""
    psi, noise = smooth_noise((2, 1, 16, 2, 2 * SIZE, 2 * SIZE), (2, 2))[..., :SIZE, :SIZE]
    phi, metres = np.radians(LATITUDES)[:, None], np.radians(STEP) * EARTH_RADIUS
    u, v = -np.gradient(psi, metres, axis=-2), np.gradient(psi, metres, axis=-1) / np.cos(phi)
    t = 260 + 3 * (np.sin(phi) if follows else 0.5) * psi + 0.3 * noise
    return latlon(lat0=LATITUDES[0], step=STEP, u=1e6 * u, v=1e6 * v, t=t)


@pytest.fixture(scope="module")
def dataset():
    return ensemble(follows=True)


@pytest.fixture(scope="module")
def b(dataset, tmp_path_factory):
    bstats.estimate(dataset, path := tmp_path_factory.mktemp("f") / "B.nc", rim=0)
    return bstats.open_b(path)


def observed(dataset, row):
    place = {
        "lat": LATITUDES[row],
        "lon": float(dataset["lon"][20]),
        "pressure_hpa": float(dataset["level"][0]),
    }
    return pd.DataFrame([{"variable": "t", **place, "innovation": 1.0, "error": 0.5}])


@pytest.mark.parametrize("row", [4, 13, 33])
def test_the_wind_turns_as_the_members_do_at_each_latitude(dataset, b, row, warnings):
    result = var.analyse(b, dataset.isel(member=[0]), observed(dataset, row), adjoint_test=True)
    t, v = ((dataset[name] - dataset[name].mean("member")).values[0, :, :, row] for name in "tv")
    wanted = np.mean(t[..., :-2] * v[..., 2:]) / (np.mean(t**2) + 0.25 * 15 / 16)
    assert float(result.increment["v"][0, row, 22]) == pytest.approx(wanted, rel=0.25, abs=0.15)
    assert result.feedback["sigma_b"][0] == pytest.approx(t.std() * (16 / 15) ** 0.5, rel=0.3, abs=0.15)
    assert not any("one balance" in line for line in warnings)


def test_sigma_b_is_that_of_the_square_root(dataset, b):
    first = dataset.isel(member=[0])
    root = Covariance.of(b, load(b, first), [], CovarianceSettings(), SERIAL).root
    for row in (4, 33):
        unit = np.zeros(root.range)
        unit[b.layout.physical["t"].start, row, 20] = 1
        found = var.analyse(b, first, observed(dataset, row)).feedback["sigma_b"][0]
        assert found == pytest.approx(np.linalg.norm(root.adjoint(unit)), rel=1e-5)


def test_a_model_with_one_f_keeps_one_balance_and_gets_a_warning(warnings):
    b = bstats.estimate(dataset := ensemble(follows=False), rim=0)
    assert not b.setup.local_coriolis and "across the equator" in b.provenance.warnings[0]
    warnings.clear()
    assert float(var.analyse(b, dataset.isel(member=[0]), observed(dataset, 4)).increment["v"][0, 4, 22]) < 0
    assert any("from 20S to 38N, across the equator" in line for line in warnings)


def test_it_explains_more_and_the_maps_know_it(dataset, b):
    constant = bstats.estimate(dataset, rim=0, coriolis="constant")
    local, one = (
        bstats.diagnose(x)["explained_variance"]["t"].sel(predictor="pb").mean() for x in (b, constant)
    )
    assert local > 0.75 and one < 0.5 and "local Coriolis" in bstats.diagnose(b).attrs["methods"]
    maps = bstats.sigmab(dataset, b=b, plain=True, length_scales=False).isel(y=slice(2, 7))
    assert maps["t_u"].mean() < 0.7 * maps["t"].mean()
    with pytest.raises(bstats.InputError, match="local_coriolis"):
        bstats.merge([b, constant])


def test_maps_of_the_control_variables_keep_it(dataset, b):
    first, maps = dataset.isel(member=[0]), bstats.sigmab(dataset, plain=True, length_scales=False)
    result = var.analyse(b, first, observed(dataset, 4), sigma_b=maps, plain=True)
    assert float(result.increment["v"][0, 4, 22]) > 0.3


def test_an_export_says_that_it_loses_it(b, tmp_path, warnings):
    bstats.convert(replace(b), tmp_path / "be.dat", to="wrfda")
    assert any("wrong sign beyond" in line for line in warnings)


def test_the_plain_method_refuses_it(dataset):
    with pytest.raises(bstats.InputError, match="no part of Berre"):
        bstats.estimate(dataset, plain=True, coriolis="local")
