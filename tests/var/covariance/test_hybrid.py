"""The hybrid ensemble-variational analysis."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bstats
import var
from bstats.compute.parallel import SERIAL
from bstats.leave_out.network import Network
from tests import helpers
from tests.helpers import load, observations, plane
from var.covariance.bands import split_scales
from var.covariance.hybrid_twins import HybridTwins


@pytest.fixture
def one_observation(small_b, small_files):
    """Analyse one observation on a grid point, and give the increment over the innovation."""
    pressure = small_b.levels.pressure(load(small_b, small_files[0]).surface_pressure[16, 20])[2] / 100

    def run(name="t", **options):
        table = observations(small_b.grid, (name, 20, 16, pressure, 1.0, 0.7))
        return var.analyse(
            small_b, small_files[0], table, **{"ensemble": small_files, "localisation": 100} | options
        )

    return run


@pytest.mark.parametrize("beta", [1.25, 2, 11, np.inf])
@pytest.mark.parametrize(("name", "length"), [("t", 60), ("u", 2000)])
def test_one_observation_matches_the_closed_form(one_observation, small_b, small_dataset, beta, name, length):
    static, ensemble = (
        small_b.spectrum(name).sum(axis=0)[2],
        small_dataset[name][0, :, 2, 16, 20].values.var(ddof=1),
    )
    variance = static / beta + ensemble * (1 - 1 / beta)
    result = one_observation(name, beta_static=beta, localisation=length)
    assert float(result.increment[name][2, 16, 20]) == pytest.approx(variance / (variance + 0.49), rel=0.02)
    assert result.feedback["sigma_b"][0] ** 2 == pytest.approx(variance, rel=0.02)


def test_beta_static_one_is_plain_3dvar(one_observation):
    plain = one_observation(ensemble=None, localisation=None).increment
    assert one_observation(beta_static=1).increment.equals(plain)


@pytest.mark.parametrize("depth", [None, 0.8])
def test_dense_solution_with_the_schur_product(tiny_b, tiny_dataset, depth):
    b, background = tiny_b.restricted(("u", "v", "t", "q")), tiny_dataset.isel(member=0)
    table = helpers.mixed_observations(b.grid)
    options = {"beta_static": 3, "localisation": 25, "vertical_localisation": depth, "tolerance": 1e-12}
    result = var.analyse(b, background, table, ensemble=tiny_dataset, **options)
    members = np.concatenate([tiny_dataset[name].values[0].reshape(12, -1) for name in "uvtq"], axis=1)
    log_p, y, x = (
        np.tile(a.ravel(), 4)
        for a in np.meshgrid(np.log(b.levels.pressure()), range(7), range(9), indexing="ij")
    )
    square = (np.subtract.outer(x, x) ** 2 + np.subtract.outer(y, y) ** 2) * (b.grid.spacing[0] / 25e3) ** 2
    square += (np.subtract.outer(log_p, log_p) / (depth or np.inf)) ** 2
    covariance = (
        helpers.dense_b(helpers.on_analysis_torus(b)) / 3 + np.cov(members.T) * np.exp(-square / 2) * 2 / 3
    )
    expected = helpers.kalman(covariance, helpers.dense_h(b, background, table), table)
    helpers.assert_same_increment(helpers.stacked(result.increment, b), expected, b, 2e-5)


@pytest.mark.parametrize("localisation", ["25", "200,60,15", "auto"])
def test_localisation_keeps_the_variances(small_b, small_files, small_dataset, localisation):
    """Both as the feedback states them and as the analysis applies them."""
    pressure = small_b.levels.pressure(load(small_b, small_files[0]).surface_pressure[16, 20])[2] / 100
    options = {"ensemble": small_files, "beta_static": np.inf, "localisation": localisation}
    for names in (["t"], ["u", "v"]):  # the sum of the wind's variances does not depend on its axes
        spread = sum(small_dataset[name][0, :, 2, 16, 20].values.var(ddof=1) for name in names)
        tables = [observations(small_b.grid, (name, 20, 16, pressure, 1.0, 1.0)) for name in names]
        feedback = pd.concat(var.analyse(small_b, small_files[0], t, **options).feedback for t in tables)
        assert (feedback["sigma_b"] ** 2).sum() == pytest.approx(spread, rel=2e-3)
        assert (1 / feedback["o_minus_a"] - 1).sum() == pytest.approx(spread, rel=2e-3)


def test_shifted_copies_equal_the_dense_solution(tiny_b, tiny_dataset):
    """A shift of 20 km to 30°, 150° and 270° is one of (1, 2), (1, -2) and (-2, 0) points."""
    b, background = tiny_b.restricted(("t",)), tiny_dataset.isel(member=0)
    table = helpers.mixed_observations(b.grid).query("variable == 't'")
    options = {"beta_static": np.inf, "localisation": 25, "shift": 0.8, "tolerance": 1e-12}
    result = var.analyse(b, background, table, ensemble=tiny_dataset, **options)
    padded = np.pad(tiny_dataset["t"].values[0], [(0, 0), (0, 0), (2, 2), (2, 2)], "edge")
    shares = {(0, 0): 0.4, (1, 2): 0.2, (1, -2): 0.2, (-2, 0): 0.2}
    sample = sum(
        share * np.cov(padded[..., 2 + j :, 2 + i :][..., :7, :9].reshape(12, -1).T)
        for (j, i), share in shares.items()
    )
    y, x = (np.tile(index.ravel(), 2) for index in np.indices((7, 9)))
    square = (np.subtract.outer(x, x) ** 2 + np.subtract.outer(y, y) ** 2) * (b.grid.spacing[0] / 25e3) ** 2
    expected = helpers.kalman(sample * np.exp(-square / 2), helpers.dense_h(b, background, table), table)
    helpers.assert_same_increment(helpers.stacked(result.increment, b), expected, b, 5e-5)


def test_the_printed_options_give_the_same_analysis(one_observation, caplog):
    with caplog.at_level("INFO", "bstats"):
        chosen = one_observation(localisation="auto", beta_static=2, shift=0.5)
    flags = dict(re.findall(r"--([a-z-]+) ([\d,]+(?:\.\d+)?)", caplog.text))
    options = {key.replace("-", "_"): value if "," in value else float(value) for key, value in flags.items()}
    assert {"localisation", "shift", "beta_static"} <= options.keys()
    np.testing.assert_allclose(one_observation(**options).increment["t"], chosen.increment["t"], atol=1e-10)


def test_the_trial_has_the_covariance_of_the_analysis(small_b, small_dataset):
    """Of the members but the first, which its first case leaves out."""
    b, members = small_b.restricted(("t",)), small_dataset.isel(time=0)
    state, network = load(b, members.isel(member=0)), Network.of(b.layout, b.grid.shape, 0)
    deviations = (members["t"] - members["t"].mean("member")).values
    bands = split_scales(deviations, [160e3], b.grid.spacing)[..., network.j, network.i]
    trial = HybridTwins(b, state, network, bands.sum(axis=0), SERIAL)
    unit = np.zeros((5, 4, network.soundings), np.float32)
    unit[:, 2, 0] = 1
    tried = trial.localised(bands, [110e3, 40e3], 0.5)(unit, network.j.size)[0] / trial.twins.scale
    j, i = network.j[0], network.i[0]
    table = observations(b.grid, ("t", i, j, state.pressure[2, j, i] / 100, 1.0, 1.0))
    options = {"beta_static": np.inf, "localisation": "110,40", "vertical_localisation": 0.5}
    found = var.analyse(
        b, members.isel(member=0), table, ensemble=members.isel(member=slice(1, None)), **options
    )
    found = found.increment["t"].values[:, network.j, network.i]
    np.testing.assert_allclose(tried / tried[2, 0], found / found[2, 0], atol=0.01)


def test_wind_does_not_reach_the_opposite_edge(small_b, small_files):
    table = observations(small_b.grid, ("u", 0, 16, 600, 1.0, 0.5))
    options = {"ensemble": small_files, "beta_static": np.inf, "localisation": 60}
    increment = var.analyse(small_b, small_files[0], table, **options).increment
    for name in "uv":
        assert np.abs(increment[name][:, :, -8:]).max() < 1e-3 * np.abs(increment["u"]).max()


def test_equal_lengths_for_all_bands_are_plain_localisation(one_observation):
    plain, banded = one_observation().increment, one_observation(localisation="100,100", bands=150).increment
    for name in ("t", "u"):
        np.testing.assert_allclose(banded[name], plain[name], atol=1e-10)
    assert np.abs(one_observation(localisation="100,25", bands=300).increment["t"] - plain["t"]).max() > 0.01


def test_bands_separate_scales():
    x = np.pi * (np.arange(64) + 0.5) / 64
    long, short = np.cos(2 * x) * np.ones((8, 1)), np.cos(32 * x) * np.ones((8, 1))
    np.testing.assert_allclose(split_scales(long + short, [16], (1, 1)), [long, short], atol=0.01)


def test_one_member_can_be_preferred(one_observation, small_dataset):
    deviations = (small_dataset["t"][0] - small_dataset["t"][0].mean("member")).values[:, 2, 16, 20]
    result = one_observation(beta_static=np.inf, alpha_variance={"3": plane(np.full((32, 40), 9))})
    assert result.feedback["sigma_b"][0] ** 2 == pytest.approx(
        (deviations @ deviations + 8 * deviations[3] ** 2) / 4, rel=1e-3
    )


def test_ensemble_on_a_coarser_grid(one_observation, small):
    wide = replace(small, nx=60, ny=48, dates=1).to_dataset()
    coarse = wide.isel(x=slice(None, None, 2), y=slice(None, None, 2))
    fine, regridded = (one_observation(ensemble=x, beta_static=np.inf).increment["t"] for x in (wide, coarse))
    assert np.abs(regridded - fine).max() < 0.06 * np.abs(fine).max()


@pytest.mark.parametrize(
    ("case", "words"), [("one", "only member"), ("identical", "identical"), ("late", "valid at 2024-06-02")]
)
def test_unusable_ensembles(one_observation, small_files, small_dataset, case, words):
    identical = small_dataset.isel(time=0, member=[0, 0, 0]).assign_coords(member=[0, 1, 2])
    with pytest.raises(bstats.InputError, match=words):
        one_observation(
            ensemble={"one": small_files[1], "identical": identical, "late": small_files[5:]}[case]
        )


def test_diagnosed_localisation_is_near_the_best_of_a_scan(small):
    statistics = bstats.ErrorStatistics(0.6, sigma_t=0.32, sigma_q=2.4e-4, sigma_lnsp=2e-4)
    ensemble = replace(small, nx=80, ny=64, levels=3, members=12, dates=2, front=True, statistics=statistics)
    b = bstats.estimate(replace(ensemble, seed=1, members=6, dates=4).to_dataset())
    scan = {
        str(km): {"ensemble": "others", "beta_static": 2, "localisation": km}
        for km in (40, 80, 160, 320, "auto")
    }
    scores = var.evaluate(ensemble.to_dataset(), {"B": b}, experiments=scan, cases=4).query(
        "variable != 'lnsp'"
    )
    error = (scores["analysis_rmse"] / scores["background_rmse"]).groupby(scores["b"]).mean()
    assert error["B with auto"] < 1.05 * error.min() and error["B with auto"] < error["B"]


def test_an_ensemble_too_large_to_hold_gives_the_same_analysis(one_observation, monkeypatch):
    """It is read again when it is needed, and all is done in float32."""
    options = {"localisation": "150,50", "vertical_localisation": 0.5, "shift": 0.5, "ensemble_maps": 0.5}
    usual = one_observation(**options).increment
    monkeypatch.setattr("var.covariance.members.WORTH_KEEPING", 0)
    monkeypatch.setattr("bstats.forecasts.state.fields.LARGEST_DOUBLE", 0)
    large = one_observation(**options).increment
    for name in "uvtq":
        assert 0 < np.abs(large[name] - usual[name]).max() < 1e-5 * np.abs(usual[name]).max()
