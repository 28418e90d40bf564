"""All the images of a file share one allowance of memory and work."""

import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import xcodec
from tests.support import stored
from xcodec import container
from xcodec.container import Section
from xcodec.container.fields import prefixed
from xcodec.layers import source
from xcodec.model import limits
from xcodec.model.limits import MAX_SAMPLES
from xcodec.model.raster import Metadata, Original
from xcodec.pipeline import decoder
from xcodec.runtime import Runtime

HEADER, SECTIONS = container.unpack(xcodec.encode(np.eye(4, dtype=bool)))


@pytest.fixture
def small_allowance(monkeypatch):
    monkeypatch.setattr(limits, "MOST_METADATA", 1 << 20)


def with_parts(part, count):
    return container.pack(HEADER, SECTIONS | {Section.PARTS: prefixed(part) * count})


def with_source_header(length):
    return container.pack(
        HEADER, SECTIONS | {Section.ORIGINAL: source.pack_original(Original("fits", bytes(length)), with_lzma=True)}
    )


@pytest.mark.parametrize("read", [stored, lambda data: decoder.decode(data, MAX_SAMPLES, Runtime())])
def test_the_parts_share_the_allowance_for_metadata(small_allowance, read):
    part = container.pack(replace(HEADER, metadata=Metadata(xmp=bytes(400_000))), SECTIONS)
    assert len(read(with_parts(part, 2)).parts) == 2
    with pytest.raises(xcodec.TooLargeError, match="metadata"):
        read(with_parts(part, 4))


def test_metadata_that_packs_as_real_metadata_does_is_always_allowed(small_allowance):
    part = container.pack(replace(HEADER, metadata=Metadata(icc=np.random.default_rng(0).bytes(300_000))), SECTIONS)
    assert len(stored(with_parts(part, 8)).parts) == 8


def test_the_parts_share_the_allowance_for_source_headers(small_allowance):
    part = with_source_header(400_000)
    assert len(decoder.decode(with_parts(part, 2), 1000, Runtime()).parts) == 2
    with pytest.raises(xcodec.TooLargeError, match="headers and tables"):
        decoder.decode(with_parts(part, 3), 1000, Runtime())


def test_a_summary_leaves_a_huge_source_header_packed(small_allowance):
    data = with_source_header(1 << 23)
    tracemalloc.start()
    summary = stored(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (summary.original.format, summary.unread) == ("fits", 1 << 23) and peak < 1 << 20


def test_info_gives_the_length_of_a_header_that_it_leaves_packed(run, tmp_path):
    (tmp_path / "a.xca").write_bytes(with_source_header(70_000_000))
    assert json.loads(run("info", "a.xca", "--json").stdout)["kept"] == ["a header of 70,000,000 bytes"]


def test_a_file_inside_a_patchwork_has_no_metadata():
    inner = container.pack(replace(HEADER, metadata=Metadata(xmp=b"x")), SECTIONS)
    payload = bytes([0, 1, 0, 4, 0, 4]) + prefixed(inner)
    with pytest.raises(xcodec.DamagedError, match="too large for its place"):
        xcodec.decode(container.pack(replace(HEADER, method=7), {Section.PAYLOAD: payload}))
