import io

import numpy as np
import pytest
from PIL import Image

import xcodec
from tests.support import psnr, sample, stored
from tests.support.maxvol import dominance
from xcodec import container
from xcodec.container.fields import Reader
from xcodec.methods.paper.format import rebuild

CAMERA = sample("camera")[100:260, 150:350]


def payload(data):
    return container.unpack(data)[1][container.Section.PAYLOAD]


def test_plain_pillow_and_the_papers_formula_give_what_the_decoder_gives():
    data = xcodec.encode(CAMERA, method="paper", rank=40)
    reader = Reader(payload(data), "test")
    assert reader.take(2) == bytes([0, 40])
    rows, cols = (np.unpackbits(np.frombuffer(reader.take(side // 8), np.uint8)) == 1 for side in CAMERA.shape)
    blocks = [Image.open(io.BytesIO(reader.field())) for _ in range(2)]
    assert [block.format for block in blocks] == ["JPEG", "JPEG"]

    column_block, rest = (np.asarray(block, float) for block in blocks)
    row_block = np.empty((40, 200))
    row_block[:, cols], row_block[:, ~cols] = column_block[rows], rest
    image = column_block @ np.linalg.inv(column_block[rows]) @ row_block
    assert np.array_equal(np.rint(image).clip(CAMERA.min(), CAMERA.max()), xcodec.decode(data))


@pytest.mark.parametrize("greedy", [None, 1, 3])
def test_exact_blocks_are_the_images_own_dominant_rows_and_columns(greedy):
    data = xcodec.encode(CAMERA, blocks="exact", rank=20, greedy=greedy)
    (cross,) = rebuild.unpack(payload(data), (*CAMERA.shape, 1))
    assert np.array_equal(cross.column_block, CAMERA[:, cross.cols])
    assert np.array_equal(cross.row_block, np.delete(CAMERA[cross.rows], cross.cols, axis=1))
    matrix = CAMERA.astype(float)
    assert max(dominance(matrix[:, cross.cols], cross.rows), dominance(matrix[cross.rows].T, cross.cols)) <= 1.051
    assert stored(data).stored_fraction == 20 * (160 + 200 - 20) / CAMERA.size


def test_the_sweep_stops_near_the_smallest_rank_that_passes():
    (rank,) = stored(xcodec.encode(CAMERA, 30, blocks="exact")).ranks
    lower = xcodec.decode(xcodec.encode(CAMERA, blocks="exact", rank=int(rank * 0.85)))
    assert rank < 120 and psnr(CAMERA, lower) < 30


@pytest.mark.parametrize("asked", [None, 30])
def test_a_channel_of_low_rank_is_stored_at_that_rank(asked):
    random = np.random.default_rng(0)
    samples = (random.integers(0, 9, (60, 3)) @ random.integers(0, 9, (3, 80))).astype(np.uint8)
    data = xcodec.encode(samples, 60, blocks="exact", rank=asked)
    assert stored(data).ranks == [3] and np.array_equal(xcodec.decode(data), samples)


def test_a_target_past_jpegs_reach_moves_to_exact_blocks():
    data = xcodec.encode(CAMERA, 65, method="paper")
    assert stored(data).method == "paper" and payload(data)[0] == rebuild.EXACT
    assert psnr(CAMERA, xcodec.decode(data)) >= 65
