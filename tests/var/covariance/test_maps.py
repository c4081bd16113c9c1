"""sigma_b maps in the analysis."""

from dataclasses import replace

import eccodes
import numpy as np
import pytest

import bstats
import var
from bstats.maps.read import StoredMaps
from bstats.store.netcdf import gridded
from tests.helpers import latlon, load, mixed_observations, observations, rewritten
from var.covariance import probing
from var.covariance.humidity import HumidityFormula
from var.covariance.settings import MapSettings
from var.covariance.sigma_maps import scaling_factors

BOX = np.zeros((32, 40))
BOX[10:20, 12:28] = 1
RAMP = np.broadcast_to(np.linspace(0.2, 2, 40), (32, 40))


def maps_of(b, **planes):
    return gridded(
        {
            name: x * np.ones((1 if "lnsp" in name else len(b.levels), *b.grid.shape))
            for name, x in planes.items()
        },
        b.grid,
        b.levels,
    )


@pytest.fixture
def analyse(small_b, small_files):
    table = observations(small_b.grid, ("t", 20, 15, 600, 1.0, 0.5))
    return lambda b=small_b, table=table, **options: var.analyse(b, small_files[0], table, **options)


def test_constant_map_changes_nothing_where_the_map_factor_varies(small):
    dataset = replace(small, spacing_km=100).to_dataset()
    b, background = bstats.estimate(dataset), dataset.isel(time=0, member=0)
    assert b.grid.metric.hx.max() / b.grid.metric.hx.min() > 1.02
    table, maps = mixed_observations(b.grid), maps_of(b, vo=3e-5, d_u=0.7, t_u=1.3, q_u=1e-4, lnsp_u=0.1)
    plain, mapped = (
        var.analyse(b, background, table, **options).increment for options in ({}, {"sigma_b": maps})
    )
    for name in b.variables:
        assert np.abs(mapped[name] - plain[name]).max() < 1e-12 * np.abs(plain[name]).max()


def test_box_has_its_factor_and_no_unbalanced_increment_outside(analyse, small_b, small_files):
    b = small_b.restricted(("t",))
    factors = scaling_factors(b, load(b, small_files[0]), MapSettings(sigma_b=maps_of(b, t_u=BOX)))
    np.testing.assert_allclose(factors, np.broadcast_to(BOX / BOX.mean() ** 0.5, factors.shape))
    mapped, plain = analyse(b, sigma_b=maps_of(b, t_u=BOX)), analyse(b)
    assert not mapped.increment["t"].values[:, BOX == 0].any() and mapped.increment["t"].max() > 0.5
    assert mapped.feedback["sigma_b"][0] == pytest.approx(plain.feedback["sigma_b"][0] / BOX.mean() ** 0.5)


def test_humidity_map_leaves_a_temperature_analysis_and_its_balance(analyse, small_b):
    plain, mapped = analyse().increment, analyse(sigma_b=maps_of(small_b, q_u=BOX * RAMP)).increment
    assert np.abs(plain["q"]).max() > 1e-5
    for name in small_b.variables:
        np.testing.assert_allclose(mapped[name], plain[name], atol=1e-12 * float(np.abs(plain[name]).max()))


def test_options_of_the_report(small_b, small_files):
    state, rows, normal = load(small_b, small_files[0]), small_b.layout, RAMP / np.sqrt(np.mean(RAMP**2))

    def factors(maps, **options):
        return scaling_factors(small_b, state, MapSettings(sigma_b=maps, **options))

    only_vorticity = factors(maps_of(small_b, vo=RAMP))
    np.testing.assert_allclose(only_vorticity[0], normal)
    assert (only_vorticity[rows["d"].start :] == 1).all()
    np.testing.assert_allclose(factors(maps_of(small_b, u=RAMP, v=RAMP)), only_vorticity)
    np.testing.assert_allclose(
        factors(maps_of(small_b, vo=BOX, u=RAMP, v=RAMP), sigma_b_wind=True), only_vorticity
    )
    assert factors(maps_of(small_b, vo=RAMP), sigma_b_mode="constant") is None
    layered = np.stack([RAMP, BOX, BOX, BOX])
    pattern = np.sqrt((RAMP**2 + 3 * BOX) / np.mean(RAMP**2 + 3 * BOX))
    np.testing.assert_allclose(factors(maps_of(small_b, vo=layered), sigma_b_mode="pattern")[-1], pattern)


def test_humidity_as_read_with_its_own_factor(analyse, small_b, small_files):
    b = small_b.restricted(("q",))
    table = observations(
        b.grid,
        (
            "q",
            20,
            15,
            b.levels.pressure(load(b, small_files[0]).surface_pressure[15, 20])[2] / 100,
            1e-4,
            1e-4,
        ),
    )
    result = analyse(b, table, sigma_b=maps_of(b, q=1e-3 * RAMP), rednmc_q=0.6, rednmc=3)
    assert result.feedback["sigma_b"][0] == pytest.approx(0.6e-3 * RAMP[15, 20], rel=1e-3)


def test_empirical_humidity_formula(analyse, small_b):
    shape = (1, 2, 2, 4, 4)
    b = bstats.estimate(latlon(q=1e-3 * np.random.default_rng(0).random(shape)))
    sigma = HumidityFormula().sigma_q(
        load(b, latlon(t=np.full(shape, 283.0), r=np.full(shape, 0.6)).isel(member=0))
    )
    # At 283 K, saturation is 1215 Pa, and the error is 0.70 - 0.566 - 0.033 + 0.15 - 0.07, cut to 0.18.
    assert sigma[1, 0, 0] == pytest.approx(0.18 * 0.622 * 1215 / (85000 - 0.378 * 1215), rel=2e-3)
    table = observations(small_b.grid, ("q", 20, 15, 800, 1e-4, 1e-4))
    usual, halved = (
        analyse(table=table, humidity_formula=True, rednmc_q=1, humidity_coefficients={"least": x, "most": x})
        for x in (0.2, 0.1)
    )
    assert halved.feedback["sigma_b"][0] < 0.9 * usual.feedback["sigma_b"][0]


def test_edge_zone(analyse, small_b):
    increment = analyse(table=observations(small_b.grid, ("u", 3, 15, 600, 1.0, 0.5)), edge_zone=5).increment
    for name in ("u", "t"):
        assert increment[name][:, :, 3].any() and not increment[name][:, :, 0].any()


def test_sigma_b_of_many_observations_is_near_the_exact_one(analyse, small_b, monkeypatch):
    table = observations(
        small_b.grid, *[(name, i, 12.5, 700, 1e-4, 1e-2) for name in "tqu" for i in range(2, 40, 4)]
    )
    maps = maps_of(small_b, vo=RAMP, t_u=RAMP[:, ::-1], q_u=RAMP)
    exact = analyse(table=table, sigma_b=maps).feedback["sigma_b"]
    monkeypatch.setattr(probing, "PROBING_WORK", 1)
    assert (
        0 < np.sqrt(np.mean((analyse(table=table, sigma_b=maps).feedback["sigma_b"] / exact - 1) ** 2)) < 0.15
    )


@pytest.mark.parametrize(
    ("values", "words"),
    [(RAMP - 1, "negative"), (np.where(BOX, np.nan, 1), "NaN"), (0 * BOX, "zero all over")],
)
def test_bad_maps(cli, small_b, small_b_file, small_files, tmp_path, values, words):
    maps_of(small_b, t_u=values).to_netcdf(tmp_path / "bad.nc")
    message = cli(
        "analyse",
        "--b",
        small_b_file,
        "--background",
        small_files[0],
        "--sigma-b",
        tmp_path / "bad.nc",
        "-o",
        tmp_path / "an",
        status=2,
    )
    assert words in message and "bad.nc" in message and not (tmp_path / "an").exists()


def test_host_maps_are_interpolated_in_both_directions(analyse, small_b, warnings):
    pressure = np.array([100, 400, 1000])
    host = latlon(pressure, 40, -2, 1, t=np.ones((1, 1, 3, 14, 14)))
    host["t"] = (host["t"] * np.log(host["level"]) * (host["lat"] + host["lon"])).drop_attrs(deep=False)
    sigma, metric = StoredMaps(host, small_b.grid, small_b.levels, None).read("t"), small_b.grid.metric
    np.testing.assert_allclose(
        sigma, np.log(small_b.levels.pressure() / 100)[:, None, None] * (metric.lat + metric.lon)
    )
    analyse(sigma_b=host)
    assert any("valid at 2024-01-01" in line for line in warnings)
    with pytest.raises(bstats.InputError, match="does not cover"):
        analyse(sigma_b=host.sel(lat=slice(46, 60)))


@pytest.mark.parametrize("name", ["regular_gg_ml_g2.grib", "O32_global.grib2"])
def test_gaussian_errgrib(data, small_b, tmp_path, name):
    def pattern(lon, lat):
        return 2 + np.sin(np.radians(lat)) + np.sin(np.radians(lon))

    def fill(handle):
        eccodes.codes_set(handle, "bitsPerValue", 24)
        eccodes.codes_set_values(
            handle, pattern(*(eccodes.codes_get_array(handle, k) for k in ("longitudes", "latitudes")))
        )

    path = rewritten(data(f"formats/{name}"), tmp_path / "errgrib", fill)
    grid = replace(small_b.grid, x0=small_b.grid.x0 - 3e5)  # across Greenwich
    sigma = StoredMaps(path, grid, small_b.levels, None).read("t")
    np.testing.assert_allclose(sigma[-1], pattern(*grid.metric[:2]), atol=1e-3)
