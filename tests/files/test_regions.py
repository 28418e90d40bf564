"""`decode --region` and `--name`. Each field's own library says where a pixel lies, before and after."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
import rasterio
import scipy.io
import tifffile
from astropy.io import fits
from astropy.wcs import WCS
from PIL import Image
from rasterio.control import GroundControlPoint

from tests.support import clouds, noise
from tests.support.files import CUBE
from tests.support.scientific import ENVI_HEADER, NEWER_VARIABLES, new_map, write_envi, write_fits

# Of the cube, shaped (5, 20, 24). None drops an axis.
WINDOWS = ["1:4,3:11,5:", ":,2::3,1::2", "::-2,15:4:-1,::-3", "...,-7:"]


def index(text):
    return eval(f"np.s_[{text}]")


def positions(shape, text):
    """For each axis, the source's position of each of the region's samples."""
    return np.stack([each[index(text)] for each in np.indices(shape)])


def part(command, name, text, *options):
    return command.through(name, to=("--region", text, *options))


@pytest.mark.parametrize("text", [*WINDOWS, "2", "2,3,4", "[:, 3]", "-1,...,0", "0:99"])
def test_a_region_is_that_slice_of_the_whole_decode(command, text):
    np.save("a.npy", CUBE)
    whole = np.load(command.through("a.npy", "--max-error", 20))
    command("decode", "a.xca", "--region", text, "-o", "part.npy")
    np.testing.assert_array_equal(np.load("part.npy"), whole[index(text.strip("[]"))], strict=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--region", "5"), "does not fit the shape 5×20×24"),
        (("--region", "0,0,0,0"), "too many indices"),
        (("--region", ":,30:40"), "holds nothing along axis 1"),
        (("--region", "0,0,0", "--format", "tiff"), "without axes"),
        (("--name", "SCI"), "its arrays have no names"),
    ],
)
def test_a_part_that_the_file_lacks_is_an_error(command, options, message):
    np.save("a.npy", CUBE)
    command("encode", "a.npy")
    assert message in command("decode", "a.xca", "--json", *options, status=1)["error"]
    assert sorted(each.name for each in Path().iterdir()) == ["a.npy", "a.xca"]


@pytest.mark.parametrize("text", ["", "a", "1.5", "1:2:3:4", "::0", "1,,2", "None"])
def test_a_malformed_region_is_wrong_usage(command, text):
    with pytest.raises(Exception, match="--region takes"):
        command("decode", "a.xca", "--region", text)


def assert_same_places(before, after, text, shape=CUBE.shape):
    with rasterio.open(before) as source, rasterio.open(after) as region:
        bands, rows, columns = positions(shape, text)
        assert np.array_equal(region.read(), source.read()[bands, rows, columns])
        assert (region.crs, region.nodata) == (source.crs, source.nodata)
        assert region.descriptions == tuple(source.descriptions[band] for band in bands[:, 0, 0])
        own = np.indices(region.shape).reshape(2, -1)
        np.testing.assert_allclose(region.xy(*own), source.xy(rows[0].ravel(), columns[0].ravel()), rtol=0, atol=1e-6)


@pytest.mark.parametrize("text", WINDOWS)
@pytest.mark.parametrize("kind", ["area", "point", "turned"])
def test_a_region_of_a_geotiff_keeps_its_place_and_its_bands_names(command, text, kind):
    turned = {"transform": rasterio.Affine(30, 4, 500_000, 5, -20, 4_100_000)} if kind == "turned" else {}
    with new_map("a.tif", CUBE, nodata=-9, interleave="band", compress="deflate", **turned) as target:
        target.descriptions = tuple("abcde")
        target.update_tags(AREA_OR_POINT="Point" if kind == "point" else "Area")
    assert_same_places("a.tif", part(command, "a.tif", text), text)
    assert command.notes == []


@pytest.mark.parametrize(("text", "same"), [("3:9,4:,2", "2:3,3:9,4:"), ("7,::2,1:", "1:,7:8,::2")])
def test_a_geotiff_with_its_bands_last_keeps_its_place_its_scales_and_its_mask(command, text, same):
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), new_map("a.tif", CUBE, interleave="pixel") as target:
        target.write_mask(CUBE[0] > 0)
        target.scales = (1, 2, 3, 4, 5)
    assert_same_places("a.tif", made := part(command, "a.tif", text), same)
    with rasterio.open(made) as region:
        assert region.scales == (1, 2, 3, 4, 5)[index(same)[0]]
        assert np.array_equal(region.read_masks(1) > 0, CUBE[0][index(same)[1:]] > 0)


def test_ground_control_points_move_with_the_region(command):
    points = [GroundControlPoint(row, col, 10 + col, 50 - row) for row, col in ((0, 0), (20, 0), (6, 24))]
    new_map("a.tif", CUBE[:1], transform=None, gcps=points).close()
    with rasterio.open(part(command, "a.tif", "4:,6:")) as region:
        assert [(each.row + 4, each.col + 6, each.x) for each in region.gcps[0]] == [
            (each.row, each.col, each.x) for each in points
        ]


def test_a_note_says_that_a_region_goes_without_the_ome_xml(command):
    tifffile.imwrite("a.ome.tif", pages := np.stack([CUBE, CUBE + 1]), metadata={"axes": "TCYX"})
    assert np.array_equal(tifffile.imread(part(command, "a.ome.tif", ":,1:3,4:")), pages[:, 1:3, 4:])
    assert command.notes == ["this part of the file leaves out the OME-XML"]


@pytest.mark.parametrize("text", [*WINDOWS[:2], "3:4,5:"])
@pytest.mark.parametrize("interleave", ["bsq", "bil"])
@pytest.mark.parametrize("reference", ["1, 1", "2.5, 4"])
def test_a_region_of_an_envi_cube_keeps_its_place_and_its_wavelengths(command, text, interleave, reference):
    write_envi(interleave=interleave, order=1)
    header = Path("a.hdr")
    header.write_text(header.read_text().replace("UTM, 1, 1", f"UTM, {reference}").replace("\n  lines = 7", ""))
    assert_same_places("a.img", part(command, "a.img", text), text)
    assert command.notes == ["this part of the file leaves out the data file's bytes beside its samples"]


def test_a_flipped_envi_region_goes_without_its_map_and_says_so(command):
    write_envi()
    part(command, "a.img", ":,::-1")
    text = Path("a.decoded.hdr").read_text()
    assert "map info" in command.notes[0] and "map info" not in text and text.startswith(ENVI_HEADER[:60])


@pytest.mark.parametrize("text", [*WINDOWS, "1:3,2:,4:9,1:", "1:,:,2:,2"])
@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_a_region_of_a_nifti_volume_keeps_both_of_its_transforms(command, text, kind):
    affine = nibabel.affines.from_matvec(nibabel.eulerangles.euler2mat(0.3, 0.2) * (2, -3, 4), (10, 20, 30))
    source = kind(volumes := np.stack([CUBE, CUBE + 1, CUBE + 2], 3), affine)
    source.header.set_qform(affine[[1, 0, 2, 3]], 1)
    source.header.set_slope_inter(2, 5)
    nibabel.save(source, "a.nii.gz")
    region = nibabel.load(made := part(command, "a.nii.gz", text))
    assert made.endswith(".nii.gz") and command.notes == []
    assert np.array_equal(region.get_fdata(), volumes[index(text)] * 2 + 5)
    theirs, own = (each[:3].reshape(3, -1).T for each in (positions(volumes.shape, text), np.indices(region.shape)))
    for form in ("get_sform", "get_qform"):
        after, before = (getattr(each.header, form)() for each in (region, source))
        np.testing.assert_allclose(*map(nibabel.affines.apply_affine, (after, before), (own, theirs)), atol=1e-3)


SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 80.0, "CRVAL2": -30.0, "CRPIX1": 7.0, "CRPIX2": 9.5}
SPECTRUM = {"CTYPE3": "FREQ", "CRVAL3": 1e9, "CRPIX3": 2.0}
SYSTEMS = {
    "pc": SKY | SPECTRUM | {"CDELT1": -0.01, "CDELT2": 0.02, "CDELT3": 1e6, "PC1_2": 0.3, "PC2_1": -0.2},
    "cd": SKY | SPECTRUM | {"CD1_1": -0.01, "CD1_2": 0.003, "CD2_2": 0.02, "CD3_3": 1e6},
    "crota": SKY | SPECTRUM | {"CDELT1": -0.01, "CDELT2": 0.02, "CDELT3": 1e6, "CROTA2": 25.0},
}


def assert_same_sky(source, region, text):
    theirs = positions(source.shape, text).reshape(source.data.ndim, -1)[::-1]
    own = np.indices((1,) * (source.data.ndim - region.data.ndim) + region.shape).reshape(len(theirs), -1)[::-1]
    assert np.array_equal(region.data.ravel(), source.data[index(text)].ravel())
    after, before = (WCS(each.header, fix=False) for each in (region, source))
    np.testing.assert_allclose(after.all_pix2world(own.T, 0), before.all_pix2world(theirs.T, 0), rtol=1e-11)


@pytest.mark.parametrize("text", [*WINDOWS, "3,2:", ":,4"])
@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.filterwarnings("ignore:The WCS transformation has more axes")
def test_a_region_of_a_fits_cube_keeps_its_world_coordinates(command, text, system):
    fits.writeto("a.fits", CUBE, fits.Header(SYSTEMS[system]), checksum=True)
    with fits.open("a.fits") as source, fits.open(part(command, "a.fits", text), checksum=True) as region:
        region.verify("exception")
        assert region[0].verify_checksum() == 1 and command.notes == []
        assert_same_sky(source[0], region[0], text)


def test_a_fits_images_distortion_polynomial_holds_for_a_region(command):
    cards = SKY | {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "CD1_1": -0.01, "CD2_2": 0.02}
    fits.writeto("a.fits", CUBE[0], fits.Header(cards | {"A_ORDER": 2, "B_ORDER": 2, "A_1_1": 0.01, "B_2_0": 0.02}))
    with fits.open("a.fits") as source, fits.open(part(command, "a.fits", "3::2,::-3")) as region:
        assert_same_sky(source[0], region[0], "3::2,::-3")


@pytest.mark.parametrize("name", ["SCI", "CUBE", "UNSIGNED", "IDS"])
def test_a_named_extension_comes_with_the_primary_header(command, name):
    write_fits()
    with fits.open("a.fits") as source, fits.open(command.through("a.fits", to=("--name", name))) as made:
        assert [each.name for each in made] == ["PRIMARY", name] and "OBSERVER" in made[0].header
        assert [each.verify_checksum() for each in made] == [1, 1]
        np.testing.assert_array_equal(made[1].data, source[name].data, strict=True)
    assert command.notes == ["this part of the file leaves out the FITS tables"]


def test_the_names_are_listed_for_an_unknown_one_and_for_a_region_without_one(command):
    write_fits()
    part(command, "a.fits", "2:")
    assert "the region is of the main array alone; --name picks CUBE, UNSIGNED, DQ, IDS" in command.notes
    error = command("decode", "a.xca", "--name", "ERR", "--json", status=1)["error"]
    assert error == "it has no array called 'ERR'; it has SCI, CUBE, UNSIGNED, DQ, IDS"


def test_a_format_that_cannot_hold_a_region_gives_way_to_npy(command):
    scipy.io.savemat("a.mat", NEWER_VARIABLES)
    made = part(command, "a.mat", "2:5", "--name", "cube")
    assert np.array_equal(np.load(made), NEWER_VARIABLES["cube"][2:5]) and "leaves out" in command.notes[-1]
    assert (
        "use --format npy" in command("decode", "a.xca", "--name", "cube", "-o", "b.mat", "--json", status=1)["error"]
    )


def test_another_format_tells_that_it_lacks_the_place(command):
    new_map("a.tif", CUBE, interleave="band").close()
    assert np.array_equal(np.load(part(command, "a.tif", "1,2:", "--format", "npy")), CUBE[1, 2:])
    assert "georeferencing" in command.notes[0]


@pytest.mark.parametrize(("text", "mode"), [("5:20,::2", "RGBA"), ("5:,:,:3", "RGB"), ("...,1", "L"), ("4", "RGBA")])
def test_a_region_of_a_picture_is_a_picture(command, text, mode):
    Image.fromarray(pixels := clouds((30, 40, 4))).save("a.png", dpi=(254, 254))
    with Image.open(part(command, "a.png", text)) as region:
        assert (region.mode, region.info["dpi"]) == (mode, (254, 254))
        assert np.array_equal(np.squeeze(region), pixels[index(text)])


def test_a_row_of_a_photograph_is_a_picture_but_an_array_in_npy(command):
    Image.fromarray(clouds((30, 40, 3))).save("a.jpg")
    with Image.open(part(command, "a.jpg", "4")) as row:
        assert np.array_equal(row, np.load(part(command, "a.jpg", "4", "--format", "npy"))[None])


def test_a_region_of_an_animation_keeps_its_frames_timing(command):
    first, *rest = map(Image.fromarray, frames := noise((4, 8, 9, 3)))
    first.save("a.png", save_all=True, append_images=rest, duration=[10, 20, 30, 40])
    with Image.open(part(command, "a.png", "1::2,2:")) as region:
        region.seek(1)
        assert (region.n_frames, region.info["duration"]) == (2, 40) and np.array_equal(region, frames[3, 2:])
