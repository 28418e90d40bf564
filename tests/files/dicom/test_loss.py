"""DICOM with a target: what it holds for, and how the files are marked."""

from pathlib import Path

import numpy as np
import pydicom
import pytest
from pydicom import uid

from tests.support import clouds, noise
from tests.support.dicom import VOLUME, dataset, differences, files_in, pixels, save, write_dicom, write_series
from tests.support.files import assert_within

MARKS = {
    *("ImageType", "DerivationDescription", "SourceImageSequence", "SOPInstanceUID", "MediaStorageSOPInstanceUID"),
    *("LossyImageCompression", "LossyImageCompressionRatio", "LossyImageCompressionMethod"),
}
SYNTAXES = [
    *(uid.ImplicitVRLittleEndian, uid.ExplicitVRBigEndian, uid.DeflatedExplicitVRLittleEndian),
    *(uid.RLELossless, uid.JPEGLosslessSV1, uid.JPEGLSLossless, uid.JPEG2000Lossless),
]


def item(**attributes):
    (made := pydicom.Dataset()).update(attributes)
    return made


def test_with_no_target_nothing_is_lost_and_nothing_is_marked(command):
    write_series("ct")
    assert files_in(command.through("ct", "--series")) == files_in("ct") and not command.notes


@pytest.mark.parametrize("syntax", SYNTAXES, ids=lambda each: each.keyword)
def test_a_lossy_file_is_marked_and_has_no_other_change(command, syntax):
    result = command.through(write_dicom("a.dcm", VOLUME, bits=12, syntax=syntax), "--max-error", 40)
    assert_within(VOLUME, pixels(result), 40)
    assert differences("a.dcm", result) == {*MARKS, "PixelData", "FileMetaInformationGroupLength"}
    back = pydicom.dcmread(result)
    assert (back.LossyImageCompression, back.ImageType) == ("01", ["DERIVED", "PRIMARY", "AXIAL"])
    assert back.SOPInstanceUID.is_valid and back.SOPInstanceUID == back.file_meta.MediaStorageSOPInstanceUID
    assert back.SourceImageSequence[0].ReferencedSOPInstanceUID == pydicom.dcmread("a.dcm").SOPInstanceUID
    assert 1 < back.LossyImageCompressionRatio / (VOLUME.nbytes / Path("a.xca").stat().st_size) < 3
    assert "marked as derived and lossy" in command.notes[-1]


def test_each_file_of_a_series_gets_its_own_uid_and_the_same_one_each_time(command):
    write_series("ct")
    back = Path(command.through("ct", "--series", "--psnr", 35))
    assert len({pydicom.dcmread(each).SOPInstanceUID for each in (*back.iterdir(), *Path("ct").iterdir())}) == 12
    command("decode", "ct.xca", "--region", "2", "-o", "one.dcm")
    assert Path("one.dcm").read_bytes() == (back / "I97").read_bytes()


def test_only_the_series_that_is_named_is_changed_and_marked(command):
    write_series("ct/a")
    write_series("ct/b", VOLUME[:4], series=2)
    back = Path(command.through("ct", "--series", "--max-error", "series2=40"))
    assert files_in(back / "a") == files_in("ct/a")
    assert {pydicom.dcmread(each).LossyImageCompression for each in (back / "b").iterdir()} == {"01"}


def test_a_second_loss_is_added_to_the_first(command):
    earlier = {"LossyImageCompressionRatio": 9, "LossyImageCompressionMethod": "ISO_10918_1"}
    source = write_dicom("a.dcm", VOLUME, SourceImageSequence=[item(ReferencedSOPInstanceUID="2.25.7")], **earlier)
    back = pydicom.dcmread(command.through(source, "--max-error", 40))
    assert (back.LossyImageCompressionRatio[0], back.LossyImageCompressionMethod) == (9, ["ISO_10918_1", "XCODEC"])
    assert [each.ReferencedSOPInstanceUID for each in back.SourceImageSequence] == ["2.25.7", "2.25.1001"]


def test_a_bound_is_in_rescaled_units_at_each_slices_own_slope(command):
    for number, frame in enumerate(VOLUME):
        write_dicom(f"ct/{number}", frame, number=number, RescaleSlope=(1 + number) / 2, RescaleIntercept=-1024)
    back = command.through("ct", "--series", "--max-error", 90)
    before, after = (
        np.stack(
            [pydicom.pixels.apply_rescale(pixels(name), pydicom.dcmread(name)) for name in sorted(folder.iterdir())]
        )
        for folder in (Path("ct"), Path(back))
    )
    assert_within(before, after, 90)


def test_an_enhanced_file_has_its_slope_and_its_frame_types_in_functional_groups(command):
    frame = item(CTImageFrameTypeSequence=[item(FrameType=["ORIGINAL", "PRIMARY", "VOLUME", "NONE"])])
    shared = item(PixelValueTransformationSequence=[item(RescaleSlope=10, RescaleIntercept=0)])
    groups = {"SharedFunctionalGroupsSequence": [shared], "PerFrameFunctionalGroupsSequence": [frame] * len(VOLUME)}
    back = pydicom.dcmread(command.through(write_dicom("a.dcm", VOLUME, **groups), "--max-error", 400))
    assert_within(VOLUME, back.pixel_array, 40)
    types = [each.CTImageFrameTypeSequence[0].FrameType for each in back.PerFrameFunctionalGroupsSequence]
    assert types == [["DERIVED", "PRIMARY", "VOLUME", "NONE"]] * len(VOLUME)


def test_padding_is_exact_and_the_stated_extremes_are_true(command):
    samples = np.where(np.tri(20, 24, -8, dtype=bool), noise(VOLUME.shape, "i2") % 40 - 2100, VOLUME).astype("i2")
    made = dataset(samples)
    for keyword, value in [
        ("PixelPaddingValue", -2100),
        ("PixelPaddingRangeLimit", -2061),
        ("LargestImagePixelValue", 0),
    ]:
        made.add_new(keyword, "SS", value)
    back = pydicom.dcmread(command.through(save("a.dcm", made), "--max-error", 60))
    assert_within(samples, back.pixel_array, 60)
    assert np.array_equal(np.minimum(samples, -2060), np.minimum(back.pixel_array, -2060))
    assert back.LargestImagePixelValue == back.pixel_array.max()


def test_overlays_in_the_high_bits_are_exact(command):
    words = VOLUME & 0xFFF | noise(VOLUME.shape, "i2") >> 12 << 12
    back = pydicom.dcmread(command.through(write_dicom("a.dcm", words, bits=12), "--max-error", 40))
    assert_within(VOLUME, back.pixel_array, 40)
    assert np.array_equal(np.frombuffer(back.PixelData, "<i2") >> 12, words.ravel() >> 12)


def test_a_segmentation_stays_exact_and_unmarked(command):
    source = write_dicom("a.dcm", clouds((3, 20, 24)), SegmentationType="FRACTIONAL")
    assert Path(command.through(source, "--max-error", 40)).read_bytes() == source.read_bytes()
