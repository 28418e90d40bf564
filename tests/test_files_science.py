"""ENVI, NIfTI, FITS and MATLAB files, each made and checked by its field's library."""

import gzip
import os
import re
import struct
import sys
import tracemalloc
import zlib
from pathlib import Path

import nibabel
import numpy as np
import pytest
import rasterio
import scipy.io
import scipy.sparse
import tifffile
from astropy.io import fits

import xcodec
from tests import files_support
from tests.files_support import assert_within
from tests.support import clouds, noise
from xcodec.files import atomic

command = files_support.command

CUBE = clouds((5, 20, 24), "i2") // 8
ENVI_HEADER = """ENVI
description = {A scene;
  lines = 7 is only text}
samples = 24
lines   = 20
bands = 5
header offset = 3
data type = 2
interleave = bsq
byte order = 0
data ignore value = -9999
map info = {UTM, 1, 1, 500000, 4100000, 30, 30, 33, North, WGS-84}
wavelength = {400, 500,
 600, 700, 800}
"""


def write_envi(data="a.img", header="a.hdr", interleave="bsq", order=0, cube=CUBE):
    stored = cube.transpose({"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}[interleave])
    Path(data).write_bytes(b"abc" + stored.astype("<>"[order] + "i2").tobytes())
    Path(header).write_text(ENVI_HEADER.replace("bsq", interleave).replace("order = 0", f"order = {order}"))


def decoded(name):
    return xcodec.decode(Path(name).read_bytes())


@pytest.mark.parametrize(
    ("interleave", "order", "named"), [("bsq", 0, "a.hdr"), ("bil", 1, "a.img"), ("bip", 1, "a.hdr")]
)
def test_envi_comes_back_as_a_pair(command, interleave, order, named):
    cube = np.where(np.eye(20, 24, dtype=bool), -9999, CUBE)
    write_envi(interleave=interleave, order=order, cube=cube)
    assert command.through(named, "--max-error", 9) == "a.decoded.img" and not command.notes
    assert Path("a.decoded.hdr").read_bytes() == Path("a.hdr").read_bytes()
    with rasterio.open("a.decoded.img") as result:
        assert_within(cube, result.read(), 9)
        assert np.array_equal(result.read_masks() == 0, cube == -9999)
    command("decode", "a.xca", "-o", "a.tif")
    assert "ENVI header" in command.err and tifffile.TiffFile("a.tif").pages[0].samplesperpixel == 5


@pytest.mark.parametrize(
    ("data", "header", "output", "made"),
    [
        ("a", "a.hdr", [], {"a.decoded.img", "a.decoded.hdr"}),
        ("a.rfl", "a.hdr", [], {"a.decoded.img", "a.decoded.hdr"}),
        ("a.bil", "a.bil.hdr", [], {"a.decoded.bil", "a.decoded.hdr"}),
        ("a.RAW", "a.HDR", ["-o", "b.hdr"], {"b.raw", "b.hdr"}),
        ("a.dat", "a.hdr", ["-o", "b"], {"b", "b.hdr"}),
        ("a.dat", "a.hdr", ["-o", "b.img.hdr"], {"b.img", "b.img.hdr"}),
        ("a.dat", "a.hdr", ["-o", "b.v2", "--format", "envi"], {"b.v2", "b.v2.hdr"}),
    ],
)
def test_an_envi_pair_is_named_after_the_output_alone(command, data, header, output, made):
    write_envi(data, header)
    Path(header).write_text(ENVI_HEADER + "data file = ../elsewhere.img\n")
    command.through(header, to=output)
    assert set(os.listdir()) == {data, header, "a.xca", *made}
    assert {Path(name).read_bytes() for name in made} == {Path(name).read_bytes() for name in (data, header)}


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: text.upper().replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(" = ", "\t=").encode("utf-16"),
        lambda text: text.replace("scene", "scène").replace("\n", "\r").encode("latin-1"),
    ],
)
def test_an_envi_header_may_be_saved_by_any_editor(command, respell):
    write_envi()
    Path("a.hdr").write_bytes(respell(ENVI_HEADER))
    command.through("a.img")
    assert np.array_equal(decoded("a.xca"), CUBE) and Path("a.decoded.hdr").read_bytes() == respell(ENVI_HEADER)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("bands = 5", "bands = 6", "a.img is truncated"),
        ("bands = 5", "bands = 4", "disagrees with its header"),
        ("bands = 5", "bands = 5000000000", "--max-samples"),
        ("bands = 5", "bands = 5\nbands = 4", "twice"),
        ("bands = 5", "", "does not give its 'bands'"),
        ("bands = 5", "bands = -5", "whole number"),
        ("type = 2", "type = 7", "data type '7'"),
        ("= bsq", "= bqs", "interleave"),
        ("800}", "800", "braces"),
        ("-9999", "-9.999,0", "must be a number"),
    ],
)
def test_an_envi_header_that_is_wrong_is_refused(command, old, new, cause):
    write_envi()
    Path("a.hdr").write_text(ENVI_HEADER.replace(old, new))
    assert cause in command.refusal("a.hdr")


def test_an_envi_header_needs_exactly_one_data_file(command):
    Path("a.hdr").write_text(ENVI_HEADER)
    assert "no data file" in command.refusal("a.hdr")
    write_envi("a.img"), write_envi("a.raw")
    assert "a.img or a.raw" in command.refusal("a.hdr")


def test_an_envi_header_beside_a_tiff_is_named_and_fails_no_folder(command):
    tifffile.imwrite("a.tif", CUBE[0])
    Path("a.hdr").write_text(ENVI_HEADER)
    assert "a.hdr" in command("encode", "-r", ".", "--lossless", "--json")["notes"][0] and len(command.records) == 1


def test_bare_samples_that_begin_like_another_format_are_still_envi(command):
    write_envi()
    Path("a.img").write_bytes(b"\xff\xd8\xff" + CUBE.tobytes())
    assert Path(command.through("a.img")).read_bytes() == Path("a.img").read_bytes()


def test_both_halves_of_a_pair_are_one_input_and_neither_is_overwritten(command):
    write_envi()
    os.chmod("a.img", 0o600)
    command("encode", "a.hdr", "a.img", "--json")
    assert len(command.records) == 1 and os.stat("a.xca").st_mode & 0o077 == 0
    assert "an input" in command.refusal("a.hdr", "-f", "-o", "a.img")


@pytest.mark.parametrize(("force", "old"), [([], ["b.hdr"]), (["-f"], ["b.hdr", "b.img"]), (["-f"], [])])
def test_a_pair_is_written_whole_or_not_at_all(command, monkeypatch, force, old):
    write_envi()
    command("encode", "a.hdr")
    for name in old:
        Path(name).write_text("old")
    if force:  # Then the second file fails at the last moment.
        publish = atomic._publish
        monkeypatch.setattr(
            atomic, "_publish", lambda *given: publish(*given) if given[1].suffix == ".img" else os.stat("")
        )
    before = {path: path.read_bytes() for path in Path().iterdir()}
    command("decode", "a.xca", "-o", "b.img", *force, status=1)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
    command("decode", "a.xca", "-o", "-", status=1)
    assert "two files" in command.err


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
        (gzip.compress(data[:42] + struct.pack("<3h", *[30000] * 3) + data[48:]), "--max-samples"),
        (nibabel.Nifti1Image(CUBE.astype("c8"), np.eye(4)).to_bytes(), "complex64"),
    ]:
        Path("a.nii").write_bytes(changed)
        assert cause in command.refusal("a.nii")


def write_fits(name="a.fits"):
    scaled = fits.ImageHDU(np.where(np.eye(20, 24, dtype=bool), 77, CUBE[0]), name="SCI")
    scaled.header.update(BSCALE=0.5, BZERO=100, BLANK=77, HISTORY="reduced twice")
    columns = [fits.Column("flux", "E", array=np.arange(9) / 7), fits.Column("runs", "PJ()", array=[[1, 2]] * 9)]
    hdus = [
        fits.PrimaryHDU(header=fits.Header({"OBSERVER": "somebody " * 12})),
        scaled,
        fits.BinTableHDU.from_columns(columns),
        fits.ImageHDU(np.where(np.eye(20, 24, dtype=bool), np.nan, CUBE.astype("f4")), name="CUBE"),
        fits.ImageHDU(clouds((21, 23), "u2"), name="UNSIGNED"),
        fits.ImageHDU(CUBE[1], name="DQ"),
        fits.ImageHDU(noise((3, 3), "i8"), name="IDS"),
    ]
    fits.HDUList(hdus).writeto(name, checksum=True)


@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz"])
def test_fits_keeps_every_hdu_and_card_with_true_checksums(command, name):
    write_fits(name)
    result = command.through(name, "--max-error", 8)
    assert result == name.replace("a.", "a.decoded.")
    with (
        fits.open(name, do_not_scale_image_data=True) as before,
        fits.open(result, do_not_scale_image_data=True) as after,
    ):
        for one, other in zip(before, after, strict=True):
            assert (other.verify_checksum(), other.verify_datasum()) == (1, 1)
            cards = [[card.image for card in each.header.cards if "SUM" not in card.keyword] for each in (one, other)]
            assert cards[0] == cards[1]
            if one.name in ("SCI", "CUBE", "UNSIGNED"):
                assert_within(one.data, other.data, 8)
            else:
                assert one.header["DATASUM"] == other.header["DATASUM"]
        assert np.array_equal(before["SCI"].data == 77, after["SCI"].data == 77)
        assert np.array_equal(decoded("a.xca"), after["SCI"].data)
    assert command("compare", name, result, "--json")["max_error"] == 8


@pytest.mark.parametrize(
    "hdu", [fits.BinTableHDU.from_columns([fits.Column("a", "D", array=np.arange(5))]), fits.CompImageHDU(CUBE)]
)
def test_fits_with_no_plain_image_is_kept_exactly_and_says_so(command, hdu):
    hdu.writeto("a.fits")
    assert Path(command.through("a.fits", "--psnr", 30)).read_bytes() == Path("a.fits").read_bytes()
    assert re.search("no image to code|funpack", command.notes[0])


def test_a_fits_checksum_that_was_false_is_not_mended_in_silence(command):
    fits.PrimaryHDU(CUBE).writeto("a.fits", checksum=True)
    command.through("a.fits")
    assert not command.notes
    Path("a.fits").write_bytes(Path("a.fits").read_bytes().replace(CUBE[0].astype(">i2").tobytes(), bytes(960)))
    command.through("a.fits")
    assert "fails its checksum" in command.notes[0]


def test_fits_that_is_cut_anywhere_but_between_hdus_is_refused(command):
    write_fits()
    data = Path("a.fits").read_bytes()
    for length in (100, 2883, 2880 + 500, 2 * 2880 + 100, 4 * 2880 + 8):
        Path("a.fits").write_bytes(data[:length])
        assert "truncated" in command.refusal("a.fits")


VARIABLES = {
    "name": "a sample",
    "waves": np.linspace(400, 900, 5000),
    "small": clouds((9, 8), "f8"),
    "image": clouds((70, 64), "f8") * 500,
    "complex": np.full((70, 70), 1 + 2j),
    "sparse": scipy.sparse.csc_array(np.eye(4)),
}
NEWER = {
    "cube": clouds((20, 24, 12), "u2"),
    "mask": noise((70, 70)) > 99,
    "nested": {"units": "nm", "inner": clouds((66, 65), "f4") * 900, "cells": np.array([1, "a"], object)},
}


@pytest.mark.parametrize("options", [{"format": "4"}, {}, {"do_compression": True}])
def test_matlab_codes_its_large_arrays_and_keeps_the_rest(command, options):
    scipy.io.savemat("a.mat", VARIABLES | ({} if "format" in options else NEWER), **options)
    result = command.through("a.mat", "--max-error", 3)
    assert result == "a.decoded.mat" and scipy.io.whosmat(result) == scipy.io.whosmat("a.mat")
    before, after = (scipy.io.loadmat(each, simplify_cells=True, spmatrix=False) for each in ("a.mat", result))
    assert np.array_equal(decoded("a.xca"), after.get("cube", after["image"]))
    for one, other, name in [
        (before, after, "image"),
        (before, after, "cube"),
        (before.get("nested"), after.get("nested"), "inner"),
    ]:
        if one and name in one:
            assert_within(one.pop(name), other.pop(name), 3)
    assert (before.pop("sparse") != after.pop("sparse")).nnz == 0
    np.testing.assert_equal(after, before)


def test_a_matlab_variable_is_not_unpacked_past_the_limit(command):
    scipy.io.savemat("a.mat", {})
    packed = zlib.compress(struct.pack("<II", 14, 1 << 25) + bytes(1 << 25), 1)
    Path("a.mat").write_bytes(Path("a.mat").read_bytes() + struct.pack("<II", 15, len(packed)) + packed)
    command.refusal("a.mat", "--max-samples", 1000)  # Loads the modules.
    tracemalloc.start()
    cause, peak = command.refusal("a.mat", "--max-samples", 1000), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "--max-samples" in cause and peak < 1 << 22


def test_a_matlab_file_that_is_cut_is_refused(command):
    scipy.io.savemat("a.mat", VARIABLES, do_compression=True)
    Path("a.mat").write_bytes(Path("a.mat").read_bytes()[:-9])
    assert "truncated" in command.refusal("a.mat")


def test_a_missing_extra_is_named_and_decoding_needs_none(command, monkeypatch):
    write_fits()
    nibabel.save(nibabel.Nifti1Image(CUBE, np.eye(4)), "b.nii")
    Path("c.heic").write_bytes(b"\0\0\0\x10ftypheic\0\0\0\0")
    command("encode", "a.fits", "b.nii", "--lossless")
    for name in ("nibabel", "astropy.io.fits", "pi_heif"):
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.delitem(sys.modules, "xcodec.files.heic", raising=False)
    for name, extra in (("a.fits", "science"), ("b.nii", "science"), ("c.heic", "heic")):
        assert f'pip install "xcodec[{extra}]"' in command.refusal(name, "-o", "new.xca")
    command("decode", "a.xca", "b.xca")
    assert Path("a.decoded.fits").read_bytes() == Path("a.fits").read_bytes()


def test_strip_says_that_it_leaves_a_scientific_header_whole(command):
    write_envi()
    command.through("a.hdr", "--strip")
    assert command.notes == ["--strip removes nothing from ENVI files"]


def test_a_format_with_a_header_is_written_only_from_its_own(command):
    np.save("a.npy", CUBE)
    command("encode", "a.npy", "--lossless")
    assert "only for what came as NIfTI" in command("decode", "a.xca", "-o", "a.nii", "--json", status=1)["error"]
