"""The JPEG and JPEG XL streams inside a file may ask for no more work than their samples need."""

import imagecodecs
import numpy as np
import pytest

import xcodec
from tests.support import clouds, noise, sample
from xcodec import container
from xcodec.coding import jpeg, jpegxl
from xcodec.container.fields import prefixed, varint


def bits(*fields):
    """Pairs of a value and its width, lowest bit first, padded to whole bytes."""
    text = "".join(f"{value:0{width}b}"[::-1] for value, width in fields)
    return int(text[::-1], 2).to_bytes(-(-len(text) // 8), "little")


def frame(side, *, reference=False, last=True):
    """A black frame of `side`×`side`, in one group or several, with the data that libjxl gives such an image."""
    whole = jpegxl.encode(np.zeros((side, side), "u1"), 3)
    groups = 2 if side <= 400 else 1  # As libjxl chooses their size.
    # The frame header of ISO/IEC 18181-1: up to the flag for the last frame, and then from its name on.
    plain = [(0, 1), (0, 2), (1, 1), (0, 2), (0, 1), (0, 2), (groups, 2), (0, 2), (0, 1), (0, 2), (1, 1)]
    end = [(0, 2), (0, 1), (0, 1), (0, 2), (0, 2), (0, 2), (0, 1)]
    data = whole.split(bits(*plain, *end), 1)[1]
    size = [(0, 2), (side, 8)] if side < 256 else [(1, 2), (side - 256, 11)]
    if reference:
        return bits((0, 1), (2, 2), *plain[2:7], (1, 1), *size * 2, (0, 2), (1, 1), *end) + data
    saved = [] if last else [(0, 2), (0, 1)]
    return bits(*plain[:8], (1, 1), (0, 10), (0, 10), *size * 2, (0, 2), (last, 1), *saved, *end) + data


BLACK = jpegxl.encode(np.zeros((8, 8), "u1"), 3)
# The signature, size and metadata of an 8×8 grey image; and its frame.
HEAD, FRAME = BLACK[:7], BLACK[7:]
FORGED = {
    "a large frame": HEAD + frame(2048),
    "a large frame of patches": HEAD + frame(2048, reference=True) + FRAME,
    "many frames of patches": HEAD + frame(64, reference=True) * 50 + FRAME,
    "many layers": HEAD + frame(8, last=False) * 50 + FRAME,
    "an animation": imagecodecs.jpegxl_encode(np.zeros((50, 8, 8, 1), "u1"), lossless=True),
}


def file_with(stream):
    """An exact 8×8 array of bytes, whose one block is this stream."""
    header, _ = container.unpack(xcodec.encode(np.zeros((8, 8), "u1"), max_error=0))
    payload = varint(0, 1, 0, 0) + prefixed(varint(0, 1, 2) + prefixed(stream))
    return container.pack(header, {container.Section.PAYLOAD: payload})


@pytest.mark.parametrize("name", FORGED)
def test_frames_beyond_the_image_are_refused_though_libjxl_takes_them(name):
    assert imagecodecs.jpegxl_decode(FORGED[name], index=0).size == 64
    with pytest.raises(xcodec.DamagedError, match="JPEG XL block has"):
        xcodec.decode(file_with(FORGED[name]))


def test_one_small_frame_of_patches_is_accepted():
    assert not xcodec.decode(file_with(HEAD + frame(64, reference=True) + FRAME)).any()


def test_extra_channels_never_reach_libjxl(monkeypatch):
    stream = imagecodecs.jpegxl_encode(np.zeros((9, 8, 8), "u1"), lossless=True, planar=True, photometric="gray")
    monkeypatch.delattr(imagecodecs, "jpegxl_decode")
    with pytest.raises(xcodec.DamagedError, match="extra channels"):
        xcodec.decode(file_with(stream))


@pytest.mark.parametrize("effort", [3, 5, 7, 9])
def test_all_that_the_encoder_writes_is_accepted(effort):
    glyphs = np.pad(noise((6, 20, 20)) | 128, [(0, 0), (8, 8), (8, 8)])
    text = np.tile(np.hstack(glyphs), (3, 1))
    for block in (text, sample("chart")[:120, :200], noise((1, 1)), clouds((2, 2100), "u2"), clouds((9, 12, 3), "u2")):
        assert np.array_equal(jpegxl.decode(jpegxl.encode(block, effort), block.shape, block.dtype.type), block)


@pytest.mark.parametrize("extra", [{"comment": noise((9000,)).tobytes()}, {"exif": b"Exif\0\0II*\0" + bytes(9000)}])
def test_a_repacked_jpeg_may_hold_no_large_markers(extra):
    plain = jpeg.encode(noise((16, 24)))
    assert jpegxl.restore_jpeg(jpegxl.repack_jpeg(plain), (16, 24)) == plain
    with pytest.raises(xcodec.DamagedError, match="box"):
        jpegxl.restore_jpeg(jpegxl.repack_jpeg(jpeg.encode(noise((16, 24)), **extra)), (16, 24))


def test_a_progressive_jpeg_is_refused_since_its_scans_have_no_limit():
    with pytest.raises(xcodec.DamagedError, match="progressive"):
        jpeg.decode(jpeg.encode(noise((16, 24)), progressive=True), (16, 24))
