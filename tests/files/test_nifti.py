"""NIfTI files, made and checked by nibabel."""

import gzip
import struct
from pathlib import Path

import nibabel
import numpy as np
import pytest

from tests.support import clouds, noise
from tests.support.files import CUBE, assert_within, decoded


@pytest.mark.parametrize(
    ("kind", "order", "name"),
    [
        (nibabel.Nifti1Image, "<", "a.nii.gz"),
        (nibabel.Nifti1Image, ">", "a.nii"),
        (nibabel.Nifti2Image, ">", "a.nii.gz"),
    ],
)
def test_nifti_keeps_its_header_byte_for_byte(command, kind, order, name):
    image = kind(
        clouds((12, 14, 6, 3)) * 0.37, np.diag([2, 2, 3.5, 1]), kind.header_class(endianness=order), dtype="i2"
    )
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"a subject"))
    nibabel.save(image, name)
    result = command.through(name, "--max-error", 200)
    assert result == name.replace("a.", "a.decoded.") and not command.notes
    before, after = nibabel.load(name), nibabel.load(result)
    unpack = gzip.decompress if name.endswith("gz") else bytes
    first, second = (unpack(Path(each).read_bytes())[: before.dataobj.offset] for each in (name, result))
    assert first == second and b"a subject" in second
    assert_within(before.dataobj.get_unscaled(), after.dataobj.get_unscaled(), 200)
    assert np.array_equal(decoded("a.xca"), after.dataobj.get_unscaled())
    record = command("info", "a.xca", "--json")
    assert (record["source_format"], record["source_axes"], record["scale"]) == ("nifti", "XYZT", before.dataobj.slope)


def test_the_outputs_name_decides_whether_nifti_is_zipped(command):
    nibabel.save(nibabel.Nifti1Image(CUBE, np.eye(4)), "a.nii.gz")
    plain = Path(command.through("a.nii.gz", to=["-o", "b.nii"])).read_bytes()
    assert plain == gzip.decompress(Path("a.nii.gz").read_bytes())
    assert gzip.decompress(Path(command.through("b.nii", to=["--format", "nii.gz"])).read_bytes()) == plain


@pytest.mark.parametrize(
    ("samples", "intent", "options"),
    [
        (CUBE.astype("i8"), "none", ["--lossless"]),
        (noise((4, 5, 6, 3)).view([("R", "u1"), ("G", "u1"), ("B", "u1")])[..., 0], "none", ["--lossless"]),
        (CUBE[0, 0], "none", ["--lossless"]),
        (CUBE, "label", ["--psnr", 20]),
    ],
    ids=["int64", "RGB", "one axis", "labels"],
)
def test_other_kinds_of_nifti_come_back_whole(command, samples, intent, options):
    image = nibabel.Nifti1Image(samples, np.eye(4), dtype=samples.dtype)
    image.header.set_intent(intent)
    nibabel.save(image, "a.nii")
    assert Path(command.through("a.nii", *options)).read_bytes() == Path("a.nii").read_bytes()


def test_nifti_that_cannot_be_read_whole_is_refused(command):
    data = nibabel.Nifti1Image(CUBE, np.eye(4)).to_bytes()
    for changed, cause in [
        (data[:-1], "truncated"),
        (gzip.compress(data)[:-20], "truncated"),
        (data[:46] + struct.pack("<h", 12) + data[48:], "unaccounted"),
        (data[:42] + struct.pack("<h", -3) + data[44:], "dimensions"),
        (gzip.compress(data[:42] + struct.pack("<3h", *[30000] * 3) + data[48:]), "truncated"),
        (nibabel.Nifti1Image(CUBE.astype("c8"), np.eye(4)).to_bytes(), "complex64"),
    ]:
        Path("a.nii").write_bytes(changed)
        assert cause in command.refusal("a.nii")


def test_a_format_with_a_header_is_written_only_from_its_own(command):
    np.save("a.npy", CUBE)
    command("encode", "a.npy", "--lossless")
    assert "only for what came as NIfTI" in command("decode", "a.xca", "-o", "a.nii", "--json", status=1)["error"]


@pytest.mark.parametrize("named", ["a.hdr", "a.img"])
def test_either_file_of_a_nifti_pair_is_refused_by_name(command, named):
    nibabel.save(nibabel.Nifti1Pair(CUBE, np.eye(4)), "a.img")
    assert "nib-convert" in command.refusal(named)


@pytest.mark.parametrize("intent", ["none", "rgba vector"])
def test_alpha_is_exact_in_both_of_niftis_forms(command, intent):
    samples = clouds((20, 24, 10, 1, 4))
    stored = samples.view([(name, "u1") for name in "RGBA"])[..., 0] if intent == "none" else samples
    image = nibabel.Nifti1Image(stored, np.eye(4))
    image.header["intent_code"] = 0 if intent == "none" else 2004
    nibabel.save(image, "a.nii")
    result = np.asarray(nibabel.load(command.through("a.nii", "--max-error", 9)).dataobj)
    result = np.ascontiguousarray(result).view("u1").reshape(samples.shape)
    assert np.array_equal(result[..., 3], samples[..., 3])
    assert_within(samples, result, 9)
