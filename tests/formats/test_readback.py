"""Copies keep all that is not analysed, whatever the store's layout and the file's name."""

import dask
import numpy as np
import pytest
import xarray as xr

from bstats.formats import copies
from bstats.formats.copies import Patch, write_copy
from tests.inputs import T, cf, noise, used, write

DATASET = cf(t=(T, {}), ozone=(noise(4, 2), {}))
PATCH = Patch("t", {"member": 2, "level": 0}, T[2, 0] + 1)


def test_one_member_of_a_sharded_store(tmp_path):
    layout = {"chunks": (1, 1, 2, 3), "shards": (2, 2, 10, 12)}
    DATASET.to_zarr(tmp_path / "all.zarr", encoding={"t": layout, "ozone": layout}, consolidated=False)
    with dask.config.set(num_workers=4):
        write_copy(str(tmp_path / "all.zarr"), tmp_path / "one.zarr", ["t"], [PATCH], {"member": 2})
    expected = DATASET.isel(member=[2]).copy(deep=True)
    expected["t"][0, 0] += 1
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "one.zarr").load(), expected)


def test_a_copy_that_loses_a_variable_is_not_kept(tmp_path, monkeypatch):
    copy = copies._copy_variable

    def faulty(old, group, *rest):
        copy(old, group, *rest)
        if old.name == "ozone":
            group["ozone"][0, 0, 3, 3] = np.nan

    monkeypatch.setattr(copies, "_copy_variable", faulty)
    with pytest.raises(OSError, match="'ozone' is not analysed"):
        write_copy(
            str(write(DATASET, tmp_path / "all.nc")), tmp_path / "one.nc", ["t"], [PATCH], {"member": 2}
        )
    assert [path.name for path in tmp_path.iterdir()] == ["all.nc"]


@pytest.mark.parametrize("pattern", ["run\\{}", "run\\1/{}"])
def test_a_backslash_in_a_name(cli, tmp_path, pattern):
    """As an archive from Windows leaves it. The NetCDF library reads it as a slash."""
    members, b, maps, obs, analysis = (
        tmp_path / pattern.format(n) for n in ("m.nc", "B.nc", "s.nc", "o.csv", "a.nc")
    )
    members.parent.mkdir(exist_ok=True)
    write(DATASET.assign_coords(time=np.datetime64("2024-06-01T06", "s")), tmp_path / "plain.nc").rename(
        members
    )
    cli("estimate", members, "-o", b)
    cli("sigmab", members, "-o", maps)
    cli("simulate-obs", members, "-o", obs)
    cli(
        "analyse",
        "--b",
        b,
        "--background",
        members,
        "--obs",
        obs,
        "--sigma-b",
        maps,
        "--native",
        "-o",
        analysis,
    )
    np.testing.assert_array_equal(used(analysis)[1:], T[1:])
