"""The Zarr codec keeps its promises however an array is written."""

import asyncio
import json
import pickle
import subprocess
import sys
import warnings

import dask.array
import numpy as np
import pytest
import zarr
from dask.distributed import Client, LocalCluster
from hypothesis import given, settings
from hypothesis import strategies as st
from zarr.buffer import default_buffer_prototype
from zarr.codecs import Crc32cCodec, ShardingCodec, TransposeCodec
from zarr.core import codec_pipeline
from zarr.core.array_spec import ArraySpec

import xcodec
from tests.support import clouds, largest_error, mixture, psnr
from tests.test_golden import FILES
from xcodec.plugins.zarr import XcodecCodec, chunks, writes

pytestmark = [pytest.mark.filterwarnings("error:xcodec"), pytest.mark.filterwarnings("ignore:Numcodecs codecs")]

SERIES = 270 + 20 * clouds((6, 20, 24), "f4")
SIDES = (4, 12, 12)
# Zarr shows the codec its partial writes in the first two, and merges them itself in the others.
PIPELINES = {
    "plain": {},
    "sharded": {"shards": (8, 24, 24)},
    "compressed": {"compressors": "auto"},
    "transposed": {"filters": [TransposeCodec(order=(2, 0, 1))]},
    "sharded and compressed": {"shards": (8, 24, 24), "compressors": [Crc32cCodec()]},
}
each_pipeline = pytest.mark.parametrize("pipeline", PIPELINES.values(), ids=PIPELINES)
both_paths = pytest.mark.parametrize("pipeline", [{}, PIPELINES["compressed"]], ids=["plain", "compressed"])


@pytest.fixture
def numcodecs():
    return pytest.importorskip("zarr.codecs.numcodecs", reason="the oldest Zarr lacks these filters")


def create(like, codec, store=None, **options):
    options = {"shape": like.shape, "chunks": like.shape, "compressors": None} | options
    return zarr.create_array({} if store is None else store, dtype=like.dtype, serializer=codec, **options)


def stored(samples, codec, **options):
    """The decoded array, and the bytes of each chunk."""
    store = {}
    array = create(samples, codec, store, **options)
    array[...] = samples
    return array[...], [data.to_bytes() for key, data in sorted(store.items()) if key != "zarr.json"]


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
    pieces = chunks.unpack(store["c/0/0/0"].to_bytes(), samples.shape, np.zeros((), "f4"))
    assert (len(pieces.boxes), pieces.patched.sum()) == (2, 2 * 32 * 32)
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
    assert stored(SERIES, XcodecCodec(max_error=0.1))[1] == [xcodec.encode(SERIES, max_error=0.1)]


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
    land = np.broadcast_to(clouds(samples.shape[-2:], "f4", 5) > 0.55, samples.shape)
    decoded = stored(np.where(land, 0, samples), XcodecCodec(psnr=35))[0]
    assert np.array_equal(decoded == 0, land) and psnr(samples[~land], decoded[~land]) >= 35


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
    (data,) = stored(samples, XcodecCodec(psnr=30, nodata=False), fill_value=-999)[1]
    assert data == xcodec.encode(samples, 30, nodata=False) != xcodec.encode(samples, 30, nodata=-999)


def test_dask_writes_a_store_that_opens_by_entry_point(tmp_path):
    cube = mixture(50, 40, 30)
    store = create(cube, XcodecCodec(max_error=np.float32(20)), tmp_path / "cube.zarr", chunks=(32, 32, 30))
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster):
        dask.array.store(dask.array.from_array(cube, store.chunks), store, lock=False)
    assert 0 < largest_error(cube, store[:]) <= 20 and store.nbytes_stored() < cube.nbytes / 8
    script = "import sys, zarr; print(zarr.open_array(sys.argv[1])[49, 39].tolist())"
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path / "cube.zarr"])
    assert json.loads(printed) == store[49, 39].tolist()


def test_a_missing_zarr_is_named_with_its_extra():
    script = "import sys; sys.modules['zarr'] = None; import xcodec.plugins.zarr"
    last = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr.splitlines()[-1]
    assert last.startswith("ModuleNotFoundError") and "xcodec[zarr]" in last


def test_options_become_plain_json():
    codec = XcodecCodec(max_error=np.int8(2), best=np.True_, nodata=np.int16(-9))
    text = json.dumps(codec.to_dict())
    assert json.loads(text)["configuration"] == {"max_error": 2, "best": True, "nodata": -9}
    assert XcodecCodec.from_dict(json.loads(text)) == codec == pickle.loads(pickle.dumps(codec))
    assert XcodecCodec(nodata=np.nan) == XcodecCodec() and XcodecCodec(nodata=False).nodata is False


@pytest.mark.parametrize("options", [{"max_error": -1}, {"psnr": "high"}, {"best": "yes"}, {"nodata": "x"}])
def test_bad_options_are_refused(options):
    with pytest.raises(xcodec.XcodecError):
        XcodecCodec(**options)


def test_a_stored_configuration_may_hold_what_the_first_release_took_and_nothing_else():
    assert XcodecCodec.from_dict({"configuration": {"best": "yes"}}) == XcodecCodec(best=2) == XcodecCodec(best=True)
    assert XcodecCodec(best=None) == XcodecCodec()
    with pytest.raises(xcodec.XcodecError, match="takes max_error"):
        XcodecCodec.from_dict({"configuration": {"a": 1}})


@each_pipeline
def test_what_cannot_be_written_is_refused_when_the_array_is_made(pipeline):
    with pytest.raises(xcodec.XcodecError, match="int64"):
        create(np.zeros(SIDES, "i8"), XcodecCodec(), **pipeline)
    with pytest.raises(xcodec.XcodecError, match="cannot occur"):
        create(np.zeros(SIDES, "u1"), XcodecCodec(nodata=-1), **pipeline)


def test_a_filter_may_narrow_the_type(numcodecs):
    samples = clouds((16, 16), "u2").astype("i8")
    filters = [numcodecs.AsType(encode_dtype="u2", decode_dtype="i8")]
    assert 0 < largest_error(samples, stored(samples, XcodecCodec(max_error=99), filters=filters)[0]) <= 99


def test_a_warning_tells_where_the_bound_cannot_hold(numcodecs):
    samples, codec = np.zeros((8, 8), "i2"), XcodecCodec(max_error=1)
    with pytest.warns(UserWarning, match="numcodecs.delta"):
        create(samples, codec, filters=[numcodecs.Delta(dtype="i2")])
    create(samples, XcodecCodec(max_error=0), filters=[numcodecs.Delta(dtype="i2")])
    with pytest.warns(UserWarning) as caught:
        create(samples, ShardingCodec(chunk_shape=(4, 4), codecs=[codec]), compressors="auto")
    assert any("outside the shards" in str(each.message) for each in caught)


@pytest.mark.parametrize(("array", "kept"), [("f4", "f8"), ("f8", "f4"), ("f4", "i2"), ("i2", "f4")])
def test_a_change_of_type_that_rounds_gets_a_warning(numcodecs, array, kept):
    filters = [numcodecs.AsType(encode_dtype=kept, decode_dtype=array)]
    with pytest.warns(UserWarning, match="numcodecs.astype"):
        create(np.zeros((8, 8), array), XcodecCodec(max_error=1), filters=filters)


def test_floats_that_a_filter_hands_on_as_integers_are_still_floats(numcodecs):
    filters = [numcodecs.BitRound(keepbits=10)]
    assert np.array_equal(*(stored(SERIES, each, filters=filters)[0] for each in (XcodecCodec(max_error=0), "auto")))


def test_a_warning_tells_of_a_pipeline_that_hides_the_earlier_chunk():
    array, prototype = create(SERIES[0], codec := XcodecCodec()), default_buffer_prototype()
    spec = ArraySpec(array.shape, array.metadata.data_type, 0, None, prototype)
    with warnings.catch_warnings(record=True, action="always") as caught:
        asyncio.run(codec.encode([(prototype.nd_buffer.from_numpy_array(SERIES[0]), spec)]))
    assert ["hides partial writes" in str(each.message) for each in caught] == [True]


@pytest.mark.skipif(not hasattr(codec_pipeline, "FusedCodecPipeline"), reason="older releases of Zarr lack it")
@each_pipeline
def test_zarrs_fused_pipeline_reads_and_warns_as_it_writes(pipeline):
    with zarr.config.set({"codec_pipeline.path": "zarr.core.codec_pipeline.FusedCodecPipeline"}):
        array = create(SERIES, XcodecCodec(max_error=0.1), chunks=SIDES, **pipeline)
        with pytest.warns(UserWarning, match="hides partial writes"):
            array[:] = SERIES
        assert 0.05 < largest_error(SERIES, array[:]) <= 0.1


def test_a_chunk_of_another_shape_is_damaged(tmp_path):
    array = create(np.zeros((8, 8), "u1"), XcodecCodec(max_error=0), tmp_path)
    array[:] = 1
    (tmp_path / "c/0/0").write_bytes(xcodec.encode(np.ones((4, 16), "u1")))
    with pytest.raises(xcodec.DamagedError, match="shape"):
        array[:]


@pytest.mark.parametrize("shape", [(20,), (20, 24), (6, 20, 24)])
def test_every_chunk_is_a_file_that_decodes_to_its_samples(shape):
    store, samples = {}, np.resize(SERIES, shape)
    array = create(samples, XcodecCodec(max_error=0.1), store, chunks=[side + 3 for side in shape], fill_value=-1)
    for region in (..., 3):
        array[region] = samples[region] + 1
        decoded = xcodec.decode(store["c" + "/0" * len(shape)].to_bytes())
        assert np.array_equal(decoded, np.pad(array[:], (0, 3), constant_values=-1))


def test_a_patchwork_of_another_shape_is_damaged():
    with pytest.raises(xcodec.DamagedError, match="shape"):
        chunks.unpack(FILES["patchwork-v2"], (50, 50), np.zeros((), "f4"))
