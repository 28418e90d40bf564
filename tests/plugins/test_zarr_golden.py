"""Zarr stores that releases wrote. They are never regenerated: if one fails here, mend the codec."""

import shutil

import numpy as np
import pytest
import xarray

from tests.support import largest_error, psnr
from tests.support.second_decoder import reference_zarr
from tests.support.zarr_recipes import FIELD, GOLDEN, LAND, RECIPES, arrays
from xcodec.plugins.zarr import chunks

pytestmark = pytest.mark.filterwarnings("error:xcodec")

FIRST = ["bounded", "psnr", "sharded", "compressed"]
each_store = pytest.mark.parametrize("name", [*FIRST, *RECIPES])


def expected(name):
    with np.load(GOLDEN / ("decoded.npz" if name in FIRST else f"{name}.npz")) as stored:
        return {".": stored[name]} if name in FIRST else dict(stored)


def assert_same(name, decoded):
    """Bit for bit, except that the mosaic's rounding may differ by a level between decoders."""
    wanted = expected(name)
    assert wanted and decoded.keys() == wanted.keys()
    for key, samples in decoded.items():
        assert (samples.shape, samples.dtype) == (wanted[key].shape, wanted[key].dtype)
        if name.startswith("psnr") and samples.dtype == np.uint8:
            assert largest_error(wanted[key], samples) <= 1
        else:
            assert samples.tobytes() == wanted[key].tobytes()


@each_store
def test_a_golden_store_opens_whole(name):
    assert_same(name, {key: array[...] for key, array in arrays(GOLDEN / f"{name}.zarr").items()})


@each_store
def test_a_reader_written_from_the_format_page_agrees(name):
    assert_same(name, {key: reference_zarr.read(GOLDEN / f"{name}.zarr" / key) for key in expected(name)})


@each_store
def test_a_golden_store_takes_further_writes(tmp_path, name):
    path = shutil.copytree(GOLDEN / f"{name}.zarr", tmp_path / name)
    for key, array in arrays(path, "r+").items():
        before, bound = array[...], array.serializer.max_error
        if not array.ndim:
            array[...] = 4
            assert array[...] == 4
            continue
        new = before[:2][::-1]
        array[3:5] = new
        array.append(new)
        after = array[:]
        assert np.array_equal(np.delete(after[:-2], [3, 4], 0), np.delete(before, [3, 4], 0), equal_nan=True)
        for written in (after[3:5], after[-2:]):
            assert (
                largest_error(new, written) <= bound if bound else psnr(new, written) >= (array.serializer.psnr or 50)
            )
        assert largest_error(after, reference_zarr.read(path / key)) <= (after.dtype == np.uint8)


def test_the_golden_dataset_has_its_units_and_gaps():
    for variable in xarray.open_zarr(GOLDEN / "dataset-v2.zarr", consolidated=False, chunks=None).values():
        assert np.array_equal(variable.isnull(), LAND) and largest_error(FIELD[~LAND], variable.values[~LAND]) <= 0.1


def test_the_golden_stores_cover_every_layout_of_a_chunk(monkeypatch):
    layouts, unpack = set(), chunks.unpack

    def watched(*arguments):
        found = unpack(*arguments)
        versions = tuple(box.data[4] for box in found.boxes)
        layouts.add("plain" if found.is_plain else (versions, bool(found.patched.any())))
        return found

    monkeypatch.setattr(chunks, "unpack", watched)
    for name in RECIPES:
        for array in arrays(GOLDEN / f"{name}.zarr").values():
            array[...]
    second = {((2,), False), ((2,), True), ((2, 2), True), ((1,), True)}
    assert layouts == {"plain", ((), False), ((), True), *second, ((3,), True)}
