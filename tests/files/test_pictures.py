"""The picture formats' rarer corners, and that what a file holds is kept or named."""

import base64
import io
import math
import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image, PngImagePlugin

from tests.support import clouds, noise, png_chunk, raw_png, saved
from tests.support.files import assert_within
from tests.support.pictures import FRAMES, ICC, RGB, RGB16, XMP, camera_tags, opened, read, round_trip, tiff
from xcodec import TooLargeError, XcodecError
from xcodec.files import exif, ifd, pil, reading
from xcodec.model.limits import MAX_SAMPLES
from xcodec.model.raster import Colour


def box(kind, body):
    return (8 + len(body)).to_bytes(4) + kind + body


def with_segment(marker, body):
    data = saved(RGB, "JPEG")
    return data[:2] + bytes([0xFF, marker]) + (2 + len(body)).to_bytes(2) + body + data[2:]


def animation(count, *chunks):
    """A grey APNG of 2×2 pixels. A frame is a number for the sequence, and data is that number and a level."""

    def rows(level):
        return zlib.compress(bytes([0, level, level] * 2))

    made = [
        (b"IHDR", struct.pack(">II5B", 2, 2, 8, 0, 0, 0, 0)),
        *[(b"acTL", struct.pack(">II", count, 0))] * (count > 0),
    ]
    for each in chunks:
        if isinstance(each, int):
            made.append((b"fcTL", struct.pack(">5I2H2B", each, 2, 2, 0, 0, 1, 10, 0, 0)))
        else:
            made.append((b"IDAT", rows(each[1])) if each[0] is None else (b"fdAT", each[0].to_bytes(4) + rows(each[1])))
    return b"\x89PNG\r\n\x1a\n" + b"".join(png_chunk(*each) for each in [*made, (b"IEND", b"")])


def test_an_apngs_default_image_is_not_a_frame():
    raster = read(animation(1, (None, 9), 0, (1, 200)))
    assert raster.samples.tolist() == [[200, 200]] * 2 and "default image" in raster.notes[0]


def test_frames_without_an_animation_chunk_are_ignored():
    assert read(animation(0, 0, (None, 9), 1, (2, 200))).samples.tolist() == [[9, 9]] * 2


@pytest.mark.parametrize(
    ("data", "cause"),
    [(animation(3, 0, (None, 9), 1, (2, 7)), "declares 3 frames"), (animation(2, 0, (None, 9), 3, (4, 7)), "missing")],
    ids=["count", "sequence"],
)
def test_an_apng_that_lacks_frames_is_refused(data, cause):
    with pytest.raises(XcodecError, match=cause):
        read(data)


def test_png_keeps_its_text_and_other_chunks_and_strip_only_those_of_the_look():
    look, rest = [(b"mDCV", bytes(range(24))), (b"bKGD", bytes(6))], [(b"tEXt", b"Author\0Me"), (b"prVt", b"mine")]
    data = raw_png(RGB, 8, 2, look + rest)
    assert all(png_chunk(*each) in round_trip(data).data for each in look + rest)
    assert [png_chunk(*each) in round_trip(data, strip=True).data for each in look + rest] == [True, True, False, False]
    assert round_trip(data, "tiff").notes == [
        "TIFF does not keep PNG text, the bKGD chunk, the mDCV chunk, the prVt chunk"
    ]


def text_info():
    info = PngImagePlugin.PngInfo()
    info.add(b"bKGD", b"\1")
    return info


@pytest.mark.parametrize(
    ("data", "name"),
    [
        (with_segment(0xED, b"Photoshop 3.0\08BIM"), "IPTC"),
        (with_segment(0xFE, b"a remark"), "comment"),
        (saved(RGB, "JPEG") + b"a video", "after"),
        (saved(RGB, "PNG") + b"an archive", "after"),
        (with_segment(0xE5, b"maker"), "APP5"),
        (saved(FRAMES[0], "MPO", save_all=True, append_images=FRAMES[1:2]), "further images"),
        (saved(FRAMES[0], "GIF", comment="a remark"), "comment"),
        (saved(FRAMES[0].quantize(), "PNG", pnginfo=text_info()), "bKGD"),
        (raw_png(RGB, 8, 2, [(b"prVT", b"tied to the pixels")]), "prVT"),
        (b"P5 # a remark\n1 1 255\n\0", "comments"),
        (bytes(imagecodecs.jpegxl_encode(RGB, usecontainer=True)) + box(b"jumb", b"signed"), "jumb"),
        (bytes(imagecodecs.jpeg2k_encode(RGB, codecformat="jp2")) + box(b"xml ", b"<a/>"), "xml box"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_kept_is_named(data, name):
    (note,) = read(data).notes
    assert name in note


def test_a_sidecar_is_named(tmp_path):
    (tmp_path / "a.pgw").touch()
    assert "a.pgw" in reading.read(saved(RGB, "PNG"), MAX_SAMPLES, tmp_path / "a.png").notes[0]


@pytest.mark.parametrize(("tags", "dpi"), [({282: 300, 283: 150, 296: 2}, (300, 150)), ({271: "Maker"}, ())])
def test_a_jpegs_dpi_is_never_made_up(tags, dpi):
    given = Image.Exif()
    given.update(tags)
    assert read(saved(RGB, "JPEG", exif=given)).metadata.dpi == dpi


@pytest.mark.parametrize("order", "<>")
def test_exif_keeps_its_types_and_bytes_in_a_tiff(order):
    inner = (
        ifd.Entry(0x9101, 7, b"\1\2\3\0"),
        ifd.whole_numbers(0x9204, 10, -1, 3),
        ifd.Entry(0xA434, 2, b"\x93\xfa\0"),
    )
    tags = ifd.standalone([ifd.Entry(0x8769, 4, b"", inner)], ifd.Dialect(order))
    result = round_trip(saved(RGB, "JPEG", exif=exif.PREFIX + tags), "tiff").data
    assert opened(result).getexif().get_ifd(0x8769)[0x9204] == pytest.approx(-1 / 3)
    for entry in inner:
        assert struct.pack(order + "HH", entry.tag, entry.type) in result
    assert b"\x93\xfa\0" in result


def test_any_json_in_a_description_is_only_text():
    text = '{"sample": {"shape": "round"}}'
    result = round_trip(tiff(RGB, description=text, metadata=None), "tiff").data
    assert tifffile.TiffFile(io.BytesIO(result)).pages[0].description == text


def test_six_bits_with_white_at_zero_are_white_and_black():
    assert read(tiff(np.uint8([[0, 63]]), bitspersample=6, photometric="miniswhite")).samples.tolist() == [[255, 0]]


def test_a_12_bit_jpeg_is_read():
    data = bytes(imagecodecs.jpeg8_encode(RGB[..., 0] * np.uint16(16), bitspersample=12))
    np.testing.assert_array_equal(read(data).samples, imagecodecs.jpeg8_decode(data), strict=True)


@pytest.mark.parametrize(
    ("modes", "common"),
    [(("1", "L"), "u1"), (("I;16", "I"), "i4"), (("L", "I;16"), "i4"), (("F", "L"), "f4"), (("CMYK", "RGB"), None)],
)
def test_frames_of_mixed_modes_are_held_whole_or_refused(modes, common):
    values = [255 if mode in ("1", "L") else 60000 for mode in modes]
    frames = [Image.new(mode, (3, 2), value) for mode, value in zip(modes, values, strict=True)]
    if common is None:
        with pytest.raises(XcodecError, match="no mode holds"):
            pil.from_frames(frames, MAX_SAMPLES)
    else:
        samples = pil.from_frames(frames, MAX_SAMPLES).samples
        assert samples.dtype == common and (values == samples.T).all()


DEEP = {
    "JPEG XL": lambda samples, **options: bytes(imagecodecs.jpegxl_encode(samples, lossless=True, effort=1, **options)),
    "JP2": lambda samples, **options: bytes(imagecodecs.jpeg2k_encode(samples, codecformat="jp2", **options)),
    "J2K": lambda samples, **options: bytes(imagecodecs.jpeg2k_encode(samples, codecformat="j2k", **options)),
}


@pytest.mark.parametrize("name", DEEP)
def test_jpeg_xl_and_jpeg_2000_keep_their_depth_and_channels(name):
    for samples, colour in [(RGB, Colour.RGB), (RGB16[..., 0], Colour.GREY), (noise((20, 30, 4), "u2"), Colour.RGBA)]:
        raster = read(DEEP[name](samples))
        assert (raster.colour, raster.notes) == (colour, ())
        np.testing.assert_array_equal(raster.samples, samples, strict=True)
    assert np.array_equal(read(DEEP[name](RGB16 >> 6, bitspersample=10)).samples >> 6, RGB16 >> 6)


@pytest.mark.parametrize("name", DEEP)
def test_jpeg_xl_and_jpeg_2000_are_refused_if_cut_or_too_large(name):
    data = DEEP[name](RGB)
    with pytest.raises(TooLargeError):
        reading.read(data, RGB.size - 1)
    for length in range(16, len(data), 97):
        with pytest.raises(XcodecError, match="truncated"):
            read(data[:length])


def test_jpeg_xl_keeps_its_profile_and_is_turned_once():
    source = saved(RGB, "JPEG", icc_profile=ICC, exif=camera_tags(6), xmp=XMP)
    raster = read(bytes(imagecodecs.jpegxl_encode_jpeg(source)))
    assert (raster.samples.shape, raster.metadata.icc, raster.metadata.xmp) == ((30, 20, 3), ICC, XMP)
    assert exif.orientation(raster.metadata) == 1 and b"Maker" in raster.metadata.exif


def test_a_jpeg_xl_animation_has_every_frame():
    raster = read(DEEP["JPEG XL"](np.stack(FRAMES)))
    assert np.array_equal(raster.samples, np.stack(FRAMES)) and len(raster.metadata.durations) == 3


def test_jp2_keeps_its_profile():
    data = DEEP["JP2"](RGB)
    start = data.index(b"jp2h") - 4
    end = start + int.from_bytes(data[start : start + 4])
    header = box(b"jp2h", data[start + 8 : start + 30] + box(b"colr", b"\2\0\0" + ICC))
    assert read(data[:start] + header + data[end:]).metadata.icc == ICC


# There is no HEIC encoder among the dependencies. pillow-heif made this from two images: 16×16 of grey 90, and the
# primary one, 24 wide, 16 high and of 10 bits, which rises by 2800 / 65535 a column and is to be turned clockwise.
HEIC = base64.b64decode("""
AAAAHGZ0eXBoZWl4AAAAAG1pZjFoZWl4bWlhZgAAArJtZXRhAAAAAAAAACFoZGxyAAAAAAAAAABwaWN0AAAAAAAAAAAAAAAAAAAAAEZpbG9jAAAA
AERAAAMAAQAAAAAC1gABAAAAAAAAACQAAgAAAAAC+gABAAAAAAAAAEUAAwAAAAADPwABAAAAAAAAACQAAABNaWluZgAAAAAAAwAAABVpbmZlAgAA
AAABAABodmMxAAAAABVpbmZlAgAAAAACAABodmMxAAAAABVpbmZlAgAAAQADAABFeGlmAAAAAA5waXRtAAAAAAACAAABymlwcnAAAAGhaXBjbwAA
AHFodmNDAQQIAAAAn/gAAAAAHvAA/Pz4+AAADwNgAAEAF0ABDAH//wQIAAADAJ/4AAADAAAeugJAYQABACZCAQEECAAAAwCf+AAAAwAAHsCCBBZb
qrprmwIAAAMAMgAAAwACEGIAAQAGRAHBc8GJAAAAE2NvbHJuY2x4AAEADQAGgAAAABRpc3BlAAAAAAAAAEAAAABAAAAAKGNsYXAAAAAQAAAAAQAA
ABAAAAAB////0AAAAAL////QAAAAAgAAAA5waXhpAAAAAAEIAAAAdWh2Y0MBBAgAAACduAAAAAAe8AD8/fr6AAAPA2AAAQAXQAEMAf//BAgAAAMA
nbgAAAMAAB66AkBhAAEAKkIBAQQIAAADAJ24AAADAAAeoCCBBNluqumubgIaDAgAAAMAyAAAAwAIQGIAAQAGRAHBc8GJAAAAFWNvbHJwcm9mYSBw
cm9maWxlAAAAKGNsYXAAAAAYAAAAAQAAABAAAAAB////2AAAAAL////QAAAAAgAAABBwaXhpAAAAAAMKCgoAAAAJaXJvdAMAAAAhaXBtYQAAAAAA
AAACAAEFgQIDBYQAAgaGBwMJiIoAAAAaaXJlZgAAAAAAAAAOY2RzYwADAAEAAgAAAJVtZGF0AAAAICgBrh2QkomJ9aAx/OqYVYaaXrVbgOQm+9rJ
IAmERGWAAAAAQSgBrw7IaUYWWEvmcgRnPaF/mf8a78Snv4pCA90umCE0FqEBaMfA+xAVolQE4aD7IMdn/RCI4+vOlSUO3Swp6Z/gAAAABkV4aWYA
AE1NACoAAAAIAAEBEgADAAAAAQAGAAAAAAAA
""")


def test_heic_is_turned_once_and_keeps_its_depth_its_profile_and_every_image():
    raster = read(HEIC)
    assert (raster.metadata.icc, exif.orientation(raster.metadata)) == (b"a profile", 1)
    with tifffile.TiffFile(io.BytesIO(round_trip(HEIC).data)) as result:
        ramp, flat = (series.asarray() for series in result.series)
    assert ramp.shape == (24, 16, 3) and np.abs(ramp - 2800 * np.arange(24)[:, None, None]).max() < 600
    assert flat.shape == (16, 16) and np.abs(flat - 90.0).max() <= 1
    with pytest.raises(TooLargeError):
        reading.read(HEIC, ramp.size)


def test_a_georeferenced_jp2_comes_back_as_a_geotiff(command):
    place, bands = rasterio.Affine(10, 0, 300_000, 0, -10, 5_000_000), noise((1, 40, 48), "u2") >> 1
    options = {"reversible": "yes", "quality": 100, "nbits": 15, "crs": "EPSG:32633", "transform": place}
    with rasterio.open("a.jp2", "w", "JP2OpenJPEG", 48, 40, 1, dtype="uint16", **options) as target:
        target.write(bands)
    with rasterio.open(command.through("a.jp2")) as result:
        assert (result.crs, result.transform) == ("EPSG:32633", place) and np.array_equal(result.read(), bands)


def test_a_jp2_map_keeps_its_class_numbers_and_names_its_gml(command):
    classes, colours = noise((1, 40, 48)) % 5, {index: (index, 200, 9 * index, 255) for index in range(5)}
    options = {"reversible": "yes", "quality": 100, "crs": "EPSG:32633", "transform": rasterio.Affine.scale(10, -10)}
    with rasterio.open("a.jp2", "w", "JP2OpenJPEG", 48, 40, 1, dtype="uint8", **options) as target:
        target.write(classes)
        target.write_colormap(1, colours)
    with rasterio.open(command.through("a.jp2", "--psnr", 20)) as result:
        assert np.array_equal(result.read(), classes) and colours.items() <= result.colormap(1).items()
    assert command.notes[0] == "xcodec does not keep its georeferencing in GML"


@pytest.mark.parametrize(
    ("channels", "alpha"),
    [
        ([(0, 0, 1), (1, 0, 2), (2, 0, 3), (3, 0, 4), (4, 1, 0)], 4),
        ([(0, 0, 1), (1, 0, 2), (2, 1, 0)], 2),
        ([(3, 1, 0), (0, 0, 1), (1, 0, 2), (2, 0, 3)], 3),
        ([(0, 1, 0), (1, 0, 1), (2, 0, 2), (3, 0, 3)], 0),
    ],
    ids=["four bands", "two bands", "listed first", "stored first"],
)
def test_jp2s_alpha_is_exact_wherever_it_lies(command, channels, alpha):
    samples = np.stack([clouds((40, 48), seed=seed) for seed in range(len(channels))], axis=2)
    data = DEEP["JP2"](samples, planar=False, mct=False)
    start = data.index(b"jp2h") - 4
    end = start + int.from_bytes(data[start : start + 4])
    roles = box(b"cdef", len(channels).to_bytes(2) + np.array(channels, ">u2").tobytes())
    Path("a.jp2").write_bytes(data[:start] + box(b"jp2h", data[start + 8 : start + 45] + roles) + data[end:])
    result = np.load(command.through("a.jp2", "--max-error", 9, to=["--format", "npy"]))
    assert np.array_equal(result[..., -1], samples[..., alpha])
    assert_within(np.delete(samples, alpha, 2), result[..., :-1], 9)


@pytest.mark.parametrize("lossless", [False, True])
@pytest.mark.parametrize("dtype", ["u1", "u2", "f2", "f4"])
@pytest.mark.parametrize("shape", [(300, 290), (20, 30, 2), (3, 20, 30, 3), (1, 9000, 4), (9000, 1, 3)])
def test_jpeg_xl_is_read_as_imagecodecs_reads_it(shape, dtype, lossless):
    data = bytes(imagecodecs.jpegxl_encode(clouds(shape, dtype), lossless=lossless, distance=1 - lossless, effort=2))
    assert np.array_equal(read(data).samples, imagecodecs.jpegxl_decode(data))


def packed_bits(*fields):
    bits = [value >> bit & 1 for value, count in fields for bit in range(count)]
    return np.packbits(bits, bitorder="little").tobytes()


def jpeg_xl_frame(side, hidden=False):
    """The header of a square modular frame with empty sections. A hidden one is only there for others to refer to."""
    start = [(0, 1), (2 * hidden, 2), (1, 1), (0, 2), (0, 2), (3, 2)]
    crop = [(1, 1)] if hidden else [(0, 2), (1, 1), (0, 10), (0, 10)]
    size = [(0, 2), (side, 8)] if side < 256 else [(3, 2), (side - 18688, 30)]
    end = [(0, 2), (1, 1)]  # Where a hidden frame is saved; or that a visible one replaces the image, and is the last.
    sections = 1 if side < 256 else 2 + math.ceil(side / 8192) ** 2 + math.ceil(side / 1024) ** 2
    return packed_bits(*start, *crop, *size, *size, *end, (0, 2), (1, 1), (0, 3)) + packed_bits((0, 12 * sections))


@pytest.mark.parametrize(("hidden", "cause"), [(False, "30000×30000"), (True, "its declared size")])
def test_no_jpeg_xl_frame_is_larger_than_the_size_that_was_checked(hidden, cause):
    image_of_8_by_8 = b"\xff\x0a" + packed_bits((1, 1), (0, 5), (1, 3), (1, 1), (1, 1))
    with pytest.raises(TooLargeError, match=cause):
        reading.read(image_of_8_by_8 + jpeg_xl_frame(30_000, hidden) + jpeg_xl_frame(8) * hidden + bytes(9), 10_000)
