import copy
import io
import pickle

import numpy as np
import pytest
from PIL import Image, ImageSequence

import xcodec.plugins.pillow
from tests.support import clouds, psnr, sample, saved
from tests.support.pictures import FRAMES, ICC, XMP, camera_tags
from xcodec import container
from xcodec.layers import source
from xcodec.model.options import Options
from xcodec.model.raster import Raster, Source
from xcodec.pipeline import encoder
from xcodec.runtime import Runtime

IMAGE = sample("chelsea")[:90, :120]


def test_pillow_saves_and_opens_with_metadata(tmp_path):
    source = saved(IMAGE, "JPEG", icc_profile=ICC, exif=camera_tags(6), xmp=XMP, dpi=(200, 100))
    original = Image.open(io.BytesIO(source))
    original.save(tmp_path / "a.xca", psnr=35)
    with Image.open(tmp_path / "a.xca") as image:
        assert (image.format, image.mode, image.size) == ("XCA", "RGB", (120, 90))
        assert (image.info["icc_profile"], image.info["xmp"], image.info["dpi"]) == (ICC, XMP, (200, 100))
        assert image.getexif()[0x0112] == 6 and 35 <= psnr(np.asarray(original), np.asarray(image)) < 35.1


def test_opening_reads_only_the_header():
    stream = io.BytesIO(xcodec.encode(IMAGE))
    assert Image.open(stream).size == (120, 90) and stream.tell() < 40


@pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "RGBA", "CMYK", "I;16", "I", "F"])
def test_every_mode_survives_lossless(mode):
    original = Image.fromarray(IMAGE[:20, :30, 0] if mode == "I;16" else IMAGE[:20, :30]).convert(mode)
    image = Image.open(io.BytesIO(saved(original, "XCA", lossless=True)))
    expected = original.convert("RGB") if mode == "P" else original
    assert (image.mode, image.tobytes()) == (expected.mode, expected.tobytes())


def test_frames_can_be_saved_and_sought():
    data = saved(FRAMES[0], "XCA", save_all=True, append_images=FRAMES[1:], duration=[10, 20, 30], max_error=0)
    seen = [(frame.tobytes(), frame.info["duration"]) for frame in ImageSequence.Iterator(Image.open(io.BytesIO(data)))]
    assert seen == [(frame.tobytes(), duration) for frame, duration in zip(FRAMES, (10, 20, 30), strict=True)]


def test_pillow_callers_get_an_oserror_that_names_the_cause():
    with pytest.raises(OSError, match="truncated"):
        Image.open(io.BytesIO(xcodec.encode(IMAGE)[:-9])).load()
    with pytest.raises(OSError, match="no mode"):
        Image.open(io.BytesIO(xcodec.encode(clouds((9, 9, 3), "u2"))))


@pytest.mark.parametrize(("shape", "cause"), [((30,), "one axis"), ((5, 6, 7), "bands")])
def test_a_series_and_interleaved_bands_are_no_images(shape, cause):
    raster = Raster(np.ones(shape, "u1"), source=Source.INTERLEAVED)
    with pytest.raises(OSError, match=cause):
        Image.open(io.BytesIO(encoder.encode(raster, Options(), Runtime()).data))


def test_signed_samples_open_as_32_bit_ones():
    samples = clouds((6, 8), "i2")
    image = Image.open(io.BytesIO(xcodec.encode(samples, max_error=0)))
    assert image.mode == "I" and np.array_equal(image, samples)


def test_strip_drops_what_does_not_affect_the_look():
    image = Image.open(io.BytesIO(saved(IMAGE[:8, :8], "XCA", icc_profile=ICC, xmp=XMP, strip=True)))
    assert image.info["icc_profile"] == ICC and "xmp" not in image.info


def test_saving_all_frames_takes_their_timing_and_keeps_the_current_one():
    image = two_frames("L")[1]
    assert Image.open(io.BytesIO(saved(image, "XCA", save_all=True, duration=40, loop=3))).info["loop"] == 3
    assert image.tell() == 0
    with pytest.raises(xcodec.XcodecError, match="3 durations"):
        saved(image, "XCA", save_all=True, duration=[1, 2, 3])


def two_frames(mode):
    frames = [Image.fromarray(IMAGE[top : top + 20, :30]).convert(mode) for top in (0, 40)]
    return frames, Image.open(io.BytesIO(saved(frames[0], "XCA", save_all=True, append_images=frames[1:], max_error=0)))


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda image: pickle.loads(pickle.dumps(image))])
def test_a_copy_is_a_still_of_the_current_frame(duplicate):
    frames, image = two_frames("RGB")
    image.seek(1)
    assert [frame.tobytes() for frame in ImageSequence.Iterator(duplicate(image))] == [frames[1].tobytes()]


@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA"])
def test_changes_in_place_touch_only_the_current_frame(mode):
    frames, image = two_frames(mode)
    other = frames[1].getpixel((0, 0))
    image.load()[0, 0] = other
    assert image.getpixel((0, 0)) == other != frames[0].getpixel((0, 0))
    image.thumbnail((8, 8))
    image.putalpha(7)
    for number in (1, 0):
        image.seek(number)
        assert (image.mode, image.size, image.tobytes()) == (mode, (30, 20), frames[number].tobytes())


@pytest.mark.parametrize(("chunks", "place"), [(None, -20), ((10, 20, 3), 30)], ids=["directory", "chunk"])
def test_verify_finds_damage(chunks, place):
    data = bytearray(xcodec.encode(IMAGE[:20, :20], chunks=chunks))
    Image.open(io.BytesIO(data)).verify()
    data[place] ^= 1
    with pytest.raises(OSError, match="damaged"):
        Image.open(io.BytesIO(data)).verify()


def test_loading_closes_pillows_file_but_not_the_callers(tmp_path):
    (tmp_path / "a.xca").write_bytes(xcodec.encode(IMAGE[:8, :8]))
    with open(tmp_path / "a.xca", "rb") as ours:
        images = Image.open(tmp_path / "a.xca"), Image.open(ours)
        streams = [image.fp for image in images]
        assert images[0].tobytes() == images[1].tobytes()
        assert [stream.closed for stream in streams] == [True, False]


def test_a_loaded_image_passes_verify():
    image = Image.open(io.BytesIO(xcodec.encode(IMAGE[:8, :8], max_error=0)))
    image.load()
    image.verify()
    assert image.tobytes() == IMAGE[:8, :8].tobytes()


@pytest.mark.parametrize("name", ["duration", "loop", "append_images"])
def test_none_is_as_good_as_leaving_an_argument_out(name):
    image = two_frames("L")[1]
    assert saved(image, "XCA", save_all=True, **{name: None}) == saved(image, "XCA", save_all=True)


@pytest.mark.parametrize("options", [{"duration": "long"}, {"loop": "twice"}, {"max_samples": "many"}])
def test_a_bad_argument_of_an_animation_is_named(options):
    with pytest.raises(xcodec.XcodecError, match=repr(*options.values())):
        saved(two_frames("L")[1], "XCA", save_all=True, **options)


def test_only_the_main_image_of_a_file_is_decoded():
    raster = Raster(IMAGE[:8, :8, 0], parts=(Raster(IMAGE[:9, :9, 0]),))
    header, sections = container.unpack(encoder.encode(raster, Options(max_error=0), Runtime()).data)
    sections[container.Section.PARTS] = source.pack_parts([b"not looked at"])
    assert Image.open(io.BytesIO(container.pack(header, sections))).tobytes() == raster.samples.tobytes()


def test_save_takes_every_kind_of_target():
    wide = np.exp(12 * clouds((30, 40), "f4"))
    decoded = np.asarray(Image.open(io.BytesIO(saved(Image.fromarray(wide), "XCA", pointwise_error="1%"))))
    assert 0.005 < (abs(decoded - wide) / wide).max() <= 0.01
    data = saved(IMAGE, "XCA", max_error={"band2": 0}, mean_error={"*": 3}, band_axis=2)
    errors = abs(np.asarray(Image.open(io.BytesIO(data))).astype(int) - IMAGE)
    assert not errors[..., 1].any() and 1 < errors[..., ::2].mean() <= 3


def test_save_warns_of_harm():
    with pytest.warns(UserWarning, match="xcodec: the error is larger than the samples' spread"):
        saved(Image.fromarray(np.float32(IMAGE[..., 0]) ** 8), "XCA", psnr=10)
