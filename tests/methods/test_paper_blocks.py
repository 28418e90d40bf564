"""The paper's formula is worked out a block at a time, which changes nothing but the memory that it takes."""

import tracemalloc

import numpy as np
import pytest

from tests.support import noise
from xcodec.methods.paper.format import rebuild
from xcodec.methods.paper.search.encoder import pack
from xcodec.runtime import Runtime


def cross_of(image, rank):
    random = np.random.default_rng(rank)
    rows, cols = (np.sort(random.choice(side, rank, replace=False)) for side in image.shape)
    return rebuild.StoredCross(rows, cols, image[:, cols], np.delete(image[rows], cols, 1))


@pytest.mark.parametrize("block", [1, 7, 100, 1 << 20])
@pytest.mark.parametrize("rank", [0, 1, 5, 12])
@pytest.mark.parametrize("shape", [(12, 30), (30, 12)])
def test_blocks_of_any_size_give_the_formula(monkeypatch, shape, rank, block):
    monkeypatch.setattr(rebuild, "BLOCK_SAMPLES", block)
    image = noise(shape)
    cross = cross_of(image, rank)
    formula = image[:, cross.cols] @ np.linalg.inv(image[np.ix_(cross.rows, cross.cols)]) @ image[cross.rows]
    assert np.allclose(cross.to_array(), formula.clip(0, 255), atol=1e-6)


@pytest.mark.parametrize("shape", [(1024, 1024), (2, 1 << 19), (1 << 19, 2)])
def test_decoding_takes_little_more_memory_than_the_samples(monkeypatch, shape):
    monkeypatch.setattr(rebuild, "BLOCK_SAMPLES", 1 << 13)
    data = pack(cross_of(np.zeros(shape, np.uint8), 0), None)
    tracemalloc.start()
    try:
        samples = rebuild.decode(data, (*shape, 1), np.dtype(np.uint8), Runtime())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert not samples.any() and peak < 2 * samples.nbytes
