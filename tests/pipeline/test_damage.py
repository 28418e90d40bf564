"""Damage is reported, never decoded."""

import contextlib
import io
import struct
import tracemalloc
import zlib
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import xcodec
from tests.support import altered, noise, repaired, saved, stored
from tests.support.recipes import FILES
from xcodec import DamagedError, NotXcaError, TooLargeError, TruncatedError, VersionError, XcodecError, container
from xcodec.coding import integers, numbers
from xcodec.container import Section, packing
from xcodec.container.fields import prefixed, varint
from xcodec.layers.chunk import CodedChunk
from xcodec.model.limits import MAX_SAMPLES
from xcodec.model.raster import Colour
from xcodec.pipeline import decoder
from xcodec.runtime import Runtime

MANY = settings(max_examples=settings.default.max_examples * 8)


def golden_with(name, payload=None, **fields):
    return altered(FILES[name], None if payload is None else {Section.PAYLOAD: payload}, **fields)


def mosaic_with_tiles(*numbers):
    """A 64×64 grey mosaic, with this list of integers and no atlas."""
    panel = prefixed(integers.encode([np.array(numbers)]))
    return golden_with("mosaic-row-block", struct.pack("<ff", 8, 8) + b"\x7f\0\0" + prefixed(panel))


@pytest.mark.parametrize("name", ["tiny", "mosaic-tiny", "bands"])
def test_every_truncation_is_called_one(name):
    for length in range(1, len(FILES[name])):
        with pytest.raises(TruncatedError, match="truncated"):
            xcodec.decode(FILES[name][:length])


@pytest.mark.parametrize("name", ["tiny", "mosaic-tiny", "bands"])
def test_every_flipped_bit_is_called_damage(name):
    for bit in range(8 * len(FILES[name])):
        data = bytearray(FILES[name])
        data[bit // 8] ^= 1 << bit % 8
        with pytest.raises(NotXcaError if bit < 32 else DamagedError):
            xcodec.decode(data)


@pytest.mark.parametrize(
    ("data", "error"),
    [
        (b"", NotXcaError),
        (saved(noise((4, 4)), "PNG"), NotXcaError),
        (FILES["tiny"] + b"\0", DamagedError),
        (repaired(b"anything", version=container.VERSION + 1), VersionError),
        ("img.xca", XcodecError),
    ],
    ids=["empty", "PNG", "longer", "newer", "a name"],
)
def test_other_files_are_told_apart(data, error):
    with pytest.raises(error):
        xcodec.decode(data)


def mosaic_with_lists(*lists, levels=b""):
    """The same in format 2: the lists of its one tile, after the one that says that it is not split."""
    side = numbers.encode([(np.array(each), np.zeros(len(each))) for each in ([0], *lists)])
    panel = prefixed(side) + prefixed(b"") + levels
    return golden_with("mosaic-row-block-v2", b"\0" + struct.pack("<3e", 8, 8, 4) + b"\0\x7f\0\0" + prefixed(panel))


def with_section(name, tag, data):
    return altered(FILES[name], {tag: data})


BOMB = bytes([packing.DEFLATE]) + zlib.compress(bytes(100 << 20), 1, wbits=-15)
EXACT_HEAD = varint(0, 1, 0, 0)
LIES = {
    "unknown method": (golden_with("tiny", method=9), "method 9"),
    "method unfit for the type": (golden_with("mosaic", dtype=np.dtype("f4")), "cannot hold"),
    "colour unfit for the shape": (golden_with("tiny", colour=Colour.RGB), "does not fit"),
    "missing section": (golden_with("mosaic", shape=(95, 142, 4), colour=Colour.RGBA), "ALPHA is missing"),
    "section past the end": (repaired(FILES["tiny"][13:-6], 1), "length"),
    "frame count": (golden_with("exact-animation", shape=(4, 10, 12, 4)), "durations"),
    "rank above the size": (golden_with("paper-exact", varint(1, 41)), "rank"),
    "indices unlike the rank": (golden_with("paper-exact", varint(1, 2) + b"\xff" * 12), "indices"),
    "JPEG of another size": (golden_with("paper-jpeg", shape=(31, 40, 3)), "indices|JPEG block is"),
    "JPEG XL of another size": (golden_with("exact-jpegxl", shape=(50, 51)), "is 50×50, not 50×51"),
    "WebP of another size": (golden_with("exact-webp", shape=(72, 95, 3)), "WebP"),
    "tile rank above the tile": (mosaic_with_tiles(9, 0, 0), "tile code 9"),
    "skeleton unlike its rank": (mosaic_with_tiles(81, 0, 0, *[255] * 8), "indices"),
    "endless splitting": (mosaic_with_tiles(1, 1, 1, 1, 1), "split"),
    "unknown form of tile": (mosaic_with_lists([7]), "forms is 7"),
    "cross of rank 0": (mosaic_with_lists([3], [0]), "rank that its sides"),
    "pick outside its tile": (mosaic_with_lists([3], [8], [80]), "ascend"),
    "levels with bytes too many": (mosaic_with_lists([0], [0], levels=b"\1" * 9), "levels"),
    "range upside down": (with_section("mosaic-v2", Section.RANGE, b"\x09\x01"), "range runs"),
    "range on exact samples": (with_section("tiny-v2", Section.RANGE, b"\x01\x06"), "out of place"),
    "mask of another shape": (with_section("tiny-v2", Section.MASK, varint(2, 2, 2)), "does not fit"),
    "new section in format 1": (repaired(FILES["mosaic-v2"][13:-4], 1), "tag"),
    "step of NaN": (golden_with("mosaic", struct.pack("<ff", np.nan, 1)), "steps"),
    "bomb in the samples": (golden_with("tiny", EXACT_HEAD + prefixed(varint(0, 1, 1) + BOMB)), "more than"),
    "bomb in the metadata": (repaired(prefixed(varint(0, 1, 1, 0, 2, 1, 1) + BOMB)), "more than"),
    "large image with no payload": (golden_with("mosaic", shape=(18_000, 18_000, 3)), "."),
}


@pytest.mark.parametrize("name", LIES)
def test_a_valid_checksum_does_not_excuse_wrong_contents(name):
    data, cause = LIES[name]
    tracemalloc.start()
    try:
        with pytest.raises(DamagedError, match=cause):
            decoder.decode(data, MAX_SAMPLES, Runtime())
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()


def test_the_limit_is_checked_before_anything_is_decoded():
    with (
        patch.object(CodedChunk, "predict") as layer,
        pytest.raises(TooLargeError, match="1,073,741,824"),
    ):
        xcodec.decode(golden_with("mosaic", shape=(20_000, 20_000, 3)))
    layer.assert_not_called()
    with pytest.raises(TooLargeError):
        xcodec.decode(FILES["tiny"], max_samples=5)
    assert xcodec.decode(FILES["tiny"], max_samples=6).size == 6


def test_the_container_adds_at_most_40_bytes_or_48_with_the_sections_of_format_3():
    for name in FILES.keys() - {"exact-animation", "whole-file-v2", "names-v3"}:
        if name.startswith("chunks"):  # Their chunks lie outside the sections.
            continue
        sections = container.unpack(FILES[name])[1]
        assert len(FILES[name]) - sum(map(len, sections.values())) <= (48 if FILES[name][4] >= 3 else 40), name


def test_the_header_can_be_read_alone():
    data = FILES["exact-animation"]
    header, sections = container.unpack(data)
    assert container.peek(io.BytesIO(data[: len(data) - sum(map(len, sections.values()))])) == header


def assert_decodes_or_is_refused(data):
    with contextlib.suppress(XcodecError):
        decoded = xcodec.decode(data, max_samples=1 << 18, threads=1)
        assert decoded.shape == stored(data).header.shape


EDITS = st.lists(st.tuples(st.integers(0, 80) | st.integers(0, 5000), st.integers(0, 255)), min_size=1, max_size=3)


def edited(data, edits):
    result = bytearray(data)
    for position, value in edits if result else ():
        result[position % len(result)] = value
    return bytes(result)


@MANY
@given(st.sampled_from(list(FILES)), EDITS)
def test_edits_under_a_repaired_checksum_raise_only_xcodec_errors(name, edits):
    assert_decodes_or_is_refused(repaired(edited(FILES[name][13:-4], edits), FILES[name][4]))


@MANY
@given(st.sampled_from([name for name in FILES if name.startswith(("mosaic", "bands"))]), st.integers(0, 2), EDITS)
def test_edits_inside_packed_streams_raise_only_xcodec_errors(name, victim, edits):
    """An edit to compressed bytes seldom survives decompression, so these are made after it."""
    unpack, calls = packing.unpack, []

    def tampered(data, most):
        calls.append(data)
        plain = unpack(data, most)
        return edited(plain, edits) if data == calls[min(victim, len(calls) - 1)] and len(calls) > victim else plain

    with patch.object(packing, "unpack", tampered):
        assert_decodes_or_is_refused(FILES[name])
