"""The B file."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import bstats
import var
from bstats.covariance.provenance import Provenance
from tests.helpers import assert_same_b, observations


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


def test_the_provenance_steers_nothing(storm, storm_b, tmp_path):
    """A class's B without one is analysed with as before."""
    rain = replace(storm_b.classes["rain"], setup=replace(storm_b.classes["rain"].setup, strength=0.5))
    table, results = observations(rain.grid, ("t", 30, 40, 700, 1.0, 0.5)), []
    for change in (lambda b: b, lambda b: replace(b, provenance=Provenance())):
        change(rain).save(tmp_path / "rain.nc")
        classes = {"b_class": {"rain": tmp_path / "rain.nc"}, "mask": {"rain": "background"}}
        results.append(var.analyse(change(storm_b), storm / "background.grib2", table, **classes).increment)
    assert results[0].equals(results[1]) and bstats.open_b(tmp_path / "rain.nc").setup == rain.setup


def test_a_file_that_is_open_in_xarray_can_be_read_again_and_again(small_b_file):
    code = "import sys, xarray, bstats; held = list(map(xarray.open_dataset, sys.argv[1:]))\n"
    code += "for path in sys.argv[1:] * 3: bstats.open_b(path)"
    old = Path(__file__).parents[1] / "released/2/B.nc"
    assert subprocess.run([sys.executable, "-c", code, small_b_file, old], check=False).returncode == 0
    with netCDF4.Dataset(small_b_file) as file:
        assert not [name for name, item in file["sums"].variables.items() if item.dtype is str]
