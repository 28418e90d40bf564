"""`xcodec.open` and `xcodec.save`, with small chunks standing for large files."""

import io
import multiprocessing
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import dask.array
import fsspec
import h5py
import netCDF4
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster
from hypothesis import given
from hypothesis.extra.numpy import basic_indices

import xcodec
from tests.support import Watched, clouds, largest_error, mixture, noise, psnr
from tests.support.recipes import FILES
from xcodec.layers.chunk import CodedChunk
from xcodec.methods.mosaic.format import synthesis
from xcodec.pipeline import cache

CUBE, CHUNKS = mixture(50, 45, 12), (16, 20, 12)
GRID = 4 * 3


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    xcodec.save(made := tmp_path_factory.mktemp("open") / "cube.xca", CUBE, max_error=9, chunks=CHUNKS)
    return made


@pytest.fixture(scope="module")
def whole(path):
    return xcodec.decode(path.read_bytes())


@pytest.fixture
def decodes(monkeypatch):
    """It grows by one for each chunk that is decoded."""
    calls, decode = [], CodedChunk.decode
    monkeypatch.setattr(CodedChunk, "decode", lambda *given: calls.append(1) or decode(*given))
    return calls


class Counted:
    """A file that has only `seek` and `read`, and gives a few bytes at a time."""

    def __init__(self, data):
        self._stream, self.count = io.BytesIO(data), 0
        self.seek = self._stream.seek

    def read(self, size):
        self.count += len(data := self._stream.read(min(size, 100)))
        return data


@given(basic_indices(CUBE.shape, allow_newaxis=True))
def test_any_basic_index_gives_what_numpy_does_for_the_whole(path, whole, key):
    with xcodec.open(path) as cube:
        part = cube[key]
    assert type(part) is type(whole[key])
    np.testing.assert_array_equal(part, whole[key], strict=True)


@pytest.mark.parametrize("name", FILES)
def test_a_region_of_a_file_of_any_version_is_a_slice_of_the_whole(name):
    whole, array = xcodec.decode(FILES[name]), xcodec.open(io.BytesIO(FILES[name]))
    for key in (np.s_[1:], np.s_[-1], np.s_[..., ::-2]):
        np.testing.assert_array_equal(array[key], whole[key], strict=True)


@pytest.mark.parametrize("key", [50, (0, 0, 0, 0), [1, 2], np.ones(50, bool), 1.5, "a"], ids=str)
def test_other_indices_are_index_errors(path, key):
    with xcodec.open(path) as cube, pytest.raises(IndexError):
        cube[key]


def test_only_the_touched_chunks_are_decoded_and_they_are_kept(path, whole, decodes):
    with xcodec.open(path) as cube:
        assert (cube.shape, cube.dtype, cube.chunks, cube[:0].size, decodes) == (CUBE.shape, CUBE.dtype, CHUNKS, 0, [])
        for key in (np.s_[3, 4], np.s_[3, 4], np.s_[:16, :20], np.s_[2:18, 5]):
            part = cube[key]
            assert np.array_equal(part, whole[key])
            part[...] = 0  # This must not reach the cache.
    assert len(decodes) == 2


def test_the_cache_drops_the_chunk_that_was_used_longest_ago(path, decodes, monkeypatch):
    monkeypatch.setattr(cache, "CACHE_BYTES", 2 * np.prod(CHUNKS) * CUBE.itemsize)
    counts = []
    with xcodec.open(path) as cube:
        for row in (0, 16, 0, 32, 0, 16):
            cube[row, 0]
            counts.append(len(decodes))
    assert counts == [1, 2, 2, 3, 3, 4]


def test_a_file_object_is_read_only_where_the_chunks_lie(path, whole):
    size, file = path.stat().st_size, Counted(path.read_bytes())
    cube = xcodec.open(file)
    assert (opening := file.count) < 200 + 13 * GRID
    assert np.array_equal(cube[20, 25], whole[20, 25]) and file.count - opening < 1.5 * size / GRID
    assert np.array_equal(cube, whole) and file.count < size + 20


def test_a_file_of_fsspec_works_and_pickles(path, whole):
    with fsspec.open(path) as file, xcodec.open(file) as cube:
        assert np.array_equal(pickle.loads(pickle.dumps(cube))[7], whole[7])


@pytest.mark.parametrize("kind", ["path", "file"])
def test_threads_share_an_array_and_decode_each_chunk_once(path, whole, decodes, kind):
    keys = [np.s_[row, col : col + 3] for row in range(0, 50, 7) for col in range(0, 45, 4)]
    with xcodec.open(path if kind == "path" else Counted(path.read_bytes())) as cube, ThreadPoolExecutor(8) as pool:
        assert all(
            np.array_equal(part, whole[key]) for key, part in zip(keys, pool.map(cube.__getitem__, keys), strict=True)
        )
    assert len(decodes) == GRID


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_does_not_wait_for_a_chunk_that_its_parent_is_decoding(path, whole, monkeypatch):
    cube, started, forked, decode = xcodec.open(path), threading.Event(), threading.Event(), CodedChunk.decode
    monkeypatch.setattr(CodedChunk, "decode", lambda *given: (started.set(), forked.wait(), decode(*given))[-1])
    (thread := threading.Thread(target=cube.__getitem__, args=[(0, 0)])).start()
    started.wait()
    monkeypatch.undo()
    child = multiprocessing.get_context("fork").Process(target=lambda: np.testing.assert_equal(cube[1, 1], whole[1, 1]))
    child.start()
    forked.set()
    thread.join()
    child.join(20)
    child.kill()
    assert child.exitcode == 0


def test_a_pickle_is_small_and_notices_another_file(path, whole, tmp_path, monkeypatch):
    (copy := tmp_path / "a.xca").write_bytes(path.read_bytes())
    monkeypatch.chdir(tmp_path)
    with xcodec.open("a.xca") as cube:
        cube[0, 0]
        pickled = pickle.dumps(cube)
    monkeypatch.chdir("/")
    assert len(pickled) < 400 and np.array_equal(pickle.loads(pickled), whole)
    with pytest.raises(xcodec.XcodecError, match="closed"):
        cube[0, 0]
    xcodec.save(copy, CUBE[:1], max_error=0)
    with pytest.raises(xcodec.XcodecError, match="has changed"):
        pickle.loads(pickled)


def test_dask_computes_on_a_cluster_of_processes(path, whole):
    local = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 1, "threads_per_worker": 2}
    with xcodec.open(path) as cube, LocalCluster(**local) as cluster, Client(cluster):
        lazy = dask.array.from_array(cube, chunks=cube.chunks)
        total, part = dask.compute(lazy.sum(axis=2), dask.array.from_array(cube)[5:30:2, 7])
    assert np.array_equal(total, whole.sum(axis=2)) and np.array_equal(part, whole[5:30:2, 7])


def test_making_a_dask_array_decodes_nothing_and_tells_files_apart(path, decodes):
    other = io.BytesIO(xcodec.encode(CUBE + 1, max_error=0, chunks=CHUNKS))
    decodes.clear()
    first, again, second = (dask.array.from_array(xcodec.open(each)) for each in (path, path, other))
    assert first.name == again.name != second.name and decodes == []


def test_a_damaged_chunk_is_named_and_all_others_read(path, whole):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    cube, failed = xcodec.open(io.BytesIO(data)), []
    for row, col in np.ndindex(4, 3):
        rows, cols = slice(16 * row, min(16 * row + 16, 50)), slice(20 * col, min(20 * col + 20, 45))
        try:
            assert np.array_equal(cube[rows, cols], whole[rows, cols])
        except xcodec.DamagedError as error:
            failed.append(f"{rows.start}:{rows.stop},{cols.start}:{cols.stop},0:12" in str(error))
    assert failed == [True]


def test_a_limit_holds_for_the_whole_file_if_given_and_otherwise_for_one_index(path, monkeypatch):
    with pytest.raises(xcodec.TooLargeError):
        xcodec.open(path, max_samples=CUBE.size - 1)
    monkeypatch.setattr("xcodec.model.limits.MAX_SAMPLES", CUBE.size // 3)
    with xcodec.open(path) as cube:
        assert cube[::4].shape == (13, 45, 12)
        for key in (np.s_[:25], np.s_[::2]):
            with pytest.raises(xcodec.TooLargeError):
                cube[key]


@pytest.mark.parametrize("shape", [(3200, 40, 3), (24, 3200)])
def test_a_region_of_a_photograph_needs_only_the_chunks_of_the_mosaic_near_it(shape, monkeypatch):
    data = xcodec.encode(clouds(shape) // 2 + 60, 36, method="mosaic")
    whole, picture, calls = xcodec.decode(data), xcodec.open(io.BytesIO(data)), []
    reconstruct = synthesis.reconstruct
    monkeypatch.setattr(synthesis, "reconstruct", lambda *given: calls.append(reconstruct(*given)))
    for span, count in ((np.s_[1100:1600], 1), (np.s_[1900:2000:7], 1), (np.s_[2010:2020], 3), (-1, 4)):
        key = (span, ..., 1) if len(shape) == 3 else (..., span)
        assert np.array_equal(picture[key], whole[key]) and len(calls) == count


TARGETS = [{}, {"psnr": 60}, {"max_error": 5}, {"mean_error": 3}, {"pointwise_error": "1%"}, {"max_error": 0}]


@pytest.mark.parametrize("target", TARGETS, ids=str)
def test_neither_bytes_nor_samples_depend_on_the_threads(target):
    one, three = (xcodec.encode(CUBE[:32], **target, chunks=(16, 24, 12), threads=count) for count in (1, 3))
    assert one == three and np.array_equal(xcodec.decode(one, threads=1), xcodec.decode(one, threads=3))


def test_a_psnr_holds_over_all_chunks_however_unlike():
    uneven = np.concatenate([CUBE[:16] // 50, CUBE[16:32]])
    assert 55 <= psnr(uneven, xcodec.decode(xcodec.encode(uneven, 55, chunks=(16, 45, 12)))) < 55.5


def as_memmap(folder):
    np.save(folder / "a.npy", CUBE)
    return np.load(folder / "a.npy", mmap_mode="r")


SOURCES = {
    "memmap": as_memmap,
    "h5py": lambda folder: h5py.File(folder / "a.h5", "w").create_dataset("cube", data=CUBE),
    "zarr": lambda folder: zarr.array(CUBE, chunks=(25, 25, 12)),
    "dask": lambda folder: dask.array.from_array(CUBE, chunks=30),
    "xcodec": lambda folder: xcodec.open(io.BytesIO(xcodec.encode(CUBE, max_error=0))),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_save_gives_the_same_bytes_for_anything_that_slices(path, tmp_path, kind):
    xcodec.save(sink := io.BytesIO(), SOURCES[kind](tmp_path), max_error=9, chunks=CHUNKS)
    assert sink.getvalue() == path.read_bytes()


def test_save_reads_no_more_than_a_chunk_at_once(tmp_path):
    xcodec.save(tmp_path / "a.xca", source := Watched(CUBE), max_error=9, chunks=CHUNKS)
    assert max(source.reads) == np.prod(CHUNKS)
    assert 0 < largest_error(CUBE, xcodec.open(tmp_path / "a.xca")[...]) <= 9


def test_a_save_that_fails_leaves_the_earlier_file(tmp_path):
    (tmp_path / "a.xca").write_text("earlier")
    source = Watched(CUBE)
    source.samples = CUBE[:40]
    with pytest.raises(xcodec.XcodecError, match="a slice of the input"):
        xcodec.save(tmp_path / "a.xca", source, chunks=CHUNKS)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize("kind", ["_FillValue", "missing_value", "dask"])
def test_save_keeps_the_masked_samples_of_a_lazy_source(tmp_path, kind):
    """They are scattered, and their fill value is so near the data that it is not found as a flag or a background."""
    masked = np.ma.masked_array(clouds((40, 40), "f4"), noise((40, 40)) > 245, fill_value=-0.25)
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("side", 40)
        variable = file.createVariable("v", "f4", ("side", "side"), fill_value=-0.25 if kind == "_FillValue" else None)
        if kind == "missing_value":
            variable.missing_value = np.float32(-0.25)
        variable[:] = masked
        xcodec.save(tmp_path / "a.xca", dask.array.from_array(masked, 20) if kind == "dask" else variable, psnr=30)
    decoded = xcodec.decode((tmp_path / "a.xca").read_bytes())
    assert np.array_equal(decoded == -0.25, masked.mask)
    assert psnr(masked.compressed(), decoded[~masked.mask]) >= 30
