"""The temperature is the one that WRF would start from."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bstats
import var
from tests.inputs import T, noise, used, wrf, write

VAPOUR = 0.01


def with_thm(stale, true, moist):
    dataset = wrf(stale, USE_THETA_M=int(moist))
    dataset["QVAPOR"] = xr.full_like(dataset["T"], VAPOUR)
    dataset["THM"] = (wrf(true)["T"] + 300) * (1 + moist * 461.6 / 287 * VAPOUR) - 300
    return dataset


@pytest.mark.parametrize("moist", [False, True])
def test_thm_holds_where_t_disagrees_or_is_absent(moist, warnings):
    np.testing.assert_allclose(used(with_thm(T[0], T[0], moist))[0], T[0], atol=1e-4)
    np.testing.assert_allclose(used(with_thm(T[1], T[0], moist).drop_vars("T"))[0], T[0], atol=1e-4)
    assert not warnings
    np.testing.assert_allclose(used(with_thm(T[1], T[0], moist))[0], T[0], atol=1e-4)
    assert "T and THM disagree" in warnings[0]


def test_a_moist_thm_is_no_disagreement_when_its_label_or_the_vapour_is_lost(warnings):
    dataset = with_thm(T[0], T[0], moist=True)
    for trimmed in (dataset.assign_attrs(USE_THETA_M=0), dataset.drop_vars("QVAPOR")):
        np.testing.assert_allclose(used(trimmed)[0], T[0], atol=1e-4)
    assert not warnings


def test_an_analysis_builds_on_thm_and_makes_t_agree(tmp_path):
    b = bstats.estimate([wrf(t) for t in T], rim=0)
    background = with_thm(T[0] + noise(2), T[0], moist=True)
    place = {"lat": float(background["XLAT"][0, 5, 5]), "lon": float(background["XLONG"][0, 5, 5])}
    obs = pd.DataFrame([place | {"variable": "t", "pressure_hpa": 700, "innovation": 1, "error": 1}])
    var.analyse(b, write(background, tmp_path / "in.nc"), obs, tmp_path / "own.nc", native=True)
    var.analyse(b, wrf(T[0]), obs, tmp_path / "clean.nc")
    written = xr.load_dataset(tmp_path / "own.nc")
    for kept in (written.drop_vars("T"), written.drop_vars("THM")):
        np.testing.assert_allclose(used(kept), used(tmp_path / "clean.nc"), atol=1e-3)
