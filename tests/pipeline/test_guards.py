"""Checks that only one kind of input reaches, so that no other test would notice if they went."""

import os
import struct
from dataclasses import replace

import numpy as np
import pytest

import xcodec
from tests.support import ROOT, altered, clouds, repaired
from xcodec import container
from xcodec.cli import tasks
from xcodec.cli.outputs import Outputs
from xcodec.container import Section
from xcodec.container.fields import prefixed, varint
from xcodec.errors import OutputError
from xcodec.model.limits import MAX_SAMPLES
from xcodec.model.options import Options
from xcodec.model.raster import Raster
from xcodec.pipeline import decoder, encoder
from xcodec.runtime import Runtime

FIELD = clouds((24, 24), "f4")


def with_section(data, tag, change):
    return altered(data, {tag: change(bytes(container.unpack(data)[1].get(tag, b"")))})


def test_bytes_after_the_end_are_named_as_such():
    with pytest.raises(xcodec.DamagedError, match="3 bytes follow"):
        xcodec.decode(xcodec.encode(FIELD) + b"abc")


def test_a_section_may_not_come_twice():
    data = xcodec.encode(np.eye(4, dtype=bool))
    again = varint(Section.PAYLOAD) + prefixed(container.unpack(data)[1][Section.PAYLOAD])
    with pytest.raises(xcodec.DamagedError, match="section's tag"):
        xcodec.decode(repaired(data[container.PREAMBLE_BYTES : -container.CRC_BYTES] + again))


@pytest.mark.parametrize(
    ("options", "tag", "change", "cause"),
    [
        ({"max_error": 0}, Section.PAYLOAD, lambda payload: payload + b"\0", "too many"),
        ({"psnr": 30}, Section.RANGE, lambda ends: ends[4:] + ends[:4], "valid range"),
        ({"psnr": 30}, Section.RANGE, lambda ends: ends[:4] + struct.pack("<f", np.inf), "valid range"),
    ],
)
def test_a_section_that_contradicts_the_rest_is_damage(options, tag, change, cause):
    with pytest.raises(xcodec.DamagedError, match=cause):
        xcodec.decode(with_section(xcodec.encode(FIELD, **options), tag, change))


def test_samples_that_miss_their_checksum_are_not_given_out():
    data = (ROOT / "tests" / "golden" / "residual.xca").read_bytes()
    with pytest.raises(xcodec.DamagedError, match="bound may not hold"):
        xcodec.decode(with_section(data, Section.FORMAT1_CRC, lambda crc: bytes([crc[0] ^ 1]) + crc[1:]))


def test_parts_do_not_nest():
    raster = Raster(np.eye(4, dtype=bool))
    data = encoder.encode(replace(raster, parts=(raster,)), Options(), Runtime()).data
    with pytest.raises(xcodec.DamagedError, match="parts of its own"):
        decoder.decode(with_section(data, Section.PARTS, lambda _: prefixed(data)), MAX_SAMPLES, Runtime())


def test_a_sources_header_is_held_to_the_limit_before_it_is_unpacked():
    claim = prefixed(b"tiff") + prefixed(b"") + prefixed(b"") + varint(1 << 40, 0)
    with pytest.raises(xcodec.TooLargeError, match="headers and tables"):
        xcodec.decode(with_section(xcodec.encode(np.eye(4, dtype=bool)), Section.ORIGINAL, lambda _: claim))


@pytest.mark.parametrize("threads", [0, -1, 1.5])
def test_the_threads_are_a_whole_number(threads):
    with pytest.raises(xcodec.XcodecError, match="threads"):
        xcodec.encode(FIELD, threads=threads)


def test_numpys_error_settings_reach_the_threads():
    with np.errstate(over="ignore"):
        assert Runtime(2).map("", lambda _: np.geterr()["over"], range(2)) == ["ignore"] * 2


def test_one_output_never_replaces_another_by_a_second_name(tmp_path):
    outputs = Outputs([], force=True)
    outputs.write(tmp_path / "first", b"first")
    (tmp_path / "second").symlink_to("first")
    with pytest.raises(OutputError, match="another output"):
        outputs.write(tmp_path / "second", b"second")
    assert (tmp_path / "first").read_bytes() == b"first"


def test_a_name_that_is_taken_during_the_write_is_not_overwritten(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: (tmp_path / "out").write_bytes(b"theirs"))
    with pytest.raises(OutputError, match="exists"):
        Outputs([], force=False).write(tmp_path / "out", b"ours")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"theirs"]


def test_a_walk_leaves_out_its_own_output_folder_and_repeated_inputs(tmp_path):
    (tmp_path / "out").mkdir()
    for name in ("a.png", "out/b.png"):
        (tmp_path / name).touch()
    plan = tasks.plan([str(tmp_path), str(tmp_path / "a.png")], str(tmp_path / "out"), recursive=True, decoding=False)
    assert [(task.source, task.problem) for task in plan.tasks] == [(str(tmp_path / "a.png"), None)]
