"""A moved B against analytic spectra, and against B that were made on the new grid and levels themselves."""

from dataclasses import replace

import numpy as np
import pytest

import bstats
from bstats.arrays import correlation, diagonal
from bstats.covariance.layout import Layout
from bstats.covariance.moving import moved
from bstats.diagnostics.spectral import length_scale, sigma_b, vertical_covariance
from bstats.geometry.grid import Grid
from bstats.geometry.levels import Levels
from bstats.geometry.spectral import torus_of
from bstats.physics import coriolis
from tests.helpers import smallest_eigenvalue

LEVELS = Levels.isobaric(np.linspace(2e4, 1e5, 9))


def of_density(density, grid, levels=LEVELS, depth=0.3):
    """A B of t whose spectral density is a function of k, summed mode by mode."""
    torus, log_p = torus_of(grid), np.log(levels.pressure())
    area = torus.nx * torus.dx * torus.ny * torus.dy
    spectrum = torus.counts * torus.ring_mean(density(np.sqrt(torus.k2))) / area
    vertical = np.exp(-(((log_p - log_p[:, None]) / depth) ** 2) / 2) + 1e-6 * np.eye(len(log_p))
    sigma = 1 + log_p - np.log(1e4)
    matrices = spectrum[:, None, None] * vertical * np.outer(sigma, sigma)
    return bstats.B(grid, levels, Layout(("t",), len(levels)), torus, matrices, np.full(len(spectrum), 1e-4))


def gaussian(k):
    return 2 * np.pi * 40e3**2 * np.exp(-((k * 40e3) ** 2) / 2)


def power_law(k):
    return 1e10 / (1 + (k * 100e3) ** 2) ** 2


def assert_alike(found, expected, tolerance, names=None):
    for measure in (sigma_b, length_scale):
        for name in names or expected.layout.measured.variables:
            np.testing.assert_allclose(
                measure(found)[name], measure(expected)[name], rtol=tolerance, err_msg=name
            )


@pytest.mark.parametrize("density", [gaussian, power_law])
@pytest.mark.parametrize("shape", [(160, 128, 7e3, 7e3), (72, 60, 25e3, 25e3), (128, 40, 14e3, 22e3)])
def test_the_density_is_kept_and_continued(density, shape):
    source = of_density(density, Grid.lambert(80, 64, 15e3, 50, 10))
    grid = replace(Grid.lambert(*shape[:3], 50, 10), dy=shape[3])
    assert_alike(there := moved(source, grid, LEVELS), of_density(density, grid), 0.03)
    assert_alike(moved(there, source.grid, LEVELS), source, 0.03)


def test_a_smaller_domain_keeps_long_waves_in_its_mean():
    source = of_density(power_law, Grid.lambert(80, 64, 15e3, 50, 10))
    small = moved(source, Grid.lambert(20, 16, 15e3, 50, 10), LEVELS)
    np.testing.assert_allclose(sigma_b(small)["t"], sigma_b(source)["t"], rtol=0.01)
    assert small.spectrum("t")[0, 0] > 5 * source.spectrum("t")[0, 0]


def test_other_levels_have_the_true_correlations_and_stay_positive_definite():
    grid, levels = Grid.lambert(16, 12, 30e3, 50, 10), Levels.isobaric(np.linspace(2.2e4, 9.9e4, 23))
    found, truth = moved(of_density(power_law, grid), grid, levels), of_density(power_law, grid, levels)
    assert_alike(found, truth, 0.01)
    first, second = (correlation(vertical_covariance(b, "t").sum(axis=0)) for b in (found, truth))
    resolved = levels.pressure() > 5e4  # where the old levels are closer than the correlations are deep
    assert np.abs(first - second)[resolved][:, resolved].max() < 0.05 and smallest_eigenvalue(found) > 1e-8


def test_levels_beyond_are_extrapolated_and_named(small_b, warnings):
    like = bstats.prescribe(replace(small_b, levels=Levels.isobaric([2e3, 4e3, 5e4, 8e4])))
    found = bstats.convert(small_b, onto=like)
    assert any("2 of 4 levels lie beyond" in line for line in warnings) and smallest_eigenvalue(found) > 0
    t, q = (sigma_b(found)[name].values / sigma_b(small_b)[name].values[0] for name in "tq")
    assert t[0] == pytest.approx(1) and q[0] < 0.01


@pytest.mark.parametrize(("start", "end"), [(50, -50), (50, 20), (20, 35)])
def test_the_balance_follows_f(small_b, start, end):
    def at(latitude):
        grid = Grid.lambert(40, 32, 10e3, latitude, 0)
        return bstats.prescribe(replace(small_b, grid=grid), sigma="t=3,sp=900")

    source, truth = at(start), at(end)
    found, (t, psi) = moved(source, truth.grid, truth.levels), map(source.rows, ("t", "vo"))
    assert_alike(found, source, 0.01)
    np.testing.assert_allclose(found.coriolis, coriolis(end), rtol=1e-3)
    expected = truth.matrices[1:, t, psi].sum(axis=0)
    np.testing.assert_allclose(
        found.matrices[1:, t, psi].sum(axis=0), expected, atol=0.01 * np.abs(expected).max()
    )


def test_a_balance_that_f_would_make_too_strong_stays_a_covariance(small_b):
    tropical = replace(small_b, grid=Grid.lambert(40, 32, small_b.grid.dx, 8, 0))
    found = moved(tropical, small_b.grid, small_b.levels)
    assert smallest_eigenvalue(found) > 0 and diagonal(found.matrices).min() >= 0
    assert_alike(found, small_b, 0.01)


def test_a_real_b_there_and_back(storm_b, storm, tmp_path, cli):
    storm_b.save(tmp_path / "B.nc")
    said = cli("convert", tmp_path / "B.nc", tmp_path / "fine.nc", "--onto", "37,-82,33,-77,3.5km")
    assert "extrapolated to waves shorter" in said
    cli("convert", tmp_path / "fine.nc", tmp_path / "back.nc", "--onto", storm / "background.grib2")
    back = bstats.open_b(tmp_path / "back.nc")
    assert_alike(back, storm_b, 0.05)
    assert_alike(back.classes["rain"], storm_b.classes["rain"], 0.05)
    assert "moved" in cli("diagnose", tmp_path / "back.nc")
    assert "also an input" in cli(
        "convert", tmp_path / "B.nc", tmp_path / "B.rain.nc", "--onto", tmp_path / "fine.nc", status=2
    )


@pytest.mark.parametrize(("to", "file"), [("stabal", "x.cv"), ("bifourier", "x.cov.nc"), ("wrfda", "x")])
def test_an_export_like_another_grid_is_on_it(small_b, tmp_path, to, file):
    like = bstats.SyntheticEnsemble(nx=60, ny=44, levels=6, members=1, dates=1).to_dataset()
    bstats.convert(small_b, tmp_path / "x", to=to, like=like)
    found, expected = bstats.convert(tmp_path / file, like=like), bstats.convert(small_b, onto=like)
    np.testing.assert_allclose(sigma_b(found)["t"], sigma_b(expected)["t"], rtol=0.02)


def test_estimate_onto_a_finer_grid_warns(small_dataset, small_b, warnings):
    def onto(share):
        grid = small_b.grid
        inner = replace(
            grid, nx=12, ny=10, x0=grid.x[3], y0=grid.y[3], dx=share * grid.dx, dy=share * grid.dy
        )
        bstats.inspect(small_dataset, onto=replace(small_b, grid=inner))
        return any("convert --onto" in line for line in warnings)

    assert not onto(1.5) and onto(0.3)
