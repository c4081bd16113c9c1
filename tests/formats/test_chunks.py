"""Chunked inputs stay lazy, and a chunk is not unpacked again for each of its levels."""

from collections import Counter

import netCDF4
import numpy as np
import pytest
from distributed import Client

import bstats
from bstats.formats import handles
from bstats.formats.deflated import Deflated
from tests.helpers import assert_same_b, latlon

LEVELS = tuple(range(100, 1000, 100))
DATASET = latlon(LEVELS, t=270 + np.random.default_rng(0).standard_normal((1, 5, 9, 12, 15)))


def test_dask_arrays_are_computed_a_member_at_a_time():
    calls = Counter()

    def counted(block, block_id=None):
        calls[block_id] += 1
        return block

    lazy = DATASET.chunk({DATASET["t"].dims[1]: 1})
    lazy["t"].data = lazy["t"].data.map_blocks(counted, meta=np.empty((0,) * 5))
    assert_same_b(bstats.estimate(lazy), bstats.estimate(DATASET), 1e-12)
    assert len(calls) == 5 and max(calls.values()) <= 3  # of 9 levels, and one for the screening
    assert lazy["t"].chunks is not None


@pytest.mark.parametrize("persisted", [False, True])
def test_dask_arrays_on_a_cluster(persisted):
    expected = bstats.estimate(DATASET)
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, threads_per_worker=1, **options):
        lazy = DATASET.chunk({DATASET["t"].dims[1]: 1})
        assert_same_b(bstats.estimate(lazy.persist() if persisted else lazy), expected, 1e-10)


def test_compressed_files_are_read_in_runs_of_levels(tmp_path, monkeypatch):
    path, values, asked = str(tmp_path / "in.nc"), DATASET["t"].values.copy(), []
    values[0, 1, 2, 3] = np.nan
    with netCDF4.Dataset(path, "w") as file:
        dims = [file.createDimension(name, size).name for name, size in DATASET["t"].sizes.items()]
        storage = {"chunksizes": (1, 1, 5, 7, 8), "fletcher32": True}  # which is left to the library
        variable = file.createVariable("t", "f8", dims, "zlib", fill_value=-1, **storage)
        variable[:] = np.nan_to_num(values, nan=-1)
    stored = handles._NetCDF.stored
    monkeypatch.setattr(handles._NetCDF, "stored", lambda *given: asked.append(given) or stored(*given))
    with handles.closing_files():
        for member in (0, 1):
            for level in (*range(9), slice(5, 7), slice(4, 6), slice(None), -1):
                index = 0, member, level, slice(None), slice(None)
                np.testing.assert_array_equal(handles.read_slice(path, None, "t", index), values[index])
    assert len(asked) == 2 * (2 + 2)  # two runs, and the last two reads


def test_maps_open_and_unpack_each_member_once(tmp_path, monkeypatch):
    members, asked = latlon(LEVELS, t=270 + np.random.default_rng(1).standard_normal((1, 12, 9, 12, 15))), []
    for n in range(12):
        members.isel({members["t"].dims[1]: [n]}).to_netcdf(
            tmp_path / f"{n}.nc", encoding={"t": {"zlib": True}}
        )
    inflate = Deflated.inflate
    monkeypatch.setattr(Deflated, "inflate", lambda *given: asked.append(given[0].path) or inflate(*given))
    maps = bstats.sigmab(tmp_path, filter="none", length_scales=False, workers=1)
    np.testing.assert_allclose(maps["t"][0], members["t"].values[0].std(axis=0, ddof=1), rtol=1e-5)
    assert len(asked) == len(set(asked)) == 12
