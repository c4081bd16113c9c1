"""A B of Berre's plain method in every command that takes a B."""

from itertools import islice

import numpy as np
import pandas as pd
import pytest

import bstats
import var
from bstats.compute.parallel import SERIAL
from bstats.diagnostics import spectral
from tests.helpers import load
from var.covariance.settings import StaticSettings
from var.ensemble.draws import draws


@pytest.fixture(scope="module")
def plain(small_files, tmp_path_factory):
    path = tmp_path_factory.mktemp("plain") / "B.nc"
    bstats.estimate(small_files, path, plain=True)
    return path


def test_report_says_which_estimator_made_it(cli, plain, small_b_file, tmp_path, quick_figures):
    cli(
        "report",
        plain,
        small_b_file,
        "-o",
        tmp_path,
        "--only",
        "explained_variance",
    )
    assert "plain method" in (tmp_path / "index.html").read_text()
    assert "plain method" not in repr(bstats.open_b(small_b_file))


@pytest.mark.parametrize(("to", "name"), [("stabal", "B"), ("saber", "saber"), ("wrfda", "be.dat")])
def test_exports_keep_its_sigma_b(cli, plain, small_files, tmp_path, to, name):
    cli("convert", plain, tmp_path / name, "--to", to)
    cli("convert", tmp_path / name, tmp_path / "back.nc", "--like", small_files[0])
    before, after = (spectral.sigma_b(bstats.open_b(path)) for path in (plain, tmp_path / "back.nc"))
    np.testing.assert_allclose(after["t"], before["t"], rtol=0.02)


def test_its_unbalanced_maps_have_its_unbalanced_variances(small_dataset):
    """Without an extension zone the maps cover all that B averages over, but for the truncated corners."""
    b = bstats.estimate(small_dataset, plain=True, extension=0)
    maps, sigma = bstats.sigmab(small_dataset, b=b, plain=True, length_scales=False), spectral.sigma_b(b)
    for name in ("t_u", "q_u"):
        found, total = (np.square(maps[x]).mean(["time", "y", "x"]).values for x in (name, name[0]))
        explained = sigma[name[0]].values ** 2 - sigma[name].values ** 2
        np.testing.assert_allclose(total - found, explained, rtol=1e-3)
        assert (explained > 0.1 * total).all()


def test_a_cycle_of_commands(cli, plain, small_files, tmp_path):
    members, obs, feedback = small_files[:5], tmp_path / "obs.csv", tmp_path / "feedback.csv"
    cli("simulate-obs", members[1], "--stations", "30", "-o", obs)
    analysis = tmp_path / "analysis.nc"
    cli(
        "analyse",
        "--b",
        plain,
        "--background",
        members[0],
        "--obs",
        obs,
        "-o",
        analysis,
        "--feedback",
        feedback,
    )
    table = pd.read_csv(feedback).dropna(subset="o_minus_a")
    assert (table["o_minus_a"] / table["error"]).std() < 0.9 * (table["o_minus_b"] / table["error"]).std()
    assert 1 < var.tune(feedback).rednmc < 1.8  # two members differ by √2 times one's error
    assert len(var.etkf(members, analysis, feedback, tmp_path / "etkf", b=plain, additive=0.2).paths) == 5
    scores = var.evaluate(members, {"plain": plain}, cases=2)
    assert (scores["analysis_rmse"] < scores["background_rmse"]).all()
    assert np.isfinite(scores["log_likelihood"]).all()


def test_draws_have_its_sigma_b(plain, small_files):
    b = bstats.open_b(plain)
    drawn = np.array(list(islice(draws(b, load(b, small_files[0]), StaticSettings(), 0, SERIAL), 80)))
    for name in ("u", "t"):
        sigma = np.sqrt(np.square(drawn[:, b.layout.physical[name]]).mean(axis=(0, 2, 3)))
        np.testing.assert_allclose(sigma, spectral.sigma_b(b)[name], rtol=0.05)


def test_a_v_that_cannot_be_inverted_constrains_only_what_it_knows(small_b, small_files, warnings):
    v = bstats.estimate(small_files[:2], plain=True, truncation=2)
    result = var.analyse(small_b, small_files[2], large_scale=small_files[3], v=v)
    assert any("cannot be inverted" in line for line in warnings)
    assert result.history["Jk"].iloc[-1] < 0.5 * result.history["Jk"].iloc[0]
    assert 0 < abs(result.increment["t"]).max() < 10


def test_its_other_options(small_dataset):
    dataset = small_dataset.assign(wz=small_dataset["t"] - small_dataset["t"].mean("member"))
    dataset["wz"].attrs = {"units": "m s-1"}
    options = {"variables": "wind,t,q,wz", "plain": True, "balance": "regressed"}
    tied, free = (bstats.estimate(dataset, predictors=x, **options) for x in ({}, {"wz": "none"}))
    explained = [spectral.explained_variance(b)[0]["wz"].sum("predictor").values for b in (tied, free)]
    in_waves = 1 - tied.spectrum("wz")[0] / tied.spectrum("wz").sum(axis=0)
    np.testing.assert_allclose(explained, [in_waves, 0 * in_waves], atol=1e-5)
