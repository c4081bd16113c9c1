"""The balance against truths that are hard on it: strong, long, in small cells, and from few members."""

from dataclasses import replace

import numpy as np
import pytest

import bstats
from bstats.diagnostics import spectral
from tests.helpers import smallest_eigenvalue

STRONG = bstats.GeostrophicErrors(
    sigma_t_u=0.03, divergent_wind=0.12, ekman=0.3, lengths=(4, 4, 4, 4), q_shares=(-0.4, 0)
)
ENSEMBLE = bstats.SyntheticEnsemble(nx=96, ny=80, levels=3, members=10, dates=3, statistics=STRONG)


def explained(b, name):
    return spectral.explained_variance(b)[0][name].values


@pytest.fixture(scope="module")
def dataset():
    return ENSEMBLE.to_dataset()


def test_small_cells_keep_the_balance_of_t_and_of_divergence(dataset):
    """The cells only mark columns. t follows psi, and Ekman divergence follows vorticity."""
    cells = replace(
        ENSEMBLE, rain_fraction=0.15, cell_scale=1.5, statistics=bstats.ErrorStatistics()
    ).to_dataset()
    b, truth = bstats.estimate(dataset.assign(rwmr=cells["rwmr"]), classes="rain"), ENSEMBLE.truth()
    assert truth["explained_variance"]["t"][0].mean() > 0.7 and truth["explained_variance"]["d"][0, -1] > 0.6
    for own in (b, b.classes["rain"], b.classes["clear"]):
        for name in ("d", "t", "q"):
            error = explained(own, name) - truth["explained_variance"][name].values
            assert (
                np.abs(error.mean(axis=1)).max() < 0.05 and np.abs(error).max() < 0.1
            )  # one level is noisier
        assert smallest_eigenvalue(own) > 0


@pytest.mark.parametrize(("slope", "length", "lat"), [(None, 7, -40.0), (3.0, 14, 46.5)])
def test_long_waves_keep_all_the_balance_that_the_domain_shows(slope, length, lat):
    errors = replace(STRONG, slope=slope, lengths=(length, length, 4, 4))
    ensemble = replace(ENSEMBLE, statistics=errors, lat=lat)
    dataset = ensemble.to_dataset()
    b, t = bstats.estimate(dataset), dataset["t"]
    in_mean = t.mean(["y", "x"]).var("member").mean("time") / t.var("member").mean(["time", "y", "x"])
    shown = ensemble.truth()["explained_variance"]["t"][0] - in_mean
    np.testing.assert_allclose(explained(b, "t")[0], shown, atol=0.05)
    if slope:
        assert any(f"{float(in_mean.mean()):.0%} of t" in warning for warning in b.provenance.warnings)


def test_strong_balance_on_close_levels_is_not_passed_down_the_chain():
    """Errors are smooth in the vertical, so t is a small difference of psi; and d is mostly balanced too."""
    errors = replace(STRONG, sigma_t_u=0.06, q_shares=(0, -0.35))
    ensemble = replace(ENSEMBLE, nx=72, ny=64, levels=8, statistics=errors)
    b, truth = bstats.estimate(ensemble.to_dataset()), ensemble.truth()["explained_variance"]
    np.testing.assert_allclose(explained(b, "t")[0], truth["t"][0], atol=0.07)
    np.testing.assert_allclose(explained(b, "q"), truth["q"], atol=0.07)
    assert explained(b, "t")[1].max() < 0.01


@pytest.mark.parametrize("slope", [5 / 3, 3.0])
def test_power_laws(slope):
    ensemble = replace(ENSEMBLE, statistics=bstats.GeostrophicErrors(slope=slope, lengths=(2, 2, 2, 2)))
    b, truth = bstats.estimate(ensemble.to_dataset()), ensemble.truth()
    for diagnostic in (spectral.sigma_b, spectral.length_scale):
        for name in ("u", "vo", "d", "t", "q"):
            np.testing.assert_allclose(
                diagnostic(b)[name], truth[diagnostic.__name__][name], rtol=0.02, err_msg=name
            )


def test_few_members_and_many_levels_invent_nothing():
    errors = bstats.ErrorStatistics(
        ekman=0, t_shares=(0, 0), q_shares=(0, 0, 0), lengths=(4, 4, 4, 4), depth=0.1
    )
    dataset = bstats.SyntheticEnsemble(
        nx=48, ny=40, levels=20, members=8, dates=1, statistics=errors
    ).to_dataset()
    b = bstats.estimate(dataset, variables="wind,t,q")
    for name in ("d", "t", "q"):
        assert explained(b, name).sum(axis=0).mean() < 0.02
    log_p, t = np.log(b.levels.pressure()), dataset["t"][0]
    truth = np.exp(-np.abs(log_p[:, None] - log_p) / 0.1)
    counted = np.corrcoef((t - t.mean("member")).stack(point=["member", "y", "x"]))
    found = spectral.vertical_correlation(b)[0]["t"].values
    assert np.linalg.norm(found - truth) < 0.85 * np.linalg.norm(counted - truth)


def test_map_of_unbalanced_t_is_flat_up_to_the_edge(dataset):
    maps = bstats.sigmab(dataset, b=bstats.estimate(dataset), filter="none", length_scales=False)
    edge = np.pad(np.zeros((70, 86), bool), 5, constant_values=True)
    for name in ("t_u", "d_u"):
        variance = ((maps[name] / ENSEMBLE.truth()["sigma_b"][name]) ** 2).mean(["time", "level"]).values
        np.testing.assert_allclose(np.sqrt([variance[edge].mean(), variance[~edge].mean()]), 1, atol=0.15)


def test_the_papers_mask_comes_with_a_warning(small):
    b = bstats.estimate(replace(small, rain_fraction=0.4).to_dataset(), classes="rain", mask_correction=False)
    assert any("the mask itself hides" in warning for warning in b.classes["rain"].provenance.warnings)


def test_one_large_rain_area_keeps_the_balance_of_waves_longer_than_itself():
    ensemble = replace(ENSEMBLE, levels=2, statistics=replace(STRONG, lengths=(7, 7, 4, 4)))
    dataset, (y, x) = ensemble.to_dataset(), np.mgrid[:80, :96]
    disc = dataset["t"][0, 0, 0].copy(data=(np.hypot(y - 40, x - 48) < 13).astype(float))
    b = bstats.estimate(dataset, classes={"disc": disc}, leave_out=False)
    np.testing.assert_allclose(explained(b.classes["disc"], "t")[0], explained(b, "t")[0], atol=0.08)


def test_a_multiple_of_t_is_explained_in_full_however_few_the_members():
    """As saturated humidity nearly is. t itself is partly balanced, and its own regressions are damped."""
    dataset = bstats.SyntheticEnsemble(nx=48, ny=40, levels=10, members=6, dates=1).to_dataset()
    noise = np.random.default_rng(0).standard_normal(dataset["t"].shape)
    q = 5e-3 + 5e-4 * (dataset["t"] - dataset["t"].mean("member") + 0.01 * noise)
    b = bstats.estimate(dataset.assign(q=dataset["q"].copy(data=q.values)))
    assert explained(b, "q").sum(axis=0).min() > 0.95
