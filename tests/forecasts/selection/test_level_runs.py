"""A run of levels that is read at once, against the same levels read one by one."""

from dataclasses import replace

import numpy as np
import pytest

import bstats
from bstats.forecasts.catalogue import Catalogue, scan
from bstats.forecasts.selection.choice import select
from bstats.formats import handles
from tests import inputs
from tests.bench.packing import deflated
from tests.wrfout import write_ensemble

SOUTH, NORTH = (inputs.CORNERS[f"latitudeOf{end}GridPointInDegrees"] for end in ("First", "Last"))
NORTH_FIRST = {
    "jScansPositively": 0,
    "latitudeOfFirstGridPointInDegrees": NORTH,
    "latitudeOfLastGridPointInDegrees": SOUTH,
}


@handles.closing_files()
def assert_same_as_each_level(paths, **choice):
    catalogue = Catalogue(scan(paths).forecasts[:1])
    plain, forecast = select(catalogue, **choice), catalogue.forecasts[0]
    for name, last in dict(plain.units).items():
        for levels in (slice(0, last + 1), slice(last // 2, last + 1)):
            found = replace(plain, compact=True).read_levels(forecast, name, levels)
            planes = [plain.read(forecast, (name, n)) for n in range(levels.start, levels.stop)]
            assert found.keys() == planes[0].keys()
            for key, values in found.items():
                expected = np.array([plane[key] for plane in planes])
                np.testing.assert_allclose(values, expected, rtol=0, atol=3e-7 * np.nanmax(np.abs(expected)))


@pytest.mark.parametrize("bits", [12, 16])
@pytest.mark.parametrize(
    "keys", [{}, NORTH_FIRST, {"jPointsAreConsecutive": 1}, {"alternativeRowScanning": 1}]
)
def test_grib_in_any_order(tmp_path, keys, bits):
    message = inputs.column(inputs.T[0], bitsPerValue=bits, **keys)
    assert_same_as_each_level(inputs.save(tmp_path / "t.grib2", message))


def test_levels_that_are_packed_differently(tmp_path):
    upper, lower = inputs.T[0]
    parts = inputs.grib2(upper, hpa=500, bitsPerValue=16), inputs.grib2(lower, hpa=850, bitsPerValue=32)
    assert_same_as_each_level(inputs.save(tmp_path / "t.grib2", *parts))


def test_a_file_for_each_level(tmp_path):
    for plane, hpa in zip(inputs.T[0], inputs.LEVELS, strict=True):
        inputs.save(tmp_path / f"{hpa}.grib2", inputs.grib2(plane, hpa=hpa, number=1, bitsPerValue=16))
    assert_same_as_each_level(tmp_path)


@pytest.mark.parametrize("levels", [None, "1,2,4"])
def test_wrfout_whole_and_in_chunks(small, tmp_path, levels):
    files = write_ensemble(small, tmp_path)[:1]
    assert_same_as_each_level(files, levels=levels)
    assert_same_as_each_level(deflated(files, tmp_path / "deflated"), levels=levels)


def test_real_wrfout_with_staggered_levels(data):
    assert_same_as_each_level(data("formats/wrfout-mercator.nc"), variables="u,v,t,q,wz")


def test_one_impossible_value_names_its_file_and_level(tmp_path):
    values = inputs.T[0].copy()
    values[1, 3, 4] = 9999
    catalogue = scan(inputs.save(tmp_path / "t.grib2", inputs.column(values, bitsPerValue=16)))
    with pytest.raises(bstats.InputError, match=r"t\.grib2: t .*850.* cannot be"):
        replace(select(catalogue), compact=True).read_levels(catalogue.forecasts[0], "t", slice(0, 2))
