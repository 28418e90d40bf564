"""Files that are read and written a chunk at a time. Here every file counts as large."""

from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pytest
import rasterio
import tifffile

from tests.support import Watched, noise
from tests.support.files import CUBE
from tests.support.scientific import new_map, write_envi, write_fits
from xcodec.errors import InputError, TooLargeError
from xcodec.files import common, content, reading, views, writing
from xcodec.files.content import Content
from xcodec.files.draft import Draft
from xcodec.files.scratch import Scratch
from xcodec.model.lazy import LazyArray
from xcodec.runtime import Runtime


def write_nifti(name):
    nibabel.save(nibabel.Nifti1Image(CUBE, np.eye(4)), name)


def write_masked_map(name):
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), new_map(name, CUBE, compress="lzw", blockysize=4) as target:
        target.write_mask(CUBE[0] > 0)


def write_sparse_map(name):
    options = {"tiled": True, "blockxsize": 16, "blockysize": 16, "sparse_ok": True, "nodata": 7, "interleave": "band"}
    new_map(name, np.where(np.arange(24) < 16, CUBE, 7), **options).close()


def tiff_of(samples, **options):
    return lambda name: tifffile.imwrite(name, samples, **options)


PAGES = np.stack([CUBE, CUBE + 1]).view("u2")
COLOURS = noise((30, 40, 4))
RECIPES = {
    "big.tif": tiff_of(PAGES, bigtiff=True, byteorder=">"),
    "tiled.ome.tif": tiff_of(PAGES, tile=(16, 16), compression="zlib", predictor=True, metadata={"axes": "TCYX"}),
    "strips.tif": tiff_of(CUBE, rowsperstrip=3, compression="lzw"),
    "volume.tif": tiff_of(CUBE, tile=(2, 16, 16), volumetric=True),
    "imagej.tif": tiff_of(PAGES, imagej=True, truncate=True, metadata={"axes": "TZYX"}),
    "planar-rgb.tif": tiff_of(np.moveaxis(COLOURS[..., :3], 2, 0), photometric="rgb", planarconfig="separate"),
    "jpeg.tif": tiff_of(COLOURS[..., :3], tile=(16, 16), compression="jpeg"),
    "premultiplied.tif": tiff_of(COLOURS, extrasamples=["assocalpha"]),
    "white-at-zero.tif": tiff_of(PAGES[0], photometric="miniswhite"),
    "12-bit.tif": lambda name: new_map(name, PAGES[0] % 4096, nbits=12, blockysize=4).close(),
    "lerc.tif": lambda name: new_map(name, np.where(CUBE > 0, CUBE, np.nan), compress="lerc", blockysize=8).close(),
    "masked.tif": write_masked_map,
    "sparse.tif": write_sparse_map,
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
    kind = "tiff" if name.endswith("tif") else writing.default_format(loaded)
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
    monkeypatch.setattr(common, "MAX_SAMPLES", 2000)
    size = sum(each.samples.size for raster in [read_lazily(name)] for each in (raster, *raster.parts))
    assert size > 2000
    with pytest.raises(TooLargeError):
        read_lazily(name, size - 1)


@pytest.mark.parametrize("name", RECIPES)
def test_a_large_file_that_is_cut_short_is_refused_before_it_is_coded(name, read_lazily):
    RECIPES[name](name)
    data = Path(name).read_bytes()
    Path(name).write_bytes(data[: len(data) // 2])
    with pytest.raises(InputError, match="truncated"):
        read_lazily(name)


def test_only_the_tiles_of_a_region_are_decoded_and_a_damaged_one_is_an_error(read_lazily):
    tifffile.imwrite("a.tif", CUBE, tile=(16, 16), compression="zlib")
    with tifffile.TiffFile("a.tif") as tiff, open("a.tif", "r+b") as file:
        file.seek(tiff.pages[2].dataoffsets[1])
        file.write(b"broken")
    samples = read_lazily("a.tif").samples
    assert np.array_equal(samples[:, :, :16], CUBE[:, :, :16])
    with pytest.raises(InputError, match="damaged"):
        samples[2, 0, 16]


def test_a_page_that_claims_more_tiles_than_it_lists_is_refused():
    tifffile.imwrite("a.tif", CUBE[0], tile=(16, 16), compression="zlib", metadata=None)
    with tifffile.TiffFile("a.tif", mode="r+b") as tiff:
        tiff.pages[0].tags["ImageLength"].overwrite(1 << 31)
    with pytest.raises(InputError, match="too few strips or tiles"):
        reading.read(Path("a.tif").read_bytes(), None)
