import itertools

import numpy as np
import pytest

import xcodec
from tests.support import clouds, noise, psnr, rough_low_rank, sample, stored
from xcodec.blocks import sheet
from xcodec.methods.mosaic import guess, rate, smoothing, synthesis
from xcodec.study.peers import photograph_peers

CHELSEA = sample("chelsea")


@pytest.fixture(scope="module")
def default_file():
    return xcodec.encode(CHELSEA, 34)


def test_a_photograph_lands_on_its_target_in_fewer_bytes_than_jpeg(default_file):
    assert stored(default_file).method == "mosaic" and stored(default_file).tiles["cross"] > 20
    assert 34 <= psnr(CHELSEA, xcodec.decode(default_file)) <= 34.05
    for peer in photograph_peers(CHELSEA)["JPEG"]:
        files = (peer.encode(CHELSEA, quality) for quality in range(5, 100, 2))
        larger = next(data for data in files if len(data) > len(default_file) / 0.7)
        assert psnr(CHELSEA, peer.decode(larger)) < 34


def test_crosses_beat_full_rank_and_best_beats_both(default_file):
    best = xcodec.encode(CHELSEA, 34, best=True)
    assert len(best) < 0.95 * len(default_file) < 0.95 * len(xcodec.encode(CHELSEA, 34, rank=64))
    assert stored(best).tiles["even"] > 20


def test_rough_tiles_of_low_rank_come_back_through_the_row_block(monkeypatch):
    samples = rough_low_rank()
    data = xcodec.encode(samples, 38, method="mosaic")
    assert stored(data).tiles == {"cross_with_row_block": 4}
    assert len(data) < 0.5 * len(xcodec.encode(samples, 38, rank=64))
    assert psnr(samples, xcodec.decode(data)) >= 38
    monkeypatch.setattr(synthesis, "interpolator", lambda block, rows: np.zeros_like(block))
    assert psnr(samples, xcodec.decode(data)) < 22


def test_thin_crosses_shrink_a_chart():
    chart = sample("chart")[40:296, :320]
    best = xcodec.encode(chart, method="mosaic", best=True)
    assert stored(best).tiles["thin"] > 5 and len(best) < 0.8 * len(xcodec.encode(chart, method="mosaic"))


@pytest.mark.parametrize("rank", [1, 5, 8, 21, 63, 64])
def test_a_rank_fixes_every_tile(rank):
    samples = CHELSEA[:128, :64]
    data = xcodec.encode(samples, rank=rank)
    assert stored(data).ranks == [rank] * 3
    assert psnr(samples, xcodec.decode(data)) > (15 if rank < 21 else 28)


def test_the_file_does_not_depend_on_the_number_of_threads():
    samples = np.tile(CHELSEA[:72], (1, 5, 1))
    assert xcodec.encode(samples, threads=1) == xcodec.encode(samples, threads=3)


@pytest.mark.parametrize("best", [False, True])
def test_a_sky_has_no_steps_at_tile_borders(best):
    y, x = np.mgrid[:256, :256]
    sky = 90 + 0.11 * x + 0.07 * y + np.random.default_rng(0).normal(0, 2, x.shape)
    samples = np.vstack([sky.round().astype(np.uint8), sample("camera")[200:456, 150:406]])
    steps = np.abs(np.diff(xcodec.decode(xcodec.encode(samples, 32, best=best))[:192].astype(float))).mean(axis=0)
    assert steps[63::64].max() < 1


def test_smoothing_a_window_gives_what_smoothing_the_whole_gives():
    planes = clouds((1, 256, 320)).astype(np.float32)
    window = slice(128, 192), slice(128, 256)
    wholes = smoothing.noise_estimates(planes, 0, (slice(0, 256), slice(0, 320)), 30)
    for whole, part in zip(wholes, smoothing.noise_estimates(planes, 0, window, 30), strict=True):
        np.testing.assert_allclose(part, whole[window], atol=1e-3)


def test_the_trellis_finds_the_least_cost_by_brute_force():
    def cost(coefficients, levels):
        at = np.flatnonzero(levels)
        runs, sizes = np.diff(at, prepend=0), np.abs(levels[at])
        bits = (rate.LEVEL_BITS + rate.RUN_BITS * np.log2(runs) + rate.SIZE_BITS * np.log2(sizes)).sum()
        return np.square(coefficients - levels).sum() + rate.PRICE * (bits + rate.BUSY_BITS * bool(len(at)))

    random = np.random.default_rng(0)
    squares = np.zeros((40, 64), np.float32)
    for square in squares:
        square[random.choice(np.arange(1, 64), 5, replace=False)] = random.uniform(-1.4, 1.4, 5)
    for square, levels in zip(squares, rate.trellis(squares), strict=True):
        at, least = np.flatnonzero(square), np.inf
        for kept in itertools.product((0, 1), repeat=5):
            choice = np.zeros(64)
            choice[at] = np.sign(square[at]) * kept
            least = min(least, cost(square, choice))
        assert cost(square, levels.astype(float)) == pytest.approx(least, abs=1e-5)


@pytest.mark.parametrize(("largest", "share"), [(1, 0.01), (1, 0.5), (6, 0.1), (300, 0.05), (32767, 1)])
def test_a_sheet_returns_its_levels_exactly(largest, share):
    random = np.random.default_rng(largest)
    shapes = [(9, 8, 8), (5, 8, 1), (3, 2, 5), (40, 1, 1)]
    stacks = [
        random.integers(-largest, largest + 1, (*shape, 64)) * (random.random((*shape, 64)) < share) for shape in shapes
    ]
    for stack, decoded in zip(stacks, sheet.decode(sheet.encode(stacks), shapes), strict=True):
        assert np.array_equal(stack, decoded)


def test_noise_at_a_high_target_stays_a_mosaic():
    samples = noise((100, 100, 3))
    data = xcodec.encode(samples, 58, method="mosaic")
    assert stored(data).method == "mosaic" and psnr(samples, xcodec.decode(data)) >= 58


def test_a_large_image_lands_on_its_target_after_a_pilot(monkeypatch):
    monkeypatch.setattr(guess, "PILOT_PATCHES", 1)
    samples = sample("camera")
    assert guess.pilot(samples[:, :, None]).shape == (128, 128, 1)
    assert 31 <= psnr(samples, xcodec.decode(xcodec.encode(samples, 31))) <= 31.05
