"""The command on files that count as large, which here is every file."""

import os
import resource
import shutil
import tracemalloc
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
from PIL import Image

import xcodec
from tests.support import clouds, noise
from tests.support.files import CUBE
from tests.support.scientific import write_envi, write_fits
from xcodec.cli import console, convert
from xcodec.files import common, content, views
from xcodec.layers.chunk import CodedChunk
from xcodec.model import limits

SOURCES = {
    "a.npy": lambda name: np.save(name, CUBE),
    "a.tif": lambda name: tifffile.imwrite(name, CUBE, tile=(16, 16), compression="zlib"),
    "a.img": lambda name: write_envi(interleave="bil"),
    "a.fits.gz": write_fits,
}


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(content, "LARGE_BYTES", 1)
    monkeypatch.setattr(views, "WALK_SAMPLES", 1)


@pytest.fixture
def cube(command):
    np.save("a.npy", CUBE)
    command("encode", "a.npy", "--chunks", "5,8,8", "--max-error", 9)


def listing():
    return sorted(os.listdir())


@pytest.mark.parametrize("name", SOURCES)
def test_streaming_changes_no_byte_and_leaves_no_temporary_file(command, request, name):
    def outputs():
        made = command.through(name, "--max-error", 9, "--chunks", "8,9" if "fits" in name else "2,8,9")
        return Path("a.xca").read_bytes(), Path(made).read_bytes(), listing()

    SOURCES[name](name)
    small = outputs()
    request.getfixturevalue("large")
    assert outputs() == small


def test_memory_holds_only_a_few_chunks(command, large):
    np.save("a.npy", samples := np.tile(clouds((1, 128, 128), "f8"), (48, 1, 1)))
    command.through("a.npy", "--chunks", "1,128,128", "--max-error", 0.1)  # This does the imports.
    tracemalloc.start()
    try:
        command("decode", "a.xca", "-f")
        assert tracemalloc.get_traced_memory()[1] < samples.nbytes / 3
    finally:
        tracemalloc.stop()
    assert 0 < np.abs(np.load("a.decoded.npy") - samples).max() <= 0.1


def test_a_region_decodes_only_its_chunks_each_once(command, cube, large, monkeypatch):
    decoded, decode = [], CodedChunk.decode
    monkeypatch.setattr(CodedChunk, "decode", lambda *given: decoded.append(1) or decode(*given))
    command("decode", "a.xca", "--region", "1:,9:3:-2,10", "-o", "part.npy")
    assert len(decoded) == 2
    assert np.array_equal(np.load("part.npy"), xcodec.decode(Path("a.xca").read_bytes())[1:, 9:3:-2, 10])


def test_a_damaged_chunk_leaves_no_output_and_other_regions_still_decode(command, cube, large):
    whole, data = xcodec.decode(Path("a.xca").read_bytes()), bytearray(Path("a.xca").read_bytes())
    data[30] ^= 1
    Path("a.xca").write_bytes(data)
    assert "0:5,0:8,0:8" in command("decode", "a.xca", "--json", status=1)["error"] and listing() == ["a.npy", "a.xca"]
    assert np.array_equal(np.load(command("decode", "a.xca", "--region", ":,8:", "--json")["output"]), whole[:, 8:])


def test_the_bar_counts_chunks(command, cube, large, monkeypatch):
    seen = []
    monkeypatch.setattr(console, "progress_bar", contextmanager(lambda wanted: iter([lambda *step: seen.append(step)])))
    command("decode", "a.xca")
    assert seen == [("chunks", done, 9) for done in range(10)]
    command("encode", "a.npy", "-f", "--chunks", "5,8,8", "--max-error", 9)
    assert [step for step in seen if step[0] == "coding"] == [("coding", done, 9) for done in range(10)]


def test_the_default_limit_is_on_memory_and_a_given_one_is_on_the_whole(command, large, monkeypatch):
    for module in (limits, common, convert):
        monkeypatch.setattr(module, "MAX_SAMPLES", 1000)
    np.save("a.npy", picture := noise((40, 30, 3)))
    assert np.array_equal(np.load(command.through("a.npy", "--lossless", "--chunks", "16,16,3")), picture)
    assert command("info", "a.xca", "--json")["chunks"] == [16, 16, 3]
    assert "use --format tiff" in command("decode", "a.xca", "-o", "a.png", "--json", status=1)["error"]
    command("decode", "a.xca", "-o", "a.png", "--region", "10:20")
    assert np.array_equal(Image.open("a.png"), picture[10:20])
    for line in (("encode", "a.npy", "-f"), ("decode", "a.xca", "-f"), ("info", "a.xca")):
        assert "over the limit" in command(*line, "--max-samples", picture.size - 1, "--json", status=1)["error"]


@pytest.mark.parametrize("name", SOURCES)
def test_too_little_free_space_is_found_before_any_chunk_is_decoded(command, large, monkeypatch, name):
    SOURCES[name](name)
    command("encode", name, "--lossless")
    before = listing()
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=CUBE.nbytes - 1))
    monkeypatch.delattr(CodedChunk, "decode")
    assert "are free" in command("decode", "a.xca", "--json", status=1)["error"] and listing() == before


@pytest.mark.parametrize(
    ("line", "output"), [(("encode", "a.npy", "--chunks", "5,8,8"), "b.xca"), (("decode", "a.xca"), "b.npy")]
)
def test_a_full_disk_leaves_the_earlier_file(command, cube, large, line, output):
    Path(output).write_text("earlier")
    before, usual = listing(), resource.getrlimit(resource.RLIMIT_FSIZE)
    command(*line, "-o", "/dev/null")  # Imports write files too.
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, usual[1]))
    try:
        command(*line, "-fo", output, status=1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert f"cannot write {output}" in command.err and Path(output).read_text() == "earlier" and listing() == before


def test_large_files_pass_through_pipes_and_workers(run, tmp_path):
    samples = np.zeros((content.LARGE_BYTES >> 17, 128, 128))
    samples[:, 5] = np.arange(128)
    np.save(tmp_path / "a.npy", samples)
    (tmp_path / "tmp").mkdir()
    source, own = (tmp_path / "a.npy").read_bytes(), {"env": os.environ | {"TMPDIR": str(tmp_path / "tmp")}}
    data = run("encode", "-", "--lossless", "--chunks", "64,128,128", input=source, **own).stdout
    assert run("decode", "-", input=data, **own).stdout == source
    for name in "bc":
        (tmp_path / f"{name}.xca").write_bytes(data)
    run("decode", "b.xca", "c.xca", "-j2", "-o", "out/", **own)
    assert [each.read_bytes() == source for each in (tmp_path / "out").iterdir()] == [True, True]
    assert sorted(os.listdir(tmp_path)) == ["a.npy", "b.xca", "c.xca", "out", "tmp"] and not os.listdir(
        tmp_path / "tmp"
    )
