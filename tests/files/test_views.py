"""Lazy arrays that are made from others."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import Watched, noise
from xcodec.files import views

CUBE, CHUNKS = noise((5, 11, 13), "i2"), (2, 4, 5)
PICKS = st.tuples(*(st.slices(side).map(range(side).__getitem__).filter(len) for side in CUBE.shape))


@given(PICKS, st.integers(-3, 2), st.integers(-3, 2))
def test_a_walk_over_a_view_gives_numpys_samples_and_reads_no_chunk_twice(picks, source, destination):
    expected = np.moveaxis(CUBE[np.ix_(*picks)], source, destination)
    base = Watched(CUBE, CHUNKS)
    moved = views.moved(views.picked(base, picks, tuple(map(len, picks))), source, destination)
    view = views.picked(moved, list(map(range, moved.shape)), (1, *expected.squeeze().shape))
    result = np.zeros(view.shape, "i2")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(views, "WALK_SAMPLES", 1)
        for region in views.regions(view):
            result[region] += view[region]
    assert np.array_equal(result[0], expected.squeeze())
    assert len(base.reads) == np.prod(
        [len({at // side for at in each}) for each, side in zip(picks, CHUNKS, strict=True)]
    )


def test_a_conversion_of_pixels_sees_them_whole():
    view = views.converted(Watched(CUBE), lambda block: block - block[..., -1:], "i2", pixels=True)
    assert np.array_equal(view[1:3, :, 2:4], (CUBE - CUBE[..., -1:])[1:3, :, 2:4])
