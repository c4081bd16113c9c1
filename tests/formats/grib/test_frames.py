"""Finding the fields of a GRIB file, whole or damaged."""

import eccodes
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bstats
from bstats.formats.grib import frames as grib_frames
from bstats.formats.grib.frames import join
from tests.helpers import assert_same_b, messages


def test_all_messages_shuffled_in_one_file(small_files, small_b, tmp_path):
    every = [eccodes.codes_get_message(handle) for path in small_files for handle in messages(path)]
    (tmp_path / "all").write_bytes(
        b"\0\0\0\0".join(every[n] for n in np.random.default_rng(0).permutation(len(every)))
    )
    assert_same_b(bstats.estimate(tmp_path / "all"), small_b, 1e-12)


def test_u_and_v_in_one_message(small_files, small_b, tmp_path):
    for path in small_files:
        parts = []
        for handle in messages(path):
            message = eccodes.codes_get_message(handle)
            if eccodes.codes_get(handle, "shortName") == "v":
                u = parts.pop()
                message = join([u[:16], u[16:-4], message[eccodes.codes_get(handle, "offsetSection4") : -4]])
            parts.append(message)
        (tmp_path / path.name).write_bytes(b"".join(parts))
    assert_same_b(bstats.estimate(tmp_path), small_b, 1e-12)


@given(st.integers(8, 12_000))
def test_a_grib_file_cut_anywhere_is_noticed(small_files, tmp_path_factory, size):
    path, content = tmp_path_factory.getbasetemp() / "cut.grib", small_files[0].read_bytes()[:size]
    path.write_bytes(content)
    if content.endswith(b"7777"):
        assert len(list(grib_frames.frames(path))) == content.count(b"GRIB")
    else:
        with pytest.raises(bstats.InputError, match="cut short"):
            list(grib_frames.frames(path))


@given(st.integers(0, 260), st.binary(min_size=1, max_size=3))
def test_damaged_framing_is_walked_or_refused(small_files, tmp_path_factory, place, noise):
    path, content = tmp_path_factory.getbasetemp() / "fuzz.grib", small_files[0].read_bytes()
    path.write_bytes(content[:place] + noise + content[place + len(noise) :])
    try:
        assert len(list(grib_frames.frames(path))) == 17
    except bstats.InputError as error:
        assert "again" in str(error) or "edition" in str(error)
