"""The B file."""

import numpy as np
import pytest
import xarray as xr

import bstats
from tests.helpers import assert_same_b


def test_b_file_is_whole_and_described(small_b, small_b_file, small_files):
    b = bstats.open_b(small_b_file)
    assert_same_b(b, small_b, 1e-11)
    np.testing.assert_array_equal(b.moments.products, small_b.moments.products)
    assert (b.grid, b.levels) == (small_b.grid, small_b.levels)
    assert [item["path"] for item in b.provenance.inputs] == [str(path) for path in small_files]
    assert b.provenance.options["differences"] == "members"
    with xr.open_datatree(small_b_file) as tree:
        assert {"H", *"MNPQRS"} <= set(tree.data_vars) and tree.attrs["format_version"] == 3
        for node in tree.subtree:
            assert all({"long_name", "units"} <= set(item.attrs) for item in node.variables.values())


def test_newer_or_foreign_b_file_is_refused(small_b_file, small_files, tmp_path):
    xr.load_dataset(small_b_file).assign_attrs(format_version=99).to_netcdf(tmp_path / "new.nc")
    with pytest.raises(bstats.InputError, match="Upgrade bstats"):
        bstats.open_b(tmp_path / "new.nc")
    with pytest.raises(bstats.InputError, match="Give a B file"):
        bstats.open_b(small_files[0])
