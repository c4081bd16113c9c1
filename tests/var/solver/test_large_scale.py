"""The Jk term, its statistics, and blending."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import bstats
import var
from bstats.compute.parallel import SERIAL
from bstats.covariance.resample import extended_torus, resampled
from bstats.forecasts.catalogue import scan
from bstats.geometry.wind import rotate
from tests import helpers
from tests.helpers import latlon, load, observations, plane
from var.covariance.static import square_root
from var.solver.continuation import continued_waves


@pytest.fixture(scope="module")
def full_v(full_files):
    return bstats.estimate(full_files, truncation=12)


@pytest.fixture(scope="module")
def full_background(full):
    return replace(full, members=1, dates=1).to_dataset()


def wave(number):
    return np.cos(2 * np.pi * number * np.arange(144) / 144 + 0.3) * np.ones((120, 1))


def share(result, name, number):
    return float((result.increment[name] * wave(number)).mean() / np.mean(wave(number) ** 2))


@pytest.fixture(scope="module")
def large_wind():
    """A B of wind on a large torus, its long waves, a periodic draw in the domain, and its waves."""
    data = bstats.SyntheticEnsemble(nx=539, ny=432, levels=1, members=4, dates=1, spacing_km=4.7).to_dataset()
    b = bstats.estimate(data, variables="wind")
    b = resampled(b, extended_torus([b]))
    waves, root = b.torus.first(int((b.torus.modes.numbers <= 12).sum())), square_root(b, 1.0, SERIAL)
    noise = np.random.default_rng(0).standard_normal(root.domain)
    return b, waves, root.forward(noise), root.parts[0].forward(noise).view(complex)[:, : waves.size]


def speed(coefficients, waves):
    """The root mean square of the rotational and of the divergent wind that some coefficients stand for."""
    k = np.sqrt(waves.k2[1:])
    return np.linalg.norm(coefficients[:, 1:] * [k, 1 / k], axis=1)


def test_cells_continue_the_wind_nearly_as_well_as_all_points(large_wind, monkeypatch):
    b, waves, wind, truth = large_wind
    by_cells = continued_waves(wind.astype("f"), b, waves, SERIAL)
    monkeypatch.setattr("var.solver.continuation.CELLS_PER_WAVE", 1e9)
    by_points = continued_waves(wind.astype("f"), b, waves, SERIAL)
    error = speed(by_points - truth, waves)
    assert (error < 0.5 * speed(truth, waves)).all()
    assert (speed(by_cells - truth, waves) < 1.1 * error).all()
    assert 0 < (speed(by_cells - by_points, waves) / error).max() < 0.5


def test_wind_is_continued_alike_in_both_precisions_on_a_large_domain(large_wind, monkeypatch, caplog):
    """A fit that is cut short depends on rounding."""
    (b, waves, wind, _), (y, x) = large_wind, np.indices(large_wind[0].grid.shape)
    wind = wind + 3 + 5 * np.sin(x / 150) * np.cos(y / 200)
    double, single = (continued_waves(wind.astype(dtype), b, waves, SERIAL) for dtype in "df")
    assert (speed(single - double, waves) < 0.01 * speed(double, waves)).all()
    assert "could not be continued" not in caplog.text
    monkeypatch.setattr("var.solver.continuation.MOST_ITERATIONS", 10)
    short = continued_waves(wind.astype("f"), b, waves, SERIAL)
    assert (speed(short - double, waves) > 0.03 * speed(double, waves)).all()
    assert "On 1 levels the host's wind could not be continued" in caplog.text


def test_equals_plain_3dvar_from_the_combined_background(tiny_b, tiny_dataset):
    background, host = tiny_dataset.isel(member=0), tiny_dataset.isel(member=1)
    v, table = (
        bstats.estimate(tiny_dataset.isel(member=slice(4, None)), truncation=2),
        helpers.mixed_observations(tiny_b.grid),
    )
    result = var.analyse(
        tiny_b, background, table, large_scale=host, v=v, alpha_k=0.7, extension=2, tolerance=1e-13
    )

    b = helpers.on_analysis_torus(tiny_b, 2)
    torus, v = b.torus, resampled(v, b.torus, cut=False)
    v.matrices[torus.moment(1) > 2 * tiny_b.torus.fundamental] = 0
    d = helpers.continued(load(b, host).values - load(b, background).values, b).ravel()
    # In the space of the long waves; scaled, since units differ by many orders.
    dense_b, dense_v = helpers.dense_b(b, torus.shape), helpers.dense_b(v, torus.shape) / 0.7
    sigma = np.sqrt(np.diag(dense_b))
    values, vectors = np.linalg.eigh(dense_v / np.outer(sigma, sigma))
    h2 = vectors[:, values > 1e-11].T / sigma
    gain = dense_b @ h2.T @ np.linalg.inv(h2 @ (dense_b + dense_v) @ h2.T)
    moved, narrowed = gain @ h2 @ d, dense_b - gain @ h2 @ dense_b
    h = helpers.dense_h(b, background, table, torus.shape)
    expected = moved + helpers.kalman(narrowed, h, table.assign(innovation=table["innovation"] - h @ moved))
    helpers.assert_same_increment(
        helpers.stacked(result.increment, b), expected.reshape(-1, *torus.shape)[:, :7, :9], b, 1e-8
    )


@pytest.mark.parametrize("name", ["t", "u", "v"])
def test_half_of_large_scales_and_none_of_small_ones(full_b, full_v, full_background, name):
    host = full_background.assign({name: full_background[name] + wave(2) + wave(30)})
    result = var.analyse(full_b, full_background, large_scale=host, v=full_v)
    assert 0.43 < share(result, name, 2) < 0.57 and abs(share(result, name, 30)) < 0.03
    assert result.history["Jk"].iloc[-1] < 0.3 * result.history["Jk"].iloc[0]


def test_blending_weights_and_ramp(full_b, full_v, full_background):
    host = full_background.assign(
        t=full_background["t"] + wave(2) + wave(30), q=full_background["q"] + 1e-4 * wave(2)
    )
    result = var.analyse(full_b, full_background, large_scale=host, blend=True, jk_weight={"q": 0})
    assert share(result, "t", 2) == pytest.approx(1, abs=0.02) and abs(share(result, "t", 30)) < 0.03
    assert not result.increment["q"].any()
    b = full_b.restricted(("t",))
    ramped = var.analyse(
        b, full_background, large_scale=host, v=full_v, jk_ramp="400,350", jk_weight={"t": 9}
    )
    by_level = (ramped.increment["t"] * wave(2)).mean(["y", "x"]).values * 2
    np.testing.assert_allclose(by_level[:2], 0.9, atol=0.03)
    assert abs(by_level[-1]) < 0.1


def test_small_v_does_not_multiply_the_iterations(small_b, small_files):
    v, table = bstats.estimate(small_files, truncation=3), var.simulate_obs(small_files[2])
    runs = [
        var.analyse(
            small_b, small_files[0], table, large_scale=small_files[1], v=v, alpha_k=x, first_guess_check=0
        )
        for x in (1, 100)
    ]
    assert all(run.converged for run in runs) and len(runs[1].history) <= 2 * len(runs[0].history)
    exact = var.analyse(
        small_b,
        small_files[0],
        table,
        large_scale=small_files[1],
        v=v,
        alpha_k=100,
        first_guess_check=0,
        tolerance=1e-10,
    )
    np.testing.assert_allclose(runs[1].increment["t"], exact.increment["t"], atol=2e-3)


@pytest.fixture(scope="module")
def features(tiny_b, tiny_dataset):
    return [
        {
            "b_class": {"west": replace(tiny_b, matrices=3 * tiny_b.matrices)},
            "mask": {"west": plane(np.tri(7, 9))},
        },
        {"sigma_b": bstats.sigmab(tiny_dataset, b=tiny_b, filter="none")},
        {"ensemble": tiny_dataset, "localisation": "40,20", "vertical_localisation": 1},
        {"large_scale": tiny_dataset.isel(member=1), "v": bstats.estimate(tiny_dataset, truncation=2)},
    ]


@pytest.mark.parametrize("mix", list(product([0, 1], repeat=4)), ids=str)
def test_every_mix_passes_the_tests_and_acts_in_every_loop(tiny_b, tiny_dataset, features, mix):
    options = {
        key: value
        for chosen, feature in zip(mix, features, strict=True)
        if chosen
        for key, value in feature.items()
    }
    background, linear = tiny_dataset.isel(member=0), helpers.mixed_observations(tiny_b.grid)
    table = observations(tiny_b.grid, ("rh", 3, 3, 700, 0.1, 0.05), ("sp", 2, 5, np.nan, 60, 30))
    result = var.analyse(
        tiny_b, background, [linear, table], outer_loops=2, adjoint_test=True, gradient_test=True, **options
    )
    assert (
        result.converged
        and result.checks[-1][0] == "gradient of J"
        and all(passed for *_, passed in result.checks)
    )
    one, two = (
        var.analyse(tiny_b, background, linear, outer_loops=n, tolerance=1e-10, **options).increment
        for n in (1, 2)
    )
    np.testing.assert_allclose(two["t"], one["t"], atol=1e-8)


def test_real_global_host_for_a_lambert_domain(cli, data, tmp_path):
    host = data("ensembles/era5-eda-global.grib")
    local = bstats.SyntheticEnsemble(nx=48, ny=40, levels=6, members=6, dates=1, spacing_km=60).to_dataset()
    local = local.assign_coords(time=[np.datetime64("2017-01-01T12:00")])
    b = bstats.estimate(local, tmp_path / "B.nc")
    local.isel(member=0).to_netcdf(tmp_path / "bg.nc")
    cli("estimate", host, "--onto", tmp_path / "bg.nc", "--truncation", 4, "-o", tmp_path / "V.nc")
    command = [
        "analyse",
        "--b",
        tmp_path / "B.nc",
        "--v",
        tmp_path / "V.nc",
        "-o",
        tmp_path / "an.nc",
        "--background",
        tmp_path / "bg.nc",
    ]
    assert "Jk" in cli(*command, "--large-scale", host)
    # Level 3 is near 565 hPa, between the host's two.
    fields = next(f for f in scan(host).forecasts if f.valid.hour == 12).fields
    i, j = np.rint(fields["t", "pressure", 5e4].kind.grid.locate(*b.grid.metric[:2])).astype(int)
    upper, lower = (fields["t", "pressure", p].source.read()[j, i] for p in (5e4, 8.5e4))
    theirs = upper + (lower - upper) * np.log(b.levels.pressure()[2] / 5e4) / np.log(1.7)
    before, after = (
        np.sqrt(np.mean((load(b, tmp_path / name)["t"][2] - theirs) ** 2)) for name in ("bg.nc", "an.nc")
    )
    assert after < 0.6 * before

    local.isel(member=1, x=slice(20)).to_netcdf(tmp_path / "part.nc")
    assert "part.nc: does not cover the domain" in cli(
        *command, "--large-scale", tmp_path / "part.nc", status=2
    )


def test_host_wind_is_turned_to_the_grid(small_b, small_files):
    host = (
        latlon((100, 1000), 42, 0, 0.5, u=np.full((1, 1, 2, 20, 20), 10.0), v=np.zeros((1, 1, 2, 20, 20)))
        .drop_vars("time")
        .squeeze()
    )
    state = var.analyse(small_b, small_files[0], large_scale=host, blend=True, jk_truncation=99).state
    expected = rotate(np.array(10.0), np.array(0.0), small_b.grid.metric.angle)
    np.testing.assert_allclose([state["u"][1], state["v"][1]], expected, atol=0.05)


@pytest.mark.parametrize("correlation", [0.0, 0.7])
def test_cross_covariance(full, tmp_path, correlation):
    local, other = (replace(full, levels=2, dates=1, seed=seed).to_dataset() for seed in (0, 1))
    host = local.assign(
        t=correlation * local["t"] + (1 - correlation**2) ** 0.5 * other["t"] - 100 * correlation
    )
    v = bstats.estimate(host, tmp_path / "V.nc", variables="t", truncation=12, paired=local)
    cross = bstats.diagnose(tmp_path / "V.nc")["cross_spectrum"]
    np.testing.assert_allclose(cross["t_correlation"], correlation, atol=0.08)
    np.testing.assert_allclose(
        cross["t"].sum("wavenumber") / v.spectrum("t").sum(axis=0), correlation, atol=0.1
    )
    assert any("E_kb is too large" in line for line in v.provenance.warnings) == bool(correlation)
