"""From an image file through an .xca file to an image file."""

import io

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps, ImageSequence, PngImagePlugin

from tests.support import clouds, noise, raw_png, saved
from tests.support.pictures import FRAMES, ICC, RGB, RGB16, XMP, camera_tags, npy, opened, read, round_trip, tiff
from xcodec import XcodecError
from xcodec.files import writing
from xcodec.model.raster import Colour, Metadata, Raster


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize(
    ("source", "kind", "strip"),
    [("JPEG", None, False), ("JPEG", None, True), ("TIFF", None, False), ("PNG", "tiff", False), ("PNG", "bmp", False)],
)
def test_every_orientation_displays_the_same(orientation, source, kind, strip):
    data = saved(RGB, source, exif=camera_tags(orientation))
    before, after = (ImageOps.exif_transpose(opened(each)) for each in (data, round_trip(data, kind, strip).data))
    assert np.array_equal(before, after)


@pytest.mark.parametrize("source", ["JPEG", "PNG", "TIFF"])
@pytest.mark.parametrize("kind", ["png", "tiff", "jpeg"])
def test_icc_exif_xmp_and_dpi_stay(source, kind):
    text, tags = PngImagePlugin.PngInfo(), camera_tags(more={700: XMP} if source == "TIFF" else {})
    text.add_itxt("XML:com.adobe.xmp", XMP.decode())
    data = saved(RGB, source, icc_profile=ICC, exif=tags, xmp=XMP, pnginfo=text, dpi=(300, 300))
    image = opened(round_trip(data, kind).data)
    assert (image.info["icc_profile"], image.info["xmp"]) == (ICC, XMP)
    assert image.info["dpi"] == pytest.approx((300, 300), abs=0.01)
    assert (image.getexif()[0x010F], image.getexif().get_ifd(0x8769)[0x9003]) == ("Maker", "2020:01:02 03:04:05")


def test_strip_keeps_only_what_affects_the_look():
    data = saved(RGB, "JPEG", icc_profile=ICC, exif=camera_tags(6), xmp=XMP, dpi=(300, 300))
    image = opened(round_trip(data, strip=True).data)
    assert dict(image.getexif()) == {0x0112: 6} and set(image.info) == {"icc_profile", "exif"}


@pytest.mark.parametrize("strip", [False, True])
def test_deep_png_keeps_its_depth_and_colour_chunks(strip):
    chunks = [
        (b"gAMA", (35000).to_bytes(4)),
        (b"cHRM", np.arange(30000, 30008, dtype=">u4").tobytes()),
        (b"cICP", b"\x09\x10\0\1"),
    ]
    result = round_trip(raw_png(RGB16, 16, 2, chunks), strip=strip).data
    assert all(kind + body in result for kind, body in chunks) and np.array_equal(read(result).samples, RGB16)


def test_cmyk_stays_cmyk_with_its_profile():
    image = Image.frombytes("CMYK", (30, 20), clouds((20, 30, 4)).tobytes())
    result = opened(round_trip(saved(image, "TIFF", icc_profile=ICC)).data)
    assert (result.format, result.mode, result.info["icc_profile"]) == ("TIFF", "CMYK", ICC)
    assert result.tobytes() == image.tobytes()


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_an_animation_keeps_equal_frames_and_their_timing(dtype):
    frames = noise((4, 12, 16, 4), dtype)
    frames[2] = frames[1]
    raster = Raster(frames, Colour.RGBA, Metadata(durations=(1000 / 30, 20, 0, 90_000), plays=(3,)))
    result = round_trip(writing.write(raster, "png").data).data
    assert np.array_equal(read(result).samples, frames) and opened(result).info["loop"] == 3
    if dtype == "u1":
        seen = [(frame.tobytes(), frame.info["duration"]) for frame in ImageSequence.Iterator(opened(result))]
        assert seen == [
            (frame.tobytes(), pytest.approx(ms)) for frame, ms in zip(frames, raster.metadata.durations, strict=True)
        ]


@pytest.mark.parametrize(
    "data",
    [
        tiff(noise((9, 8, 7), "i2"), photometric="minisblack", planarconfig="contig"),
        tiff(noise((7, 9, 8), "u2"), photometric="minisblack", planarconfig="separate"),
        tiff(noise((3, 9, 8), "u2"), photometric="rgb", planarconfig="separate"),
        tiff(noise((9, 8, 4)), photometric="rgb", extrasamples=[0]),
        tiff(clouds((2, 5, 9, 8), "f8")),
        tiff(clouds((9, 8), "f4")),
        tiff(clouds((9, 8, 4), "f4"), photometric="rgb"),
        saved(FRAMES[0], "TIFF", save_all=True, append_images=FRAMES[1:]),
    ],
    ids=range(8),
)
def test_a_tiff_comes_back_with_its_axes_and_pages(data):
    result = round_trip(data).data
    np.testing.assert_array_equal(tifffile.imread(io.BytesIO(result)), tifffile.imread(io.BytesIO(data)), strict=True)
    assert len(tifffile.TiffFile(io.BytesIO(result)).pages) == len(tifffile.TiffFile(io.BytesIO(data)).pages)


@pytest.mark.parametrize(
    ("data", "extension"),
    [
        (npy(RGB), "npy"),
        (tiff(RGB16), "png"),
        (saved(RGB[..., 0] > 99, "BMP"), "png"),
        (tiff(noise((9, 8), "i2")), "tiff"),
    ],
    ids=range(4),
)
def test_the_default_format_holds_the_data_whole(data, extension):
    result = round_trip(data)
    assert result.extension == extension
    np.testing.assert_array_equal(read(result.data).samples, read(data).samples, strict=True)


@pytest.mark.parametrize(
    ("samples", "kind"), [(RGB, "bmp"), (RGB16, "pnm"), (RGB16[..., 0], "pnm"), (noise((9, 8, 4)), "webp")]
)
def test_other_formats_are_exact(samples, kind):
    np.testing.assert_array_equal(read(round_trip(npy(samples), kind).data).samples, samples, strict=True)


@pytest.mark.parametrize(
    ("samples", "kind", "message"),
    [
        (noise((9, 8, 4)), "jpeg", "alpha; use --format png"),
        (RGB16, "bmp", "16-bit.*use --format png"),
        (clouds((9, 8), "f4"), "png", "float32.*use --format tiff"),
        (noise((9, 8, 7)), "png", "stack.*use --format tiff"),
        (noise((2, 9, 8, 3)), "webp", "2 frames.*use --format tiff"),
    ],
)
def test_a_format_that_cannot_hold_the_data_names_one_that_can(samples, kind, message):
    with pytest.raises(XcodecError, match=message):
        round_trip(npy(samples), kind)


def test_metadata_that_a_format_drops_is_noted():
    assert round_trip(saved(RGB, "PNG", icc_profile=ICC), "bmp").notes == ["BMP does not keep the ICC profile"]


@pytest.mark.parametrize("big", [False, True])
@pytest.mark.parametrize(("dtype", "kind"), [("u1", "png"), ("u1", "tiff"), ("i2", "tiff")])
def test_tiff_text_keeps_its_letters(big, dtype, kind):
    text = "© José".encode()
    data = tiff(noise((9, 8), dtype), bigtiff=big, description="a title", extratags=[(0x8298, "s", 0, text)])
    result = round_trip(data, kind).data
    assert text in result and b"a title" in result


@pytest.mark.parametrize("kind", ["png", "tiff"])
def test_the_pixels_shape_stays(kind):
    data = raw_png(RGB, 8, 2, [(b"pHYs", (1).to_bytes(4) + (4).to_bytes(4) + b"\0")])
    across, down = read(round_trip(data, kind, strip=True).data).metadata.aspect
    assert down / across == 4


def test_rgb_with_a_further_band_stays_rgb():
    result = round_trip(tiff(noise((9, 8, 4)), photometric="rgb", extrasamples=[0])).data
    page = tifffile.TiffFile(io.BytesIO(result)).pages[0]
    assert (page.photometric, page.extrasamples) == (tifffile.PHOTOMETRIC.RGB, (0,))
