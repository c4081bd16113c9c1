"""Estimates against analytic truth and against plain numpy on real files."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import bstats
from bstats.compute.parallel import SERIAL
from bstats.covariance.resample import extended_torus, resampled
from bstats.physics import R_DRY, coriolis
from bstats.store.netcdf import gridded
from tests.helpers import grib_fields, latlon, smallest_eigenvalue
from var.covariance.static import square_root


def test_synthetic_statistics_are_recovered(full, full_b):
    found, truth = bstats.diagnose(full_b), full.truth()
    assert full_b.provenance.samples == 30
    for group in ("sigma_b", "length_scale"):
        for name, values in truth[group].data_vars.items():
            np.testing.assert_allclose(found[group][name], values, rtol=0.05, err_msg=f"{group} {name}")
    for name, values in truth["explained_variance"].data_vars.items():
        np.testing.assert_allclose(found["explained_variance"][name], values, atol=0.08, err_msg=name)
    log_p = np.log(full_b.levels.pressure())
    vertical = np.exp(-np.abs(log_p[:, None] - log_p) / full.statistics.depth)
    for name in ("vo", "d", "t", "q"):
        np.testing.assert_allclose(found["vertical_correlation"][name], vertical, atol=0.05)
    assert smallest_eigenvalue(full_b) > 0


def test_cross_covariance_and_spectrum_are_analytic(full, full_b):
    found, sigma = bstats.diagnose(full_b), full.truth()["sigma_b"]
    t, q = (np.sign(s) * np.sqrt(np.abs(s)) for s in (full.statistics.t_shares, full.statistics.q_shares))
    shared = t @ q[:2] + np.sqrt(1 - t @ t) * q[2]
    np.testing.assert_allclose(
        np.diag(found["cross_covariance"]["q_t"]) / (sigma["t"] * sigma["q"]), shared, atol=0.04
    )
    # Unbalanced humidity is Gaussian-correlated: the variance at wavenumbers above k is exp(-k² L² / 2).
    spectrum = found["spectrum"]["q_u"].values.sum(axis=1)
    edges = (found["spectrum"]["wavenumber"].values + 0.5) * 2 * np.pi / 144
    np.testing.assert_allclose(
        1 - spectrum.cumsum() / spectrum.sum(), np.exp(-(edges**2) * 4**2 / 2), atol=0.04
    )


def test_draws_from_b_give_b_back(full_b):
    b = resampled(full_b, extended_torus([full_b]))
    root, rng = square_root(b, 1.0, SERIAL), np.random.default_rng(1)
    draws = np.stack([root.forward(rng.standard_normal(root.domain)) for _ in range(40)])
    means = {"t": 280, "lnsp": 11.5}
    fields = {name: draws[:, b.layout.physical[name]] + means.get(name, 0) for name in b.variables}
    again = bstats.diagnose(bstats.estimate(gridded(fields, b.grid, b.levels, outer=("member",))))
    first = bstats.diagnose(full_b)
    for name in ("u", "v", "vo", "d", "t", "q", "lnsp"):
        for group in ("sigma_b", "length_scale"):
            np.testing.assert_allclose(
                again[group][name], first[group][name], rtol=0.04, err_msg=f"{group} {name}"
            )
    for name in ("d", "t", "q"):
        for group in ("explained_variance", "vertical_correlation"):
            np.testing.assert_allclose(
                again[group][name], first[group][name], atol=0.06, err_msg=f"{group} {name}"
            )


def test_mean_wind_errors_are_kept(small_dataset):
    offsets = np.random.default_rng(0).normal(0, 4, (2, 5, 1, 1, 1))
    dataset = small_dataset.assign(u=small_dataset["u"] + offsets)
    sigma, plain = (
        bstats.diagnose(bstats.estimate(dataset))["sigma_b"],
        bstats.diagnose(bstats.estimate(small_dataset))["sigma_b"],
    )
    for name in ("u", "v"):
        spread = np.sqrt(dataset[name].var("member", ddof=1).mean(["time", "y", "x"]))
        np.testing.assert_allclose(sigma[name], spread, rtol=0.05)
    np.testing.assert_allclose(sigma["vo"], plain["vo"], rtol=0.01)


@pytest.mark.parametrize("lat", [50.0, -35.0])
def test_regressed_balance_finds_the_coriolis_parameter(lat):
    """Temperature is made so that thickness is exactly geostrophic."""
    rng, n, ratio = np.random.default_rng(2), 64, np.log(850 / 500)
    k = 2 * np.pi * np.fft.fftfreq(2 * n)
    waves = (
        np.fft.fft2(rng.standard_normal((1, 12, 2, 2 * n, 2 * n)))
        * np.exp(-(k**2 + k[:, None] ** 2) * 4)
        * 1e5
    )
    dy = 6371229 * np.radians(0.05)
    psi, u, v = (
        np.fft.ifft2(waves * f).real[..., :n, :n]
        for f in (1, -1j * k[:, None] / dy, 1j * k / dy / np.cos(np.radians(lat)))
    )
    t = 260 + np.repeat(coriolis(lat) * (psi[:, :, :1] - psi[:, :, 1:]) / (R_DRY * ratio), 2, axis=2)
    b = bstats.estimate(latlon(lat0=lat - 1.6, step=0.05, u=u, v=v, t=t), balance="regressed")
    np.testing.assert_allclose(b.coriolis[3:9], coriolis(lat), rtol=0.15)


@pytest.mark.parametrize("balance", ["analytic", "regressed"])
@pytest.mark.parametrize("lat", [0.5, -46.5])
def test_balance_is_sound_at_and_south_of_the_equator(small, small_dataset, tmp_path, lat, balance):
    moved = bstats.estimate(replace(small, lat=lat).to_dataset(), tmp_path / "B.nc", balance=balance)
    assert all(np.isfinite(values).all() for values in xr.load_dataset(tmp_path / "B.nc").data_vars.values())
    if balance == "analytic":
        assert (np.sign(moved.coriolis) == np.sign(lat)).all()
    found, north = bstats.diagnose(tmp_path / "B.nc"), bstats.diagnose(bstats.estimate(small_dataset))
    np.testing.assert_allclose(found["explained_variance"]["t"], north["explained_variance"]["t"], atol=0.01)


def test_brazil_matches_the_plain_spread(data):
    path = data("ensembles/era5-eda-brazil.nc")
    sigma = bstats.diagnose(bstats.estimate(path))["sigma_b"]
    spread = np.sqrt(
        xr.load_dataset(path).astype(float).var("number", ddof=1).mean(["time", "latitude", "longitude"])
    )
    for name in ("t", "q", "u", "v"):
        np.testing.assert_allclose(sigma[name], spread[name], rtol=0.03)


def test_arome_arctic_matches_the_plain_spread(data):
    folder = data("series/arome-arctic")
    sigma = bstats.diagnose(bstats.estimate(folder, differences="lagged"))["sigma_b"]
    files = [grib_fields(path) for path in sorted(folder.iterdir())]
    for name, tolerance in (("t", 0.03), ("q", 0.03), ("u", 0.1), ("v", 0.1)):
        series = np.array(
            [[file[name, "isobaricInhPa", int(p / 100)] for p in sigma["level"].values] for file in files]
        )
        np.testing.assert_allclose(
            sigma[name], np.sqrt(np.mean(np.diff(series, axis=0) ** 2, axis=(0, 2)) / 2), rtol=tolerance
        )


def test_gfs_nmc_matches_plain_differences(data):
    folder = data("series/gfs-nmc")
    runs = [xr.load_dataset(path)["Temperature_isobaric"].astype(float) for path in sorted(folder.iterdir())]
    valid = [
        [run.sel({run.dims[0]: time}).values for run in runs[n : n + 2]]
        for n, time in enumerate(["2009-07-31T00:00:00", "2009-08-01T00:00:00"])
    ]
    differences = np.diff(valid, axis=1)[:, 0] / 2**0.5
    sigma = bstats.diagnose(bstats.estimate(folder, differences="nmc", leads="24,48"))["sigma_b"]
    np.testing.assert_allclose(
        sigma["t"], np.sqrt(differences.var(axis=0, ddof=1).mean(axis=(1, 2))), rtol=1e-4
    )


@pytest.mark.parametrize(
    ("name", "options", "variables"),
    [
        ("ensembles/era5-eda-europe.grib", {}, "u v t"),
        ("ensembles/era5-eda-global.grib", {"region": "70,-20,30,40"}, "t"),
        ("ensembles/meps-tiny.nc", {}, "u v lnsp q"),
        ("series/gfs-nmc", {"differences": "nmc"}, "t"),
        ("series/wrf-conus", {"differences": "nmc"}, "u v t lnsp q"),
    ],
)
def test_real_data_gives_a_b(data, name, options, variables):
    b = bstats.estimate(data(name), **options)
    assert b.variables == tuple(variables.split())
    assert np.isfinite(b.matrices).all() and smallest_eigenvalue(b) > -1e-12
