"""A patchwork, put together here field by field."""

import numpy as np
import pytest

import xcodec
from tests.support import repaired
from xcodec.container.fields import prefixed, varint

SAMPLES = np.arange(6, dtype="i2").reshape(2, 3)


def inner(samples, dtype="i2"):
    return prefixed(xcodec.encode(np.array(samples, dtype), max_error=0))


def patchwork(boxes=(), patch=b"", more=b""):
    """Of int16, shaped (2, 3), on a background of 9."""
    payload = b"\x09\0" + varint(len(boxes)) + b"".join(boxes) + patch
    return repaired(prefixed(varint(7, 4, 0, 0, 2, 2, 3)) + varint(0) + prefixed(payload) + more)


WHOLE, CORNER = varint(0, 2, 0, 3), varint(1, 2, 1, 3)


def test_the_patch_lies_over_the_boxes_and_those_over_the_background():
    data = patchwork([varint(0, 2, 1, 3) + inner(SAMPLES[:, 1:])], CORNER + inner([-7, 70]) + inner([[0, 2]], "u1"))
    assert xcodec.decode(data).tolist() == [[9, 1, 2], [9, 4, 70]]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"boxes": [WHOLE + inner(SAMPLES)] * 2}, "overlap"),
        ({"boxes": [WHOLE + inner(SAMPLES.T)]}, "shape"),
        ({"boxes": [WHOLE + inner(SAMPLES, "u2")]}, "uint16"),
        ({"boxes": [CORNER + inner(SAMPLES)]}, "too large for its place"),
        ({"boxes": [varint(0, 3, 0, 3) + inner(SAMPLES)]}, "box's end"),
        ({"boxes": [WHOLE + prefixed(patchwork())]}, "holds another"),
        ({"patch": CORNER + inner([1], "f4") + inner([[0, 1]], "u1")}, "table is float32"),
        ({"patch": CORNER + inner([1]) + inner([[0, 2]], "u1")}, "does not fit"),
        ({"patch": CORNER + inner([1]) + inner([[0, 1]], "i1")}, "does not fit"),
        ({"patch": CORNER + inner([1]) + inner([[0], [1]], "u1")}, "does not fit"),
        ({"patch": CORNER + inner([1]) + inner([[0, 1]], "u1") + b"\0"}, "too many"),
        ({"more": varint(5) + prefixed(bytes(4))}, "out of place"),
    ],
)
def test_parts_that_do_not_fit_are_damaged(fields, cause):
    with pytest.raises(xcodec.DamagedError, match=cause):
        xcodec.decode(patchwork(**fields))
