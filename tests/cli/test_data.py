"""The sample that ships."""

import netCDF4
import numpy as np

from bstats.paths import files_within
from tests.helpers import grib_fields


def test_sample_is_copied_and_overwrites_nothing_else(cli, storm, tmp_path):
    for _ in range(2):
        cli("sample", "-o", tmp_path)
    assert [path.read_bytes() for path in files_within(tmp_path)] == [
        path.read_bytes() for path in files_within(storm)
    ]
    assert sum(path.stat().st_size for path in files_within(storm)) < 6e6
    (tmp_path / "truth.grib2").write_text("mine")
    assert "Choose another folder" in cli("sample", "-o", tmp_path, status=2)
    assert (tmp_path / "truth.grib2").read_text() == "mine"


def test_sample_holds_the_fields_of_the_model(storm, data):
    fields = grib_fields(storm / "truth.grib2")
    with netCDF4.Dataset(next(data("ensembles/wrf-storm/m16").iterdir())) as wrf:
        np.testing.assert_allclose(fields["sp", "surface", 0], wrf["PSFC"][0].ravel(), atol=0.5)
        temperature = (wrf["T"][0] + 300) * ((wrf["P"][0] + wrf["PB"][0]) / 1e5) ** (2 / 7)
    for level in range(1, 13):  # each lies between the two of WRF that it is the mean of
        pair = temperature[::-1][2 * level - 2 : 2 * level].reshape(2, -1)
        assert (np.abs(fields["t", "hybrid", level] - pair.mean(0)) < 0.2 * np.ptp(pair, axis=0) + 0.01).all()


def test_rain_in_the_sample_has_larger_divergence_errors(storm_b):
    rain, clear = (storm_b.classes[name].spectrum("d")[:, 2:10] for name in ("rain", "clear"))
    assert (rain.sum(axis=0) > 9 * clear.sum(axis=0)).all()
