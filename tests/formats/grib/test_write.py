"""What is written is what was meant, in any packing."""

import eccodes
import numpy as np
import pytest

from bstats.errors import InputError
from bstats.forecasts.catalogue import scan
from bstats.formats.grib import write
from tests.inputs import grib2, noise, save

BACKGROUND = np.round(95000 + 3000 * noise(), -1)


def stored(tmp_path, packing, decimal=-1, edition=2):
    """Surface pressure to a decimal precision, as NCEP packs it."""
    handle = eccodes.codes_new_from_message(grib2(BACKGROUND, "sp"))
    eccodes.codes_set(handle, "edition", edition)
    eccodes.codes_set(handle, "decimalScaleFactor", decimal)
    eccodes.codes_set(handle, "bitsPerValue", 0)
    eccodes.codes_set_values(handle, BACKGROUND.ravel())
    eccodes.codes_set(handle, "packingType", packing)
    path = save(tmp_path / "fc", eccodes.codes_get_message(handle))
    return next(iter(scan(path).forecasts[0].fields.values())).source


def unpacked(message):
    return eccodes.codes_get_values(eccodes.codes_new_from_message(message)).reshape(BACKGROUND.shape)


@pytest.mark.parametrize("size", [44, 2])
@pytest.mark.parametrize(
    ("packing", "edition"),
    [
        *[
            (f"grid_{name}", 2)
            for name in ("simple", "complex_spatial_differencing", "jpeg", "ccsds", "ieee")
        ],
        ("grid_simple", 1),
        ("grid_second_order", 1),
    ],
)
def test_an_increment_survives_packing(tmp_path, packing, edition, size):
    source, increment = stored(tmp_path, packing, edition=edition), size * np.exp(-(noise(seed=1) ** 2))
    written = unpacked(write.repack(source, source.read() + increment))
    np.testing.assert_allclose(written - unpacked(source.message()), increment, atol=0.01 * size)


def test_a_field_with_no_increment_is_copied(tmp_path):
    source = stored(tmp_path, "grid_jpeg")
    assert write.repack(source, source.read()) == source.message()


def test_a_packing_that_goes_wrong_is_noticed(tmp_path, monkeypatch):
    source = stored(tmp_path, "grid_simple")
    monkeypatch.setattr(eccodes, "codes_set_values", lambda handle, values: None)
    with pytest.raises(InputError, match="no packing holds the new values"):
        write.repack(source, source.read() + 44)
