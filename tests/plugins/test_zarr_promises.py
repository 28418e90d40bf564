"""Every target and every promise for measurements, over a whole Zarr array that was written in parts."""

import json
import warnings

import numpy as np
import pytest

import xcodec
from tests.support import clouds, largest_error, psnr
from tests.support.zarr_arrays import PIPELINES, create, stored
from xcodec import container
from xcodec.container import Section
from xcodec.plugins.zarr import XcodecCodec

pytestmark = pytest.mark.filterwarnings("ignore:xcodec")

FIELD = clouds((4, 24, 32), "f4")
# It spans eight orders of magnitude, with both signs and some zeros.
WIDE = (np.exp(18 * FIELD) * np.sign(np.round(8 * clouds(FIELD.shape, "f4", 1) - 3))).astype("f4")
# The third band is a thousand times as faint as the rest.
FAINT = FIELD * np.float32([900, 1000, 1, 800])[:, None, None]
RAIN = np.maximum(40 * FIELD - 18, 0)
# The regions that are written in turn, and the array's other codecs.
WAYS = {
    "whole": ([...], {}),
    "frames": (range(4), {}),
    "strips": ([np.s_[:, start : start + 6] for start in range(0, 24, 6)], {}),
    "strips, compressed": ([np.s_[:, start : start + 6] for start in range(0, 24, 6)], PIPELINES["compressed"]),
}
each_way = pytest.mark.parametrize("way", WAYS)


def through(samples, way, fill=np.nan, **options):
    """Each band lies in two chunks."""
    regions, pipeline = WAYS[way]
    fill = fill if samples.dtype.kind == "f" else 7777
    array = create(samples, XcodecCodec(band_axis=0, **options), chunks=(4, 24, 16), fill_value=fill, **pipeline)
    for region in regions:
        array[region] = samples[region]
    return array[:]


def errors(samples, way, **options):
    return through(samples, way, **options).astype(float) - samples


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=(1, 2)))


@each_way
@pytest.mark.parametrize("samples", [WIDE, (WIDE / 64).astype("i4")], ids=["floats", "integers"])
def test_a_pointwise_error_holds_for_each_sample(way, samples):
    found = abs(errors(samples, way, pointwise_error="2%"))
    assert (found <= 0.02 * abs(samples.astype(float))).all() and (found > 0.005 * abs(samples)).any()


@each_way
def test_a_floor_loosens_only_the_small_samples(way):
    found, sizes = abs(errors(WIDE, way, pointwise_error=0.02, pointwise_floor=500)), abs(WIDE.astype(float))
    assert (found <= 0.02 * np.maximum(sizes, 500)).all() and (found > 0.02 * sizes).any()


@each_way
def test_a_mean_error_holds_and_as_a_percentage_keeps_zeros(way):
    assert 0.01 < abs(errors(RAIN, way, mean_error=0.1)).mean() <= 0.1
    found = errors(RAIN, way, mean_error="3%")
    assert 0.003 < abs(found).sum() / RAIN.sum() <= 0.03 and not found[RAIN == 0].any()


@each_way
def test_targets_for_each_band_hold_together(way):
    decoded = through(FAINT, way, max_error="2%", psnr=42, per_band=True)
    for band, back in zip(FAINT, decoded, strict=True):
        assert 0 < largest_error(band, back) <= 0.02 * np.ptp(band) and psnr(band, back) >= 42


@each_way
def test_the_default_keeps_a_faint_band(way):
    spreads = np.diff(np.percentile(FAINT, [25, 75], axis=(1, 2)), axis=0)[0] / 1.349
    found = rms(errors(FAINT, way))
    assert (found <= spreads / 4).all() and found.max() > 0.2


@pytest.mark.parametrize("way", ["whole", "frames"])
def test_harm_to_a_band_is_told_once(way):
    samples = np.tile(FAINT + 50, 2)
    array = create(samples, XcodecCodec(max_error=9, band_axis=0), chunks=FAINT.shape)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for region in WAYS[way][0]:
            array[region] = samples[region] + 200 * (np.arange(4)[region] == 2)[..., None, None]
    assert ["larger than the" in str(each.message) for each in caught] == [True]


@each_way
@pytest.mark.parametrize("samples", [RAIN, FAINT + 3, (40 * RAIN).astype("i2")], ids=["rain", "faint", "counts"])
def test_each_bands_mean_survives_a_coarse_bound(way, samples):
    found = errors(samples, way, max_error=samples.max() / 20)
    limits = np.maximum(1e-3 * abs(samples).mean(axis=(1, 2)), 4 * rms(found) / np.sqrt(found[0].size))
    assert found.any() and (abs(found.mean(axis=(1, 2))) <= limits).all()


def test_small_shifts_of_many_chunks_do_not_add_up():
    samples = np.tile(RAIN[0], (8, 1))
    found = stored(samples, XcodecCodec(psnr=25), chunks=RAIN[0].shape, fill_value=np.nan)[0] - samples
    assert found.any() and abs(found.mean()) <= 1e-3 * samples.mean()


@each_way
def test_a_background_flags_and_named_values_are_exact(way):
    samples = 100 + 50 * FIELD
    samples[:, :, 3:9], samples[:, ::3, 20], samples[:, 1::3, 20], samples[:, ::2, 12] = 80, 1e9, 1e9 + 64, 120
    samples[:, 1::2, 12] = 130
    decoded = through(samples, way, max_error=4, nodata=[120, 130])
    assert all(np.array_equal(decoded == value, samples == value) for value in (80, 1e9, 1e9 + 64, 120, 130))
    assert 1 < largest_error(samples, decoded) <= 4


@each_way
def test_a_band_of_labels_is_exact(way):
    samples = (2000 * FIELD).astype("i2")
    samples[1] = 1 + np.arange(24)[:, None] % 5 + np.arange(32) // 8 % 2
    found = errors(samples, way, max_error=30)
    assert not found[1].any() and found[0].any()


def test_the_band_axis_of_a_part_is_that_of_its_chunk():
    samples = np.moveaxis(FAINT, 0, 2)
    array = create(samples, XcodecCodec(psnr=40, per_band=True))
    for row in range(0, 24, 2):
        array[row : row + 2] = samples[row : row + 2]
    assert 40 <= psnr(samples[..., 2], array[..., 2]) < 70


def test_the_metadata_tells_the_guarantees_and_the_chunks_do_not_repeat_them():
    asked = {"pointwise_error": "1%", "mean_error": 9.0, "per_band": True, "band_axis": 0, "nodata": [1.0, 2.0]}
    create(FAINT, XcodecCodec(**asked), store := {})[:] = FAINT
    assert json.loads(store["zarr.json"].to_bytes())["codecs"][0]["configuration"] == asked | {"best": False}
    assert Section.RECORD in container.unpack(xcodec.encode(FAINT, **asked))[1]
    assert Section.RECORD not in container.unpack(store["c/0/0/0"].to_bytes())[1]


def test_a_band_axis_that_the_array_lacks_is_refused():
    with pytest.raises(xcodec.XcodecError, match="no band axis 3"):
        stored(FIELD, XcodecCodec(band_axis=3))


def test_a_target_under_a_name_is_refused():
    with pytest.raises(xcodec.XcodecError, match="use per_band"):
        XcodecCodec(max_error={"band1": 0})
