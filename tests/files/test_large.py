"""Files that are read and written a chunk at a time. Here every file counts as large."""

from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pytest

from tests.support import Watched
from tests.support.files import CUBE
from tests.support.scientific import write_envi, write_fits
from xcodec.errors import InputError, TooLargeError
from xcodec.files import common, content, reading, views, writing
from xcodec.files.content import Content
from xcodec.files.draft import Draft
from xcodec.files.scratch import Scratch
from xcodec.model.lazy import LazyArray
from xcodec.runtime import Runtime


def write_nifti(name):
    nibabel.save(nibabel.Nifti1Image(CUBE, np.eye(4)), name)


RECIPES = {
    "fortran.npy": lambda name: np.save(name, np.asfortranarray(CUBE.astype(">i2"))),
    "bil.img": lambda name: write_envi(name, "bil.hdr", "bil", 1),
    "a.nii": write_nifti,
    "a.nii.gz": write_nifti,
    "a.fits": write_fits,
    "a.fits.gz": write_fits,
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def read_lazily(monkeypatch):
    def read(name, limit=None):
        monkeypatch.setattr(content, "LARGE_BYTES", 1)
        return reading.read(Content(Path(name)), limit, Path(name), Scratch(Path("out")))

    return read


def with_samples(raster, function):
    main, *parts = (replace(each, samples=function(each.samples)) for each in (raster, *raster.parts))
    return replace(main, parts=tuple(parts))


@pytest.mark.parametrize("name", RECIPES)
def test_a_large_file_is_read_as_a_small_one_is(name, read_lazily):
    RECIPES[name](name)
    small, large = reading.read(Path(name).read_bytes(), None, Path(name)), read_lazily(name)
    assert isinstance(small.samples, np.ndarray) and isinstance(large.samples, LazyArray)
    for expected, lazy in zip((small, *small.parts), (large, *large.parts), strict=True):
        assert replace(expected, samples=None, mask=None, parts=()) == replace(lazy, samples=None, mask=None, parts=())
        assert np.array_equal(expected.mask, lazy.mask)
        for key in (np.s_[...], np.s_[1:, ..., 1:], np.s_[..., 1:-1, :1], np.s_[-1, ::-2]):
            np.testing.assert_array_equal(lazy.samples[key], expected.samples[key], strict=True)


@pytest.mark.parametrize("name", RECIPES)
def test_lazy_samples_are_written_as_loaded_ones_are_and_each_is_read_once(name, monkeypatch):
    RECIPES[name](name)
    monkeypatch.setattr(views, "WALK_SAMPLES", 1)
    loaded = with_samples(reading.read(Path(name).read_bytes(), None, Path(name)), np.ascontiguousarray)
    lazy = with_samples(loaded, lambda each: Watched(each, tuple(side // 2 + 1 for side in each.shape)))
    kind = writing.default_format(loaded)
    path = Draft(scratch := Scratch(Path("out")), Runtime(2), streamed=True).finished(
        writing.write(lazy, kind).segments
    )
    assert path.read_bytes() == writing.write(loaded, kind).data
    for each in (lazy, *lazy.parts):
        assert max(each.samples.reads) < sum(each.samples.reads) == each.samples.size
    scratch.remove()


@pytest.mark.parametrize("name", RECIPES)
def test_only_a_limit_that_is_given_holds_for_a_large_file(name, read_lazily, monkeypatch):
    RECIPES[name](name)
    monkeypatch.setattr(common, "MAX_SAMPLES", 1000)
    size = sum(each.samples.size for raster in [read_lazily(name)] for each in (raster, *raster.parts))
    assert size > 1000
    with pytest.raises(TooLargeError):
        read_lazily(name, size - 1)


@pytest.mark.parametrize("name", RECIPES)
def test_a_large_file_that_is_cut_short_is_refused_before_it_is_coded(name, read_lazily):
    RECIPES[name](name)
    data = Path(name).read_bytes()
    Path(name).write_bytes(data[: len(data) // 2])
    with pytest.raises(InputError, match="truncated"):
        read_lazily(name)
