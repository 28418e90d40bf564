import json
import math
import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import xcodec
from tests.support import SAMPLES, clouds, largest_error, mixture, psnr, sample, stored
from xcodec import container, kernel
from xcodec.container import Section
from xcodec.methods.paper.format import rebuild as paper
from xcodec.survey import chunked


def test_a_mixture_of_three_spectra_is_stored_as_three_planes():
    cube = mixture()
    found = stored(xcodec.encode(cube, 50))
    assert (found.method, found.ranks, found.band_axes, len(found.picked_bands)) == ("bands", [3], [2], 3)


def test_the_cross_picks_the_bands_that_carry_the_signal():
    cube = np.zeros((40, 40, 60), np.float32)
    cube[:, :, 7], cube[:, :, 41] = clouds((40, 40), "f4", 1), clouds((40, 40), "f4", 2)
    assert stored(xcodec.encode(cube, 60, method="bands")).picked_bands == [7, 41]


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_the_band_axis_is_found_wherever_it_lies(axis):
    cube = np.moveaxis(tifffile.imread(SAMPLES / "indian_pines.tif"), 2, axis)
    data = xcodec.encode(cube, 40)
    assert stored(data).band_axes == [axis] and len(data) < cube.nbytes / 100
    assert 40 <= psnr(cube, xcodec.decode(data)) < 40.3


def test_a_rank_fixes_the_number_of_spectra():
    cube = mixture()
    files = [xcodec.encode(cube, rank=rank) for rank in (2, 3)]
    assert [stored(data).ranks for data in files] == [[2], [3]]
    assert psnr(cube, xcodec.decode(files[0])) < 40 < 60 < psnr(cube, xcodec.decode(files[1]))


def test_non_finite_samples_do_not_spoil_their_neighbours():
    image = clouds((100, 100), np.float32) + 1000
    holed = image.copy()
    holed[20:30, 20:50], holed[70, 70] = np.nan, -np.inf
    whole, data = xcodec.encode(image, 35), xcodec.encode(holed, 35)
    assert len(data) < 1.1 * len(whole) + 150
    errors = np.where(np.isfinite(holed), xcodec.decode(data) - image, np.nan) ** 2
    assert np.nanmean(errors[18:32, 18:52]) < 3 * np.nanmean(errors)


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(chunked, "CHUNK_SAMPLES", 20_000)


@pytest.mark.parametrize("options", [{"psnr": 55}, {"max_error": 9}, {"max_error": 0}, {"psnr": 55, "rank": 4}])
def test_a_stack_in_many_chunks_keeps_its_promise_on_any_number_of_threads(small_chunks, options):
    cube = mixture(50, 45).astype(np.float32)
    cube[:25, :25], cube[40, 40] = 0, np.nan
    data = xcodec.encode(cube, **options, threads=1)
    decoded = xcodec.decode(data, threads=3)
    assert data == xcodec.encode(cube, **options, threads=3)
    assert np.array_equal(np.isnan(decoded), np.isnan(cube))
    assert psnr(cube, decoded) >= options.get("psnr", 0)
    assert largest_error(cube, decoded) <= options.get("max_error", np.inf)


def test_the_error_that_an_empty_chunk_does_not_use_goes_to_the_others(small_chunks):
    volume = clouds((96, 26, 26), "f4")
    volume[24:] = 0.5
    assert 45 <= psnr(volume, xcodec.decode(xcodec.encode(volume, 45, method="bands"))) < 45.4


def test_a_large_stack_is_encoded_without_a_copy_of_it(small_chunks, tmp_path):
    np.save(tmp_path / "cube.npy", np.tile(clouds((40, 40, 12), "f8"), (6, 5, 1)))
    cube = np.load(tmp_path / "cube.npy", mmap_mode="r")
    xcodec.encode(cube[:30, :30], 30)  # The imports do not count.
    tracemalloc.start()
    xcodec.encode(cube, 30, threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.75 * cube.nbytes


def test_each_axis_gets_the_transform_that_suits_it():
    random = np.random.default_rng(0)
    waves = np.cos(np.pi * np.outer([5, 17, 23], np.arange(32) + 0.5) / 32)
    spots = ndimage.gaussian_filter1d(1.0 * (random.random((3, 2, 6, 200)) < 0.02), 2)
    spots *= np.geomspace(1, 0.01, 6)[:, None]
    stack = np.einsum("wt,sb,wsix->tbix", waves, random.normal(size=(2, 20)), spots).astype("f4")
    found = stored(xcodec.encode(stack, 70)).axes
    assert found[0].transform in ("dct", "learned") and found[0].rank <= 24
    assert (found[1].transform, found[1].rank) == ("learned", 2)
    assert found[2].transform in ("none", "learned") and found[3].transform == "wavelet"


def test_round_things_get_a_pyramid_and_stripes_do_not():
    y, x = np.mgrid[:128, :128]
    disc = np.tanh(np.hypot(y - 60, x - 70) - 41)
    stripes = np.sign(np.sin(x**2 / 300)) + np.sign(np.sin(y**2 / 400))
    kinds = [{axis.transform for axis in stored(xcodec.encode(each, method="bands")).axes} for each in (disc, stripes)]
    assert kinds[0] == {"pyramid"} and "pyramid" not in kinds[1]


@pytest.mark.parametrize("shape", [(5000,), (2,) * 12, (3, 1, 4, 5, 1, 6, 7), (1500, 2, 2)])
@pytest.mark.parametrize("options", [{"psnr": 40}, {"max_error": 0.02}, {"psnr": 30, "max_error": 0.05}])
def test_any_number_of_axes_is_coded(shape, options):
    samples = clouds((math.prod(shape),), "f4").reshape(shape)
    data = xcodec.encode(samples, method="bands", **options)
    assert stored(data).method == "bands" and len(data) < samples.nbytes / 4
    assert psnr(samples, xcodec.decode(data)) >= options.get("psnr", 0)
    assert largest_error(samples, xcodec.decode(data)) <= options.get("max_error", np.inf)


def test_a_rank_spans_all_band_axes_and_leaves_each_band_its_mean():
    cube = (mixture(bands=24) + 1000.0 * np.arange(24) ** 2 % 7000).reshape(40, 40, 4, 6)
    data = xcodec.encode(cube, rank=3)
    assert (stored(data).ranks, stored(data).band_axes) == ([3], [2, 3]) and psnr(cube, xcodec.decode(data)) > 60


@pytest.mark.parametrize(("shape", "rank"), [((16, 16, 1300), 3), ((24, 24, 200), 45)])
@pytest.mark.parametrize("options", [{"psnr": 50}, {"rel_error": 0.005}])
def test_a_long_axis_gets_all_the_vectors_that_it_needs(shape, rank, options):
    random = np.random.default_rng(0)
    cube = random.normal(size=(*shape[:2], rank)) @ random.normal(size=(rank, shape[2]))
    data = xcodec.encode(cube, **options)
    assert rank <= stored(data).ranks[0] <= rank + 3
    assert 8 * len(data) < 9 * rank * (shape[0] * shape[1] + shape[2])


@pytest.mark.parametrize("target", [90, 110, 130])
def test_high_targets_still_use_the_low_rank(target):
    random = np.random.default_rng(0)
    cube = random.random((30, 30, 2)) @ random.random((2, 40))
    data = xcodec.encode(cube, target)
    assert psnr(cube, xcodec.decode(data)) >= target and 8 * len(data) < 5 * cube.size


@pytest.mark.parametrize("masked", ["coast", "scattered", "frame"])
@pytest.mark.parametrize("options", [{"psnr": 50}, {"max_error": 40}])
def test_holes_cost_little_more_than_their_mask(masked, options):
    cube = mixture(64, 64, 40).astype("f4")
    mask = {
        "coast": clouds((64, 64, 1), seed=9) > 150,
        "scattered": np.random.default_rng(0).random(cube.shape) < 0.002,
        "frame": np.arange(40) == 17,
    }[masked]
    data = xcodec.encode(np.where(mask, np.nan, cube), **options)
    assert len(data) - len(container.unpack(data)[1].get(Section.MASKED, b"")) < 1.2 * len(
        xcodec.encode(cube, **options)
    )


def test_few_distinct_samples_are_stored_exactly_when_that_is_smaller():
    terraces = (clouds((20, 40, 40)) // 8 * 62.5).astype("i2")
    data = xcodec.encode(terraces)
    assert np.array_equal(xcodec.decode(data), terraces)
    assert len(data) < 0.6 * len(xcodec.encode(terraces, method="bands"))


def test_spikes_go_without_a_transform():
    random = np.random.default_rng(0)
    stars = np.where(random.random((150, 150)) < 0.02, random.random((150, 150)), 0).astype("f4")
    stars[40:90, 50:120] += 0.3
    data = xcodec.encode(stars, 50)
    assert stored(data).method == "residual" and psnr(stars, xcodec.decode(data)) >= 50 and len(data) < 2000


def test_rare_spikes_are_not_taken_for_a_few_levels():
    random = np.random.default_rng(0)
    spikes = np.where(random.random((150, 150)) < 0.02, random.random((150, 150)), 0)
    assert len(xcodec.encode(spikes, max_error=1e-4, nodata=False)) < 0.5 * len(xcodec.encode(spikes, max_error=0))


def test_a_bound_uses_the_low_rank_of_a_stack():
    cube = mixture()
    data = xcodec.encode(cube, max_error=30)
    assert stored(data).method == "bands" and len(data) < cube.nbytes / 20


@pytest.mark.parametrize("drift", [-0.0015, 0.0015])
def test_a_bounded_file_decodes_alike_when_floating_point_drifts(monkeypatch, drift):
    data = xcodec.encode(sample("chelsea")[:48, :48], max_error=6, method="paper")
    expected, decode = xcodec.decode(data), paper.decode
    monkeypatch.setattr(paper, "decode", lambda *arguments: decode(*arguments) + drift)
    assert np.array_equal(xcodec.decode(data), expected)
    monkeypatch.setattr(paper, "decode", lambda *arguments: decode(*arguments) + 100 * drift)
    with pytest.raises(xcodec.DamagedError, match="error bound may not hold"):
        xcodec.decode(data)


def test_bounded_files_decode_alike_on_other_kernels(tmp_path):
    for name, samples in (("paper", sample("chelsea")[:48, :48]), ("bands", mixture())):
        (tmp_path / f"{name}.xca").write_bytes(xcodec.encode(samples, max_error=8, method=name))
    command = [sys.executable, "-m", "xcodec", "decode", "-j1", "-r", tmp_path]
    others = {"OPENBLAS_CORETYPE": "Nehalem", "XCODEC_KERNEL": str(kernel.FOLDER / f"portable{kernel.SUFFIX}")}
    # The decoder checks its samples against the encoder's checksum.
    assert subprocess.run(command, env=os.environ | others).returncode == 0


def test_info_shows_each_axis(run, tmp_path):
    (tmp_path / "cube.xca").write_bytes(xcodec.encode(mixture(), 50))
    assert json.loads(run("info", "--json", "cube.xca").stdout)["axes"][2] == {"transform": "learned", "rank": 3}
    assert b"learned 3" in run("info", "cube.xca").stdout
