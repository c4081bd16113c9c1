"""The ETKF, and draws from B."""

import json

import numpy as np
import pytest
import xarray as xr

import bstats
import var
from bstats.forecasts.catalogue import scan
from tests import helpers
from tests.helpers import load, observations
from var.ensemble.inflation import Inflation
from var.ensemble.transform import symmetric_transform


def states(b, paths):
    return np.array([load(b, path).values for path in paths])


def test_kalman_covariance_in_the_ensembles_space(tiny_b, tiny_dataset, tmp_path):
    dataset = tiny_dataset.assign(q=tiny_dataset["q"] + 0.01, lnsp=0 * tiny_dataset["lnsp"] + 11.52)
    centre, table = dataset.isel(member=0), helpers.mixed_observations(tiny_b.grid)
    before = states(tiny_b, [dataset.isel(member=n) for n in range(12)]).reshape(12, -1)
    after = states(tiny_b, var.etkf(dataset, centre, table, tmp_path).paths).reshape(12, -1)
    forecast, h = np.cov(before.T), helpers.dense_h(tiny_b, centre, table)
    expected = forecast - forecast @ h.T @ np.linalg.solve(
        h @ forecast @ h.T + np.diag(table["error"] ** 2), h @ forecast
    )
    sigma = np.sqrt(np.diag(forecast)) + 1e-9
    assert np.abs((np.cov(after.T) - expected) / np.outer(sigma, sigma)).max() < 1e-10
    np.testing.assert_allclose(after.mean(axis=0), before[0], rtol=1e-13, atol=1e-13)


@pytest.mark.parametrize("growth", [0.9, 1.1])
def test_inflation_brings_spread_to_the_error(growth):
    """A linear system with a model error that the members know nothing of."""
    rng, size, count, sigma = np.random.default_rng(0), 200, 20, 1.0
    model = growth * np.linalg.qr(rng.standard_normal((size, size)))[0]
    ratios = {}
    for inflate in (False, True):
        error, members, inflation, history = (
            rng.standard_normal(size),
            rng.standard_normal((size, count)),
            Inflation(),
            [],
        )
        for _ in range(150):
            error, members = (
                model @ error + 0.7 * rng.standard_normal(size),
                model @ (members - members.mean(axis=1, keepdims=True)),
            )
            history.append([np.mean(error**2), members.var(axis=1, ddof=1).mean()])
            innovations, observed = (
                (sigma * rng.standard_normal(size) - error) / sigma,
                members / sigma / (count - 1) ** 0.5,
            )
            inflation = inflation.updated(innovations, observed) if inflate else inflation
            error, members = (
                error + 0.45 * sigma * innovations,
                members @ symmetric_transform(observed) * inflation.factor**0.5,
            )
        squares = np.mean(history[50:], axis=0)
        ratios[inflate] = (squares[1] / squares[0]) ** 0.5
    assert ratios[False] < 0.3 and ratios[True] == pytest.approx(1, abs=0.15)


def test_command_writes_grib_members_and_carries_inflation(cli, small_b, small_files, tmp_path):
    var.simulate_obs(small_files[1], tmp_path / "obs.csv")
    command = [
        "etkf",
        *small_files,
        "--analysis",
        small_files[0],
        "--obs",
        tmp_path / "obs.csv",
        "--inflation",
        tmp_path / "pi.json",
    ]
    cli(*command, "-o", tmp_path / "a")
    first = json.loads((tmp_path / "pi.json").read_text())
    cli(*command, "-o", tmp_path / "b")
    assert json.loads((tmp_path / "pi.json").read_text()) == first and first["after"]["factor"] != 1
    paths = sorted((tmp_path / "a").iterdir())
    assert [f.member for f in scan(paths).forecasts] == [0, 1, 2, 3, 4] and paths[0].read_bytes()[
        :4
    ] == b"GRIB"
    rows = small_b.layout.physical["t"]
    np.testing.assert_allclose(
        states(small_b, paths).mean(axis=0)[rows], load(small_b, small_files[0])["t"], atol=1e-3
    )

    var.simulate_obs(small_files[6], tmp_path / "obs.csv")
    cli(*command[:-5], small_files[5], *command[-4:], "-o", tmp_path / "c")
    assert json.loads((tmp_path / "pi.json").read_text())["before"] == first["after"]


def test_additive_inflation_and_relaxation_to_a_host(small, small_b, small_dataset, tmp_path):
    members, table = small_dataset.isel(time=0), observations(small_b.grid, ("t", 20, 16, 600, 0.1, 50))
    host = bstats.SyntheticEnsemble(nx=40, ny=32, levels=4, members=5, dates=1, seed=7).to_dataset()

    def deviations(name, **options):
        t = xr.concat(
            map(
                xr.load_dataset,
                var.etkf(members, members.isel(member=0), table, tmp_path / name, **options).paths,
            ),
            "member",
        )["t"].values
        np.testing.assert_allclose(t.mean(axis=0), members["t"][0], atol=1e-10)
        return t - t.mean(axis=0)

    plain, added = deviations("plain"), deviations("added", b=small_b, additive=0.5)
    assert (added - plain).var(axis=0, ddof=1).mean() == pytest.approx(
        0.25 * small_b.spectrum("t").sum(axis=0).mean(), rel=0.25
    )
    relaxed, theirs = (
        deviations("relaxed", host=host, stratosphere="400,300"),
        (host["t"] - host["t"].mean("member")).values[0],
    )
    for part, expected in (
        (np.s_[:, 0], theirs),
        (np.s_[:, :, 0], theirs),
        (np.s_[:, 1:, 8:-8, 8:-8], plain),
    ):
        np.testing.assert_allclose(relaxed[part], expected[part], atol=1e-10)


def test_perturb_is_seeded_and_has_the_variance_of_b(cli, small_b, small_b_file, small_files, tmp_path):
    for name, seed, count in (("a", 1, 30), ("b", 1, 2), ("c", 2, 2)):
        cli(
            "perturb",
            "--b",
            small_b_file,
            "--background",
            small_files[0],
            "--members",
            count,
            "--seed",
            seed,
            "-o",
            tmp_path / name,
        )
    a, b, c = ((tmp_path / name / "member_002.grib").read_bytes() for name in "abc")
    assert a == b != c
    again = bstats.estimate(tmp_path / "a")
    for name in ("t", "vo"):
        np.testing.assert_allclose(
            again.spectrum(name).sum(axis=0) ** 0.5, small_b.spectrum(name).sum(axis=0) ** 0.5, rtol=0.1
        )
