"""GeoTIFF, as rasterio sees it."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image
from rasterio.control import GroundControlPoint
from rasterio.enums import ColorInterp, MaskFlags

from tests.support import clouds, noise
from tests.support.files import assert_within
from tests.support.scientific import (
    PLACE,
    new_map,
    same_map,
)

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

MASKED = np.add.outer(np.arange(40), np.arange(48)) < 30


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"interleave": "band", "compress": "lzw", "predictor": 2},
        {"tiled": True, "blockxsize": 32, "blockysize": 16, "compress": "zstd", "bigtiff": "yes"},
        {"endianness": "big"},
        {"transform": None, "gcps": [GroundControlPoint(row, col, 9 + col, 50 - row) for row, col in np.eye(3, 2)]},
    ],
    ids=range(5),
)
def test_a_map_comes_back_as_the_same_map(command, options):
    with new_map("a.tif", np.where(MASKED, 32767, clouds((3, 40, 48), "i2") // 9), nodata=32767, **options) as target:
        target.scales, target.offsets = (0.01, 0.02, 0.5), (1, 2, 3)
        target.descriptions, target.units = ("red", "réd edge", "NIR"), ("m", "m", "K")
        target.update_tags(2, wavelength="705")
    result = command.through("a.tif", "--max-error", 20)
    assert (result, command.notes) == ("a.decoded.tiff", [])
    assert_within(*same_map("a.tif", result), 20)


@pytest.mark.parametrize(("dtype", "nodata"), [("i8", -7), ("u8", None)])
def test_a_map_of_64_bit_integers_is_coded_if_they_fit_in_32(command, dtype, nodata):
    bands = np.where(MASKED, nodata or 0, clouds((2, 40, 48), "u2").astype("i8")).astype(dtype)
    new_map("a.tif", bands, nodata=nodata).close()
    assert_within(*same_map("a.tif", command.through("a.tif", "--max-error", 200)), 200)
    new_map("a.tif", bands << 20).close()
    assert np.array_equal(*same_map("a.tif", command.through("a.tif", "--max-error", 200)))


def test_a_map_of_16_bit_floats_comes_back_with_16(command):
    new_map("a.tif", clouds((2, 40, 48), "f4"), nbits=16).close()
    with rasterio.open("a.tif") as before, rasterio.open(command.through("a.tif")) as after:
        assert np.array_equal(before.read(), after.read()) and (after.dtypes[0], after.crs) == ("float32", before.crs)
    assert tifffile.imread("a.decoded.tiff").dtype == np.float16 and not command.notes


def test_jpeg_with_one_band_after_another_is_read(command):
    new_map("a.tif", clouds((3, 40, 48)), compress="jpeg", interleave="band").close()
    before, after = same_map("a.tif", command.through("a.tif"))
    assert np.abs(before.astype(int) - after).max() <= 1  # GDAL has a libjpeg of its own.


def test_the_callers_no_data_value_is_declared_unless_the_map_has_its_own(command):
    bands = np.where(MASKED, 7, clouds((2, 40, 48), "i2"))
    for own, declared, notes in [(None, 7, []), (-1, -1, ["TIFF does not keep a second no-data value (7)"])]:
        new_map("a.tif", bands, nodata=own).close()
        with rasterio.open(command.through("a.tif", "--nodata", 7, "--psnr", 30)) as result:
            assert (result.nodata, result.crs, command.notes) == (declared, PLACE["crs"], notes)
            assert np.array_equal(result.read() == 7, bands == 7)


@pytest.mark.parametrize("colour", [(90, 90, 90), (255, 0, 255)])
def test_a_no_data_colour_keeps_its_mask(command, colour):
    with new_map("a.tif", np.where(MASKED, np.uint8(colour)[:, None, None], clouds((3, 40, 48)))) as target:
        target.update_tags(NODATA_VALUES=" ".join(map(str, colour)))
    same_map("a.tif", command.through("a.tif", "--psnr", 30))


def test_the_status_line_gives_the_bound_in_physical_units(command):
    with new_map("a.tif", clouds((2, 40, 48), "i2")) as target:
        target.scales = (0.01, 0.25)
    command("encode", "a.tif", "--max-error", 6)
    assert "bound 6 (1.5 in physical units)" in command.err


@pytest.mark.parametrize("options", [{}, {"interleave": "band"}, {"compress": "jpeg", "photometric": "ycbcr"}])
def test_an_internal_mask_is_written_back_as_a_mask(command, options):
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), new_map("a.tif", clouds((3, 40, 48)), **options) as target:
        target.write_mask(~MASKED)
        target.build_overviews([2, 4])
    with rasterio.open(command.through("a.tif", "--psnr", 30)) as result:
        assert result.mask_flag_enums[0] == [MaskFlags.per_dataset] and result.crs == PLACE["crs"]
        assert np.array_equal(result.read_masks(1) == 0, MASKED)
    assert command.notes == ["xcodec does not keep its 2 overviews or thumbnails"]


@pytest.mark.parametrize("options", [{}, {"interleave": "band"}, {"tiled": True, "blockxsize": 32, "blockysize": 32}])
@pytest.mark.parametrize(("count", "compress"), [(1, "lerc"), (3, "lerc_zstd")])
def test_lercs_mask_is_nan(command, count, compress, options):
    bands = np.where(MASKED, np.nan, clouds((count, 40, 48), "f4"))
    bands[-1, 35, 40] = np.nan
    new_map("a.tif", bands, compress=compress, **options).close()
    try:
        with rasterio.open("a.tif") as source:
            source.read()
    except rasterio.errors.RasterioIOError:
        pytest.skip("before libtiff 4.6.1, GDAL cannot read its own interleaved bands with NaN")
    np.testing.assert_array_equal(same_map("a.tif", command.through("a.tif"))[1], bands, strict=True)


def test_lercs_mask_is_the_alpha_of_8_bit_pixels(command):
    bands = np.where(MASKED, 0, np.concatenate([clouds((3, 40, 48)), np.full((1, 40, 48), 255, "u1")]))
    new_map("a.tif", bands, compress="lerc", photometric="rgb", alpha="yes").close()
    assert np.array_equal(same_map("a.tif", command.through("a.tif"))[1], bands)


def test_lerc_in_a_big_endian_file_keeps_its_numbers(command):
    new_map("a.tif", clouds((1, 40, 48), "i2"), compress="lerc", endianness="big").close()
    assert np.array_equal(*same_map("a.tif", command.through("a.tif")))


def test_tiles_that_are_left_out_are_no_data(command):
    bands = clouds((1, 40, 48), "i2") // 2
    bands[:, :16] = 32767
    new_map("a.tif", bands, nodata=32767, sparse_ok=True, tiled=True, blockxsize=16, blockysize=16).close()
    assert np.array_equal(same_map("a.tif", command.through("a.tif"))[1], bands)


@pytest.mark.parametrize("bits", [1, 4, 8])
def test_class_numbers_stay_exact_with_their_palette(command, bits):
    classes = noise((1, 40, 48)) >> 8 - bits
    colours = {index: (*colour, 255) for index, colour in enumerate(noise((2**bits, 3)).tolist())}
    with new_map("a.tif", classes, nbits=bits, photometric="palette") as target:
        target.write_colormap(1, colours)
    result = command.through("a.tif", "--psnr", 20)
    assert np.array_equal(same_map("a.tif", result)[1], classes) and rasterio.open(result).colormap(1) == colours
    command("decode", "a.xca", "-o", "a.png")
    assert np.array_equal(Image.open("a.png"), np.array(list(colours.values()))[classes[0], :3])
    assert "the colour table" in command.err and command("compare", "a.tif", "a.png", "--json")["max_error"] == 0


@pytest.mark.parametrize(("dtype", "bits"), [("u1", 2), ("u2", 11), ("u4", 20)])
def test_a_map_of_an_odd_depth_keeps_its_numbers(command, dtype, bits):
    bands = (noise((2, 9, 13), "u4") >> 32 - bits).astype(dtype)
    new_map("a.tif", bands, nbits=bits).close()
    assert np.array_equal(same_map("a.tif", command.through("a.tif"))[1], bands)


@pytest.mark.parametrize("interleave", ["pixel", "band"])
@pytest.mark.parametrize("alpha", [1, 4])
def test_alpha_among_further_bands_is_exact(command, alpha, interleave):
    bands = clouds((5, 40, 48), "u2")
    roles = [ColorInterp.alpha if band == alpha else ColorInterp.undefined for band in range(5)]
    new_map("a.tif", bands, roles, interleave=interleave).close()
    before, after = same_map("a.tif", command.through("a.tif", "--psnr", 30))
    assert [np.array_equal(*pair) for pair in zip(before, after, strict=True)] == [band == alpha for band in range(5)]


def test_strip_drops_the_author_and_keeps_the_place(command):
    with new_map("a.tif", clouds((1, 40, 48), "u2"), nodata=7) as target:
        target.update_tags(TIFFTAG_ARTIST="Somebody")
    result = command.through("a.tif", "--strip")
    assert b"Somebody" not in Path(result).read_bytes()
    with rasterio.open(result) as after:
        assert (after.crs, after.transform, after.nodata) == (PLACE["crs"], PLACE["transform"], 7)
