"""A forged source header costs no more time or memory than a real one of its size could."""

import struct
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from tests.support.scientific import ENVI_HEADER
from xcodec import DamagedError
from xcodec.container.fields import prefixed, varint
from xcodec.files import ifd, tags, writing
from xcodec.files.stored.tiff import Header, Page
from xcodec.files.tiff.writer import geometry
from xcodec.model.raster import Colour, Original, Raster

PIXEL = Raster(np.zeros((1, 1), "u1"), Colour.GREY)
PIXEL_TAGS = geometry(1, 1, 1, 8, tags.GREY, False)
SLOT = varint(1, 0, 0)
MANY = 1 << 18


def written(name, header, raster=PIXEL):
    return writing.write(replace(raster, original=Original(name, header)), name)


def tiff_header(*entries, planes=1):
    return Header(ifd.Dialect(big=True), [Page(0, 0, [*PIXEL_TAGS, *entries], planes=planes)]).pack()


def peak_of(function, *arguments):
    tracemalloc.start()
    try:
        function(*arguments)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def crowded_page():
    directory = struct.pack("<Q", MANY) + struct.pack("<HHQQ", 999, ifd.BYTE, 1, 0) * MANY
    return varint(0, 0, 1, 0) + prefixed(ifd.Dialect(big=True).start(16) + directory)


@pytest.mark.parametrize("name", ["nifti", "fits", "matlab"])
@pytest.mark.parametrize(
    "header",
    [varint(0) + b"\0\0" * 999 + SLOT, varint(0) + b"\0\1a" * 999 + SLOT, varint(999) + bytes(999) + SLOT],
    ids=["empty items", "tiny items", "marks"],
)
def test_a_template_that_is_denser_than_any_file_is_refused(name, header):
    with pytest.raises(DamagedError, match=r"more items than|count of marks"):
        written(name, header)


@pytest.mark.parametrize("with_array", [False, True])
def test_the_densest_matlab_files_come_back(command, with_array):
    def element(*fields):
        return struct.pack("=II", 14, sum(map(len, fields))) + b"".join(fields)

    cells = element(struct.pack("=10I", 6, 8, 1, 0, 5, 8, 1, 999, 1, 0), element() * 999)
    scipy.io.savemat("a.mat", {"a": np.eye(3)} if with_array else {})
    data = Path("a.mat").read_bytes() + element() * 999 + cells
    Path("a.mat").write_bytes(data)
    assert Path(command.through("a.mat")).read_bytes() == data


@pytest.mark.parametrize(
    ("name", "header", "cause"),
    [
        ("tiff", lambda: tiff_header() * 99 + b"\xff", "more pages than"),
        ("tiff", crowded_page, "too many tags"),
        ("envi", lambda: varint(0) + prefixed(ENVI_HEADER.encode() + b"=\n" * MANY), "fields"),
    ],
    ids=["pages", "tags", "fields"],
)
def test_a_header_with_more_entries_than_a_file_can_need_is_refused(name, header, cause):
    with pytest.raises(DamagedError, match=cause):
        written(name, header())


@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("png", lambda: b"prVt\0" * MANY),
        ("tiff", lambda: tiff_header() * (MANY // 256)),
        ("tiff", lambda: tiff_header(ifd.Entry(tags.INK_SET, ifd.BYTE, bytes(4 * MANY)))),
    ],
    ids=["chunks", "pages", "numbers"],
)
def test_naming_what_a_header_holds_takes_little_memory(name, header):
    writing.contents(Original("png", b"prVt\0"))  # Loads the module.
    original = Original(name, header())
    assert peak_of(writing.contents, original) < 2 * len(original.header)


def test_only_the_start_of_a_long_header_is_named():
    assert writing.contents(Original("png", b"prVt\0" * MANY + b"\xff")) == ["the prVt chunk", "further chunks"]
    assert writing.contents(Original("tiff", tiff_header() * 9999 + b"\xff")) == ["the tags of further pages"]


def test_blank_lines_in_an_envi_header_take_little_memory():
    header = varint(0) + prefixed(b"samples=1\nlines=1\nbands=1\ndata type=1" + b"\n" * 4 * MANY)
    assert peak_of(written, "envi", header) < 5 * len(header)


def test_the_planes_behind_one_directory_are_written_in_one_run():
    stack = Raster(np.arange(999, dtype="u2").reshape(-1, 1, 1))
    result = written("tiff", tiff_header(planes=999), stack)
    assert stack.samples.astype("<u2").tobytes() in result.data


def test_samples_that_do_not_fit_their_slot_are_refused():
    with pytest.raises(DamagedError, match="does not match"):
        written("matlab", varint(0) + SLOT, Raster(np.uint16([[7, 256]])))
