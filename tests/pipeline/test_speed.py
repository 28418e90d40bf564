"""The work that the encoder saves: `fast`, choosing before coding, and a second core for one chunk."""

import threading

import numpy as np
import pytest

import xcodec
from tests.support import clouds, largest_error, mixture, psnr, sample, stored
from tests.support.second_decoder import reference_file
from xcodec.coding.grid import search
from xcodec.pipeline import stacks

CUBE, GRAIN = mixture(50, 50, 40), np.random.default_rng(0).normal(size=(20, 170, 170)).astype("f4")


@pytest.fixture
def coded_grids(monkeypatch):
    """The thread that entropy-coded each grid of numbers, and whether those were a layer's."""
    seen, encode = [], search.encode

    def watched(grid, *arguments, **options):
        seen.append((threading.get_ident(), grid.trellis_coded))
        return encode(grid, *arguments, **options)

    monkeypatch.setattr(search, "encode", watched)
    return seen


@pytest.mark.parametrize(
    "samples", [CUBE, CUBE.astype("f4"), sample("chelsea")[:90, :120]], ids=["integers", "floats", "picture"]
)
@pytest.mark.parametrize("options", [{"psnr": 35}, {"max_error": 6}, {"max_error": 0}, {}])
def test_fast_keeps_the_same_guarantees(samples, options):
    data = xcodec.encode(samples, fast=True, **options)
    decoded = xcodec.decode(data)
    assert psnr(samples, decoded) >= options.get("psnr", 32) - 10 * ("max_error" in options)
    assert largest_error(samples, decoded) <= options.get("max_error", np.inf) and len(data) < 0.8 * samples.nbytes


def test_fast_with_a_bound_that_allows_no_error_is_no_larger_than_without_loss():
    samples = clouds((3, 31, 47)) // 4
    lossless = xcodec.encode(samples, max_error=0, fast=True)
    assert len(xcodec.encode(samples, pointwise_error="0.1%", fast=True)) <= len(lossless) + 10


def test_fast_contradicts_best():
    with pytest.raises(xcodec.XcodecError, match="contradict"):
        xcodec.encode(CUBE, fast=True, best=True)


def test_fast_codes_no_layer_under_a_bound(coded_grids):
    assert stored(xcodec.encode(CUBE, max_error=20, fast=True)).method == "residual" and len(coded_grids) == 1
    assert stored(xcodec.encode(CUBE, max_error=20)).method == "bands"


@pytest.mark.parametrize(("samples", "bound", "layers"), [(GRAIN[:3], 0.05, [False]), (CUBE, 20, [True, False])])
def test_a_clear_winner_is_the_only_candidate_that_is_coded(coded_grids, samples, bound, layers):
    xcodec.encode(samples, max_error=bound, threads=1)
    assert [layer for _, layer in coded_grids] == layers


@pytest.mark.parametrize("samples", [GRAIN, clouds((20, 170, 170), "f4") * 30], ids=["residual", "layered"])
def test_one_chunk_is_coded_on_two_threads_to_the_same_bytes(coded_grids, samples):
    data = xcodec.encode(samples, max_error=0.5, threads=2)
    assert len({thread for thread, _ in coded_grids}) >= 2
    assert data == xcodec.encode(samples, max_error=0.5, threads=1)


@pytest.mark.parametrize("options", [{"psnr": 50}, {"max_error": 20}, {"psnr": 40, "per_band": True}, {"rank": 3}])
def test_a_large_chunk_is_transformed_in_halves_at_little_cost(coded_grids, monkeypatch, options):
    cube = mixture(64, 50, 20).astype("f4")
    cube[:20] /= 50
    whole = xcodec.encode(cube, **options)
    monkeypatch.setattr(stacks, "HALVED_SAMPLES", 50_000)
    coded_grids.clear()
    decoded = xcodec.decode(data := xcodec.encode(cube, **options, threads=2))
    assert sum(layer for _, layer in coded_grids) == 2 and len(data) < 1.1 * len(whole) + 200
    assert psnr(cube, decoded) >= options.get("psnr", 40) and largest_error(cube, decoded) <= options.get(
        "max_error", np.inf
    )
    assert data == xcodec.encode(cube, **options, threads=1)
    assert "max_error" in options or decoded.tobytes() == reference_file.decode(data).samples.tobytes()
