"""The user can say along which axes wind lies."""

import pytest

from bstats.errors import InputError
from bstats.forecasts.catalogue import scan
from tests.inputs import write


def test_wind_that_cdo_calls_eastward(cli, small_dataset, tmp_path, monkeypatch):
    dataset = small_dataset.isel(time=[0]).assign_attrs(CDI="Climate Data Interface version 2.1.1")
    dataset["u"] = dataset["u"].assign_attrs(standard_name="eastward_wind")
    dataset["v"] = dataset["v"].assign_attrs(standard_name="northward_wind")
    path = write(dataset, tmp_path / "fc.nc")
    monkeypatch.setenv("BSTATS_WIND", "")
    printed = cli("inspect", path)
    assert "east and north" in printed and "--wind grid" in printed
    printed = cli("--wind", "grid", "inspect", path)
    assert "along the grid axes" in printed and "cdo" not in printed.replace(str(path), "")


def test_the_word_holds_for_grib_and_must_be_known(small_files, monkeypatch):
    monkeypatch.setenv("BSTATS_WIND", "Earth")
    assert scan(small_files[0]).forecasts[0].fields["u", "hybrid", 1].kind.earth_relative
    monkeypatch.setenv("BSTATS_WIND", "gird")
    with pytest.raises(InputError, match="Did you mean 'grid'"):
        scan(small_files[0])
