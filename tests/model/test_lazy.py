"""A lazy array is indexed as numpy's is, and reads no more than it needs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import basic_indices

from tests.support import Watched

CUBE = np.arange(7 * 9 * 5).reshape(7, 9, 5)


@given(basic_indices(CUBE.shape, allow_newaxis=True))
def test_a_basic_index_gives_what_numpy_gives(key):
    found, expected = Watched(CUBE, (3, 2, 5))[key], CUBE[key]
    assert type(found) is type(expected) and found.shape == expected.shape and np.array_equal(found, expected)


@pytest.mark.parametrize("key", [7, -8, (0, 0, 0, 0), (..., ...), [1, 2], CUBE > 3, 1.0, True, "a"])
def test_any_other_index_is_refused(key):
    with pytest.raises(IndexError):
        Watched(CUBE)[key]


def test_a_stride_skips_chunks_and_an_empty_slice_reads_nothing():
    lazy = Watched(CUBE, (2, 9, 5))
    assert lazy[:0, :0].shape == (0, 0, 5) and lazy.reads == []
    assert np.array_equal(lazy[::6], CUBE[::6]) and lazy.reads == [45, 45]
