"""The four kinds of sample, against numpy."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bstats
from bstats.covariance.layout import Layout
from bstats.sampling.windowed.differencer import Differencer
from tests.helpers import assert_same_b, latlon

T = 270 + np.random.default_rng(0).standard_normal((3, 5, 2, 12, 15))


def variance(inputs, name="t", **options):
    return bstats.estimate(inputs, **options).spectrum(name).sum(axis=0)


@given(st.lists(st.floats(-100, 100), min_size=2, max_size=12))
def test_helmert_contrasts_give_the_exact_sum_of_squares(values):
    differencer = Differencer(Layout(("t",), 1), (1, 1))
    samples = [
        differencer.contrast(("t", slice(1)), np.array([[[value]]]), count)
        for count, value in enumerate(values)
    ]
    assert np.square(samples[1:], dtype=float).sum() == pytest.approx(
        len(values) * np.var(values), rel=1e-5, abs=1e-9
    )


@pytest.mark.parametrize("differences", ["members", "lagged"])
def test_spread_below_the_float32_spacing_of_the_field(differences):
    field = 270 + 20 * np.random.default_rng(2).standard_normal(T.shape[2:])
    values = field + 1e-6 * (T - 270)
    squares = (
        values.var(axis=1, ddof=1, keepdims=True)
        if differences == "members"
        else np.diff(values, axis=0) ** 2 / 2
    )
    np.testing.assert_allclose(
        variance(latlon(t=values), differences=differences), squares.mean(axis=(0, 1, 3, 4)), rtol=1e-6
    )


def test_members():
    np.testing.assert_allclose(variance(latlon(t=T)), T.var(axis=1, ddof=1).mean(axis=(0, 2, 3)), rtol=1e-6)


def test_rounding_does_not_pile_up_over_many_members():
    values = 270 + np.random.default_rng(3).standard_normal((2000, 1, 6, 5))
    differencer = Differencer(Layout(("t",), 1), (6, 5))
    samples = [differencer.contrast(("t", slice(1)), x.copy(), count) for count, x in enumerate(values)]
    np.testing.assert_allclose(
        np.square(samples[1:], dtype=float).mean(axis=0), values.var(axis=0, ddof=1), rtol=1e-6
    )


@pytest.mark.parametrize("dtype", [np.float32, float])
def test_the_callers_arrays_are_left_as_they_were(dtype):
    dataset = latlon(t=T.astype(dtype), u=T.astype(dtype) - 270, v=270 - T.astype(dtype))
    before = dataset.copy(deep=True)
    bstats.estimate(dataset)
    xr.testing.assert_identical(dataset, before)


def test_pairs():
    ring = T - np.roll(T, 1, axis=1)
    np.testing.assert_allclose(
        variance(latlon(t=T), differences="pairs"), (ring**2 / 2).mean(axis=(0, 1, 3, 4)), rtol=1e-6
    )


def test_lagged():
    expected = (np.diff(T, axis=0) ** 2 / 2).mean(axis=(0, 1, 3, 4))
    np.testing.assert_allclose(variance(latlon(t=T), differences="lagged"), expected, rtol=1e-6)


def test_nmc_removes_the_mean_difference():
    values = T.swapaxes(0, 1)[:, :2] + np.array([0, 7.0])[:, None, None, None]
    runs = latlon(t=values).rename(member="step").assign_coords(step=pd.to_timedelta([6, 12], "h"))
    differences = (values[:-1, 1] - values[1:, 0]) / 2**0.5
    np.testing.assert_allclose(
        variance(runs, differences="nmc"), differences.var(axis=0, ddof=1).mean(axis=(1, 2)), rtol=1e-5
    )


def test_dates_with_five_three_and_one_members():
    dataset = latlon(t=T)
    b = bstats.estimate([dataset.isel(time=[n], member=slice(count)) for n, count in enumerate((5, 3, 1))])
    pooled = (4 * T[0].var(axis=0, ddof=1) + 2 * T[1, :3].var(axis=0, ddof=1)) / 6
    np.testing.assert_allclose(b.spectrum("t").sum(axis=0), pooled.mean(axis=(1, 2)), rtol=1e-6)
    assert b.provenance.samples == 6
    assert any("2024-01-01 12:00" in warning for warning in b.provenance.warnings)


def test_dates_with_different_means():
    shifted = T + np.array([0, 20, -20]).reshape(3, 1, 1, 1, 1)
    assert_same_b(bstats.estimate(latlon(t=shifted)), bstats.estimate(latlon(t=T)), 1e-6)


def test_statistics_of_t_do_not_depend_on_other_variables(small_dataset):
    alone = bstats.estimate(small_dataset, variables="t")
    for variables in ("q,t", "t,q", None):
        assert_same_b(bstats.estimate(small_dataset, variables=variables).restricted(("t",)), alone, 1e-9)


def test_float32_surface_pressure_gives_the_float64_answer():
    pressure = (1e5 + T[:, :, 0] - 270).astype(np.float32)
    dataset = latlon(t=T).assign(sp=(("time", "member", "lat", "lon"), pressure))
    expected = np.log(pressure.astype(float)).var(axis=1, ddof=1).mean()
    np.testing.assert_allclose(variance(dataset, "lnsp"), expected, rtol=1e-6)


def test_missing_points_get_no_weight(small_dataset):
    hidden = (small_dataset["level"] == 4) & (small_dataset["x"] > 5e4) & (small_dataset["y"] > 0)
    dataset = small_dataset.assign({name: small_dataset[name].where(~hidden) for name in ("t", "u", "v")})
    found, whole = bstats.diagnose(bstats.estimate(dataset)), bstats.diagnose(bstats.estimate(small_dataset))
    spread = np.sqrt(dataset["t"].var("member", ddof=1).mean(["time", "y", "x"]))
    np.testing.assert_allclose(found["sigma_b"]["t"], spread, rtol=1e-5)
    np.testing.assert_allclose(found["length_scale"]["t"], whole["length_scale"]["t"], rtol=0.06)
    np.testing.assert_allclose(found["sigma_b"]["vo"], whole["sigma_b"]["vo"], rtol=0.06)
    assert "missing at some points on level 4" in found.attrs["warnings"]


def test_level_without_spread_and_too_few_samples(small_dataset, tmp_path):
    dataset = small_dataset.isel(time=[0], member=[0, 1]).copy(deep=True)
    for name in ("u", "v", "q"):
        dataset[name][:, :, 0] = 0.0
    bstats.estimate(dataset, tmp_path / "B.nc")
    found = bstats.diagnose(tmp_path / "B.nc")
    assert found["sigma_b"]["q"][0] == found["sigma_b"]["u"][0] == 0 < found["sigma_b"]["q"][1]
    assert (
        "no spread on level 1" in found.attrs["warnings"]
        and "fewer independent samples" in found.attrs["warnings"]
    )


@pytest.mark.parametrize(("ny", "nx"), [(4, 4), (5, 31), (37, 6), (17, 19)])
def test_odd_and_tiny_grids(ny, nx):
    u, v, t = np.random.default_rng(1).standard_normal((3, 1, 4, 2, ny, nx))
    b = bstats.estimate(latlon(u=u, v=v, t=270 + t))
    np.testing.assert_allclose(
        b.spectrum("t").sum(axis=0), t.var(axis=1, ddof=1).mean(axis=(0, 2, 3)), rtol=1e-5
    )
    wind = (u.var(axis=1, ddof=1) + v.var(axis=1, ddof=1)).mean(axis=(0, 2, 3))
    np.testing.assert_allclose((b.spectrum("u") + b.spectrum("v")).sum(axis=0), wind, rtol=1e-5)


def test_truncation_cuts_the_spectrum(small_files, small_b, tmp_path):
    bstats.estimate(small_files, tmp_path / "V.nc", truncation=3)
    spectrum = bstats.open_b(tmp_path / "V.nc").spectrum("t")
    np.testing.assert_allclose(spectrum[:4], small_b.spectrum("t")[:4], rtol=1e-9)
    assert not spectrum[4:].any() and xr.load_dataset(tmp_path / "V.nc").sizes["wavenumber"] == 4


def test_thread_count_does_not_matter(small_files, small_b):
    assert_same_b(bstats.estimate(small_files, workers=1), small_b, 1e-12)


def test_members_with_gaps_of_their_own():
    values = np.where(np.random.default_rng(1).random(T.shape) < 0.1, np.nan, T)
    values[0, 0] = np.nan
    squares = np.nansum((values - np.nanmean(values, axis=1, keepdims=True)) ** 2, axis=(0, 1, 3, 4))
    freedom = (np.isfinite(values).sum(axis=1) - 1).sum(axis=(0, 2, 3))
    np.testing.assert_allclose(variance(latlon(t=values)), squares / freedom, rtol=1e-6)


@pytest.mark.parametrize("differences", ["members", "pairs", "lagged"])
def test_mean_state_is_kept(small_dataset, tmp_path, differences):
    dataset = small_dataset.assign(t=small_dataset["t"].where(small_dataset["x"] < 1e5))
    bstats.estimate(dataset, tmp_path / "B.nc", differences=differences)
    found = bstats.open_b(tmp_path / "B.nc", with_sums=False).mean_state
    assert list(found) == ["u", "v", "t", "lnsp", "q"]
    for name, values in found.items():
        np.testing.assert_allclose(values, dataset[name].mean(["time", "member", "y", "x"]), rtol=1e-6)
