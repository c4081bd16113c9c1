"""Analyses in the user's own CF NetCDF and Zarr."""

from dataclasses import replace

import netCDF4
import numpy as np
import pytest
import xarray as xr

import bstats
import var
from bstats.forecasts.catalogue import scan
from bstats.forecasts.state.writing import write_state
from tests.helpers import latlon, observations, whole_state

PACKED = {"dtype": "int16", "scale_factor": np.float32(0.01), "add_offset": np.float32(5), "_FillValue": -999}
FORMS = {
    "netcdf4": lambda data, path: data.to_netcdf(path, encoding={"TEMP": PACKED | {"zlib": True}}),
    "classic": lambda data, path: data.to_netcdf(path, format="NETCDF3_64BIT", encoding={"TEMP": PACKED}),
    "rounded": lambda data, path: data.to_netcdf(path, encoding={"TEMP": {"least_significant_digit": 1}}),
    "quantised": lambda data, path: data.to_netcdf(path, encoding={"TEMP": {"significant_digits": 3}}),
    "zarr2": lambda data, path: data.to_zarr(path, zarr_format=2, encoding={"TEMP": PACKED}),
    "zarr3": lambda data, path: data.to_zarr(path, consolidated=False, encoding={"TEMP": PACKED}),
}


@pytest.fixture(scope="module")
def own():
    """Celsius, g/kg, the north first, x before y, and the levels last."""
    noise = np.random.default_rng(0).standard_normal((3, 2, 3, 2, 8, 10))
    data = latlon(t=5 + noise[0], q=4 + 0.3 * noise[1], other=noise[2]).rename(t="TEMP")
    data["TEMP"].attrs = {"standard_name": "air_temperature", "units": "degC", "note": "ours"}
    data["q"].attrs = {"units": "g/kg"}
    data = data.isel(lat=slice(None, None, -1)).transpose("member", "time", "lon", "lat", "level")
    return data.assign_attrs(institution="A synthetic one")


def opened(path):
    return xr.load_dataset(path, **{"engine": "zarr", "consolidated": False} if path.is_dir() else {})


def nudged(path, number):
    state = whole_state(path, number)
    state["t"][:] += 0.003 * np.linspace(0, 1, state["t"].size).reshape(state["t"].shape)
    state["q"][1, 2:, 3] += 1e-4
    return state


@pytest.mark.parametrize("form", FORMS)
def test_a_small_increment_is_kept_and_all_else_is_identical(own, tmp_path, form):
    FORMS[form](own, tmp_path / "in")
    state = nudged(tmp_path / "in", 4)
    write_state(state, tmp_path / "out", ("t", "q"), "Analysis", native=True)
    np.testing.assert_allclose(whole_state(tmp_path / "out", 4).values, state.values, rtol=1e-8)
    old, new = opened(tmp_path / "in"), opened(tmp_path / "out")
    for name in ("TEMP", "q"):
        assert (old[name] != new[name]).any(["lon", "lat", "level"]).sum() == 1
        old[name][1, 1] = new[name][1, 1]
        old[name].attrs = {key: value for key, value in old[name].attrs.items() if "Quantize" not in key}
    xr.testing.assert_identical(old, new)
    assert (tmp_path / "out").is_dir() == form.startswith("zarr")


@pytest.mark.parametrize("form", ["netcdf4", "classic", "zarr2", "zarr3"])
def test_a_member_is_written_alone_under_its_number(own, tmp_path, form):
    FORMS[form](own, tmp_path / "in")
    state = nudged(tmp_path / "in", 4)
    write_state(state, tmp_path / "out", ("t", "q"), "Member", member=7, native=True)
    (forecast,) = scan(tmp_path / "out").forecasts
    assert (forecast.member, forecast.valid) == (7, state.forecast.valid)
    np.testing.assert_allclose(whole_state(tmp_path / "out").values, state.values, rtol=1e-8)
    np.testing.assert_array_equal(opened(tmp_path / "out")["other"], own["other"][1:2, 1:2])


def test_values_beyond_the_packed_range_stay_valid(own, tmp_path):
    own.to_netcdf(tmp_path / "in.nc", encoding={"TEMP": PACKED | {"scale_factor": np.float32(2e-4)}})
    with netCDF4.Dataset(tmp_path / "in.nc", "r+") as file:
        file["TEMP"].valid_range = np.array([-32000, 32000], "i2")
        file.createGroup("more").createVariable("label", str, ("member",))[0] = "kept"
    state = whole_state(tmp_path / "in.nc")
    state["t"][:] += 10
    write_state(state, tmp_path / "out.nc", ("t",), "Analysis", native=True)
    with netCDF4.Dataset(tmp_path / "out.nc") as file:
        assert not np.ma.is_masked(file["TEMP"][:]) and file["more/label"][0] == "kept"
        np.testing.assert_allclose(file["TEMP"][0, 0], own["TEMP"][0, 0] + 10, atol=2e-4)


@pytest.mark.parametrize("limits", [np.array([-3000, 3000], "i2"), np.array([240, 310], "f4")])
def test_limits_and_gaps_of_packed_values_keep_their_meaning(own, tmp_path, limits):
    """The limits are packed, as CF asks, or unpacked, as NCEP writes them."""
    stored = (100 * (own["TEMP"] - 5)).round().astype("i2")
    stored[2, 1, 0, 0, 0], stored[2, 1, 1, 0, 0] = -32767, 9000
    stored.attrs = {"units": "K", "scale_factor": 0.01, "add_offset": 278.0, "valid_range": limits}
    own.drop_vars("TEMP").assign(t=stored).to_netcdf(tmp_path / "in.nc")
    state = nudged(tmp_path / "in.nc", 0)
    write_state(state, tmp_path / "out.nc", ("t", "q"), "Analysis", native=True)
    np.testing.assert_allclose(whole_state(tmp_path / "out.nc").values, state.values, rtol=1e-12)
    old, new = (whole_state(tmp_path / name, -1)["t"] for name in ("in.nc", "out.nc"))
    assert np.isnan(old).sum() == 2
    np.testing.assert_array_equal(old, new)


def test_a_dry_level_under_a_large_offset(own, tmp_path):
    dry = own.assign(q=own["q"].where(own["level"] > 500, 0.003))
    packing = PACKED | {"scale_factor": np.float32(4e-4), "add_offset": np.float32(10)}
    dry.to_netcdf(tmp_path / "in.nc", encoding={"q": packing})
    state = whole_state(tmp_path / "in.nc")
    state["q"][0] += 1.234e-8
    write_state(state, tmp_path / "out.nc", ("q",), "Analysis", native=True)
    np.testing.assert_allclose(whole_state(tmp_path / "out.nc")["q"], state["q"], atol=2e-9)


def test_a_forecast_in_several_files_is_copied_into_a_folder(own, tmp_path):
    for name in ("TEMP", "q"):
        own[[name]].to_netcdf(tmp_path / f"{name}.nc")
    state = nudged([tmp_path / "TEMP.nc", tmp_path / "q.nc"], 0)
    write_state(state, tmp_path / "out", ("t", "q"), "Analysis", native=True)
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["TEMP.nc", "q.nc"]
    np.testing.assert_allclose(whole_state(tmp_path / "out").values, state.values, rtol=1e-12)


def test_a_dataset_in_memory_a_region_and_one_level(own, tmp_path):
    b = bstats.estimate(own, region="41.6,-3.6,40.2,-2.1", levels="850")
    result = var.analyse(
        b, own, observations(b.grid, ("t", 2, 2, 850, 1, 0.3)), tmp_path / "a.nc", native=True
    )
    change = (opened(tmp_path / "a.nc") - own)["TEMP"].isel(member=0, time=0)
    inside = change.sel(level=850, lon=slice(-3.6, -2.1), lat=slice(41.6, 40.2)).T[::-1]
    np.testing.assert_allclose(inside, result.increment["t"][0], atol=1e-12)
    assert np.count_nonzero(abs(change) > 1e-12) == inside.size


def test_east_and_north_wind_stays_so(small, tmp_path):
    data = replace(small, nx=16, ny=12, levels=2, dates=1, spacing_km=200.0).to_dataset()
    for name, standard in (("u", "eastward_wind"), ("v", "northward_wind")):
        data[name].attrs["standard_name"] = standard
    b = bstats.estimate(data)
    table = observations(b.grid, ("u", 2, 6, 700, 3, 0.3))
    result = var.analyse(b, data, table, tmp_path / "a.nc", native=True, member=1)
    change = (opened(tmp_path / "a.nc") - data).isel(time=0, member=1)
    for name in ("u", "v", "t", "q"):
        np.testing.assert_allclose(
            change[name], result.increment[name], atol=1e-5 * abs(data[name]).max().item()
        )


def test_an_output_that_belies_its_format_or_lies_in_the_input(own, small_files, tmp_path):
    FORMS["zarr3"](own, tmp_path / "in.zarr")
    for source, output, message in (
        (tmp_path / "in.zarr", "out.nc", "same ending"),
        (tmp_path / "in.zarr", "in.zarr/out", "inside an input"),
        (small_files[0], "out.nc", "writes GRIB"),
    ):
        with pytest.raises(bstats.InputError, match=message):
            write_state(whole_state(source), tmp_path / output, ("t",), "Analysis", native=True)
    assert [path.name for path in tmp_path.iterdir()] == ["in.zarr"]
