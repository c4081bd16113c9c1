"""A prescribed B has its numbers, is geostrophic, and is called prescribed."""

import numpy as np
import pytest

import bstats
import var
from bstats.diagnostics.spectral import length_scale, sigma_b
from bstats.physics import R_DRY, coriolis
from tests.helpers import smallest_eigenvalue


def test_it_has_the_numbers_that_were_given(small_files, cli, tmp_path):
    numbers = ["--sigma", "t=1.1,wind=3,q=0.001,sp=80", "--length", "t=50,wind=70"]
    cli("prescribe", "--like", small_files[0], "-o", tmp_path / "B.nc", *numbers)
    sigma, length = sigma_b(b := bstats.open_b(tmp_path / "B.nc")), length_scale(b)
    np.testing.assert_allclose(
        [sigma["t"] / 1.1, sigma["u"] / 3, length["t"] / 5e4, length["v"] / 7e4], 1, rtol=5e-3
    )
    assert (sigma["q"].max(), 101325 * sigma["lnsp"]) == pytest.approx((1e-3, 80))
    assert sigma["q"][0] < sigma["q"][-1] / 10 and smallest_eigenvalue(b) > 0


@pytest.mark.parametrize("lat", [55, -40])
def test_a_wind_observation_gets_the_thermal_wind(lat):
    like = bstats.SyntheticEnsemble(
        nx=40, ny=32, levels=12, members=1, dates=1, lat=lat, spacing_km=40
    ).to_dataset()
    b = bstats.prescribe(like, sigma="t=4,sp=900")
    tie = b.balance.regressions["t", "psi"][3]  # t on the levels of psi
    log_p = np.log(b.levels.pressure())
    np.testing.assert_allclose(tie[:-1] @ log_p, -coriolis(lat) / R_DRY, rtol=1e-3)  # as psi = ln p gives
    increment = var.single_obs(b, like, variable="u", pressure_hpa=500).increment
    below = increment["t"].values[np.searchsorted(log_p, np.log(6e4)), :, 20]
    assert np.sign(lat) * (below[13] - below[19]) > 0  # under a westerly jet, the pole's side is cold


def test_it_is_called_prescribed_wherever_it_is_shown(small_files, cli, tmp_path, quick_figures):
    b = bstats.prescribe(small_files[0], tmp_path / "B.nc")
    bstats.convert(b, tmp_path / "s", to="stabal")
    for shown in (
        cli("diagnose", tmp_path / "B.nc"),
        cli("diagnose", tmp_path / "s.cv"),
        repr(bstats.edit(b, sigma=2)),
    ):
        assert "Prescribed" in shown
    assert "prescribed B" in repr(var.single_obs(b, small_files[0]))
    assert "Prescribed B" in bstats.report(b, tmp_path / "report", only="sigma_b").read_text()


@pytest.mark.parametrize(
    ("sigma", "message"), [("q=1", "kg kg-1"), ("2", "Name them"), ("vo=1", "no variable")]
)
def test_values_in_other_units_are_refused(small_b, sigma, message):
    with pytest.raises(bstats.InputError, match=message):
        bstats.prescribe(small_b, sigma=sigma)
