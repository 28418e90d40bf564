"""Sources' headers as releases stored them. They are never regenerated: if one fails here, mend the writer."""

import gzip
import struct
import zlib
from dataclasses import replace
from pathlib import Path

import mrcfile
import numpy as np
import pydicom
import pytest
import rasterio
import scipy.io
import tifffile
from astropy.io import fits
from PIL import Image

from tests.support.containers import changes, seen_by_h5py, seen_by_netcdf
from tests.support.dicom import differences, files_in, pixels
from tests.support.file_recipes import BOUNDS, RECIPES, SOURCES, encoded_path
from tests.support.files import assert_within
from tests.support.scientific import pages, same_map
from xcodec import XcodecError
from xcodec.files import formats, writing
from xcodec.model.limits import MAX_SAMPLES
from xcodec.pipeline import decoder
from xcodec.runtime import Runtime

TRIES = 20
NATIVE_SYNTAXES = (
    pydicom.uid.ImplicitVRLittleEndian,
    pydicom.uid.ExplicitVRLittleEndian,
    pydicom.uid.ExplicitVRBigEndian,
)


@pytest.fixture
def back(command):
    return lambda name: Path(command("decode", encoded_path(name), "-o", "out/", "--json")["output"])


def raster_of(name):
    return decoder.decode(encoded_path(name).read_bytes(), MAX_SAMPLES, Runtime())


@pytest.mark.parametrize("name", ["map-masked.tif", "map-4-bit.tif", "map-64-bit.tif"])
def test_a_golden_map_is_the_same_map(back, name):
    result = back(name)
    assert np.array_equal(*same_map(SOURCES / name, result)) and pages(result) == pages(SOURCES / name)


def test_a_golden_jp2_map_has_its_place_and_classes(back):
    with rasterio.open(SOURCES / "map-classes.jp2") as one, rasterio.open(back("map-classes.jp2")) as other:
        assert (one.crs, one.transform, one.colormap(1)[4]) == (other.crs, other.transform, other.colormap(1)[4])
        assert np.array_equal(one.read(), other.read())


@pytest.mark.parametrize("name", ["images.ome.tif", "imagej.tif", "white-at-zero.tif", "exif.tif"])
def test_a_golden_tiff_has_every_page_and_tag(back, name):
    result = back(name)
    assert pages(result) == pages(SOURCES / name)
    assert np.array_equal(tifffile.imread(result), tifffile.imread(SOURCES / name))


@pytest.mark.parametrize(
    "name",
    [
        "envi.bil",
        "nifti-1.nii.gz",
        "nifti-2.nii",
        "table.fits.gz",
        "matlab-4.mat",
        "matlab-5.mat",
        "14-bit.pgm",
        "4-bit.mrc",
        "classic.nc",
    ],
)
def test_a_golden_file_comes_back_byte_for_byte(back, name):
    made = sorted(back(name).parent.iterdir())
    assert [path.name for path in made] == [name, *["envi.hdr"] * (name == "envi.bil")]
    unpack = gzip.decompress if name.endswith("gz") else bytes
    assert all(unpack(path.read_bytes()) == unpack((SOURCES / path.name).read_bytes()) for path in made)


def test_a_golden_fits_file_gets_true_checksums(back):
    raw = {"do_not_scale_image_data": True}
    with fits.open(SOURCES / "hdus.fits", **raw) as before, fits.open(back("hdus.fits"), **raw) as after:
        assert all(each.verify_checksum() == each.verify_datasum() == 1 for each in after)
        coded = ["SCI", "CUBE", "UNSIGNED"]
        assert fits.FITSDiff(before, after, ignore_hdus=coded).identical
        for name in coded:
            assert fits.HeaderDiff(before[name].header, after[name].header, ["CHECKSUM", "DATASUM"]).identical
            assert_within(before[name].data, after[name].data, BOUNDS["hdus.fits"])


def test_a_golden_matlab_7_file_has_its_variables_and_finds_its_objects(back):
    result = back("matlab-7.mat")
    np.testing.assert_equal(*(scipy.io.loadmat(each, simplify_cells=True) for each in (result, SOURCES / result.name)))
    (place,) = struct.unpack_from("<Q", result.read_bytes(), 116)
    assert zlib.decompress(result.read_bytes()[place + 8 :]).endswith(b"objects!")


def test_a_golden_png_has_its_chunks(back):
    with Image.open(SOURCES / "chunks.png") as one, Image.open(back("chunks.png")) as other:
        assert (one.text, one.private_chunks, one.tobytes()) == (other.text, other.private_chunks, other.tobytes())
        assert other.text and other.private_chunks


def test_a_golden_series_has_every_file(back):
    result, files = back("series"), files_in(SOURCES / "series")
    assert files_in(result).keys() == files.keys()
    for name in [name for name, data in files_in(result).items() if data != files[name]]:
        assert pydicom.dcmread(result / name).file_meta.TransferSyntaxUID not in NATIVE_SYNTAXES
        assert differences(SOURCES / "series" / name, result / name) <= {"PixelData"}
        assert np.array_equal(pixels(SOURCES / "series" / name), pixels(result / name))


def test_a_golden_lossy_dicom_file_is_marked_under_the_uid_that_it_always_had(back):
    result = back("frames.dcm")
    assert_within(pixels(SOURCES / result.name), pixels(result), BOUNDS[result.name])
    marked = pydicom.dcmread(result)
    assert (marked.LossyImageCompression, marked.SOPInstanceUID) == (
        "01",
        "2.25.50542337132381922002190475848768829861",
    )


def test_a_golden_mrc_map_gets_true_statistics(back):
    with mrcfile.open(SOURCES / "density.map.gz") as before, mrcfile.open(back("density.map.gz")) as after:
        assert_within(before.data, after.data, BOUNDS["density.map.gz"])
        assert after.validate() and after.header.rms == pytest.approx(after.data.std(), 1e-5)
        assert (after.voxel_size, after.extended_header.tobytes()) == (
            before.voxel_size,
            before.extended_header.tobytes(),
        )


def test_a_golden_netcdf_4_file_changes_only_within_its_bound(back):
    changed = changes(SOURCES / "groups.nc", back("groups.nc"), seen_by_netcdf)
    assert changed.keys() == {"air", "sea", "model/air"}
    for name, scale in (("air", 1), ("sea", 0.002), ("model/air", 1)):
        assert_within(*changed[name], BOUNDS["groups.nc"] / scale)


@pytest.mark.parametrize("name", ["links.h5", "matlab-73.mat"])
def test_a_golden_hdf5_file_comes_back_whole(back, name):
    assert changes(SOURCES / name, back(name), seen_by_h5py) == {}


def test_every_format_that_keeps_a_header_has_a_golden_file():
    keeping = {name for name in formats.WRITABLE if hasattr(formats.FORMATS[name].module, "contents")}
    assert {raster_of(name).original.format for name in RECIPES} == keeping


@pytest.mark.parametrize("name", RECIPES)
def test_a_damaged_header_is_written_or_refused(name):
    raster, random, refused = raster_of(name), np.random.default_rng(1), 0
    whole = raster.original.header
    for place in random.integers(min(len(whole), 300), size=TRIES).tolist():
        changed = whole[:place] + bytes([random.choice([0, 1, 2, 64, 255])]) + whole[place + 1 :]
        for header in (changed, whole[:place]):
            damaged = replace(raster, original=replace(raster.original, header=header))
            for kind in (raster.original.format, "png"):
                try:
                    writing.write(damaged, kind)
                except XcodecError as error:
                    refused += "damaged" in str(error)
    assert refused
