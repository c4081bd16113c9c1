"""Our own reading of deflated NetCDF-4 chunks, against the netCDF library's."""

from concurrent.futures import ThreadPoolExecutor

import netCDF4
import numpy as np
import pytest
import xarray as xr

from bstats.errors import InputError
from bstats.formats import handles
from bstats.formats.chunks import Runs
from bstats.formats.deflated import Deflated

SHAPE, ALL = (2, 7, 9, 11), slice(None)
INDICES = [(1, 6, ALL, ALL), (0, slice(2, 4), ALL, ALL), (ALL, slice(5, 99), ALL, ALL), (1, ALL, ALL, ALL)]


def written(path, dtype="f4", times=2, **storage):
    with netCDF4.Dataset(path, "w") as file:
        for name, size in zip("tzyx", SHAPE, strict=True):
            file.createDimension(name, size)
        options = {"compression": "zlib", "chunksizes": (1, 3, 5, 6), "fill_value": 7} | storage
        values = np.random.default_rng(0).integers(-99, 99, SHAPE)
        file.createVariable("t", dtype, tuple("tzyx"), **options)[:times] = values[:times]
    with netCDF4.Dataset(path) as file:
        return file["t"][:].astype(float).filled(np.nan)


@pytest.mark.parametrize(
    ("storage", "is_ours"),
    [
        ({}, True),
        ({"dtype": ">f8", "endian": "big", "chunksizes": (2, 7, 9, 11)}, True),
        ({"dtype": "i2", "shuffle": False, "chunksizes": (1, 1, 2, 11)}, True),
        ({"fletcher32": True}, False),
        ({"times": 1}, False),
    ],
)
def test_values_are_the_librarys_on_many_threads(tmp_path, storage, is_ours):
    wanted, path = written(tmp_path / "t.nc", **storage), str(tmp_path / "t.nc")
    assert (Deflated.of(path, "t", SHAPE) is not None) == is_ours and np.isnan(wanted).any()
    with handles.closing_files(), ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda index: handles.read_slice(path, None, "t", index), INDICES * 3))
    for index, values in zip(INDICES * 3, found, strict=True):
        np.testing.assert_array_equal(values, wanted[index])


def test_a_damaged_chunk_is_named(tmp_path):
    written(path := tmp_path / "t.nc")
    offset, length = Deflated.of(str(path), "t", SHAPE).places[0, 0, 0, 0]
    content = bytearray(path.read_bytes())
    content[offset + length // 2] ^= 0xFF
    path.write_bytes(content)
    with handles.closing_files(), pytest.raises(InputError, match=r"t\.nc: 't' cannot be read"):
        handles.read_slice(str(path), None, "t", (0, 0, ALL, ALL))


@pytest.mark.parametrize("members", [1, np.s_[:], np.s_[2:0:-1]])
@pytest.mark.parametrize("levels", [6, np.s_[2:7], np.s_[::-1], np.s_[1::2], np.s_[3:3]])
def test_runs_of_levels_across_chunks(tmp_path, members, levels):
    values, index = np.random.default_rng(0).random((3, 7, 5, 9)), (members, levels, np.s_[:], np.s_[:])
    storage = {"t": {"zlib": True, "chunksizes": (2, 3, 4, 4)}}
    xr.Dataset({"t": (tuple("mzyx"), values)}).to_netcdf(tmp_path / "t.nc", encoding=storage)
    found = Deflated.of(str(tmp_path / "t.nc"), "t", values.shape).read(index, Runs())
    np.testing.assert_array_equal(found, values[index], strict=True)
