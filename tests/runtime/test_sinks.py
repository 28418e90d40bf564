"""What `xcodec.save` leaves in its folder."""

import numpy as np
import pytest

import xcodec
from tests.support import clouds

CUBE = clouds((4, 30, 30), "f4")


class Listing:
    """An array that lists a folder whenever it is read, and that may fail once it has been read often enough."""

    shape, dtype = CUBE.shape, CUBE.dtype

    def __init__(self, folder, reads=np.inf):
        self.folder, self.reads, self.seen = folder, reads, set()

    def __getitem__(self, region):
        self.seen |= {path.name for path in self.folder.iterdir()}
        self.reads -= 1
        if self.reads < 0:
            raise OSError("the source went away")
        return CUBE[region]


def test_no_file_has_a_name_while_the_samples_are_coded(tmp_path):
    xcodec.save(tmp_path / "a.xca", source := Listing(tmp_path), max_error=0.01, chunks=(2, 30, 30))
    assert not source.seen and [path.name for path in tmp_path.iterdir()] == ["a.xca"]
    assert (tmp_path / "a.xca").read_bytes() == xcodec.encode(CUBE, max_error=0.01, chunks=(2, 30, 30))


def test_an_earlier_file_survives_a_failure(tmp_path):
    (tmp_path / "a.xca").write_bytes(b"earlier")
    with pytest.raises(OSError, match="went away"):
        xcodec.save(tmp_path / "a.xca", Listing(tmp_path, reads=4), max_error=0.01, chunks=(2, 30, 30), threads=1)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"earlier"]
