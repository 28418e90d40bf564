"""The names, units and band axes that files give their arrays."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
import scipy.io
import tifffile
from astropy.io import fits

from tests.support import clouds, saved
from tests.support.files import CUBE
from tests.support.scientific import new_map, write_envi
from xcodec.files import common, reading

LARGE = clouds((66, 65), "f4")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def described(name):
    raster = reading.read(Path(name).read_bytes(), None, Path(name))
    return [(each.name, each.unit, each.band_axis) for each in (raster, *raster.parts)]


def test_names_are_made_unique_without_taking_a_given_one():
    assert common.unique_names(["a", "a", "a,2", "", "n4"], "n") == ["a", "a,3", "a,2", "n4,2", "n4"]


def test_fits_images_have_their_extensions_names_and_units():
    cube = fits.ImageHDU(CUBE, fits.Header({"BUNIT": "Jy/beam", "CTYPE1": "VRAD-F2W"}), name="SCI")
    fits.HDUList([fits.PrimaryHDU(CUBE), cube, fits.ImageHDU(CUBE, name="SCI"), fits.ImageHDU(CUBE)]).writeto("a.fits")
    assert described("a.fits") == [
        ("PRIMARY", "", None),
        ("SCI", "Jy/beam", 2),
        ("SCI,2", "", None),
        ("IMAGE4", "", None),
    ]
    fits.writeto("b.fits", CUBE, fits.Header({"CTYPE3": "FREQ"}))
    assert described("b.fits") == [("", "", 0)]


def test_matlab_arrays_are_named_as_matlab_refers_to_them():
    cells = np.empty(2, object)
    cells[:] = ["text", LARGE]
    scipy.io.savemat("a.mat", {"x": LARGE, "scan": {"gain": 2, "dark": LARGE, "frames": cells}})
    assert [name for name, _, _ in described("a.mat")] == ["x", "scan.dark", "scan.frames{2}"]
    scipy.io.savemat("b.mat", {"old": LARGE}, format="4")
    assert described("b.mat") == [("old", "", None)]


def test_tiff_series_have_their_names_and_channels():
    with tifffile.TiffWriter("a.ome.tif") as writer:
        writer.write(np.stack([CUBE, CUBE]), metadata={"axes": "ZCYX", "Name": "well A1"})
        writer.write(CUBE, metadata={"axes": "ZYX", "Name": "well A2"})
    assert described("a.ome.tif") == [("well A1", "", 1), ("well A2", "", None)]
    with new_map("b.tif", CUBE) as target:
        target.units = ["K"] * len(CUBE)
    assert described("b.tif") == [("", "K", 2)]


def test_envi_and_nifti_name_their_band_axes_and_a_picture_nothing():
    write_envi(interleave="bil")
    nibabel.save(nibabel.Nifti1Image(np.stack([CUBE, CUBE]), np.eye(4)), "a.nii")
    Path("a.tif").write_bytes(saved(clouds((9, 9, 3)), "TIFF"))
    assert [described(name) for name in ("a.hdr", "a.nii", "a.tif")] == [[("", "", axis)] for axis in (0, 3, None)]
