"""Image files as people have them, each built by recipe."""

import io

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.support import clouds, noise, png_chunk, raw_png, saved
from tests.support.pictures import FRAMES, RGB, RGB16, npy, read, tiff
from xcodec import TooLargeError, XcodecError
from xcodec.files import reading
from xcodec.model.raster import Colour


def assert_reads_as(data, samples, colour):
    raster = read(data)
    assert (raster.colour, raster.samples.dtype) == (colour, samples.dtype)
    np.testing.assert_array_equal(raster.samples, samples, strict=True)


@pytest.mark.parametrize("depth", [8, 16])
@pytest.mark.parametrize(
    ("kind", "colour"), [(0, Colour.GREY), (4, Colour.GREY_ALPHA), (2, Colour.RGB), (6, Colour.RGBA)]
)
@pytest.mark.parametrize("sides", [(5, 7), (1, 1), (3, 1), (1, 3)])
def test_png_keeps_its_depth_and_channels(depth, kind, colour, sides):
    samples = noise((*sides, colour.channels) if kind else sides, f"u{depth // 8}")
    assert_reads_as(raw_png(samples, depth, kind), samples, colour)


@pytest.mark.parametrize("depth", [1, 2, 4])
def test_shallow_grey_png_keeps_white_white(depth):
    levels = noise((5, 7)) >> 8 - depth
    expected = levels == 1 if depth == 1 else levels * np.uint8(255 // (2**depth - 1))
    assert_reads_as(raw_png(levels, depth, 0), expected, Colour.GREY)


@pytest.mark.parametrize("depth", [1, 2, 4, 8])
def test_a_palette_and_its_transparency_are_applied(depth):
    indices, palette = noise((5, 7)) >> 8 - depth, noise((2**depth, 4), seed=1)
    chunks = [(b"PLTE", palette[:, :3].tobytes()), (b"tRNS", palette[:, 3].tobytes())]
    assert_reads_as(raw_png(indices, depth, 3, chunks[:1]), palette[indices, :3], Colour.RGB)
    assert_reads_as(raw_png(indices, depth, 3, chunks), palette[indices], Colour.RGBA)


@pytest.mark.parametrize(("depth", "kind"), [(1, 0), (4, 0), (8, 0), (16, 0), (8, 2), (16, 2)])
def test_a_colour_key_becomes_alpha(depth, kind):
    samples = noise((5, 7, kind + 1), np.uint16) >> 16 - depth
    raster = read(raw_png(samples, depth, kind, [(b"tRNS", samples[2, 3].astype(">u2").tobytes())]))
    assert raster.colour.alpha and np.array_equal(raster.samples[..., -1] == 0, (samples == samples[2, 3]).all(axis=2))


@pytest.mark.parametrize(
    ("data", "samples", "colour"),
    [
        (saved(RGB, "PNG") + b"bytes after the end", RGB, Colour.RGB),
        (saved(RGB, "BMP"), RGB, Colour.RGB),
        (saved(RGB, "WEBP", lossless=True), RGB, Colour.RGB),
        (saved(RGB, "PPM"), RGB, Colour.RGB),
        (saved(RGB[..., 0] > 99, "PPM"), RGB[..., 0] > 99, Colour.GREY),
        (saved(FRAMES[0], "GIF"), np.asarray(FRAMES[0]), Colour.RGB),
        (b"P6 # note\n30 20\n65535\n" + RGB16.astype(">u2").tobytes(), RGB16, Colour.RGB),
        (b"P2 2 1 1023 0 1023\n", np.uint16([[0, 1023]]), Colour.GREY),
        (npy(np.asfortranarray(RGB16)), RGB16, Colour.RGB),
        (tiff(RGB16, compression="lzw"), RGB16, Colour.RGB),
        (tiff(RGB16, tile=(16, 16), byteorder=">", bigtiff=True), RGB16, Colour.RGB),
        (tiff(np.moveaxis(RGB, 2, 0), photometric="rgb", planarconfig="separate"), RGB, Colour.RGB),
        (tiff(noise((9, 8, 7)), photometric="minisblack", planarconfig="contig"), noise((9, 8, 7)), Colour.NONE),
        (tiff(noise((9, 8, 4)), photometric="rgb", extrasamples=[0]), noise((9, 8, 4)), Colour.NONE),
        (tiff(noise((9, 8, 4)), photometric="separated"), noise((9, 8, 4)), Colour.CMYK),
        (tiff(clouds((5, 9, 8), "f4")), clouds((5, 9, 8), "f4"), Colour.NONE),
        (tiff(RGB[..., 0], photometric="miniswhite"), 255 - RGB[..., 0], Colour.GREY),
        (
            tiff(np.uint8([[[10, 20, 30, 51]]]), photometric="rgb", extrasamples=[1]),
            np.uint8([[[50, 100, 150, 51]]]),
            Colour.RGBA,
        ),
        (saved(FRAMES[0].quantize(), "TIFF"), np.asarray(FRAMES[0].quantize()), Colour.GREY),
        (saved(RGB[..., 0] > 99, "TIFF", compression="group4"), RGB[..., 0] > 99, Colour.GREY),
        (saved(FRAMES[0], "TIFF", save_all=True, append_images=FRAMES[1:]), np.stack(FRAMES), Colour.RGB),
    ],
    ids=lambda value: "" if not isinstance(value, bytes) else ascii(value[:4]),
)
def test_a_file_is_read_whole(data, samples, colour):
    assert_reads_as(data, samples, colour)


@pytest.mark.parametrize(("mode", "kind"), [("L", "JPEG"), ("RGB", "JPEG"), ("CMYK", "JPEG"), ("RGBA", "AVIF")])
def test_lossy_formats_are_read_as_pillow_reads_them(mode, kind):
    data = saved(Image.frombytes(mode, (30, 20), clouds((20, 30, len(mode))).tobytes()), kind)
    assert_reads_as(data, np.asarray(Image.open(io.BytesIO(data))), Colour["GREY" if mode == "L" else mode])


def test_deep_avif_keeps_its_depth():
    data = bytes(imagecodecs.avif_encode(RGB16 >> 6, level=100, bitspersample=10))
    assert np.array_equal(read(data).samples >> 6, imagecodecs.avif_decode(data))


def test_a_cameras_mpo_is_one_photograph():
    raster = read(saved(FRAMES[0], "MPO", save_all=True, append_images=FRAMES[1:2]))
    assert raster.samples.shape == (12, 16, 3) and not raster.metadata.durations


@pytest.mark.parametrize(("kind", "plays"), [("GIF", 3), ("PNG", 2), ("WEBP", 2)])
def test_an_animation_has_every_frame_and_its_timing(kind, plays):
    raster = read(
        saved(FRAMES[0], kind, save_all=True, append_images=FRAMES[1:], duration=[30, 200, 70], loop=2, lossless=True)
    )
    assert np.array_equal(raster.samples[..., :3], np.stack(FRAMES))
    assert (raster.metadata.durations, raster.metadata.plays) == ((30, 200, 70), (plays,))


WHOLE_FILES = {
    **{kind: saved(RGB, kind) for kind in ("PNG", "JPEG", "WEBP", "BMP", "PPM", "AVIF")},
    **{
        f"{kind} frames": saved(FRAMES[0], kind, save_all=True, append_images=FRAMES[1:])
        for kind in ("GIF", "PNG", "TIFF")
    },
    "TIFF": tiff(RGB16, compression="lzw"),
    "TIFF stack": tiff(noise((5, 20, 30))),
    "deep PPM": b"P6 30 20 65535\n" + RGB16.tobytes(),
    "npy": npy(RGB),
}


@pytest.mark.parametrize("name", WHOLE_FILES)
def test_a_truncated_image_is_never_read_in_part(name):
    data = WHOLE_FILES[name]
    whole, refused = read(data).samples, 0
    for length in range(0, len(data), 7):
        try:  # Some formats end in padding, which may go.
            assert np.array_equal(read(data[:length]).samples, whole), length
        except XcodecError:
            refused += 1
    assert refused > 0.75 * len(data) / 7


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"Dear reader", "not an image"),
        (b"", "empty"),
        (2 * saved(RGB, "PPM"), "several PNM"),
        (npy(np.array([[{}]])), "pickled"),
        (2 * saved(RGB[..., 0] > 99, "PPM"), "several PNM"),
        (2 * saved(RGB[..., 0].astype("f4"), "PPM"), "several PNM"),
        (2 * b"P2 2 1 9 0 9\n", "several PNM"),
        (2 * npy(RGB), "several .npy"),
        (saved(np.zeros((1, 1_000_001), "u1"), "PNG"), "over 1,000,000 pixels a side"),
        (tiff(np.moveaxis(RGB, 2, 0), photometric="ycbcr", planarconfig="separate", compression="jpeg"), "YCbCr"),
        (tiff(RGB, photometric="cielab"), "CIELAB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_whole_is_refused(data, cause):
    with pytest.raises(XcodecError, match=cause):
        read(data)


@pytest.mark.parametrize("name", WHOLE_FILES)
def test_the_sample_limit_replaces_pillows_guard(name, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    size = read(WHOLE_FILES[name]).samples.size
    with pytest.raises(TooLargeError, match="--max-samples"):
        reading.read(WHOLE_FILES[name], size - 1)


def test_a_png_that_claims_a_huge_size_is_refused_unread():
    with pytest.raises(TooLargeError):
        read(b"\x89PNG\r\n\x1a\n" + png_chunk(b"IHDR", (60_000).to_bytes(4) * 2 + bytes([8, 2, 0, 0, 0])))


def test_tiff_pages_keep_their_order():
    stream = io.BytesIO()
    with tifffile.TiffWriter(stream) as writer:
        for page in range(4):
            writer.write(np.full((8, 9), page, "u1"), compression="zlib" if page % 2 else None, metadata=None)
    assert read(stream.getvalue()).samples[:, 0, 0].tolist() == [0, 1, 2, 3]


def test_an_apng_blends_partial_alpha_and_disposes():
    red, veil = (Image.new("RGBA", (4, 4), colour) for colour in ((255, 0, 0, 255), (0, 0, 255, 128)))
    options = {"blend": [0, 1, 1], "disposal": [0, 1, 0]}
    data = saved(red, "PNG", save_all=True, append_images=[veil, veil.point(lambda value: value // 2)], **options)
    assert read(data).samples[:, 0, 0].tolist() == [[255, 0, 0, 255], [127, 0, 128, 255], [0, 0, 127, 64]]


def test_a_bmps_profile_is_read():
    plain = saved(RGB, "BMP")
    header = bytearray(plain[:54].ljust(138, b"\0"))
    header[10], header[14], header[70:74] = 138, 124, b"DEBM"
    header[126:134] = (len(plain) + 70).to_bytes(4, "little") + (7).to_bytes(4, "little")
    assert read(bytes(header) + plain[54:] + b"profile").metadata.icc == b"profile"
