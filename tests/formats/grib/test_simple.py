"""Our unpacking against ecCodes'."""

import eccodes
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from bstats.forecasts.catalogue import scan
from bstats.formats.grib.simple import unpack
from tests.helpers import messages


@pytest.mark.parametrize(("bits", "decimal"), [(8, 0), (16, 0), (16, 2), (32, -1), (12, 0)])
def test_short_cut_equals_eccodes(small_files, bits, decimal):
    for handle in messages(small_files[0]):
        values = eccodes.codes_get_values(handle)
        eccodes.codes_set(handle, "decimalScaleFactor", decimal)
        eccodes.codes_set(handle, "bitsPerValue", bits)
        eccodes.codes_set_values(handle, values)
        if (ours := unpack(eccodes.codes_get_message(handle))) is None:
            assert bits == 12
        else:
            np.testing.assert_allclose(ours, eccodes.codes_get_values(handle), rtol=1e-14)


@given(st.floats(-1e5, 1e5), st.floats(1e-6, 1e3), st.sampled_from([8, 16]), st.integers(0, 2))
@example(250, 12, 16, 0)  # float32's spacing doubles at 256
def test_compact_values_are_finer_than_their_packing(small_files, least, span, bits, decimal):
    handle = next(walk := messages(small_files[0]))
    eccodes.codes_set(handle, "decimalScaleFactor", decimal)
    eccodes.codes_set(handle, "bitsPerValue", bits)
    eccodes.codes_set_values(handle, least + span * np.random.default_rng(0).random(40 * 32))
    unit = 2.0 ** eccodes.codes_get(handle, "binaryScaleFactor") / 10 ** eccodes.codes_get(
        handle, "decimalScaleFactor"
    )
    if (ours := unpack(eccodes.codes_get_message(handle), compact=True)) is not None:
        np.testing.assert_allclose(ours, eccodes.codes_get_values(handle), rtol=1e-14, atol=unit / 32)
    walk.close()


def test_usual_grib_is_read_compactly_only_when_asked(small_files):
    source = scan(small_files[0]).forecasts[0].fields["u", "hybrid", 1].source
    assert (source.read(compact=True).dtype, source.read().dtype) == (np.float32, np.float64)
