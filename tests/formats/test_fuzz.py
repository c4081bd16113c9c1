"""The parsers that we wrote give the right values or a clear refusal, in bounded time and memory."""

import io
import struct
import tracemalloc
from contextlib import contextmanager, suppress
from datetime import timedelta

import eccodes
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import FortranFile

from bstats.errors import InputError
from bstats.exchange.records import Records
from bstats.formats.grib import frames
from bstats.formats.grib.simple import unpack
from tests.inputs import T, grib1, grib2

FUZZ = settings(max_examples=200, deadline=timedelta(seconds=10))  # a cap on hangs, and no measure of speed
MOST_MEMORY = 2**21
WORDS = st.sampled_from([b"\0" * 4, b"\xff" * 4, b"\x7f\xff\xff\xff", b"\x80\0\0", b"7777", b"GRIB", b"\xfe"])
EDITS = st.lists(
    st.tuples(st.integers(0, 2000), WORDS | st.binary(min_size=1, max_size=4)), min_size=1, max_size=3
)
MESSAGES = [grib2(T[0, 0], "t", 500, bitsPerValue=8), *grib1(T[0], bitsPerValue=8)]


@contextmanager
def capped():
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < MOST_MEMORY
    finally:
        tracemalloc.stop()


def edited(content, edits):
    content = bytearray(content)
    for place, new in edits:
        place %= len(content)
        content[place : place + len(new)] = new[: len(content) - place]
    return bytes(content)


def walked(folder, content):
    (path := folder / "fuzz.grib").write_bytes(content)
    return [frames.message(io.BytesIO(content), frame.spans) for frame in frames.frames(path)]


@FUZZ
@given(EDITS)
def test_frames_lose_no_message_in_silence(tmp_path_factory, edits):
    content = edited(b"".join(MESSAGES), edits)
    with capped(), suppress(InputError):
        found = walked(tmp_path_factory.getbasetemp(), content)
        assert b"".join(found) == content and list(map(len, found)) == list(map(len, MESSAGES))


BULLETIN = st.integers(7700, 7800).map(
    lambda n: b"\r\r\n\x03\x01\r\r\n%05d\r\r\nHTXA50 EGRR 010000\r\r\n" % n
)
GAP = (
    st.integers(0, 9000).map(bytes) | BULLETIN | st.integers(0, 2**20).map(lambda n: struct.pack(">ii", n, n))
)


@given(st.lists(GAP, min_size=3, max_size=3))
def test_padding_and_bulletin_headers_are_no_damage(tmp_path_factory, gaps):
    content = b"".join(message + gap for message, gap in zip(MESSAGES, gaps, strict=True))
    assert walked(tmp_path_factory.getbasetemp(), content) == MESSAGES


@FUZZ
@given(st.lists(st.tuples(st.integers(0, 31), st.binary(min_size=1, max_size=2)), min_size=1, max_size=2))
def test_simple_packing_equals_eccodes_or_stands_back(edits):
    start = MESSAGES[0].index(b"\0\0\0\x15\x05")
    message = edited(MESSAGES[0], [(start + place, new) for place, new in edits])
    with capped():
        ours = unpack(message)
    if ours is not None and ours.size == T[0, 0].size:  # the reader refuses any other count
        handle = eccodes.codes_new_from_message(message)
        np.testing.assert_allclose(ours, eccodes.codes_get_values(handle), rtol=1e-12)
        eccodes.codes_release(handle)


@FUZZ
@given(EDITS, st.integers(0, 200))
def test_fortran_records_equal_scipy_s_or_are_refused(tmp_path_factory, edits, length):
    path = tmp_path_factory.getbasetemp() / "fuzz.dat"
    with FortranFile(path, "w", ">u4") as file:
        file.write_record(np.array([5, 7], ">i4"))
        file.write_record(np.arange(5, dtype=">f8"))
    path.write_bytes(edited(path.read_bytes(), edits)[:length])
    try:
        with capped():
            records = Records(path, "test file")
            ours = records.ints(2), records.reals(5)
    except InputError as error:
        assert "fuzz.dat" in str(error)
        return
    with FortranFile(path, "r", ">u4") as file:
        assert ours[0] == file.read_ints(">i4").tolist()
        assert ours[1] == pytest.approx(file.read_reals(">f8"), rel=0, abs=0)
