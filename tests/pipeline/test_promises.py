"""The PSNR floor, the error bound, and what is kept exactly, over all kinds of data."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import xcodec
from tests.support import clouds, largest_error, mixture, noise, psnr, sample, stored
from tests.support.second_decoder import reference_file

FEW = settings(max_examples=settings.default.max_examples // 2)
INTEGERS = ["uint8", "int8", "uint16", "int16", "uint32", "int32"]
SIDES = st.sampled_from([1, 2, 3, 7, 8, 9, 31, 40, 65, 70])


@st.composite
def arrays(draw, shapes, dtypes):
    shape, dtype, seed = draw(shapes), np.dtype(draw(dtypes)), draw(st.integers(0, 99))
    random, kind = (
        np.random.default_rng(seed),
        draw(st.sampled_from(["clouds", "noise", "constant", "rank 1", "spikes", "extremes"])),
    )
    shares = {
        "clouds": lambda: clouds(shape, np.float64, seed),
        "noise": lambda: random.random(shape),
        "constant": lambda: np.full(shape, random.choice([0, 1, 0.3])),
        "rank 1": lambda: np.multiply.outer(random.integers(0, 2, shape[0]), random.random(shape[1:])),
        "spikes": lambda: 1.0 * (random.random(shape) < 0.01),
        "extremes": lambda: 1.0 * (random.random(shape) < 0.5),
    }[kind]()
    if dtype.kind != "f":
        return (np.iinfo(dtype).min + shares * (2.0 ** (8 * dtype.itemsize) - 1)).astype(dtype)
    largest = float(np.finfo(dtype).max)
    low, span = draw(st.sampled_from([(0, 1), (1e6, 1), (-1e-30, 1e-30), (0, 1e-42), (-largest / 2, largest)]))
    samples = (low + shares * span).astype(dtype)
    masked = random.random(shape) < draw(st.sampled_from([0, 0, 0.05, 1]))
    samples[masked] = random.choice([np.nan, np.inf, -np.inf], masked.sum())
    return samples


IMAGES = arrays(st.tuples(SIDES, SIDES) | st.tuples(SIDES, SIDES, st.just(3)), st.just("uint8"))
SHORT = st.sampled_from([1, 2, 5, 19])
STACKS = arrays(
    st.tuples(SIDES, SIDES)
    | st.tuples(SHORT, SHORT, st.sampled_from([1, 5, 30, 120]))
    | st.tuples(SHORT, SHORT, SHORT, st.just(5)),
    st.sampled_from([*INTEGERS, "float32", "float64", "float32", "float64"]),
)


def round_trip(samples, **options):
    decoded = xcodec.decode(xcodec.encode(samples, **options))
    assert (decoded.shape, decoded.dtype) == (samples.shape, samples.dtype)
    finite = np.isfinite(samples)
    assert np.isfinite(decoded[finite]).all() and decoded[~finite].tobytes() == samples[~finite].tobytes()
    return decoded


@pytest.mark.parametrize(
    "options", [{}, {"method": "paper"}, {"blocks": "exact"}, {"method": "mosaic"}, {"best": True}]
)
@FEW
@given(samples=IMAGES, target=st.floats(20, 60))
def test_decoded_psnr_is_never_below_the_target(samples, target, options):
    assert psnr(samples, round_trip(samples, psnr=target, **options)) >= target


@given(STACKS, st.floats(20, 150), st.sampled_from(["auto", "bands"]))
def test_decoded_psnr_is_never_below_the_target_for_stacks(samples, target, method):
    assert psnr(samples, round_trip(samples, psnr=target, method=method)) >= target


@given(STACKS, st.sampled_from([0, 1e-9, 1e-4, 0.01, 0.3, 1]), st.sampled_from(["auto", "bands"]))
def test_no_sample_of_a_stack_exceeds_the_bound(samples, share, method):
    finite = samples[np.isfinite(samples)].astype(float)
    bound = share * np.ptp(finite) if finite.size else 1
    assert largest_error(samples, round_trip(samples, max_error=bound, method=method)) <= bound


@FEW
@given(IMAGES, st.sampled_from([0, 0.5, 1, 2.9, 20, 100]), st.sampled_from(["auto", "mosaic", "paper", "bands"]))
def test_no_sample_of_an_image_exceeds_the_bound(samples, bound, method):
    assert largest_error(samples, round_trip(samples, max_error=bound, method=method)) <= bound


@pytest.mark.parametrize(
    ("samples", "target", "bound"),
    [(sample("chelsea")[:90, :90], 44, 30), (sample("chelsea")[:90, :90], 25, 3), (clouds((50, 60), "f4"), 70, 0.1)],
)
def test_a_target_and_a_bound_both_hold_without_going_exact(samples, target, bound):
    decoded = round_trip(samples, psnr=target, max_error=bound)
    assert target <= psnr(samples, decoded) < np.inf and largest_error(samples, decoded) <= bound


@pytest.mark.parametrize("shape", [(1, 70_000), (70_000, 1), (1030, 9, 3)])
@pytest.mark.parametrize("method", ["mosaic", "paper", "bands"])
def test_thin_strips_meet_the_target(shape, method):
    samples = clouds(shape)
    assert psnr(samples, round_trip(samples, psnr=30, method=method)) >= 30


def test_default_targets_are_32_and_50_db():
    image, deep = sample("text"), clouds((128, 128), np.uint16)
    assert 32 <= psnr(image, round_trip(image)) < 32.05
    assert 50 <= psnr(deep, round_trip(deep)) < 51


@pytest.mark.parametrize(
    ("shape", "dtype"), [((40, 50, 2), "u1"), ((40, 50, 4), "u1"), ((40, 50, 4), "u2"), ((3, 20, 20, 4), "u1")]
)
def test_alpha_is_exact_and_outside_the_psnr(shape, dtype):
    samples = clouds(shape, dtype)
    samples[..., -1] = noise(shape[:-1], dtype)
    decoded = round_trip(samples, psnr=30)
    assert np.array_equal(decoded[..., -1], samples[..., -1])
    assert 30 <= psnr(samples[..., :-1], decoded[..., :-1]) < 33


@pytest.mark.parametrize(
    "samples",
    [
        noise((9, 30)) > 99,
        clouds((20, 30), ">u2"),
        clouds((20, 30), ">f8"),
        clouds((30, 40, 3))[::-1, ::2],
        mixture().T,
    ],
    ids=["bool", "big-endian", "big-endian float", "strided", "Fortran"],
)
def test_any_layout_in_memory_comes_back_and_is_left_untouched(samples):
    before = samples.tobytes()
    assert round_trip(samples, max_error=0).tobytes() == before
    assert psnr(samples * 1 if samples.dtype == bool else samples, round_trip(samples)) >= 32
    assert samples.tobytes() == before


def test_every_bit_pattern_of_a_float_survives_lossless():
    samples = noise((40, 40), np.uint32).view(np.float32)
    samples[0, :2] = 0.0, -0.0
    assert xcodec.decode(xcodec.encode(samples, max_error=0)).tobytes() == samples.tobytes()


def test_exact_storage_takes_over_when_smaller_unless_a_method_is_named():
    graphic = np.tile(noise((12, 10, 3)) // 128 * 255, (30, 30, 1))
    free, named = xcodec.encode(graphic), xcodec.encode(graphic, method="mosaic")
    assert (stored(free).method, stored(named).method) == ("exact", "mosaic")
    assert len(free) < len(named) and np.array_equal(xcodec.decode(free), graphic)


@pytest.mark.parametrize(
    ("samples", "options", "cause"),
    [
        (noise((8, 8)), {"psnr": 0}, "PSNR target"),
        (noise((8, 8)), {"psnr": np.nan}, "PSNR target"),
        (noise((8, 8)), {"psnr": "high"}, "PSNR target"),
        (noise((8, 8)), {"max_error": -1}, "error bound"),
        (noise((8, 8)), {"rank": 0}, "rank"),
        (noise((8, 9)), {"rank": 9, "method": "paper"}, "rank 9 is impossible"),
        (noise((99, 99)), {"rank": 65}, "rank 65 is impossible"),
        (mixture(), {"rank": 61}, "rank 61 is impossible"),
        (noise((8, 8)), {"method": "svd"}, "method"),
        (noise((8, 8)), {"method": "mosaic", "blocks": "exact"}, "paper"),
        (noise((8, 8)), {"jpeg_quality": 101}, "1 to 100"),
        (noise((8, 8)), {"max_samples": 63}, "over the limit"),
        (noise((8, 8), "u2"), {"method": "paper"}, "8-bit"),
        (np.zeros((8, 8), "c8"), {}, "complex64"),
        (np.uint8(8), {}, "axes"),
        (noise((0, 8)), {}, "empty"),
        ([[1], [2, 3]], {}, "rectangular"),
        (noise((8, 8)), {"nodata": 256}, "uint8 holds whole numbers from 0 to 255"),
        (noise((8, 8)), {"nodata": 0.5}, "whole numbers"),
        (noise((8, 8)), {"nodata": np.nan}, "cannot occur"),
        (clouds((8, 8), "f4"), {"nodata": 1e39}, "float32 holds"),
        (noise((8, 8)), {"nodata": "none"}, "must be a number"),
        (noise((8, 8)), {"rel_error": 5}, "share of the range"),
        (noise((70, 70)), {"rank": 2, "psnr": 40}, r"reach only \d+\.\d\d dB"),
        (noise((70, 70)), {"rank": 2, "psnr": 40, "method": "paper"}, "reach only"),
        (noise((70, 70)), {"jpeg_quality": 10, "psnr": 40}, "reach only"),
        (mixture(), {"rank": 1, "psnr": 60}, "reach only"),
    ],
)
def test_bad_input_is_refused_with_its_cause(samples, options, cause):
    with pytest.raises(xcodec.XcodecError, match=cause):
        xcodec.encode(samples, **options)


def test_a_long_strip_is_not_padded_into_a_mosaic():
    assert [stored(xcodec.encode(clouds(shape))).method for shape in ((2, 9000), (8, 2000))] == ["bands", "mosaic"]


@pytest.mark.parametrize("dtype", ["int32", "uint32"])
def test_a_target_finer_than_the_levels_can_count_is_still_met(dtype):
    samples = np.where(noise((65, 15)) > 9, noise((65, 15), dtype), np.iinfo(dtype).max)
    assert psnr(samples, round_trip(samples, psnr=200)) >= 200


def test_a_full_rank_cross_needs_no_inverse():
    samples = np.tile(np.uint8([[9], [200], [77]]), 2)
    data = xcodec.encode(samples, blocks="exact", rank=2)
    assert np.array_equal(xcodec.decode(data), samples) and np.array_equal(reference_file.decode(data).samples, samples)
