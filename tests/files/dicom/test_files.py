"""Single DICOM files without loss. pydicom writes them, and reads what comes back."""

import os
import warnings
from pathlib import Path

import numpy as np
import pydicom
import pytest
from PIL import Image
from pydicom import uid

from tests.support import clouds, noise
from tests.support.dicom import VOLUME, dataset, differences, pixels, save, with_extended_offsets, write_dicom
from tests.support.files import decoded
from xcodec.files import content, formats, reading
from xcodec.files.content import Content
from xcodec.model.lazy import LazyArray

NATIVE = [uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian, uid.ExplicitVRBigEndian]
COMPRESSED = [uid.RLELossless, uid.JPEGLosslessSV1, uid.JPEGLSLossless, uid.JPEG2000Lossless]
PACKAGED = Path(pydicom.__file__).parent / "data"
# pydicom opens the first two without a word. It misreads the last, which has a stray first byte.
BROKEN = {"MR_truncated.dcm": "truncated", "rtplan_truncated.dcm": "truncated", "no_meta.dcm": "not an image"}


def assert_identical(command, samples, name="a.dcm"):
    assert Path(command.through(name)).read_bytes() == Path(name).read_bytes()
    np.testing.assert_array_equal(decoded("a.xca"), samples, strict=True)
    assert not command.notes


@pytest.mark.parametrize("syntax", NATIVE, ids=lambda each: each.keyword)
@pytest.mark.parametrize("samples", [VOLUME, VOLUME[0], noise((5, 7))], ids=["frames", "frame", "odd"])
def test_a_native_file_comes_back_byte_for_byte(command, syntax, samples):
    write_dicom("a.dcm", samples, syntax=syntax)
    assert_identical(command, samples)


@pytest.mark.parametrize("dtype", ["i1", "u2", "u4", "i8", "f4", "f8"])
def test_every_type_of_sample_is_coded_as_itself(command, dtype):
    write_dicom("a.dcm", samples := clouds((2, 6, 7), dtype))
    assert_identical(command, samples)


def test_planar_colour_has_its_channels_last(command):
    colour = noise((2, 6, 7, 3))
    write_dicom("a.dcm", colour, colour="RGB", PlanarConfiguration=1, PixelData=colour.transpose(0, 3, 1, 2).tobytes())
    assert_identical(command, pixels("a.dcm"))


def test_one_bit_frames_are_coded_as_bits(command):
    bits = noise((2, 6, 8)) // 128
    packed = pydicom.pixels.pack_bits(bits)
    write_dicom("a.dcm", bits, BitsAllocated=1, BitsStored=1, HighBit=0, PixelData=packed)
    assert_identical(command, bits.astype(bool))


@pytest.mark.parametrize("high", [0, noise(VOLUME.shape, "i2") >> 12 << 12], ids=["zeros", "overlays"])
def test_bits_above_the_stored_ones_are_kept_apart_from_the_samples(command, high):
    write_dicom("a.dcm", VOLUME & 0xFFF | high, bits=12)
    assert_identical(command, VOLUME)


def test_a_file_without_a_preamble_is_known_by_its_first_element(command):
    made = dataset(VOLUME[0])
    del made.file_meta
    made.save_as("a", implicit_vr=True)
    assert b"DICM" not in Path("a").read_bytes()
    assert_identical(command, VOLUME[0], "a")


@pytest.mark.parametrize("syntax", [*COMPRESSED, uid.DeflatedExplicitVRLittleEndian], ids=lambda each: each.keyword)
@pytest.mark.parametrize("colour", [None, "RGB"])
def test_a_lossless_syntax_is_decoded_and_comes_back_in_that_syntax(command, syntax, colour):
    samples, bits = (clouds((9, 11, 3)), 8) if colour else (VOLUME, 12)
    write_dicom("a.dcm", samples, bits=bits, syntax=syntax, colour=colour, DataSetTrailingPadding=bytes(6))
    result = command.through("a.dcm")
    np.testing.assert_array_equal(decoded("a.xca"), samples, strict=True)
    np.testing.assert_array_equal(pixels(result), samples, strict=True)
    assert differences("a.dcm", result) <= {"PixelData"} and not command.notes


def test_frames_in_several_fragments_are_joined(command):
    made = dataset(VOLUME, syntax=uid.JPEG2000Lossless)
    frames = list(pydicom.encaps.generate_frames(made.PixelData, number_of_frames=len(VOLUME)))
    made.PixelData = pydicom.encaps.encapsulate(frames, fragments_per_frame=3, has_bot=False)
    assert np.array_equal(pixels(command.through(save("a.dcm", made))), VOLUME)
    assert np.array_equal(decoded("a.xca"), VOLUME)


def test_an_extended_offset_table_is_made_true(command):
    save("a.dcm", with_extended_offsets(dataset(VOLUME, syntax=uid.JPEGLSLossless)))
    result = command.through("a.dcm")
    assert "ExtendedOffsetTable" in differences("a.dcm", result) and np.array_equal(pixels(result), VOLUME)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"syntax": uid.JPEGBaseline8Bit}, "transfer syntax 1.2.840.10008.1.2.4.50"),
        ({"syntax": uid.JPEGLSLossless, "Rows": 9}, "size or type is not what the attributes say"),
        ({"Rows": 99}, "fewer pixels"),
        ({"Rows": 0}, "missing or invalid"),
    ],
)
def test_pixels_that_are_not_coded_are_kept_exactly_with_a_note(command, options, reason):
    source = write_dicom("a.dcm", clouds((16, 16)), **options)
    assert Path(command.through(source, "--max-error", 9)).read_bytes() == source.read_bytes()
    assert any(reason in note and "stored exactly" in note for note in command.notes)


@pytest.mark.parametrize("syntax", [NATIVE[1], COMPRESSED[0], uid.DeflatedExplicitVRLittleEndian])
@pytest.mark.parametrize("length", [150, 401, 900, -9])
def test_a_truncated_file_is_refused(command, syntax, length):
    source = write_dicom("a.dcm", VOLUME, syntax=syntax)
    source.write_bytes(source.read_bytes()[:length])
    assert "truncated" in command.refusal(source) and os.listdir() == ["a.dcm"]


def test_a_damaged_frame_is_refused(command):
    made = dataset(VOLUME[:2], syntax=uid.JPEGLosslessSV1)
    first, second = pydicom.encaps.generate_frames(made.PixelData, number_of_frames=2)
    made.PixelData = pydicom.encaps.encapsulate([first, second[:200]])
    assert "a frame is truncated" in command.refusal(save("a.dcm", made))


def test_the_limit_on_samples_holds(command):
    assert "over the limit" in command.refusal(write_dicom("a.dcm", VOLUME), "--max-samples", VOLUME.size - 1)


@pytest.mark.parametrize("syntax", [NATIVE[2], COMPRESSED[0]])
def test_a_large_file_is_read_a_region_at_a_time(command, monkeypatch, syntax):
    monkeypatch.setattr(content, "LARGE_BYTES", 1000)
    source = write_dicom("a.dcm", VOLUME & 0xFFF if syntax in NATIVE else VOLUME, bits=12, syntax=syntax)
    samples = reading.read(Content.of(source), None, source).samples
    assert isinstance(samples, LazyArray) and np.array_equal(samples[1:3, 5], VOLUME[1:3, 5])
    assert np.array_equal(pixels(command.through(source)), VOLUME)


def test_a_picture_shows_the_palette_and_has_black_as_its_least_value(command):
    indices, table = noise((6, 7)), noise((3, 256))
    names = [f"{each}PaletteColorLookupTable" for each in ("Red", "Green", "Blue")]
    made = dataset(indices, PhotometricInterpretation="PALETTE COLOR")
    for name, row in zip(names, table, strict=True):
        made.add_new(f"{name}Descriptor", "US", [256, 0, 8])
        made.add_new(f"{name}Data", "OW", row.tobytes())
    assert np.array_equal(Image.open(command.through(save("a.dcm", made), to=["-o", "a.png"])), table.T[indices])
    write_dicom("b.dcm", indices, PhotometricInterpretation="MONOCHROME1")
    assert np.array_equal(Image.open(command.through("b.dcm", to=["-o", "b.png"])), 255 - indices)
    assert command.notes == ["PNG does not keep the DICOM attributes"]


def test_files_that_are_named_by_number_get_an_output_each(command):
    for name in ("1.2.840.5", "1.2.840.6", "a.dcm"):
        write_dicom(f"in/{name}", VOLUME[0])
    command("encode", "-r", "in", "-o", "out")
    assert sorted(os.listdir("out")) == ["1.2.840.5.xca", "1.2.840.6.xca", "a.xca"]


def test_every_file_that_pydicom_ships_comes_back_whole(command):
    """Its folder of DICOMDIRs is tested as a series."""
    sources = sorted(PACKAGED.glob("*/*.dcm"))
    assert len(sources) > 90
    for source in sources:
        if source.name in BROKEN:
            assert BROKEN[source.name] in command.refusal(source, "-o", "broken.xca")
            continue
        command("encode", source, "-o", "a.xca", "-f", "--lossless")
        command("decode", "a.xca", "-o", "a.dcm", "-f")
        if Path("a.dcm").read_bytes() != source.read_bytes():
            with warnings.catch_warnings(action="ignore"):
                assert differences(source, "a.dcm") <= {"PixelData"}, source.name
                assert np.array_equal(pixels(source), pixels("a.dcm")), source.name


def test_a_file_that_is_a_tiff_too_is_read_as_dicom(tmp_path):
    data = write_dicom(tmp_path / "a", VOLUME[0]).read_bytes()
    assert formats.by_content(b"II*\0" + data[4:]) == "dicom"
