"""A forged index is refused, although its checksum is valid."""

import contextlib
import io
import time
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import xcodec
from tests.support import noise
from tests.support.chunked import Chunked, resealed
from xcodec import DamagedError, TooLargeError, XcodecError, container
from xcodec.container import Section
from xcodec.container.index import ENTRY, pack_index
from xcodec.layers.source import pack_parts
from xcodec.model.chunks import ChunkGrid

SAMPLES = noise((6, 10), "u2")
FILE = Chunked.of(xcodec.encode(SAMPLES, max_error=0, chunks=(3, 5)))
ENTRIES = np.frombuffer(FILE.sections[Section.INDEX][-4 * ENTRY.itemsize :], ENTRY).tolist()
START = container.AREA_START


def index(entries=ENTRIES, start=START, shape=(6, 10), sides=(3, 5)):
    return {Section.INDEX: pack_index(ChunkGrid(shape, sides), start, entries)}


def forged(shape=(6, 10), **changes):
    return Chunked(FILE.area, replace(FILE.header, shape=shape), FILE.sections | index(shape=shape, **changes)).pack()


def with_lengths(*lengths):
    return forged(entries=[(method, length, crc) for (method, _, crc), length in zip(ENTRIES, lengths, strict=True)])


def with_a_part(start):
    parts = pack_parts([container.pack(FILE.header, index(start=start))])
    return replace(FILE, area=FILE.area * 2, sections=FILE.sections | {Section.PARTS: parts}).pack()


FORGERIES = {
    "starts in the preamble": forged(start=START - 1),
    "starts past the file": forged(start=1 << 50),
    "runs into the directory": forged(start=START + 1),
    "an empty chunk": with_lengths(0, 9, 9, 9),
    "an enormous chunk": with_lengths(9, 1 << 62, 9, 9),
    "lengths that wrap round": with_lengths(1 << 63, 1 << 63, 9, 9),
    "a step backwards": with_lengths(20, (1 << 64) - 10, 9, 9),
    "too few entries": forged(entries=ENTRIES[:3]),
    "too many entries": forged(entries=ENTRIES * 2),
    "a side of zero": forged(sides=(0, 5)),
    "an enormous count": forged((1 << 29, 1 << 29), sides=(1, 1)),
    "enormous sides": forged((1 << 29, 1 << 29), sides=(1 << 28, 1 << 28)),
    "two arrays that overlap": with_a_part(START + len(FILE.area) - 1),
}


def test_the_forger_can_also_make_true_files():
    assert np.array_equal(xcodec.decode(forged()), SAMPLES)
    assert np.array_equal(xcodec.open(io.BytesIO(with_a_part(START + len(FILE.area)))), SAMPLES)


@pytest.mark.parametrize("name", FORGERIES)
def test_a_forged_index_is_refused_at_once_by_open(name):
    started = time.process_time()
    tracemalloc.start()
    try:
        with pytest.raises((DamagedError, TooLargeError)):
            xcodec.open(io.BytesIO(FORGERIES[name]))
        assert tracemalloc.get_traced_memory()[1] < 1e7 and time.process_time() - started < 1
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("method", [1, 2, 4, 7, 255])
def test_a_wrong_method_spoils_only_its_own_chunk(method):
    array = xcodec.open(io.BytesIO(forged(entries=[(method, *ENTRIES[0][1:]), *ENTRIES[1:]])))
    assert np.array_equal(array[3:], SAMPLES[3:])
    with pytest.raises(DamagedError, match="0:3,0:5"):
        array[0, 0]


def test_the_command_refuses_a_small_file_that_claims_more_than_any_disk_holds(command):
    entries, shape, sides = [(0, 1, 0)] * (1 << 16), (1 << 22, 1 << 22), (1 << 14, 1 << 14)
    header = replace(FILE.header, shape=shape, dtype=np.dtype("f8"))
    with open("a.xca", "wb") as file:
        file.write(Chunked(bytes(len(entries)), header, index(entries, START, shape, sides)).pack())
    for kind, cause in (("npy", "are free"), ("tiff", "are free"), ("png", "over the limit")):
        assert cause in command("decode", "a.xca", "--format", kind, "--json", status=1)["error"]


@given(st.lists(st.tuples(st.integers(13, len(FILE.pack()) - 5), st.integers(0, 255)), min_size=1, max_size=3))
def test_edits_under_repaired_checksums_raise_only_xcodec_errors(edits):
    data = bytearray(FILE.pack())
    for position, value in edits:
        data[position] = value
    with contextlib.suppress(XcodecError), xcodec.open(io.BytesIO(resealed(data[13:-4])), max_samples=1 << 18) as array:
        assert array[...].shape == array.shape
