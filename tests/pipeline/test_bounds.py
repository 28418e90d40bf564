"""Pointwise and mean errors, and targets for each band."""

import numpy as np
import pytest

import xcodec
from tests.support import clouds, mixture, psnr, stored
from tests.support.promises import assert_targets_hold, by_band, coded, rms, smooth
from tests.support.second_decoder import reference_file

RANDOM = np.random.default_rng(0)
RAIN = np.exp(4 * smooth(RANDOM, (4, 40, 48)))


def awkward(dtype):
    """Smooth data of both signs, with every kind of special number among it."""
    limits, samples = (
        np.finfo(dtype),
        np.sinh(3 * smooth(np.random.default_rng(1), (1, 40, 40))).clip(-6e4, 6e4).astype(dtype),
    )
    tiny = limits.smallest_subnormal
    specials = [0.0, -0.0, tiny, -tiny, 37 * tiny, limits.tiny, limits.max, limits.min, np.nan, np.inf, -np.inf]
    samples[0, 3::3, 5][: len(specials)] = specials
    return samples


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
@pytest.mark.parametrize("share", [0.9, 0.01, 1e-4, 3e-7, 1e-13, 1e-18])
def test_a_pointwise_bound_holds_for_every_kind_of_float(dtype, share):
    samples = awkward(dtype)
    decoded = coded(samples, pointwise_error=share, nodata=False)[1]
    ((values, errors),) = by_band(samples, decoded)
    assert (np.abs(errors) <= share * np.abs(values)).all() and np.array_equal(np.signbit(decoded), np.signbit(samples))
    assert errors.any() or share < 10 * np.finfo(dtype).eps or share < 1e-12


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "i4", "u4"])
@pytest.mark.parametrize("floor", [0, 50])
def test_a_pointwise_bound_holds_for_integers_up_to_their_extremes(dtype, floor):
    limits = np.iinfo(dtype)
    samples = (
        (np.sinh(2 * smooth(np.random.default_rng(2), (3, 40, 40))) * limits.max / 20)
        .clip(limits.min, limits.max)
        .astype(dtype)
    )
    options = {"pointwise_error": "10%", "pointwise_floor": floor}
    data, decoded, _ = coded(samples, **options, nodata=False)
    assert_targets_hold(by_band(samples, decoded), options)
    assert samples.max() == limits.max and len(data) < 0.95 * len(xcodec.encode(samples, max_error=0))


def test_a_pointwise_bound_is_used_up_at_every_size():
    data, decoded, _ = coded(RAIN, pointwise_error="1%")
    shares = np.abs(decoded / RAIN - 1)
    assert all(0.009 < shares[part].max() <= 0.01 for part in (RAIN < 0.01, RAIN > 100))
    assert len(data) < 0.3 * len(xcodec.encode(RAIN, max_error=0.01 * RAIN.min()))


def test_a_floor_spares_the_bits_of_small_samples():
    noisy = RAIN + np.random.default_rng(5).normal(0, 0.02, RAIN.shape)
    data, decoded, _ = coded(noisy, pointwise_error="1%", pointwise_floor=1)
    assert 0.009 < np.abs(decoded - noisy)[noisy < 0.1].max() <= 0.01
    assert len(data) < 0.9 * len(xcodec.encode(noisy, pointwise_error="1%"))


def test_a_wide_pointwise_bound_leaves_the_sum_alone():
    samples = np.exp(0.7 * np.random.default_rng(3).normal(size=(300, 300)))
    _, decoded, told = coded(samples, pointwise_error="30%")
    assert abs(decoded.sum() / samples.sum() - 1) < 0.003 and not told


@pytest.mark.parametrize("options", [{"pointwise_error": "2%", "max_error": 1}, {"mean_error": "3%", "per_band": True}])
def test_the_way_back_has_the_bits_of_plain_arithmetic(options):
    data, decoded, _ = coded(RAIN[:3, :16, :20] - 0.5, **options)
    assert decoded.tobytes() == reference_file.decode(data).samples.tobytes()


@pytest.mark.parametrize("asked", [0.05, "2%"])
@pytest.mark.parametrize("chunks", [None, (4, 20, 20)])
def test_a_mean_error_is_met_and_not_by_much(asked, chunks):
    samples = np.maximum(RAIN - 1, 0).clip(0, 300).astype("f4")
    decoded = coded(samples, mean_error=asked, chunks=chunks)[1]
    limit = 0.02 * samples.mean(dtype=float) if asked == "2%" else asked
    assert 0.75 * limit < np.abs(decoded - samples.astype(float)).mean() <= limit
    assert not decoded[samples == 0].any() or asked != "2%"


@pytest.mark.parametrize("options", [{"psnr": 40}, {"max_error": "1%"}, {"rel_error": 0.01}, {"mean_error": "1%"}])
@pytest.mark.parametrize("axis", [0, 2])
def test_each_band_meets_a_target_with_its_own_range_and_sum(options, axis):
    samples = np.moveaxis(mixture(30, 32, 6) * 100.0 ** -np.arange(6), 2, 0)
    data, decoded, told = coded(np.moveaxis(samples, 0, axis), **options, per_band=True, band_axis=axis)
    bands = by_band(samples, np.moveaxis(decoded, axis, 0))
    assert_targets_hold(
        bands, {"max_error": "1%", "per_band": True} if "rel_error" in options else options | {"per_band": True}
    )
    assert all(rms(errors) > 2e-4 * np.ptp(values) for values, errors in bands) and not told
    assert stored(data).images[0].record.band_axis == axis


def test_the_low_rank_survives_a_scale_for_each_band():
    cube = mixture(40, 40, 30).astype("f4")
    scaled = cube * 10 ** np.random.default_rng(4).uniform(-4, 0, 30).astype("f4")
    assert len(xcodec.encode(scaled, 45, per_band=True)) < 1.4 * len(xcodec.encode(cube, 45, per_band=True)) + 100


def test_a_named_band_has_its_own_targets_in_place_of_the_others():
    samples = clouds((5, 30, 32), "f4")
    decoded = coded(samples, psnr={"band4": 20}, max_error={"*": 0.001, "band2": 0, "band3": 0.02})[1]
    largest = np.abs(decoded - samples).max(axis=(1, 2))
    assert largest[1] == 0 and max(largest[0], largest[4]) <= 0.001 < largest[2] <= 0.02 < largest[3]
    assert psnr(samples[3], decoded[3]) >= 20


@pytest.mark.parametrize("options", [{"pointwise_error": "10%"}, {"mean_error": 2}, {"psnr": 35, "per_band": True}])
@pytest.mark.parametrize("method", ["auto", "mosaic", "paper"])
def test_a_picture_takes_the_new_targets_by_any_method(options, method):
    picture = clouds((40, 48, 3)) // np.uint8([1, 2, 5])
    data, decoded, _ = coded(picture, **options, method=method)
    assert_targets_hold(by_band(*(np.moveaxis(each, 2, 0) for each in (picture, decoded))), options)
    assert stored(data).images[0].record


@pytest.mark.parametrize(
    "samples", [280 + 20 * clouds((64, 64), "f4"), np.exp(3 * RANDOM.normal(size=(64, 64))).astype("f4")]
)
def test_size_falls_steadily_from_the_spacing_of_float32(samples):
    sizes = [len(xcodec.encode(samples, max_error=0))]
    for bound in np.spacing(samples.max()) * 2.0 ** np.arange(-8, 7, 0.7):
        data, decoded, _ = coded(samples, max_error=float(bound))
        assert np.abs(decoded.astype(float) - samples).max() <= bound
        sizes.append(len(data))
    assert (np.diff(sizes) < 0.02 * sizes[0]).all() and sizes[-1] < sizes[0] - 4 * samples.size / 8


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"pointwise_error": "150%"}, "from 0% to 100%"),
        ({"pointwise_error": 1.5}, "share below 1"),
        ({"mean_error": -1}, "at least 0"),
        ({"mean_error": "some"}, "not 'some'"),
        ({"pointwise_floor": 1, "psnr": 30}, "floor needs a pointwise error"),
        ({"per_band": True}, "needs a target"),
        ({"band_axis": 3}, "has the axes 0 to 2"),
        ({"max_error": {"band5": 1}}, "from band1 to band4"),
        ({"max_error": {"t2m": 1}}, "nothing called t2m"),
        ({"chunks": (8, 8)}, "needs 3 sides"),
    ],
)
def test_a_bad_value_is_named(options, cause):
    with pytest.raises(xcodec.XcodecError, match=cause):
        xcodec.encode(RAIN, **options)
