"""One ensemble, saved as CF in many ways, gives one B."""

import numpy as np
import pytest
import xarray as xr

import bstats
from bstats.forecasts.catalogue import scan
from bstats.geometry.wind import rotate
from tests.helpers import assert_same_b, latlon


def test_grib_netcdf_and_xarray(small_dataset, small_b, tmp_path):
    small_dataset.to_netcdf(tmp_path / "no_suffix")
    in_memory = bstats.estimate(small_dataset)
    assert_same_b(bstats.estimate(tmp_path / "no_suffix"), in_memory, 1e-12)
    assert_same_b(small_b, in_memory, 2e-3)
    assert small_b.provenance.synthetic and in_memory.provenance.synthetic


@pytest.mark.parametrize("version", [2, 3])
def test_zarr(small_dataset, tmp_path, version):
    for n in (0, 1):
        small_dataset.isel(time=[n]).to_zarr(
            tmp_path / f"date{n}.zarr", zarr_format=version, consolidated=False
        )
    assert_same_b(bstats.estimate(tmp_path), bstats.estimate(small_dataset), 1e-12)


def test_both_wind_conventions(small_dataset):
    along_grid = bstats.estimate(small_dataset)
    u, v = rotate(small_dataset["u"].values, small_dataset["v"].values, -along_grid.grid.metric.angle)
    earth = small_dataset.assign(
        u=small_dataset["u"].copy(data=u).assign_attrs(standard_name="eastward_wind"),
        v=small_dataset["v"].copy(data=v).assign_attrs(standard_name="northward_wind"),
    )
    assert_same_b(bstats.estimate(earth), along_grid, 1e-5)


def test_units_and_orientation(small_dataset):
    clean = latlon((200, 500, 700, 900), **{name: small_dataset[name].values for name in "uvtq"})
    other = clean.assign(
        t=(clean["t"] - 273.15).assign_attrs(units="degC"), q=(clean["q"] * 1e3).assign_attrs(units="g kg-1")
    )
    other = other.assign_coords(
        level=("level", clean["level"].values * 100, {"units": "Pa"}), lon=clean["lon"] % 360
    )
    other = other.isel(level=slice(None, None, -1), lat=slice(None, None, -1)).transpose("lon", "member", ...)
    assert_same_b(bstats.estimate(other), bstats.estimate(clean), 1e-5)


def test_met_norway_layout(data):
    path = data("ensembles/meps-tiny.nc")
    b, raw = bstats.estimate(path), xr.load_dataset(path)
    members = raw["specific_humidity_ml"]  # the last member of the second time is missing
    spread = members.var("ensemble_member", ddof=1).mean(["y", "x"]).values
    np.testing.assert_allclose(
        b.spectrum("q").sum(axis=0), (2 * spread[0] + spread[1]) / 3, rtol=1e-4, atol=1e-30
    )
    assert b.provenance.samples == 3 and "only missing values" in b.provenance.warnings[0]
    np.testing.assert_allclose(b.levels.pressure(), raw["ap"] + raw["b"] * 101325)


def test_dataset_from_cfgrib_style_coordinates():
    t = 270 + np.random.default_rng(0).standard_normal((2, 3, 2, 6, 6))
    dataset = (
        latlon(t=t).rename(member="number", level="isobaricInhPa").assign_coords(step=np.timedelta64(6, "h"))
    )
    forecast = scan(dataset.assign_coords(valid_time=dataset["time"] + dataset["step"])).forecasts[0]
    assert (forecast.when, forecast.member) == ("2024-01-01 00:00 +6 h", 0)
