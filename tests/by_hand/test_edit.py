"""An edited B has what was asked for: in its diagnostics, in an analysis and in an export."""

import numpy as np
import pandas as pd
import pytest

import bstats
import var
from bstats.arrays import correlation
from bstats.diagnostics.spectral import explained_variance, length_scale, sigma_b, vertical_covariance
from tests.helpers import smallest_eigenvalue


def ratios(measure, new, old):
    return {name: (measure(new)[name] / measure(old)[name]).values for name in old.variables}


@pytest.mark.parametrize("stretch", [0.7, 1.5])
def test_sizes_and_lengths_of_a_real_b(storm_b, stretch):
    edited = bstats.edit(storm_b, sigma="q=1.5,wind=0.8", length={"t": stretch, "wind": stretch})
    for new, old in ((edited, storm_b), (edited.classes["rain"], storm_b.classes["rain"])):
        for name, found in ratios(sigma_b, new, old).items():
            np.testing.assert_allclose(found, {"q": 1.5, "u": 0.8, "v": 0.8}.get(name, 1), rtol=0.02)
        for name, found in ratios(length_scale, new, old).items():
            np.testing.assert_allclose(found, stretch if name in "tuv" else 1, rtol=0.03)
    assert smallest_eigenvalue(edited) > 0


def test_a_single_observation_shows_the_edit(full_b, full_files):
    """The errors are Gaussian, so the increment is exp(-r² / 2 L²) times its peak."""

    def seen(b):
        result = var.single_obs(b, full_files[0], variable="t")
        field = result.increment["t"].values
        level, j, i = np.unravel_index(field.argmax(), field.shape)
        width = 4 / np.sqrt(-2 * np.log(field[level, j, i + 4] / field.max()))
        return np.array([result.feedback["sigma_b"][0], width])

    found = seen(bstats.edit(full_b, sigma="t=1.3", length="t=1.4")) / seen(full_b)
    np.testing.assert_allclose(found, [1.3, 1.4], rtol=0.02)


def test_a_profile_a_taper_and_an_export(small_b, small_b_file, tmp_path, cli):
    hpa = small_b.levels.pressure() / 100
    profile = f"T@{hpa[1]}=2, t@{hpa[3]}=1"
    cli(
        "edit",
        small_b_file,
        "-o",
        tmp_path / "e.nc",
        "--sigma",
        profile,
        "--sigma",
        "all=3",
        "--taper-top",
        hpa[1],
    )
    found = ratios(sigma_b, edited := bstats.open_b(tmp_path / "e.nc"), small_b)
    between = 1 + np.log(hpa[3] / hpa[2]) / np.log(hpa[3] / hpa[1])
    np.testing.assert_allclose(found["t"], [0, 2, between, 1], atol=1e-6)
    np.testing.assert_allclose(found["u"], [0, 3, 3, 3], atol=1e-6)
    bstats.convert(edited, tmp_path / "s", to="bifourier")
    np.testing.assert_allclose(
        sigma_b(bstats.convert(tmp_path / "s"))["t"], sigma_b(edited)["t"], rtol=0.02, atol=1e-9
    )


@pytest.mark.parametrize("factor", [0.6, 1.7])
def test_depth(factor):
    like = bstats.SyntheticEnsemble(nx=12, ny=10, levels=30, members=1, dates=1).to_dataset()
    b, truth = (bstats.prescribe(like, depth=depth) for depth in (0.15, 0.15 * factor))
    edited = bstats.edit(b, depth=factor)
    found, expected = (correlation(vertical_covariance(one, "q").sum(axis=0)) for one in (edited, truth))
    assert np.abs(found - expected)[8:, 8:].max() < 0.05 and smallest_eigenvalue(edited) > 0
    np.testing.assert_allclose(sigma_b(edited)["t"], sigma_b(b)["t"])


def test_without_balance_an_observation_moves_only_its_own_variable(small_b, small_files):
    edited = bstats.edit(small_b, balance=False)
    increment = var.single_obs(edited, small_files[0], variable="t").increment
    assert [name for name in small_b.variables if increment[name].values.any()] == ["t"]
    assert not explained_variance(edited)[0]["q"].any()
    np.testing.assert_allclose(sigma_b(edited)["q"], sigma_b(small_b)["q"])


def test_merge_refuses_what_was_edited(small_b):
    with pytest.raises(bstats.InputError, match=r"edited.*merge those files first"):
        bstats.merge([small_b, bstats.edit(small_b, sigma=2)])


def test_tune_mends_a_b_that_is_wrong_in_one_variable(full_b, full_files):
    """The truth is the background plus a draw from B."""
    errors = var.b_operator(full_b, full_files[0]).draw(1).isel(member=0)
    rng, rows = np.random.default_rng(0), []
    for name in ("t", "u"):
        level, j, i = (rng.integers(1, size - 1, 700) for size in errors[name].shape)
        lon, lat = full_b.grid.lonlat(i, j)
        rows += [
            {
                "variable": name,
                "lon": lon[n],
                "lat": lat[n],
                "level": level[n],
                "at": errors[name].values[level[n], j[n], i[n]],
            }
            for n in range(700)
        ]
    table = pd.DataFrame(rows)
    table = table.assign(pressure_hpa=full_b.levels.pressure()[table.pop("level")] / 100, error=0.5)
    table["innovation"] = table.pop("at") + 0.5 * rng.standard_normal(len(table))
    b = bstats.edit(full_b, sigma="t=2")
    for _ in range(3):
        tuning = var.tune(var.analyse(b, full_files[0], table))
        b = bstats.edit(b, sigma=tuning.sigma)
    found = ratios(sigma_b, b, full_b)
    np.testing.assert_allclose([found["t"], found["u"]], 1, rtol=0.15)
    assert "bstats edit" in repr(tuning)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "Say what to change"),
        (["--sigma", "tt=2"], "Did you mean 't'"),
        (["--sigma", "t=1,5"], "decimal"),
        (["--sigma", "u=2,v=3"], "u and v are one"),
        (["--sigma", "t=2,t@500=3"], "contradict"),
        (["--sigma", "t@high=2"], "NAME@HPA"),
        (["--length", "t=50"], "--length takes"),
        (["--taper-top", "1"], "where the taper begins"),
    ],
)
def test_bad_requests(cli, small_b_file, tmp_path, options, message):
    assert message in cli("edit", small_b_file, "-o", tmp_path / "e.nc", *options, status=2)


def test_a_length_that_the_grid_cannot_give_is_named(small_b, warnings):
    bstats.edit(small_b, length="t=0.05")
    assert any("cannot give t the length-scale" in line for line in warnings)
