"""Each of the mosaic's C loops, against something plain."""

import numpy as np
import pytest
from scipy import linalg

from tests.support import clouds, noise, rough_low_rank, sample
from tests.support.second_decoder import reference_coder, reference_decoder, reference_mosaic
from xcodec.coding import atlas, dct, numbers
from xcodec.linalg import maxvol_batch
from xcodec.measures.quality import Reference
from xcodec.methods.mosaic.format import levels, rebuild
from xcodec.methods.mosaic.format.tiles import Steps, blocks_of, uniform_tiles
from xcodec.methods.mosaic.search import crosses, encoder, jpeg_atlas, rate, trellis
from xcodec.model.arrays import even_picks
from xcodec.model.options import Options
from xcodec.runtime import Runtime

CAT, CHART = sample("chelsea"), sample("chart")
CASES = {
    "crosses": (CAT[60:196, 120:260], 30, {}),
    "best": (np.vstack([CHART[200:264, 40:110], CAT[100:140, 130:200]]), 30, {"best": True}),
    "row blocks": (rough_low_rank(72)[:, :64], 30, {}),
    "ragged rank": (CAT[90:130, 100:172, 0], None, {"rank": 5}),
    "large levels": (noise((9, 17, 4)), 58, {}),
    "JPEG": (CAT[100:170, 120:200, :2], 33, {"blocks": "jpeg", "method": "mosaic"}),
    "cells and chunks": (clouds((136, 1032)) // 8, 43, {}),
}


@pytest.mark.parametrize("name", CASES)
def test_the_kernel_decodes_what_its_plain_twin_does(name):
    samples, target, options = CASES[name]
    reference = Reference.of(samples).as_image()
    search = encoder.Search(Options(**options), Runtime())
    data = search.under_residual(reference, 6) if name == "best" else search.to_target(reference, target)
    decoded = rebuild.decode(data, reference.samples.shape, np.dtype("f4"), Runtime())
    twin = reference_mosaic.decode(reference_decoder.Reader(data), *reference.samples.shape)
    assert np.abs(decoded - twin).max() < 1 / 512  # The guard of the error bound.


def full_rank_blocks(steps, side):
    tiles = uniform_tiles((1, side, side), 64)
    tiles["down"], tiles["across"] = tiles["height"], tiles["width"]
    return blocks_of(tiles, steps)


@pytest.mark.parametrize(("largest", "share"), [(1, 0.02), (3, 0.5), (300, 0.1), (32767, 1)])
def test_any_levels_come_back(largest, share):
    steps, random = Steps(8, 8, False), np.random.default_rng(largest)
    blocks = full_rank_blocks(steps, 72)
    own = (random.integers(-largest, largest + 1, (81, 64)) * (random.random((81, 64)) < share)).astype(np.int16)
    assert np.array_equal(levels.decode(levels.encode(blocks, own, steps, (72, 72)), blocks, steps, (72, 72)), own)


@pytest.mark.parametrize("coded", [False, True])
def test_the_trellis_counts_the_bits_that_the_coder_spends_and_beats_rounding(coded):
    steps = Steps(12, 12 * trellis.TUNINGS[coded].step_ratio, coded)
    blocks, lagrangian = full_rank_blocks(steps, 64), trellis.TUNINGS[coded].lagrangian
    coefficients = np.empty((64, 64), np.float32)
    coefficients[:, dct.ZIGZAG] = dct.forward(CAT[None, 90:154, 140:204, 1] - 100.0).reshape(64, 64) / steps.level
    chosen = levels.empty(blocks)
    cost = trellis.choose(blocks, chosen, coefficients, 1, steps, (64, 64))[0]

    def true_cost(own, steps):
        return np.square(coefficients - own).sum() + lagrangian * 8 * len(levels.encode(blocks, own, steps, (64, 64)))

    assert cost == pytest.approx(true_cost(chosen, steps), rel=0.02)
    assert cost < 0.97 * true_cost(np.rint(coefficients).astype(np.int16), Steps(12, steps.level, False))


@pytest.mark.parametrize("coded", [False, True])
def test_no_feature_can_overflow_the_models_sums(coded):
    units = 64 if coded else 32
    first, positions, output = np.split(np.abs(levels.weights(coded)[:-48].astype(int)).reshape(-1, units), [43, 107])
    assert ((first // 2 + 1).sum(axis=0) + positions.max(axis=0)).max() < 2**15 and output.max() < 2**13


def test_the_tables_round_alike_on_every_machine():
    assert np.abs(levels.EXACT_TABLES % 1 - 0.5).min() > 1e-6


@pytest.mark.parametrize(
    ("shape", "rank", "h"), [((64, 64), 8, None), ((64, 40), 16, 1), ((24, 64), 5, 2), ((64, 64), 32, None)]
)
def test_maxvol_picks_what_the_numpy_version_picks(shape, rank, h):
    tiles = np.random.default_rng(rank).normal(size=(40, *shape)).astype(np.float32)
    start = [even_picks(side, rank) for side in shape]
    expected = maxvol_batch(tiles, start, h=h, tol=crosses.MAXVOL_TOL, max_solves=crosses.MAXVOL_SOLVES)
    picks = crosses.maxvol(tiles, rank, h)
    assert np.array_equal(picks[:, 0], expected.rows) and np.array_equal(picks[:, 1], expected.cols)
    assert (picks[:, 1] != start[1]).mean() > 0.1


def test_maxvol_leaves_a_singular_start_alone():
    assert np.array_equal(crosses.maxvol(np.ones((1, 16, 16), np.float32), 4, None)[0], [even_picks(16, 4)] * 2)


def test_the_energy_left_by_rank_is_that_of_a_pivoted_qr():
    tiles, left = clouds((3, 40, 24), "f4"), np.empty((3, 8), np.float32)
    crosses._left_by_rank(left, tiles, *tiles.shape, 8)
    for tile, own in zip(tiles, left, strict=True):
        rest = np.square(linalg.qr(tile.T.astype(float), mode="r", pivoting=True)[0]).sum(axis=1)
        np.testing.assert_allclose(own, rest[::-1].cumsum()[::-1][1:9], rtol=1e-3)


def test_a_blocks_measures_are_what_the_estimate_says():
    block = (CAT[100:116, 140:164, 0] / 10).astype(np.float32)
    coefficients = dct.forward(block[None])[0].astype(float)
    dc, power = coefficients[..., 0], np.square(coefficients[..., 1:])
    kept, frequency = power >= 0.36, (dct.ZIGZAG // 8 + dct.ZIGZAG % 8)[1:]
    logs, dc_error = (np.log2(1 + 2 * power) * kept).sum(axis=2), np.zeros(dc.shape)
    dc_error[0, 1:], dc_error[1:, 0] = np.diff(dc[0]), np.diff(dc[:, 0])
    dc_error[1:, 1:] = dc[1:, 1:] - 0.75 * (dc[:-1, 1:] + dc[1:, :-1]) + 0.5 * dc[:-1, :-1]
    expected = [power[~kept].sum(), kept.sum(), logs.sum(), (kept * frequency).sum(), np.log2(1 + logs).sum()]
    np.testing.assert_allclose(rate.measures(block[None])[0], [*expected, np.log2(1 + dc_error**2).sum(), 6], rtol=0.01)


def test_lists_of_numbers_come_back_through_the_kernel_and_its_twin():
    random = np.random.default_rng(0)
    lists = [
        (random.integers(0, most, count), random.integers(0, 8, count))
        for most, count in ((2, 300), (1, 0), (2**29, 40), (30, 200))
    ]
    data = numbers.encode(lists)
    decoder, twin = numbers.Decoder(data), reference_coder.NumberDecoder(data)
    for values, kinds in lists:
        assert decoder.take("them", kinds, 2**29).tolist() == twin.list(kinds) == values.tolist()
    decoder.finish()


@pytest.mark.parametrize(("largest", "share"), [(1, 0.01), (1, 0.5), (6, 0.1), (300, 0.05), (32767, 1)])
def test_an_atlas_returns_its_levels_exactly(largest, share):
    random = np.random.default_rng(largest)
    shapes = [(9, 8, 8), (5, 8, 1), (3, 2, 5), (40, 1, 1)]
    stacks = [
        random.integers(-largest, largest + 1, (*shape, 64)) * (random.random((*shape, 64)) < share) for shape in shapes
    ]
    for stack, decoded in zip(stacks, atlas.decode(jpeg_atlas.encode(stacks), shapes), strict=True):
        assert np.array_equal(stack, decoded)
