"""ENVI pairs, as rasterio sees them."""

import os
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile

from tests.support.files import CUBE, assert_within, decoded
from tests.support.scientific import (
    ENVI_HEADER,
    write_envi,
)
from xcodec.files import atomic, content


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
        ("bands = 5", "bands = 5000000000", "truncated"),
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


def test_strip_says_that_it_leaves_a_scientific_header_whole(command):
    write_envi()
    command.through("a.hdr", "--strip")
    assert command.notes == ["--strip removes nothing from ENVI files"]


@pytest.mark.parametrize("named", ["a.hdr", "a.img"])
def test_what_gdal_keeps_beside_the_data_file_is_named(command, named):
    write_envi()
    Path("a.img.aux.xml").touch()
    command.through(named)
    assert command.notes == ["xcodec does not keep the file a.img.aux.xml beside it"]


@pytest.mark.parametrize(("interleave", "named"), [("bsq", "a.hdr"), ("bil", "a.img"), ("bip", "a.hdr")])
@pytest.mark.parametrize("large", [False, True])
def test_the_bytes_after_the_samples_are_kept(command, monkeypatch, interleave, named, large):
    monkeypatch.setattr(content, "LARGE_BYTES", 1000 if large else content.LARGE_BYTES)
    write_envi(interleave=interleave)
    Path("a.img").write_bytes(data := Path("a.img").read_bytes() + bytes(range(201)))
    result = Path(command.through(named, "--max-error", 9)).read_bytes()
    assert (len(result), result[:3], result[-201:]) == (len(data), b"abc", data[-201:]) and not command.notes
    assert Path(command.through(named)).read_bytes() == data
    assert "bytes beside its samples" in command("decode", "a.xca", "-o", "a.tif", "--json")["notes"][0]


def test_a_header_that_leaves_out_a_whole_band_gets_a_note(command):
    write_envi()
    Path("a.hdr").write_text(ENVI_HEADER.replace("bands = 5", "bands = 4"))
    assert Path(command.through("a.hdr")).read_bytes() == Path("a.img").read_bytes()
    assert "960 bytes" in command.notes[0] and "check the header" in command.notes[0]


def test_the_bytes_after_the_samples_count_towards_the_limit(command):
    write_envi()
    os.truncate("a.img", 1 << 27)
    assert "--max-samples" in command.refusal("a.hdr", "--max-samples", 10_000)
