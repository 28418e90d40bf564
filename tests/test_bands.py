import os
import subprocess
import sys

import numpy as np
import pytest
import tifffile

import xcodec
from tests.support import SAMPLES, clouds, largest_error, mixture, psnr, sample, stored
from xcodec.blocks import layout
from xcodec.methods.format1 import bands
from xcodec.methods.mosaic import rebuild as mosaic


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
    assert largest_error(holed, xcodec.decode(data)) < 1.5 * largest_error(image, xcodec.decode(whole))


@pytest.mark.parametrize("options", [{"psnr": 55}, {"max_error": 9}, {"max_error": 0}])
def test_a_stack_in_many_pieces_keeps_its_promise(monkeypatch, options):
    monkeypatch.setattr(bands, "PIECE_SAMPLES", 20_000)
    monkeypatch.setattr(bands, "PIECE_BANDS", 40)
    monkeypatch.setattr(layout, "SLAB_SAMPLES", 7000)
    cube = mixture(50, 45).astype(np.float32)
    cube[:25, :25], cube[40, 40] = 0, np.nan
    decoded = xcodec.decode(xcodec.encode(cube, **options))
    assert np.array_equal(np.isnan(decoded), np.isnan(cube))
    assert psnr(cube, decoded) >= options.get("psnr", 0) and largest_error(cube, decoded) <= options.get(
        "max_error", np.inf
    )


def test_a_bound_uses_the_low_rank_of_a_stack():
    cube = mixture()
    data = xcodec.encode(cube, max_error=30)
    assert stored(data).method == "bands" and len(data) < cube.nbytes / 20


@pytest.mark.parametrize("drift", [-0.0015, 0.0015])
def test_a_bounded_mosaic_decodes_alike_when_floating_point_drifts(monkeypatch, drift):
    data = xcodec.encode(sample("chelsea")[:100, :100], max_error=6, method="mosaic")
    expected, finish = xcodec.decode(data), mosaic.finish
    monkeypatch.setattr(mosaic, "finish", lambda *arguments: finish(*arguments) + drift)
    assert np.array_equal(xcodec.decode(data), expected)
    monkeypatch.setattr(mosaic, "finish", lambda *arguments: finish(*arguments) + 100 * drift)
    with pytest.raises(xcodec.DamagedError, match="error bound may not hold"):
        xcodec.decode(data)


def test_bounded_files_decode_alike_on_other_blas_kernels(tmp_path):
    for name, samples in (("mosaic", sample("chelsea")[:128, :128]), ("bands", mixture())):
        (tmp_path / f"{name}.xca").write_bytes(xcodec.encode(samples, max_error=8, method=name))
    command = [sys.executable, "-m", "xcodec", "decode", "-j1", "-r", tmp_path]
    # The decoder checks its samples against the encoder's checksum.
    assert subprocess.run(command, env=os.environ | {"OPENBLAS_CORETYPE": "Nehalem"}).returncode == 0
