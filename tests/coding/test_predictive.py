"""Predictive storage: every bit comes back, the page describes it, and each kind of array codes small."""

import contextlib
import math
import random

import numpy as np
import pytest

import xcodec
from tests.support import clouds, mixture
from tests.support.measurements import DTYPES, any_bits, extremes, gaussian, segments, smooth, waves
from tests.support.second_decoder import reference_decoder, reference_predictive
from xcodec.coding.predictive import chunks, forms, learning, search, taps
from xcodec.coding.predictive.chunks import Form
from xcodec.coding.predictive.forms import Recipe
from xcodec.container.fields import Reader, varint
from xcodec.runtime import Runtime


def stored(samples, masked=None, **options):
    """The bytes, once they are seen to decode."""
    data = search.encode(samples, Runtime(), masked=masked, **options)
    decoded = chunks.decode(Reader(data, ""), samples.shape, samples.dtype, Runtime(), masked)
    kept = ... if masked is None else ~masked
    assert decoded.dtype == samples.dtype and decoded[kept].tobytes() == samples[kept].tobytes()
    return data


def bits_a_sample(samples, **options):
    return 8 * len(stored(samples, **options)) / samples.size


def learning_recipe(shape, large=False, restarts=False, **steps):
    return Recipe(Form.LEARNING, learning.Model(large, taps.nearest(shape, 62 if large else 22), restarts), **steps)


def through(recipe, samples):
    data = forms.encode(samples, None, recipe)
    assert chunks.decode_chunk(Reader(data, ""), samples.shape, samples.dtype, None).tobytes() == samples.tobytes()
    return data


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("make", [smooth, any_bits, extremes])
def test_every_bit_of_every_type_comes_back_by_every_recipe(dtype, make):
    samples = make((5, 12, 35), dtype)
    stored(samples)
    for steps in ({}, {"large": True}, {"by_value": False}, {"table": True}, {"fill": 0}):
        through(learning_recipe(samples.shape, **steps), samples)
    through(Recipe(Form.LABELS, table=True), samples)
    through(Recipe(Form.LABELS), samples)


@pytest.mark.parametrize(
    "shape", [(1,), (2,), (20_000,), (1, 1, 1), (300, 1), (2, 9000), (3, 1, 40, 2), (2,) * 15, (6, 5, 4, 17, 18)]
)
def test_any_shape_comes_back(shape):
    stored(smooth(shape, "i2"))
    stored(smooth(shape, "f4")[..., ::-1].T, best=True)
    stored(smooth(shape, "bool"))


@pytest.mark.parametrize("scale", [1e-320, 1e-300, 1e-30, 1e30, 1e300])
def test_the_size_of_floats_does_not_depend_on_their_unit(scale):
    samples = smooth((60, 70), "f8")
    assert len(stored(samples * scale)) < 1.01 * len(stored(samples))


def with_fill(samples, fill):
    return np.where(clouds(samples.shape, seed=5) > 150, fill, samples)


PAGE_CASES = {
    "small integers": ((smooth((4, 9, 19), "u1") // 32), {}),
    "wide integers": (extremes((13, 17), "u8"), {}),
    "floats": (extremes((2, 3, 6, 9), "f4"), {}),
    "denormal floats": (smooth((150,), "f8") * 1e-310, {}),
    "halves with a fill": (with_fill(smooth((16, 17), "f2"), 0), {"fill": 0}),
    "a flat area": (with_fill(smooth((30, 30), "i2"), 7) * (np.arange(30) < 9), {}),
    "fixed point": (np.rint(smooth((9, 11), "f4") * 900) / 4, {"fixed_point": True}),
    "a table": (np.sqrt(smooth((9, 21), "u1") // 8, dtype="f4"), {"table": True}),
    "the large model": (smooth((6, 10, 26), "u1") // 8, {"large": True}),
    "the large model on floats": (extremes((3, 5, 12), "f8"), {"large": True, "restarts": True}),
    "a fit for each band": (mixture(7, 9, 4).T, {"restarts": True}),
}


@pytest.mark.parametrize("name", PAGE_CASES)
def test_a_decoder_written_from_the_page_reads_the_learning_coder(name):
    samples, steps = PAGE_CASES[name]
    data = reference_decoder.Reader(through(learning_recipe(samples.shape, **steps), samples))
    found = reference_predictive.read_chunk(data, samples.dtype, np.zeros(samples.shape, bool))
    assert found.tobytes() == samples.tobytes()


@pytest.mark.parametrize("shape", [(90,), (20, 50), (4, 1, 9, 40), (2, 3, 2, 33)])
def test_a_decoder_written_from_the_page_reads_labels(shape):
    for samples in (segments(shape, 6), np.unique(segments(shape, 9), return_inverse=True)[1].astype("i1")):
        data = reference_decoder.Reader(through(Recipe(Form.LABELS), samples))
        assert np.array_equal(reference_predictive.read_chunk(data, samples.dtype, np.zeros(shape, bool)), samples)


def test_a_decoder_written_from_the_page_reads_transposed_chunks(monkeypatch):
    monkeypatch.setattr(search, "MOST_CHUNK_SAMPLES", 100)
    samples = np.concatenate([any_bits((20, 6, 3), "i2"), np.full((20, 6, 3), 9, "i2")])
    found = reference_predictive.predictive(reference_decoder.Reader(stored(samples)), samples.shape, samples.dtype)
    assert np.array_equal(found, samples)


@pytest.mark.parametrize("deviation", [0.5, 3, 1000])
def test_noise_on_a_slope_takes_little_more_than_its_entropy(deviation):
    noise = np.rint(gaussian((200, 300), deviation))
    shares = np.unique(noise, return_counts=True)[1] / noise.size
    entropy = -shares @ np.log2(shares) if deviation < 9 else math.log2(deviation * math.sqrt(2 * math.pi * math.e))
    assert bits_a_sample(noise.astype("i4")) < entropy + 0.06
    assert bits_a_sample((noise + 5 * np.arange(300)).astype("i4")) < entropy + 0.4


def test_bands_are_predicted_from_each_other_and_their_axis_goes_first():
    cube = mixture(48, 48, 40)
    assert stored(cube)[0] == 2
    assert bits_a_sample(cube) < 0.55 * bits_a_sample(np.ascontiguousarray(cube[..., 0]))


@pytest.mark.parametrize("convert", [np.float32, np.float64, lambda x: x * 12.0 + 0.1, lambda x: x.astype("i8") << 40])
def test_whole_numbers_take_about_the_same_in_any_disguise(convert):
    counts = smooth((150, 200), "u2") // 64
    assert len(stored(convert(counts))) < 1.15 * len(stored(counts))


def test_whole_numbers_that_seldom_repeat_take_the_same_as_floats():
    counts = (np.arange(90 * 70).reshape(90, 70) * 9.3 + gaussian((90, 70), 3)).astype("i4")
    assert len(stored(counts.astype("f4"))) < len(stored(counts)) + 9


def test_floats_that_span_many_decades_are_predicted_as_logarithms():
    samples = np.exp(
        60 * np.add.outer(np.linspace(0, 0.5, 70), np.linspace(0, 0.5, 90)) + gaussian((70, 90), 0.01)
    ).astype("f4")
    samples *= np.exp(8 * smooth((70, 90), "f4"))
    assert len(stored(samples)) < 0.99 * len(through(learning_recipe(samples.shape), samples))


def test_doubles_that_were_singles_take_no_more_than_those():
    singles = smooth((90, 70), "f4")
    assert len(stored(singles.astype("f8"))) < len(stored(singles)) + 9


@pytest.mark.parametrize("fill", [np.nan, 1e20, -9999])
def test_a_fill_value_takes_no_more_than_its_mask(fill):
    field = smooth((12, 50, 60), "f4")
    land = np.broadcast_to(clouds((50, 60)) > 140, field.shape)
    assert len(stored(np.where(land, np.float32(fill), field))) < len(stored(field, land)) + 200
    assert len(stored(field, land)) < 1.03 * (1 - land.mean()) * len(stored(field))


def test_labels_take_a_few_bits_for_each_sample_on_a_border():
    labels = segments((30, 80, 90), 60)
    assert 8 * len(stored(labels)) < 2.5 * np.count_nonzero(np.diff(labels))
    assert len(stored(labels.astype("f8") / 3)) < 1.1 * len(stored(labels))


def test_a_mask_that_repeats_through_time_is_stored_once():
    coast = smooth((60, 80), "bool")
    assert len(stored(np.broadcast_to(coast, (30, 60, 80)))) < len(stored(coast)) + 4 < 300


def test_a_small_patch_of_measurements_among_zeros_is_found():
    patch, field = smooth((60, 60), "u2"), np.zeros((700, 700), "u2")
    field[30:90, 500:560] = patch
    assert len(stored(field)) < 1.15 * len(stored(patch))


def test_noise_and_constants_take_what_they_must():
    assert len(stored(any_bits((100, 300), "u2"))) < 60_000 + 16
    assert len(stored(np.full((300, 300), np.nan))) < 16
    assert len(stored(segments((300, 300), 9), np.ones((300, 300), bool))) < 16


def test_the_large_model_takes_fewer_bytes():
    samples = np.rint(waves((20, 50, 60))).astype("i2")
    assert len(stored(samples, best=True)) < 0.97 * len(stored(samples))


def test_a_large_array_is_shared_among_threads_and_its_bytes_stay_the_same():
    samples, steps = np.tile(smooth((64, 128), "u2"), (8, 8)) + any_bits((512, 1024), "u1") // 64, []
    data = search.encode(samples, Runtime(2, lambda _stage, _done, total: steps.append(total)))
    assert set(steps) == {2} and data == search.encode(samples, Runtime(1))
    assert np.array_equal(chunks.decode(Reader(data, ""), samples.shape, samples.dtype, Runtime(2)), samples)


@pytest.mark.parametrize(
    "samples", [mixture(60, 60, 50), smooth((400, 500), "f4"), segments((20, 100, 100), 40), smooth((9, 9), "u1")]
)
def test_the_estimate_is_near_the_size(samples):
    assert 0.8 < search.estimate(samples) / len(stored(samples)) < 1.6


@pytest.mark.parametrize(
    ("data", "dtype", "complaint"),
    [
        (varint(7), "u1", "form"),
        (varint(Form.TABLE, 2, 2, Form.CONSTANT, 0, Form.TABLE), "u1", "form"),
        (varint(Form.TABLE, 5), "u1", "entries"),
        (varint(Form.FIXED_POINT, 0), "i4", "fixed-point"),
        (varint(Form.CONSTANT, 0, 0), "u1", "too many"),
        (varint(Form.LABELS, 33, 0) + bytes(8), "u8", "labels"),
        (varint(Form.LEARNING, 0, 0, 0), "u2", "coded as floats"),
        (varint(Form.LEARNING, 0, 24, 0), "f4", "left out"),
        (varint(Form.LEARNING, 8, 0, 0, 0, 1, 0), "u1", "a tap"),
        (varint(Form.LEARNING, 8, 0, 0, 0, 23), "u1", "number of taps"),
        (varint(Form.LEARNING, 8, 0, 0, 0, 1, 1) + b"\x80" * 99, "u1", "does not decode"),
    ],
)
def test_a_chunk_that_no_encoder_writes_is_refused(data, dtype, complaint):
    with pytest.raises(xcodec.DamagedError, match=complaint):
        chunks.decode_chunk(Reader(data, ""), (4,), np.dtype(dtype), None)


def test_an_axis_twice_is_refused():
    with pytest.raises(xcodec.DamagedError, match="no order"):
        chunks.decode(Reader(varint(1, 1), ""), (4, 4), np.dtype("u1"), Runtime())


@pytest.mark.parametrize("dtype", ["u1", "u8", "f2", "f8"])
def test_a_damaged_chunk_is_refused_or_has_the_right_shape(dtype):
    samples, chance, decoded = extremes((3, 7, 18), dtype), random.Random(0), 0
    for recipe in (
        learning_recipe(samples.shape),
        learning_recipe(samples.shape, True),
        Recipe(Form.LABELS, table=True),
    ):
        data = through(recipe, samples)
        for _ in range(60):
            broken = bytearray(data[: chance.choice([len(data), len(data) // 2])])
            broken[chance.randrange(chance.choice([12, 60, len(broken)]))] = chance.randrange(256)
            with contextlib.suppress(xcodec.DamagedError):
                assert (
                    chunks.decode_chunk(Reader(broken, ""), samples.shape, samples.dtype, None).shape == samples.shape
                )
                decoded += 1
    assert decoded > 20
