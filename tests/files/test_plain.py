"""Arrays in files, and drafts that are filled from lazy samples."""

import itertools
import os
import stat

import numpy as np
import pytest

from tests.support import Watched, noise
from xcodec.errors import InputError
from xcodec.files import access, atomic, content, plain, views
from xcodec.files.common import Input
from xcodec.files.content import Content
from xcodec.files.draft import Draft
from xcodec.files.scratch import Scratch
from xcodec.files.segments import as_segment
from xcodec.runtime import Runtime

CUBE = noise((5, 11, 13), "i2")


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
@pytest.mark.parametrize(("gap", "block"), [(0, 1 << 20), (20, 64), (1 << 20, 1 << 20), (0, 6)])
def test_regions_are_written_and_read_in_any_order_of_axes(tmp_path, monkeypatch, order, gap, block):
    monkeypatch.setattr(plain, "GAP_BYTES", gap)
    monkeypatch.setattr(plain, "BLOCK_BYTES", block)
    monkeypatch.setattr(views, "WALK_SAMPLES", 1)
    lazy, draft = Watched(CUBE, (2, 4, 5)), Draft(Scratch(tmp_path / "out"), Runtime(2), streamed=True)
    path = draft.finished([b"abc", as_segment(lazy, ">i2", order), b"z"])
    assert path.read_bytes() == b"abc" + CUBE.transpose(order).astype(">i2").tobytes() + b"z"
    assert sum(lazy.reads) == CUBE.size and max(lazy.reads) == 40
    for source in (path, path.read_bytes()):
        stored = plain.array_at(Content(source), 3, CUBE.shape, ">i2", order)
        for key in (np.s_[...], np.s_[1:4, 2:9, 3:4], np.s_[2], np.s_[::2, -1, 1::3]):
            np.testing.assert_array_equal(stored[key], CUBE[key], strict=True)


def test_a_file_that_shrinks_is_an_error(tmp_path):
    CUBE.tofile(tmp_path / "a")
    stored = plain.array_at(Content(tmp_path / "a"), 0, CUBE.shape, "i2")
    os.truncate(tmp_path / "a", 100)
    with pytest.raises(InputError, match="became shorter"):
        stored[...]


@pytest.mark.parametrize("large", [False, True])
def test_a_pipes_content_has_a_path(tmp_path, monkeypatch, large):
    monkeypatch.setattr(content, "LARGE_BYTES", 5 if large else 99)
    scratch = Scratch(tmp_path / "out")
    file = Input(Content.spooled([b"abc", b"def", b"g"], scratch), scratch=scratch)
    assert bool(os.listdir(tmp_path)) == large
    assert file.local_path.read_bytes() == file.data == file.content.stream().read() == b"abcdefg"
    scratch.remove()
    assert not os.listdir(tmp_path)


def test_a_built_file_is_private_until_it_is_moved_into_place(tmp_path):
    def build(draft):
        target = np.lib.format.open_memmap(draft.path, "w+", CUBE.dtype, CUBE.shape)
        draft.fill(target, Watched(CUBE, (2, 4, 5)))

    output, scratch = tmp_path / "new/a.npy", Scratch(tmp_path / "new/a.npy")
    built = Draft(scratch, Runtime(), streamed=True).finished(build)
    node, source = built.stat().st_ino, access.Access(0o600, built.stat().st_gid)
    assert stat.S_IMODE(built.parent.stat().st_mode) == 0o700
    atomic.write_all({output: built}, force=False, sources=[source])
    assert (output.stat().st_ino, stat.S_IMODE(output.stat().st_mode)) == (node, 0o600)
    assert np.array_equal(np.load(output), CUBE)
