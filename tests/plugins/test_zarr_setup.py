"""The Zarr codec's options, its neighbours in a pipeline, and its chunks as files."""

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
from zarr.buffer import default_buffer_prototype
from zarr.codecs import ShardingCodec
from zarr.core import codec_pipeline
from zarr.core.array_spec import ArraySpec

import xcodec
from tests.support import clouds, largest_error, mixture
from tests.support.recipes import GOLDEN
from tests.support.zarr_arrays import SERIES, SIDES, create, each_pipeline, layout_warnings_fail, stored
from xcodec.plugins.zarr import XcodecCodec, chunks

pytestmark = layout_warnings_fail


@pytest.fixture
def numcodecs():
    return pytest.importorskip("zarr.codecs.numcodecs", reason="the oldest Zarr lacks these filters")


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
    with pytest.raises(xcodec.XcodecError, match="complex64"):
        create(np.zeros(SIDES, "c8"), XcodecCodec(), **pipeline)
    with pytest.raises(xcodec.XcodecError, match="cannot occur"):
        create(np.zeros(SIDES, "u1"), XcodecCodec(nodata=-1), **pipeline)


def test_a_filter_may_narrow_a_type_that_xcodec_does_not_hold(numcodecs):
    samples = clouds((16, 16), "u2").astype("i8")
    filters = [numcodecs.AsType(encode_dtype="u2", decode_dtype="i8")]
    with pytest.warns(UserWarning, match="numcodecs.astype"):
        decoded, _ = stored(samples, XcodecCodec(max_error=99), filters=filters)
    assert 0 < largest_error(samples, decoded) <= 99


@pytest.mark.parametrize(("array", "kept"), [("u1", "i2"), ("i1", "i4"), ("u2", "u4"), ("i2", "i2")])
def test_a_wider_integer_type_keeps_the_bound_at_the_ends_of_the_arrays_own(numcodecs, array, kept):
    limits = np.iinfo(array)
    span = limits.max - limits.min
    samples = (limits.min + span * (clouds((96, 96), "u1") / 85 - 1)).clip(limits.min, limits.max).astype(array)
    assert (samples.min(), samples.max()) == (limits.min, limits.max)
    filters = [numcodecs.AsType(encode_dtype=kept, decode_dtype=array)]
    decoded, _ = stored(samples, XcodecCodec(max_error=span // 20, nodata=False), filters=filters)
    assert 0 < largest_error(samples, decoded) <= span // 20


def test_a_warning_tells_where_the_bound_cannot_hold(numcodecs):
    samples, codec = np.zeros((8, 8), "i2"), XcodecCodec(max_error=1)
    with pytest.warns(UserWarning, match="numcodecs.delta"):
        create(samples, codec, filters=[numcodecs.Delta(dtype="i2")])
    create(samples, XcodecCodec(max_error=0), filters=[numcodecs.Delta(dtype="i2")])
    with pytest.warns(UserWarning) as caught:
        create(samples, ShardingCodec(chunk_shape=(4, 4), codecs=[codec]), compressors="auto")
    assert any("outside the shards" in str(each.message) for each in caught)


@pytest.mark.parametrize("change", ["f4 f8", "f8 f4", "f4 i2", "i2 f4", "i2 u2", "u2 i2", "i2 u4", "i4 i2", "u2 u1"])
def test_a_change_of_type_that_rounds_or_wraps_gets_a_warning(numcodecs, change):
    array, kept = change.split()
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
        chunks.unpack((GOLDEN / "patchwork-v2.xca").read_bytes(), (50, 50), np.zeros((), "f4"))
