"""The Zarr codec keeps its promises however an array is written."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from zarr.codecs import TransposeCodec

import xcodec
from tests.support import clouds, largest_error, psnr
from tests.support.zarr_arrays import (
    PIPELINES,
    SERIES,
    SIDES,
    both_paths,
    create,
    each_pipeline,
    layout_warnings_fail,
    stored,
)
from xcodec import container
from xcodec.plugins.zarr import XcodecCodec, chunks, writes

pytestmark = layout_warnings_fail


@each_pipeline
def test_appending_keeps_the_bound_and_leaves_earlier_frames_alone(pipeline):
    frames = SERIES[:, :12, :16]
    array, before = create(frames[:0], XcodecCodec(max_error=0.1), chunks=SIDES, **pipeline), frames[:0]
    for frame in frames:
        array.append(frame[None])
        now = array[:]
        assert np.array_equal(now[:-1], before)
        before = now
    assert 0.05 < largest_error(frames, before) <= 0.1


def spans(side):
    return st.builds(
        lambda ends, step: slice(min(ends), max(ends) + 1, step),
        st.tuples(*[st.integers(0, side - 1)] * 2),
        st.sampled_from([1, 1, 1, 3]),
    )


@settings(max_examples=settings().max_examples // 3)
@given(
    st.sampled_from(list(PIPELINES.values())),
    st.sampled_from([("f4", np.nan), ("f8", -999), ("f4", 0), (">i2", 0), ("i2", 110), ("u1", 255)]),
    st.sampled_from([0, 2.5]),
    st.lists(st.tuples(st.tuples(spans(5), spans(12), spans(14)), st.integers(0, 4)), min_size=2, max_size=5),
)
def test_any_series_of_writes_keeps_the_bound_and_the_fill_value(pipeline, kind, bound, steps):
    dtype, fill = kind
    expected = np.full((5, 12, 14), fill, dtype)
    array = create(expected, XcodecCodec(max_error=bound), chunks=SIDES, fill_value=fill, **pipeline)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writes, "LEAST_BOX", 30)
        for region, seed in steps:
            values = 80 + 60 * clouds(expected.shape, "f8", seed)
            expected[region] = values[region] if seed else fill
            array[region] = expected[region]
    decoded = array[:]
    assert largest_error(expected, decoded) <= bound
    assert np.array_equal(np.isnan(decoded), np.isnan(expected)) and np.array_equal(decoded == fill, expected == fill)


@both_paths
def test_every_kind_of_selection_lands_in_its_place(pipeline):
    expected = SERIES[:4, :8, :8].copy()
    array = create(expected, XcodecCodec(max_error=0.01), **pipeline)
    array[:] = expected
    array[1, 2, 3] = expected[1, 2, 3] = 5
    array[:, 0] = expected[:, 0] = 6
    array.oindex[[0, 3], 4, [1, 2, 5]] = expected[[[0], [3]], 4, [1, 2, 5]] = np.arange(6).reshape(2, 3)
    array.vindex[[2, 0], [7, 6], [1, 1]] = expected[[2, 0], [7, 6], [1, 1]] = [8, 9]
    mask = expected > 285
    array.vindex[mask] = expected[mask] = np.arange(mask.sum())
    assert largest_error(expected, array[:]) <= 0.01


@pytest.mark.parametrize("filters", [None, [TransposeCodec(order=(0, 1, 2))]], ids=["plain", "filtered"])
def test_large_writes_get_boxes_of_their_own_and_small_ones_share_the_patch(filters):
    samples, store = clouds((12, 32, 32), "f4"), {}
    array = create(samples, XcodecCodec(max_error=0.01), store, filters=filters)
    for region in (np.s_[:4], np.s_[4:8], 8, 9):
        array[region] = samples[region]
    assert largest_error(samples[:10], array[:10]) <= 0.01 and not array[10:].any()
    patchwork = chunks.unpack(store["c/0/0/0"].to_bytes(), samples.shape, np.zeros((), "f4"))
    assert (len(patchwork.boxes), patchwork.patched.sum()) == (2, 2 * 32 * 32)
    assert len(store["c/0/0/0"]) < 2 * len(stored(samples[:10], XcodecCodec(max_error=0.01))[1][0])
    array[:] = samples
    assert xcodec.decode(store["c/0/0/0"].to_bytes()).shape == samples.shape


@both_paths
def test_large_writes_over_a_box_and_over_the_patch_take_their_place(pipeline, monkeypatch):
    monkeypatch.setattr(writes, "LEAST_BOX", 100)
    expected = np.zeros((24, 24), "f4")
    array = create(expected, XcodecCodec(max_error=0.1), **pipeline)
    for seed, region in enumerate([np.s_[:10], 15, np.s_[12:20], np.s_[5:14], np.s_[2:, 3:]]):
        array[region] = expected[region] = 1 + 9 * clouds(expected.shape, "f4", seed)[region]
        assert largest_error(expected, array[:]) <= 0.1


def test_what_a_scattered_write_leaves_out_is_exactly_the_fill_value():
    array = create(COUNTS, XcodecCodec(psnr=20, nodata=False))
    chosen = COUNTS[::-1] > 0
    array.vindex[chosen] = COUNTS[chosen]
    assert not array[:][~chosen].any()


def test_small_writes_keep_within_their_range_and_off_the_fill_value():
    samples = np.random.default_rng(0).choice([4, 5, 6, 8, 9, 11], (6, 30)).astype("u2")
    array = create(samples, XcodecCodec(max_error=3), fill_value=7)
    for number, row in enumerate(samples):
        array[number] = row
    assert largest_error(samples, array[:]) <= 3 and set(array[:].flat) <= set(range(4, 12)) - {7}


@both_paths
def test_psnr_holds_at_the_edges_and_through_rewrites(pipeline):
    array = create(SERIES, XcodecCodec(psnr=50), chunks=(6, 16, 16), **pipeline)
    array[:] = SERIES
    assert 50 <= psnr(SERIES, array[:]) < 56
    for number in (1, 2, 4):
        array[number] = SERIES[number]
        assert psnr(SERIES, array[:]) >= 50


@both_paths
def test_a_small_write_meets_the_psnr_by_its_own_range(pipeline):
    array = create(SERIES, XcodecCodec(psnr=50), **pipeline)
    scaled = (SERIES - 270) / 1000
    for frames in (SERIES, scaled):
        for number, frame in enumerate(frames):
            array[number] = frame
            assert psnr(frame, array[number]) >= 50
    assert psnr(scaled, array[:]) >= 50


@both_paths
def test_growing_shows_the_fill_value(pipeline):
    array = create(SERIES[0], XcodecCodec(max_error=1), chunks=(32, 32), fill_value=275, **pipeline)
    array[:] = SERIES[0]
    array.resize((32, 32))
    assert (array[20:] == 275).all() and (array[:, 24:] == 275).all()


def test_a_whole_chunk_is_a_plain_file():
    header, sections = container.unpack(xcodec.encode(SERIES, max_error=0.1))
    del sections[container.Section.RECORD]  # The store's metadata tells the guarantees.
    assert stored(SERIES, XcodecCodec(max_error=0.1))[1] == [container.pack(header, sections)]


@pytest.mark.parametrize("samples", [clouds((300,), "f4"), clouds((20, 20, 4), "u2"), clouds((20, 30), ">i2")])
def test_a_chunk_of_any_shape_meets_its_psnr(samples):
    assert 30 <= psnr(samples, stored(samples, XcodecCodec(psnr=30))[0]) < 40


@both_paths
@pytest.mark.parametrize("samples", [np.array(2.5), np.eye(5, dtype=bool)], ids=["no axes", "bool"])
def test_one_number_and_booleans_are_exact(samples, pipeline):
    assert np.array_equal(stored(samples, XcodecCodec(), **pipeline)[0], samples)


@pytest.mark.parametrize("kept", [False, True])
def test_a_chunk_that_is_all_fill_is_stored_only_on_request(kept):
    store = {}
    array = create(SERIES[0], XcodecCodec(), store, config={"write_empty_chunks": kept})
    array[:] = SERIES[0]
    array[:10] = array[10:] = 0
    assert ("c/0/0" in store) == kept and not array[:].any()


COUNTS = np.random.default_rng(0).poisson(1, (8, 32, 32)).astype("u2")


def test_zeros_among_the_data_cost_no_more_than_other_numbers():
    decoded, (data,) = stored(COUNTS, XcodecCodec(max_error=2))
    assert largest_error(COUNTS, decoded) <= 2
    assert len(data) <= len(stored(COUNTS, XcodecCodec(max_error=2), fill_value=999)[1][0])


def test_zeros_are_exact_on_request():
    assert np.array_equal(stored(COUNTS, XcodecCodec(max_error=2, nodata=0))[0] == 0, COUNTS == 0)


@pytest.mark.parametrize("samples", [SERIES, np.maximum(clouds((80, 96), "u1"), 1)], ids=["far", "near"])
def test_a_region_of_zeros_is_no_data_at_any_cost(samples, monkeypatch):
    monkeypatch.setattr(writes, "DEAR_ZEROS", 0)
    search_step = np.broadcast_to(clouds(samples.shape[-2:], "f4", 5) > 0.55, samples.shape)
    decoded = stored(np.where(search_step, 0, samples), XcodecCodec(psnr=35))[0]
    assert np.array_equal(decoded == 0, search_step) and psnr(samples[~search_step], decoded[~search_step]) >= 35


@pytest.mark.parametrize("by_rows", [False, True])
def test_nodata_and_the_fill_value_are_both_exact(by_rows):
    samples = SERIES[0].copy()
    samples[:, :3], samples[5:9, 10:] = 268, 291
    array = create(samples, XcodecCodec(max_error=4, nodata=268), fill_value=291)
    for row in range(len(samples)) if by_rows else [...]:
        array[row] = samples[row]
    assert all(np.array_equal(array[:] == value, samples == value) for value in (268, 291))


def test_no_sample_turns_into_nodata_or_the_fill_value():
    samples = clouds((40, 40), "u1").astype("i2")
    samples[:3], samples[-3:], samples[20, 20] = 100, 140, -5000
    decoded = stored(samples, XcodecCodec(psnr=25, nodata=100), fill_value=140)[0]
    assert all(np.array_equal(decoded == value, samples == value) for value in (100, 140, -5000))
    valid = ~np.isin(samples, (100, 140, -5000))
    assert 25 <= psnr(samples[valid], decoded[valid]) < 30


def test_nodata_false_makes_the_fill_value_data():
    samples = np.where(SERIES > 285, np.float32(-999), SERIES)
    decoded = stored(samples, XcodecCodec(psnr=30, nodata=False), fill_value=-999)[0]
    assert psnr(samples, decoded) >= 30 > psnr(samples[samples > 0], decoded[samples > 0])
