"""Analyses and draws of added variables."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bstats
import bstats.figures
import var
from bstats.variables import TABLE
from tests.helpers import assert_same_increment, dense_b, kalman, observations, on_analysis_torus, stacked
from tests.tracers import names, tiny, undeclare  # noqa: F401

pytestmark = pytest.mark.usefixtures("names")

EXACT = {"first_guess_check": 0, "tolerance": 1e-12}


def lightest_rain():
    """Its column and row, in the first member."""
    rain = tiny()["rwmr"].values[0, 0, 1]
    return np.unravel_index(np.where(rain > 1e-5, rain, 1).argmin(), rain.shape)[::-1]


def at_points(b, rows):
    """The table, and H, for (variable, level, column, row, innovation, error) on the grid's points."""
    h = np.zeros((len(rows), b.layout.size, *b.grid.shape))
    sp, table = np.exp(tiny()["lnsp"].values[0, 0]), []
    for n, (name, level, i, j, innovation, error) in enumerate(rows):
        held = next(held for held in b.variables if held in (name, f"{name}_log", f"{name}_pow0.5"))
        h[n, b.layout.physical[held].start + level, j, i] = 1
        table.append((name, i, j, b.levels.pressure(sp[j, i])[level] / 100, innovation, error))
    return observations(b.grid, *table), h.reshape(len(rows), -1)


@pytest.mark.parametrize("variables", ["wind,t,q,sp,o3,skt,wz,aod_550", "skt", "o3"])
def test_against_the_dense_solution(variables):
    b, background = bstats.estimate(tiny(), variables=variables), tiny().isel(member=[0])
    rows = [
        ("o3", 1, 2, 3, 4.0, 2.0),
        ("skt", 0, 6, 2, -1.0, 0.5),
        ("wz", 0, 4, 4, 1.0, 0.4),
        ("t", 1, 5, 1, 1.0, 0.3),
    ]
    table, h = at_points(b, [row for row in rows if row[0] in b.variables])
    result = var.analyse(b, background, table, **EXACT)
    assert (result.feedback["status"] == "used").all()
    assert_same_increment(
        stacked(result.increment, b), kalman(dense_b(on_analysis_torus(b)), h, table), b, 1e-6
    )


@pytest.mark.parametrize("observed", [0.0, 3e-3])
def test_a_transformed_observation_is_approached_and_never_passed(observed):
    b, background = bstats.estimate(tiny(), variables="t,rwmr_log"), tiny().isel(member=[0])
    rain = background["rwmr"].values[0, 0]
    i, j = lightest_rain()
    table, h = at_points(b, [("rwmr", 1, i, j, observed - rain[1, j, i], 1e-5)])
    result = var.analyse(b, background, table, **EXACT)
    departure = np.log1p(observed / 1e-5) - np.log1p(rain[1, j, i] / 1e-5)
    in_logs = table.assign(innovation=departure, error=1e-5 * departure / table["innovation"])
    change = kalman(dense_b(on_analysis_torus(b)), h, in_logs).reshape(-1, *rain.shape)[1]
    expected = np.maximum((rain + 1e-5) * np.exp(change) - 1e-5, 0).clip(max=0.0495)
    np.testing.assert_allclose(result.state["rwmr"], expected, rtol=1e-4, atol=1e-10)
    np.testing.assert_allclose(result.increment["rwmr"], expected - rain, rtol=1e-4, atol=1e-8)
    assert 0 < (result.feedback["o_minus_a"] / result.feedback["o_minus_b"]).item() < 0.2


@pytest.mark.parametrize("rain", ["rwmr", "rwmr_pow0.5"])
def test_every_command_with_only_b_to_declare_them(cli, tmp_path, monkeypatch, rain):
    members, first, b, maps = (tmp_path / f"{name}.nc" for name in ("members", "first", "B", "maps"))
    tiny().to_netcdf(members)
    tiny().isel(member=[0]).to_netcdf(first)
    cli("estimate", members, "-o", b, "--variables", f"t,q,o3,{rain},skt,aod_550")
    rows = [("o3", 1, 2, 3, 4, 2), ("skt", 0, 6, 2, -1, 0.5), ("rwmr", 1, *lightest_rain(), -3e-4, 1e-5)]
    at_points(bstats.open_b(b), rows)[0].to_csv(tmp_path / "obs.csv", index=False)

    def run(*arguments):
        undeclare(monkeypatch)
        return cli(*arguments)

    run("sigmab", members, "--b", b, "-o", maps, "--filter", "none")
    np.testing.assert_allclose(xr.load_dataset(maps)["skt"], tiny()["TSK"].std("member", ddof=1), rtol=1e-5)
    common = "--b", b, "--background", first, "--native"
    hybrid = (
        "--ensemble",
        members,
        "--localisation",
        30,
        "--first-guess-check",
        0,
        "--sigma-b",
        maps,
        "--increment",
        tmp_path / "dx.nc",
    )
    run("analyse", *common, *hybrid, "--obs", tmp_path / "obs.csv", "-o", tmp_path / "analysis.nc")
    old, new, change = (
        xr.load_dataset(tmp_path / f"{name}.nc").squeeze() for name in ("first", "analysis", "dx")
    )
    for theirs, ours in (("O3", "o3"), ("TSK", "skt"), ("rwmr", "rwmr"), ("AOD", "aod_550")):
        assert change[ours].any()
        np.testing.assert_allclose(new[theirs].values - old[theirs].values, change[ours], atol=1e-10)
    assert new["rwmr"].min() == 0 and ((new["rwmr"] == 0) & (old["rwmr"] > 0)).any()

    run("perturb", *common, "--members", 2, "--rednmc", 10, "-o", tmp_path / "draws")
    for draw in map(xr.load_dataset, sorted((tmp_path / "draws").iterdir())):
        assert draw["rwmr"].min() == draw["AOD"].min() == 0 == draw["rwmr"].isel(level=0).max()
        assert (draw["O3"].values - old["O3"].values).std() > 15

    run("evaluate", members, "--b", b, "--cases", 2, "-o", tmp_path / "scores.csv")
    scores = pd.read_csv(tmp_path / "scores.csv", index_col="variable")
    assert (scores["analysis_rmse"] < scores["background_rmse"])[["o3", "skt"]].all()


def test_a_variable_with_no_predictors_is_moved_by_no_other():
    b = bstats.estimate(tiny(), variables="wind,t,q,o3,skt", predictors={"o3": "none", "skt": "t"})
    table = at_points(b, [("t", 1, 4, 3, 1.0, 0.3), ("q", 1, 2, 2, 1e-3, 3e-4)])[0]
    increment = var.analyse(b, tiny().isel(member=[0]), table, **EXACT).increment
    assert np.abs(increment["o3"]).max() < 1e-6 and np.abs(increment["skt"]).max() > 0.1


def test_a_hydrometeor_that_no_member_has_and_a_background_a_little_below_zero(tmp_path):
    members = tiny().assign(grle=lambda given: given["rwmr"].where(False, 0))
    b, background = bstats.estimate(members, variables="rwmr,grle"), members.isel(member=[0])
    table = at_points(b, [("rwmr", 1, 4, 3, 1e-4, 1e-4)])[0]
    increment = var.analyse(b, background, table, sigma_b=bstats.sigmab(members, b=b)).increment
    assert increment["rwmr"].any() and not increment["grle"].any()
    background["rwmr"].values[...] = -1e-9
    (path,) = var.perturb(b, background, tmp_path, members=1)
    assert xr.load_dataset(path)["rwmr"].min() == 0


def test_a_background_in_another_unit_than_b_s_is_refused(names):  # noqa: F811
    names.write_text("O3: o3\n")
    b, background = bstats.estimate(tiny(), variables="t,o3"), tiny().isel(member=[0])
    background["O3"].attrs["units"] = "ppm"
    with pytest.raises(bstats.InputError, match="o3 is in 'ppm', but in 'ppb'"):
        var.analyse(b, background)


def test_observed_rain_in_grams():
    b = bstats.estimate(tiny(), variables="rwmr")
    table, background = at_points(b, [("rwmr", 1, 2, 3, 0.5, 0.1)])[0], tiny().isel(member=[0])
    with pytest.raises(bstats.InputError, match="looks like g/kg"):
        var.analyse(b, background, table)
    assert var.analyse(b, background, table.assign(unit="g/kg")).feedback[
        "o_minus_b"
    ].item() == pytest.approx(5e-4)


def test_own_variables_last_for_one_call_and_go_with_its_results(names, monkeypatch, tmp_path, quick_figures):  # noqa: F811
    dataset, before = tiny(), dict(TABLE)
    bstats.estimate(dataset, tmp_path / "B.nc", variables="t,o3,skt")
    maps = bstats.sigmab(dataset, variables="o3", plain=True)
    undeclare(monkeypatch)
    b = bstats.open_b(tmp_path / "B.nc")
    assert dict(TABLE) == before and b.restricted(("t", "skt")).spectrum("skt_u").shape[1] == 1
    b.save(tmp_path / "again.nc")
    tree = bstats.diagnose(tmp_path / "again.nc")
    assert "(ppb)" in bstats.figures.sigma_b(tree, "o3").get_xlabel()
    result = var.single_obs(b, dataset.isel(member=[0]), variable="o3", innovation=3, error=2)
    assert result.increment["o3"].attrs["units"] == result.state["o3"].attrs["units"] == "ppb"
    assert "Ozone" in var.increment_map(result, "o3").get_title("left") and "o3" in repr(result)
    bstats.draw_maps(maps, tmp_path)
    assert dict(TABLE) == before
    with pytest.raises(bstats.InputError, match="o3"):
        bstats.estimate(dataset, variables="o3")
