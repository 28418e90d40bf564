import io

import numpy as np
import pytest
from PIL import Image

import xcodec
from tests.support import clouds, noise, psnr, rough_low_rank, sample, stored
from xcodec import container
from xcodec.coding import jpeg
from xcodec.methods.mosaic.format import crosses, rebuild, synthesis
from xcodec.methods.mosaic.search import guess
from xcodec.runtime import Runtime
from xcodec.study.peers import photograph_peers

CHELSEA = sample("chelsea")


@pytest.fixture(scope="module")
def default_file():
    return xcodec.encode(CHELSEA, 34)


def test_a_photograph_just_reaches_its_target_in_fewer_bytes_than_jpeg(default_file):
    assert stored(default_file).method == "mosaic" and stored(default_file).tiles["cross"] > 20
    assert 34 <= psnr(CHELSEA, xcodec.decode(default_file)) <= 34.05
    for peer in photograph_peers(CHELSEA)["JPEG"]:
        files = (peer.encode(CHELSEA, quality) for quality in range(5, 100, 2))
        larger = next(data for data in files if len(data) > len(default_file) / 0.55)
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
    monkeypatch.setattr(crosses, "interpolator", lambda block, rows: np.zeros_like(block))
    assert psnr(samples, xcodec.decode(data)) < 22


def test_thin_crosses_shrink_a_chart():
    chart = sample("chart")[40:296, :320]
    best = xcodec.encode(chart, method="mosaic", best=True)
    assert stored(best).tiles["thin"] > 5 and len(best) < 0.95 * len(xcodec.encode(chart, method="mosaic"))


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


@pytest.mark.parametrize("best", [False, True])
def test_jpeg_blocks_are_a_real_jpeg_and_give_the_same_pixels(best, monkeypatch):
    samples, opened = CHELSEA[:100, :150], []
    plain, data = (xcodec.encode(samples, method="mosaic", best=best, blocks=blocks) for blocks in (None, "jpeg"))
    decode = jpeg.decode
    monkeypatch.setattr(jpeg, "decode", lambda stream, shape: opened.append(stream) or decode(stream, shape))
    decoded = xcodec.decode(data)
    assert [Image.open(io.BytesIO(stream)).format for stream in opened] == ["JPEG"] and len(plain) < len(data)
    assert psnr(samples, decoded) >= 32 and (best or np.array_equal(decoded, xcodec.decode(plain)))


def test_a_plain_background_comes_back_untinted():
    samples = np.full((128, 192, 3), (30, 34, 42), np.uint8)
    samples[:50, :50] = CHELSEA[100:150, 150:200]
    assert np.array_equal(xcodec.decode(xcodec.encode(samples, method="mosaic"))[:, 128:], samples[:, 128:])


def test_noise_at_a_high_target_stays_a_mosaic():
    samples = noise((100, 100, 3))
    data = xcodec.encode(samples, 58, method="mosaic")
    assert stored(data).method == "mosaic" and psnr(samples, xcodec.decode(data)) >= 58


def test_a_large_image_just_reaches_its_target_after_a_pilot(monkeypatch):
    monkeypatch.setattr(guess, "PILOT_PATCHES", 1)
    samples = sample("camera")
    assert guess.pilot(samples[:, :, None]).shape == (128, 128, 1)
    assert 31 <= psnr(samples, xcodec.decode(xcodec.encode(samples, 31))) <= 31.05


@pytest.mark.parametrize("shape", [(2075, 43, 3), (50, 2100, 1), (1060, 1070, 1)])
def test_a_window_is_as_in_the_whole_image_and_needs_only_the_chunks_near_it(shape, monkeypatch):
    data = container.unpack(xcodec.encode(clouds(shape), 24, method="mosaic"))[1][container.Section.PAYLOAD]
    whole, decoded = rebuild.decode(data, shape, np.dtype("u1"), Runtime()), []
    reconstruct = synthesis.reconstruct
    monkeypatch.setattr(synthesis, "reconstruct", lambda *given: decoded.append(reconstruct(*given)))
    for start, stop, count in ((0, 992, 1), (990, 993, 2), (1055, 1057, 2), (1056, 1060, 1)):
        wanted = tuple(slice(start, stop) if side > 1024 else slice(3, 9) for side in shape[:2])
        decoded.clear()
        window, samples = rebuild.decode_around(data, shape, wanted, Runtime())
        assert np.array_equal(samples, whole[window])
        assert all(own.start <= span.start and span.stop <= own.stop for own, span in zip(window, wanted, strict=True))
        assert len(decoded) == count ** sum(side > 1024 for side in shape)
