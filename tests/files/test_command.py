"""The table of formats, and the command's side of them."""

import contextlib
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pytest
import scipy.io
import tifffile
from PIL import Image
from skimage.metrics import structural_similarity

from tests.support import clouds, noise, psnr, raw_png
from tests.support.files import CUBE
from tests.support.pictures import tiff
from tests.support.scientific import NEWER_VARIABLES, write_envi, write_fits
from xcodec import XcodecError
from xcodec.files import formats, reading, writing
from xcodec.model.limits import MAX_SAMPLES
from xcodec.model.raster import Colour, Original, Raster

FOREIGN = {
    "HDF4": ("a", b"\x0e\x03\x13\x01"),
    "CZI": ("a", b"ZISRAWFILE"),
    "ND2": ("a", b"\xda\xce\xbe\x0a"),
    "LIF": ("a", b"\x70\0\0\0\x99\1\0\0\x2a"),
    "SEG-Y": ("a", ("C 1 CLIENT".ljust(80) + "C 2 LINE").encode("cp037")),
    "camera raw": ("a.NEF", tiff(noise((4, 4)))),
    "raw": ("a.tif", tiff(noise((4, 4)), extratags=[(50706, 1, 4, b"\1\4\0\0")])),
    "PDF": ("a", b"%PDF-1.7"),
    "SVG": ("a", b'\xef\xbb\xbf<?xml version="1.0"?>\n<!-- drawn -->\n<svg/>'),
    "EXR": ("a", b"v/1\1"),
    "two-file NIfTI": ("a.hdr", nibabel.nifti1.Nifti1PairHeader().binaryblock),
}


@pytest.mark.parametrize("title", FOREIGN)
def test_a_format_that_is_not_read_is_refused_by_name_with_advice(command, title):
    name, data = FOREIGN[title]
    Path(name).write_bytes(data)
    what, advice = command.refusal(name).split("; ", 1)
    assert title in what and "does not read" in what and len(advice) > 15


def test_each_format_that_is_read_has_its_module():
    for kind in formats.READABLE:
        assert callable(kind.module.read) and hasattr(kind.module, "write") == kind.writable


def test_the_table_needs_no_numpy_and_a_png_no_other_format(tmp_path):
    (tmp_path / "a.png").write_bytes(raw_png(noise((4, 4)), 8, 0))
    script = """if True:
        import pathlib, sys
        from xcodec.cli import commands, tasks
        tasks.plan([sys.argv[1]], None, recursive=True, decoding=False)
        assert "numpy" not in sys.modules
        from xcodec.files import reading, writing
        raster = reading.read(pathlib.Path(sys.argv[1], "a.png").read_bytes(), 99)
        writing.write(raster, writing.default_format(raster))
        print(*sys.modules)"""
    loaded = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True, check=True)
    others = {f"xcodec.files.{name}" for name in formats.FORMATS if name != "png"}
    assert not {"tifffile", "scipy", "PIL", *others} & set(loaded.stdout.split())


def test_a_folder_run_tells_the_kinds_that_it_skipped(command):
    os.mkdir("in")
    for name, data in {"a.pdf": b"%PDF-", "b": b"%PDF-", "c.txt": b"text", "d.dat": b"1 2", "e.mat": b"1 0"}.items():
        Path("in", name).write_bytes(data)
    command("encode", "-r", "in", "-o", "out", status=1)
    assert "does not read PDF" in command.err
    write_envi("in/f.img", "in/f.hdr")
    nibabel.save(nibabel.Nifti1Image(CUBE, np.eye(4)), "in/g.nii.gz")
    command("encode", "-r", "in", "-o", "out", "--lossless")
    assert "2 of 2 files done, 0 failed, 5 skipped" in command.err and "(2 PDF, 1 .txt, 1 .dat, 1 .mat)" in command.err
    command("decode", "-r", "out", "-o", "back")
    assert sorted(os.listdir("back")) == ["f.hdr", "f.img", "g.nii.gz"]


def test_a_format_may_still_be_written_under_a_name_that_says_little(command):
    np.save("a.npy", noise((4, 5)))
    assert Image.open(command.through("a.npy", to=["--format", "png", "-o", "a.dat"])).format == "PNG"


@pytest.mark.parametrize("shape", [(7,), (1, 7), (1, 5, 7), (2, 1, 3, 5, 7)])
def test_any_array_goes_into_a_tiff(command, shape):
    np.save("a.npy", noise(shape, "i2"))
    result = command.through("a.npy", to=["-o", "a.tif"])
    np.testing.assert_array_equal(tifffile.imread(result), noise(shape, "i2"), strict=True)
    assert command("compare", "a.npy", result, "--json")["max_error"] == 0


def test_compare_leaves_no_data_out(command):
    first, masked = clouds((30, 30), "i2") // 64, np.arange(30) < 12
    second = first + noise((30, 30), "i1") // 32
    for name, samples in (("a.tif", first), ("b.tif", second)):
        tifffile.imwrite(name, np.where(masked, -9999, samples), extratags=[(42113, "s", 0, "-9999")])
    found, valid = command("compare", "a.tif", "b.tif", "--json"), (first[:, 12:], second[:, 12:])
    assert (found["psnr"], found["max_error"]) == (pytest.approx(psnr(*valid)), 4)
    assert found["ssim"] == pytest.approx(structural_similarity(*valid, data_range=np.ptp(valid[0])), abs=0.002)
    tifffile.imwrite("b.tif", second)
    found = command("compare", "a.tif", "b.tif", "--json")
    assert found["max_error"] == 4 and "360 samples" in found["notes"][-1]


def write_map():
    with tifffile.TiffWriter("a.tif") as writer:
        writer.write(noise((32, 32)), tile=(16, 16), colormap=noise((3, 256), "u2"), metadata=None)
        writer.write(noise((32, 32)) > 9, subfiletype=4, photometric="mask", metadata=None)
        writer.write(noise((2, 6, 5), "u2"), planarconfig="separate", photometric="minisblack", metadata=None)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.tif", write_map),
        ("a.img", write_envi),
        ("a.fits", write_fits),
        ("a.mat", lambda: scipy.io.savemat("a.mat", {"cube": NEWER_VARIABLES["cube"], "x": 1}, do_compression=True)),
        ("a.nii", lambda: nibabel.save(nibabel.Nifti1Image(CUBE, np.eye(4)), "a.nii")),
        ("a.png", lambda: Path("a.png").write_bytes(raw_png(noise((4, 4)), 8, 0, [(b"tEXt", b"a\0b")]))),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_forged_header_gives_an_error_or_a_file_of_bounded_size(command, name, write):
    write()
    raster = reading.read(Path(name).read_bytes(), MAX_SAMPLES, Path(name))
    header, random, refused = raster.original.header, np.random.default_rng(0), 0
    # Most of a long header is text or a table, so half of the changes go near its start.
    for place in np.concatenate([random.integers(0, min(len(header), most), 100) for most in (150, 1 << 30)]):
        forged = (
            header[:place]
            + bytes([random.choice([0, 1, 2, 0x7F, 0xFF])])
            + header[place + 1 :][: None if place % 9 else 0]
        )
        changed = replace(raster, original=replace(raster.original, header=forged))
        with contextlib.suppress(XcodecError):
            writing.write(changed, "png")
        try:
            written = writing.write(changed, raster.original.format)
            data = written.data
        except XcodecError:
            refused += 1
        else:
            assert len(data) < 8 * os.path.getsize(name) and "/" not in written.extension
    assert refused


def test_a_mask_of_single_bands_is_named_since_tiff_masks_whole_pixels():
    samples = noise((4, 5, 3))
    assert not writing.write(Raster(samples, Colour.RGB, mask=samples[..., :1] > 99), "tiff").notes
    assert "some of a pixel's bands" in writing.write(Raster(samples, Colour.RGB, mask=samples > 99), "tiff").notes[0]


def test_the_header_of_an_unknown_format_is_named_and_chooses_nothing():
    raster = Raster(CUBE, original=Original("../os", b"header"))
    written = writing.write(raster, writing.default_format(raster))
    assert written.extension == "tiff" and "does not know" in written.notes[0]
