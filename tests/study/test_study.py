"""The commands for looking at results: sweep, info --skeleton and compare."""

import json
import os
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from skimage.metrics import structural_similarity

import xcodec
from tests.support import clouds, largest_error, mixture, psnr, sample, saved
from tests.support.recipes import GOLDEN
from xcodec import container
from xcodec.methods.paper.format import rebuild
from xcodec.model.limits import MAX_SAMPLES
from xcodec.model.options import Options
from xcodec.model.raster import from_array
from xcodec.pipeline import decoder, encoder
from xcodec.runtime import Runtime
from xcodec.study import drawing
from xcodec.study.compare import compare

GREY = sample("camera")[100:196, 180:300]


def test_sweep_tabulates_the_cross_under_the_svds_limit(run, tmp_path):
    (tmp_path / "a.png").write_bytes(saved(GREY, "PNG"))
    *rows, full = map(json.loads, run("sweep", "a.png", "--json", "--plot", "plot.png").stdout.splitlines())
    assert (full["rank"], full["psnr"], full["stored_fraction"]) == (96, None, 1)
    values = np.linalg.svdvals(GREY.astype(float))
    for row in rows:
        assert row["svd_psnr"] == pytest.approx(10 * np.log10(255**2 * GREY.size / (values[row["rank"] :] ** 2).sum()))
        assert row["psnr"] < row["svd_psnr"]
    assert rows[-1]["psnr"] > rows[0]["psnr"] + 20 and Image.open(tmp_path / "plot.png").width > 800


def test_a_plot_without_matplotlib_says_what_to_install(run, tmp_path):
    (tmp_path / "a.png").write_bytes(saved(GREY, "PNG"))
    (tmp_path / "matplotlib.py").write_text("raise ImportError")
    hidden = os.environ | {"PYTHONPATH": str(tmp_path)}
    assert "pip install matplotlib" in run("sweep", "a.png", "--plot", "p.png", env=hidden, status=1).stderr
    assert b"PSNR" in run("sweep", "a.png", env=hidden).stdout


def test_the_skeleton_marks_the_stored_rows_and_columns(run, tmp_path):
    data = xcodec.encode(GREY, blocks="exact", rank=6)
    (tmp_path / "a.xca").write_bytes(data)
    assert b"paper" in run("info", "a.xca", "--skeleton", "s.png").stdout
    (cross,) = rebuild.unpack(container.unpack(data)[1][container.Section.PAYLOAD], (*GREY.shape, 1))
    tinted = np.ptp(np.asarray(Image.open(tmp_path / "s.png")), axis=2) > 20
    assert list(np.flatnonzero(tinted.mean(axis=0) > 0.7)) == list(cross.cols)
    assert list(np.flatnonzero(tinted.mean(axis=1) > 0.7)) == list(cross.rows)


@pytest.mark.parametrize("name", sorted(path.name for path in GOLDEN.glob("mosaic*.xca")))
def test_every_kind_of_mosaic_can_be_drawn(name):
    data = (GOLDEN / name).read_bytes()
    raster = drawing.skeleton(data, MAX_SAMPLES, Runtime())
    assert raster.samples.shape == (*xcodec.decode(data).shape[:2], 3)


def test_info_names_the_picked_bands(run, tmp_path):
    (tmp_path / "a.xca").write_bytes((GOLDEN / "bands.xca").read_bytes())
    assert b"picked bands" in run("info", "a.xca").stdout
    assert "no rows and columns" in run("info", "a.xca", "--skeleton", "s.png", status=1).stderr


def test_compare_agrees_with_scikit_image(run, tmp_path):
    image = sample("chelsea")[:80, :90]
    data = xcodec.encode(image)
    decoded = xcodec.decode(data)
    (tmp_path / "a.png").write_bytes(saved(image, "PNG"))
    (tmp_path / "a.xca").write_bytes(data)
    found = json.loads(run("compare", "a.png", "a.xca", "--json", "--diff", "d.png").stdout)
    expected = (
        psnr(image, decoded),
        structural_similarity(image, decoded, channel_axis=2),
        largest_error(image, decoded),
    )
    assert (found["psnr"], found["ssim"], found["max_error"]) == pytest.approx(expected)
    white = (np.asarray(Image.open(tmp_path / "d.png")) == 255).all(axis=2)
    assert np.array_equal(white, np.abs(image.astype(int) - decoded).max(axis=2) == found["max_error"])


def test_compare_takes_stacks_tiny_images_and_nan():
    holed = clouds((20, 20), "f4")
    holed[3, 3] = np.nan
    for samples, ssim in ((holed, 1), (mixture(), 1), (GREY[:3, :3], None)):
        found = compare(from_array(samples), from_array(samples.copy()))
        assert (found.psnr, found.ssim, found.max_error) == (np.inf, ssim, 0)
    assert compare(from_array(holed), from_array(np.nan_to_num(holed))).max_error == np.inf
    with pytest.raises(xcodec.XcodecError, match="shapes differ"):
        compare(from_array(GREY), from_array(GREY.T))


def measured(first, second):
    found = compare(first, second)
    return found.psnr, found.max_error


def test_a_guess_at_no_data_hides_no_error():
    first = clouds((20, 20), "u2") // 64
    first[3, 3] = 60000
    second = first + np.uint16(2)
    second[3, 3] = 30000
    assert measured(from_array(first), from_array(second)) == pytest.approx((psnr(first, second), 30000))
    assert "60000" in compare(from_array(first), from_array(second)).notes[0]
    second[3, 3] = 60000
    rest = first != 60000
    assert measured(from_array(first), from_array(second)) == pytest.approx((psnr(first[rest], second[rest]), 2))


def test_a_mask_of_two_values_keeps_its_range_as_the_peak():
    first = np.eye(20, dtype="u2") * 1000
    second = np.maximum(first, 3)
    assert measured(from_array(first), from_array(second)) == pytest.approx((psnr(first, second), 3))


def test_no_data_that_only_the_second_file_declares_hides_no_error():
    first = clouds((20, 20))
    first[:4], second = 0, first.copy()
    assert measured(from_array(first), replace(from_array(second), nodata=0))[1] == second[:4].max()


def test_compare_leaves_out_the_callers_no_data_beside_the_files():
    samples = clouds((30, 30), "i2") // 64
    samples[:3], samples[-3:] = -1000, 1000
    source = replace(from_array(samples), nodata=-1000)
    encoded = encoder.encode(source, Options(40, nodata=1000), Runtime())
    copy = decoder.decode(encoded.data, MAX_SAMPLES, Runtime())
    assert compare(source, copy).psnr == pytest.approx(encoded.quality.psnr)


def test_a_number_that_became_nan_or_the_reverse_gets_a_note():
    whole = clouds((20, 20), "f4")
    holed = np.where(np.eye(20), np.nan, whole)
    for pair in ((whole, holed), (holed, whole)):
        assert "20 samples" in compare(*map(from_array, pair)).notes[-1]


def test_a_palette_tiff_is_swept_and_compared_with_an_array_as_its_colours(command):
    image = Image.fromarray(sample("chelsea")[100:116, 100:120]).convert("P")
    image.save("a.tif")
    np.save("a.npy", image.convert("RGB"))
    np.save("indices.npy", image)
    assert [command("compare", name, "a.tif", "--json")["max_error"] for name in ("a.npy", "indices.npy")] == [0, 0]
    assert command("sweep", "a.tif", "--json") == command("sweep", "a.npy", "--json")
