"""One ensemble, saved as GRIB in many ways, gives one B."""

import struct

import eccodes
import numpy as np
import pytest

import bstats
from bstats.forecasts.catalogue import scan
from bstats.formats.grib import frames as grib_frames
from tests.helpers import assert_same_b, grib_fields, rewritten


def converted(files, folder, change):
    return [rewritten(path, folder / path.name, change) for path in files]


@pytest.mark.parametrize(
    "packing", ["grid_ccsds", "grid_complex_spatial_differencing", "grid_ieee", "grid_jpeg"]
)
def test_packing(small_files, small_b, tmp_path, packing):
    files = converted(small_files, tmp_path, lambda h: eccodes.codes_set(h, "packingType", packing))
    assert_same_b(bstats.estimate(files), small_b, 2e-3)


def test_edition_1(small_files, small_b, tmp_path):
    def to_edition_1(handle):
        member = eccodes.codes_get(handle, "number")
        for key, value in {
            "centre": 98,
            "edition": 1,
            "setLocalDefinition": 1,
            "localDefinitionNumber": 1,
        }.items():
            eccodes.codes_set(handle, key, value)
        eccodes.codes_set(handle, "number", member)

    b = bstats.estimate(converted(small_files, tmp_path, to_edition_1))
    assert_same_b(b, small_b, 2e-3)
    assert b.grid.matches(small_b.grid)


@pytest.mark.parametrize("mode", [0, 128, 192, 96, 80])
def test_scan_direction(small_files, small_b, tmp_path, mode):
    grid = small_b.grid

    def reorder(handle):
        values = eccodes.codes_get_values(handle).reshape(grid.shape)[
            :: 1 if mode & 64 else -1, :: -1 if mode & 128 else 1
        ]
        values = (values.T if mode & 32 else values).copy()
        if mode & 16:
            values[1::2] = values[1::2, ::-1]
        lon, lat = grid.lonlat(grid.nx - 1 if mode & 128 else 0, 0 if mode & 64 else grid.ny - 1)
        eccodes.codes_set(handle, "scanningMode", mode)
        eccodes.codes_set(handle, "latitudeOfFirstGridPointInDegrees", float(lat))
        eccodes.codes_set(handle, "longitudeOfFirstGridPointInDegrees", float(lon) % 360)
        eccodes.codes_set_values(handle, values.ravel())

    b = bstats.estimate(converted(small_files, tmp_path, reorder))
    assert_same_b(b, small_b, 1e-4)
    assert b.grid.matches(grid)


def test_lnsp_on_hybrid_level_one(data):
    path = data("formats/forecast_ml.grib")
    ours = scan(path).forecasts[0].fields["lnsp", "surface", 0].source.read()
    np.testing.assert_array_equal(ours[::-1].ravel(), grib_fields(path)["lnsp", "hybrid", 1])


def test_control_and_perturbed_members_in_one_file(data):
    assert len({forecast.member for forecast in scan(data("ensembles/ifs-ens-storm.grib")).forecasts}) == 51


def test_absurd_grid_is_refused_from_its_header(small_files, tmp_path):
    content = bytearray(small_files[0].read_bytes())
    for frame in grib_frames.frames(small_files[0]):
        start = content.index(frame.headers[3], frame.spans[0][0])
        content[start + 30 : start + 38] = struct.pack(">II", 2_000_000, 2_000_000)
    (tmp_path / "absurd").write_bytes(content)
    with pytest.raises(bstats.InputError, match=r"absurd: .*2000000x2000000 points"):
        bstats.estimate(tmp_path / "absurd")
