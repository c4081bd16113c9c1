"""3D-Var with a homogeneous B."""

from dataclasses import replace

import eccodes
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bstats
import var
from bstats.compute.parallel import SERIAL
from bstats.covariance.resample import extended_torus, resampled
from tests import helpers
from tests.helpers import grib_fields, load, messages, observations
from var.covariance.static import square_root
from var.observations.formats.table import read_table
from var.observations.operator import ObservationOperator
from var.operators import buffers
from var.operators.base import Chain, Scale, SideBySide, adjoint_error, blocks
from var.operators.rings import Balance, VerticalCovariance
from var.operators.sparse import Sparse


@pytest.mark.parametrize("extension", [0, 5, None])
def test_every_operator_passes_the_adjoint_test(small_b, small_files, extension):
    b = resampled(small_b, extended_torus([small_b], extension))
    root = SideBySide([square_root(b, 0.7, SERIAL)])
    table = read_table(
        observations(b.grid, *[(v, 3.3, 7.6, 600, 0.01, 0.01) for v in ("t", "q", "u", "v", "rh", "sp")])
    )
    h = Sparse(ObservationOperator(table, load(b, small_files[0]), b.layout.physical).jacobian(), root.range)
    stepwise = Chain(VerticalCovariance(b, 0.7, SERIAL), Balance(b, SERIAL))
    assert len(blocks(root)) == 5
    for operator in [*blocks(root), *blocks(stepwise), h]:
        assert adjoint_error(operator) < 1e-12, operator
    x = np.random.default_rng(0).standard_normal(stepwise.domain)
    np.testing.assert_allclose(blocks(root)[0].forward(x), stepwise.forward(x), rtol=1e-7)


def test_a_buffer_is_reused_only_when_no_view_of_it_is_left(monkeypatch):
    monkeypatch.setattr(buffers, "SMALLEST", 0)
    with buffers.recycling():
        view = buffers.empty((4, 6), float)[1:].view(complex).T
        place, view[...] = view.ctypes.data - 48, 1
        other = buffers.empty((4, 6), float)
        assert not np.shares_memory(view, other)
        del view
        assert buffers.empty((40,), np.float32).ctypes.data == place


@pytest.mark.parametrize("hybrid", [False, True])
def test_the_ways_of_large_states_give_the_same_analysis(small_b, small_files, monkeypatch, hybrid):
    rows = [(v, 3 + 5 * n, 7.6 + n, 600, 0.1, 0.05) for n, v in enumerate(("t", "u", "v", "rh", "t"))]
    options = {"ensemble": small_files[:5], "localisation": 100} if hybrid else {}

    def increment():
        table = observations(small_b.grid, *rows)
        return var.analyse(b=small_b, background=small_files[0], obs=table, **options).increment

    usual = increment()
    monkeypatch.setattr(buffers, "SMALLEST", 0)
    monkeypatch.setattr("var.problem.WORTH_THREADS", 0)
    for name, values in increment().items():
        np.testing.assert_allclose(values, usual[name], atol=1e-8 * float(abs(usual[name]).max()))


def test_adjoint_test_finds_a_wrong_adjoint():
    wrong = Scale(2.0, (3, 1000))
    wrong.adjoint = lambda y: 2.000001 * y
    assert adjoint_error(wrong) > 1e-7


def test_analysis_equals_the_dense_kalman_solution(tiny_b, tiny_dataset):
    background, table = tiny_dataset.isel(member=0), helpers.mixed_observations(tiny_b.grid)
    result = var.analyse(tiny_b, background, table, rednmc=0.8, tolerance=1e-12)
    b = helpers.on_analysis_torus(tiny_b)
    h = helpers.dense_h(b, background, table)
    covariance = 0.8**2 * helpers.dense_b(b)
    helpers.assert_same_increment(
        helpers.stacked(result.increment, b), helpers.kalman(covariance, h, table), b, 1e-9
    )
    np.testing.assert_allclose(result.feedback["sigma_b"] ** 2, np.diag(h @ covariance @ h.T), rtol=1e-10)
    assert result.converged and result.history["J"].is_monotonic_decreasing


@pytest.mark.parametrize("name", ["t", "q", "u", "v"])
def test_one_observation(full_b, full_files, name):
    sigma = float(bstats.diagnose(full_b)["sigma_b"][name][4])
    surface = load(full_b, full_files[0]).surface_pressure[60, 1]
    table = observations(
        full_b.grid, (name, 1, 60, full_b.levels.pressure(surface)[4] / 100, sigma, 0.7 * sigma)
    )
    result = var.analyse(full_b, full_files[0], table)
    increment = result.increment[name].values
    assert increment[4, 60, 1] / sigma == pytest.approx(1 / (1 + 0.7**2), rel=0.02)
    assert 1 - result.feedback["o_minus_a"][0] / sigma == pytest.approx(1 / (1 + 0.7**2), rel=0.002)
    assert np.abs(increment[:, :, -5:]).max() < 0.015 * increment.max()


def test_resampling_keeps_variances_and_length_scales(full_b):
    first, second = bstats.diagnose(full_b), bstats.diagnose(resampled(full_b, extended_torus([full_b])))
    for name in ("vo", "d", "t", "q", "lnsp"):
        for group in ("sigma_b", "length_scale"):
            np.testing.assert_allclose(second[group][name], first[group][name], rtol=5e-3)


def test_interpolation_is_bilinear_and_linear_in_log_pressure():
    noise = np.random.default_rng(0).standard_normal((1, 3, 2, 9, 9))
    dataset = helpers.latlon(t=270 + noise)
    background = dataset.isel(member=0)
    background["t"] = (
        (200 + 10 * np.log(dataset["level"]) + dataset["lat"] * dataset["lon"] / 9)
        .broadcast_like(background["t"])
        .assign_attrs(units="K")
    )
    table = pd.DataFrame(
        {"variable": ["t"], "lat": 40.9, "lon": 356.6, "pressure_hpa": 700, "value": 251.0, "error": 1}
    )
    feedback = var.analyse(bstats.estimate(dataset), background, table).feedback
    assert feedback["o_minus_b"][0] == pytest.approx(251 - 200 - 10 * np.log(700) - 40.9 * -3.4 / 9)


def test_relative_humidity_and_surface_pressure_are_fitted(small_b, small_files):
    table = observations(small_b.grid, ("rh", 10, 10, 800, -0.1, 1e-3), ("sp", 30, 20, np.nan, 80, 0.5))
    feedback = var.analyse(small_b, small_files[0], table, outer_loops=3, tolerance=1e-8).feedback
    assert (feedback["o_minus_a"].abs() < 2e-3 * feedback["o_minus_b"].abs()).all()


def test_grib_analysis_keeps_headers_and_untouched_fields(cli, data, tmp_path):
    folder = data("series/arome-arctic")
    b = bstats.estimate(folder, tmp_path / "B.nc", differences="lagged", variables="t,wind")
    background = folder / "fc2018071000+012grib_fp"
    observations(
        b.grid, ("t", 40, 50, 500, 1.0, 0.5), ("t", -9, 5, 500, 1, 1), ("q", 4, 5, 500, 1e-4, 1e-4)
    ).to_csv(tmp_path / "obs.csv", index=False)
    outputs = ["-o", tmp_path / "an", "--increment", tmp_path / "inc.nc", "--feedback", tmp_path / "fb.csv"]
    cli(
        "analyse",
        "--b",
        tmp_path / "B.nc",
        "--background",
        background,
        "--obs",
        tmp_path / "obs.csv",
        *outputs,
    )
    increment = xr.load_dataset(tmp_path / "inc.nc")
    assert float(increment["t"].sel(level=50000)[50, 40]) > 0.5
    for old, new in zip(messages(background), messages(tmp_path / "an"), strict=True):
        name, kind, level = (eccodes.codes_get(old, key) for key in ("shortName", "typeOfLevel", "level"))
        if name in ("t", "u", "v") and kind == "isobaricInhPa":
            assert eccodes.codes_get(new, "md5GridSection") == eccodes.codes_get(old, "md5GridSection")
            change = eccodes.codes_get_values(new) - eccodes.codes_get_values(old)
            np.testing.assert_allclose(
                change, increment[name].sel(level=level * 100).values.ravel(), atol=1e-3
            )
        else:
            assert eccodes.codes_get_message(new) == eccodes.codes_get_message(old)
    assert pd.read_csv(tmp_path / "fb.csv")["status"].tolist() == ["used", "outside_domain", "not_analysed"]


def test_region_and_relative_humidity_go_back_into_the_grib(data, tmp_path):
    folder = data("series/wrf-conus")
    b = bstats.estimate(folder, differences="nmc", region="45,-105,35,-90", levels="500,700,850")
    background = folder / "2005080712_wrfprs_ruc13_00.tm00_G212"
    table = observations(b.grid, ("rh", 15, 12, 700, 0.1, 0.02))
    fitted = 0.1 - var.analyse(b, background, table, tmp_path / "an").feedback["o_minus_a"][0]
    before, after = grib_fields(background), grib_fields(tmp_path / "an")
    change = (after["r", "isobaricInhPa", 700] - before["r", "isobaricInhPa", 700]).reshape(129, 185)
    assert change.max() == pytest.approx(100 * fitted, rel=0.03) and np.abs(change[:, :50]).max() < 0.01


def test_netcdf_analysis_serves_as_a_background(small_b, small_files, tmp_path):
    table = observations(small_b.grid, ("t", 10, 10, 600, 1.0, 0.5))
    first = var.analyse(small_b, small_files[0], table, tmp_path / "an.nc")
    np.testing.assert_allclose(
        load(small_b, tmp_path / "an.nc")["t"] - load(small_b, small_files[0])["t"],
        first.increment["t"],
        atol=1e-10,
    )


@pytest.mark.parametrize("change", [{"levels": 5}, {"spacing_km": 12}, {"nx": 32, "ny": 40}])
def test_other_geometry_is_refused_giving_both(small, small_b, change):
    other = replace(small, members=1, dates=1, **change).to_dataset()
    with pytest.raises(bstats.InputError, match=r"(?s)found: .*B has: "):
        var.analyse(small_b, other)


def test_b_with_an_extra_variable(small_b, small_dataset):
    background, table = (
        small_dataset.isel(time=0, member=0),
        observations(small_b.grid, ("t", 10, 10, 600, 1.0, 0.5)),
    )
    whole, part = (
        var.analyse(small_b, x, table, extension=20).increment
        for x in (background, background.drop_vars(["u", "v"]))
    )
    assert "u" not in part
    np.testing.assert_allclose(part["q"], whole["q"], atol=1e-10)
