"""The generator's physics and its stated truth, by plain differences and moments."""

from dataclasses import replace

import numpy as np
import pytest

import bstats
from bstats.physics import R_DRY, coriolis

BALANCED = bstats.GeostrophicErrors(sigma_t_u=0, divergent_wind=0, ekman=0, lengths=(6, 5, 5, 4))
SMALL = bstats.SyntheticEnsemble(nx=48, ny=40, levels=6, members=4, dates=1, statistics=BALANCED)


def errors(ensemble):
    dataset = ensemble.to_dataset().isel(time=0)
    return (dataset - dataset.mean("member")).assign_coords(p=dataset["ap"] + 101325 * dataset["b"])


def vorticity(e):
    return e["v"].differentiate("x") - e["u"].differentiate("y")


@pytest.mark.parametrize("lat", [46.5, -40.0])
def test_thermal_wind_in_either_hemisphere(lat):
    e = errors(replace(SMALL, lat=lat))
    shear = np.gradient(e["v"].values, np.log(e["p"].values), axis=1)
    expected = -R_DRY / coriolis(lat) * e["t"].differentiate("x").values
    np.testing.assert_allclose(shear[..., 1:-1], expected[..., 1:-1], atol=0.1 * shear.std())


@pytest.mark.parametrize("lat", [46.5, -40.0])
def test_lows_turn_cyclonically_and_draw_air_in(lat):
    e = errors(replace(SMALL, lat=lat, statistics=replace(BALANCED, ekman=0.25))).isel(level=-1)
    cyclonic, d = np.sign(lat) * vorticity(e), e["u"].differentiate("x") + e["v"].differentiate("y")
    assert np.corrcoef(cyclonic.values.ravel(), e["lnsp"].values.ravel())[0, 1] < -0.4
    assert np.corrcoef(cyclonic.values.ravel(), d.values.ravel())[0, 1] < -0.95


@pytest.mark.parametrize("slope", [None, 3.0])
def test_truth_is_the_spread_of_the_draws(slope):
    ensemble = replace(
        SMALL, levels=3, members=60, statistics=bstats.GeostrophicErrors(slope=slope, lengths=(3, 3, 2, 2))
    )
    spread = np.sqrt(errors(ensemble).var("member", ddof=1).mean(["y", "x"]))
    for name in ("u", "v", "t", "q", "lnsp"):
        np.testing.assert_allclose(spread[name], ensemble.truth()["sigma_b"][name], rtol=0.06, err_msg=name)


@pytest.mark.parametrize("front", [False, True])
def test_warm_air_has_a_low_below_and_a_high_above(front):
    e = errors(
        replace(SMALL, members=12, front=front, statistics=bstats.GeostrophicErrors(lengths=(6, 5, 5, 4)))
    )
    with_t = (vorticity(e) * e["t"].isel(level=3, drop=True)).mean(["member", "y", "x"]).values
    assert with_t[1] < 0 < with_t[-1]


def test_errors_vanish_at_shared_boundaries():
    t = errors(replace(SMALL, rim=6, front=True))["t"].values
    assert np.abs(t[..., [0, -1], :]).max() < 1e-9 < np.abs(t[..., 1, 1:-1]).max()
