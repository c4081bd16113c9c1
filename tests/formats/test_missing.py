"""Missing values are where the netCDF library says they are."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

from bstats.errors import InputError
from tests.inputs import T, cf, noise, used, write

PACKED = {"scale_factor": 0.002, "add_offset": 270.0}


@pytest.mark.parametrize("format", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize(
    ("dtype", "attrs", "mark"),
    [
        ("f4", {"valid_min": np.float32(100)}, -99),
        ("f4", {"valid_range": np.float32([100, 400])}, 500),
        ("i2", PACKED | {"valid_max": np.int16(30000)}, 32000),
        ("i2", PACKED | {"valid_range": [-30000.0, 30000.0]}, 32000),
        ("i2", PACKED, -32767),
        ("i2", {}, -32767),
    ],
)
def test_as_netcdf4_masks(tmp_path, format, dtype, attrs, mark):
    stored = ((T - attrs.get("add_offset", 0)) / attrs.get("scale_factor", 1)).astype(dtype)
    stored[1, :, 2:4, 3] = mark
    path = write(
        cf(t=(stored, attrs)), tmp_path / "fc.nc", format=format, encoding={"t": {"_FillValue": None}}
    )
    with netCDF4.Dataset(path) as file:
        expected = file["t"][:].astype(float).filled(np.nan)
    assert np.isnan(expected).sum() == 4
    for source in (path, xr.load_dataset(path)):
        np.testing.assert_allclose(used(source), expected, rtol=1e-6)


def test_a_range_in_unpacked_units_as_ncep_gives_it(tmp_path):
    stored = np.rint((T - 270) / 0.002).astype("i2")
    path = write(cf(t=(stored, PACKED | {"valid_range": np.float32([150, 350])})), tmp_path / "fc.nc")
    np.testing.assert_allclose(used(path), T, atol=0.002)


def test_a_range_that_outlived_a_conversion():
    with pytest.raises(InputError, match=r"'t' runs from .* all outside its valid range"):
        used(cf(t=(T, {"valid_range": [-90.0, 60.0]})))


def test_zarr_2_has_real_zeros(tmp_path):
    import zarr

    u = np.round(3 * noise(4, 2))
    dataset = cf(t=(T, {}), u=(u, {}), v=(u + 1, {}))
    dataset = dataset.assign_coords(lon=dataset["lon"].copy(data=dataset["lon"] - 5), member=range(4))
    group = zarr.open_group(store := tmp_path / "members.zarr", mode="w", zarr_format=2)
    for name, variable in dataset.variables.items():
        array = group.create_array(name, shape=variable.shape, dtype=variable.dtype, fill_value=0)
        array[...] = variable.values
        array.attrs.update(variable.attrs | {"_ARRAY_DIMENSIONS": list(variable.dims)})
    opened = xr.open_zarr(store, consolidated=False)
    for source in (store, opened):
        np.testing.assert_array_equal(used(source, "u"), u)
    np.testing.assert_array_equal(used(write(opened[["t"]], tmp_path / "converted.nc")), T)
