"""GeoTIFF as rasterio sees it, and OME, ImageJ and other TIFFs as tifffile does."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image
from rasterio.control import GroundControlPoint
from rasterio.enums import ColorInterp, MaskFlags

import xcodec
from tests import files_support
from tests.files_support import CUBE, assert_within
from tests.support import clouds, noise

command = files_support.command

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 500_000, 0, -30, 4_100_000)}
SEEN = [
    "crs",
    "transform",
    "nodata",
    "dtypes",
    "scales",
    "offsets",
    "descriptions",
    "units",
    "colorinterp",
    "mask_flag_enums",
    "interleaving",
]
PLANE = noise((20, 24))
HOLE = np.add.outer(np.arange(40), np.arange(48)) < 30


def opened(name, bands, roles=None, **options):
    count, height, width = bands.shape
    options = {"driver": "GTiff", **PLACE, **options}
    target = rasterio.open(name, "w", count=count, height=height, width=width, dtype=bands.dtype, **options)
    if roles:
        target.colorinterp = roles
    target.write(bands)
    return target


def same_map(first, second):
    """The two files' bands, once all else is seen to agree."""
    with rasterio.open(first) as one, rasterio.open(second) as other:
        for name in SEEN:
            assert str(getattr(one, name)) == str(getattr(other, name)), name
        assert [one.tags(band) for band in (0, *one.indexes)] == [other.tags(band) for band in (0, *one.indexes)]
        assert [vars(point) for point in one.gcps[0]] == [vars(point) for point in other.gcps[0]]
        assert np.array_equal(one.read_masks(), other.read_masks())
        return one.read(), other.read()


def pages(name):
    """Each page's samples, and its tags but for those of storage."""
    storage = (256, 257, 258, 259, 273, 277, 278, 279, 284, 317, 322, 323, 324, 325, 339)
    with tifffile.TiffFile(name) as tiff:
        found = [page.aspage() for page in tiff.pages]
        tags = [
            {(tag.code, tag.dtype, repr(tag.value)) for tag in page.tags if tag.code not in storage} for page in found
        ]
        return [page.asarray().tolist() for page in found], tags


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
    with opened("a.tif", np.where(HOLE, 32767, clouds((3, 40, 48), "i2") // 9), nodata=32767, **options) as target:
        target.scales, target.offsets = (0.01, 0.02, 0.5), (1, 2, 3)
        target.descriptions, target.units = ("red", "réd edge", "NIR"), ("m", "m", "K")
        target.update_tags(2, wavelength="705")
    result = command.through("a.tif", "--max-error", 20)
    assert (result, command.notes) == ("a.decoded.tiff", [])
    assert_within(*same_map("a.tif", result), 20)


@pytest.mark.parametrize(("dtype", "nodata"), [("i8", -7), ("u8", None)])
def test_a_map_of_64_bit_integers_is_coded_if_they_fit_in_32(command, dtype, nodata):
    bands = np.where(HOLE, nodata or 0, clouds((2, 40, 48), "u2").astype("i8")).astype(dtype)
    opened("a.tif", bands, nodata=nodata).close()
    assert_within(*same_map("a.tif", command.through("a.tif", "--max-error", 200)), 200)
    opened("a.tif", bands << 20).close()
    assert "int64 that do not fit in 32 bits" in command.refusal("a.tif", "-f")


def test_a_map_of_16_bit_floats_comes_back_with_32(command):
    opened("a.tif", clouds((2, 40, 48), "f4"), nbits=16).close()
    assert np.array_equal(*same_map("a.tif", command.through("a.tif")))
    assert command.notes == ["its 16-bit floats come back as 32-bit floats"]


def test_jpeg_with_one_band_after_another_is_read(command):
    opened("a.tif", clouds((3, 40, 48)), compress="jpeg", interleave="band").close()
    before, after = same_map("a.tif", command.through("a.tif"))
    assert np.abs(before.astype(int) - after).max() <= 1  # GDAL has a libjpeg of its own.


def test_the_callers_no_data_value_is_declared_unless_the_map_has_its_own(command):
    bands = np.where(HOLE, 7, clouds((2, 40, 48), "i2"))
    for own, declared, notes in [(None, 7, []), (-1, -1, ["TIFF does not keep a second no-data value (7)"])]:
        opened("a.tif", bands, nodata=own).close()
        with rasterio.open(command.through("a.tif", "--nodata", 7, "--psnr", 30)) as result:
            assert (result.nodata, result.crs, command.notes) == (declared, PLACE["crs"], notes)
            assert np.array_equal(result.read() == 7, bands == 7)


@pytest.mark.parametrize("colour", [(90, 90, 90), (255, 0, 255)])
def test_a_no_data_colour_keeps_its_mask(command, colour):
    with opened("a.tif", np.where(HOLE, np.uint8(colour)[:, None, None], clouds((3, 40, 48)))) as target:
        target.update_tags(NODATA_VALUES=" ".join(map(str, colour)))
    same_map("a.tif", command.through("a.tif", "--psnr", 30))


def test_the_status_line_gives_the_bound_in_physical_units(command):
    with opened("a.tif", clouds((2, 40, 48), "i2")) as target:
        target.scales = (0.01, 0.25)
    command("encode", "a.tif", "--max-error", 6)
    assert "bound 6 (1.5 in physical units)" in command.err


@pytest.mark.parametrize("options", [{}, {"interleave": "band"}, {"compress": "jpeg", "photometric": "ycbcr"}])
def test_an_internal_mask_is_written_back_as_a_mask(command, options):
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), opened("a.tif", clouds((3, 40, 48)), **options) as target:
        target.write_mask(~HOLE)
        target.build_overviews([2, 4])
    with rasterio.open(command.through("a.tif", "--psnr", 30)) as result:
        assert result.mask_flag_enums[0] == [MaskFlags.per_dataset] and result.crs == PLACE["crs"]
        assert np.array_equal(result.read_masks(1) == 0, HOLE)
    assert command.notes == ["xcodec does not keep its 2 overviews or thumbnails"]


@pytest.mark.parametrize("options", [{}, {"interleave": "band"}, {"tiled": True, "blockxsize": 32, "blockysize": 32}])
@pytest.mark.parametrize(("count", "compress"), [(1, "lerc"), (3, "lerc_zstd")])
def test_lercs_mask_is_nan(command, count, compress, options):
    bands = np.where(HOLE, np.nan, clouds((count, 40, 48), "f4"))
    bands[-1, 35, 40] = np.nan
    opened("a.tif", bands, compress=compress, **options).close()
    np.testing.assert_array_equal(same_map("a.tif", command.through("a.tif"))[1], bands, strict=True)


def test_lercs_mask_is_the_alpha_of_8_bit_pixels(command):
    bands = np.where(HOLE, 0, np.concatenate([clouds((3, 40, 48)), np.full((1, 40, 48), 255, "u1")]))
    opened("a.tif", bands, compress="lerc", photometric="rgb", alpha="yes").close()
    assert np.array_equal(same_map("a.tif", command.through("a.tif"))[1], bands)


def test_lerc_in_a_big_endian_file_keeps_its_numbers(command):
    opened("a.tif", clouds((1, 40, 48), "i2"), compress="lerc", endianness="big").close()
    assert np.array_equal(*same_map("a.tif", command.through("a.tif")))


def test_tiles_that_are_left_out_are_no_data(command):
    bands = clouds((1, 40, 48), "i2") // 2
    bands[:, :16] = 32767
    opened("a.tif", bands, nodata=32767, sparse_ok=True, tiled=True, blockxsize=16, blockysize=16).close()
    assert np.array_equal(same_map("a.tif", command.through("a.tif"))[1], bands)


@pytest.mark.parametrize("bits", [1, 4, 8])
def test_class_numbers_stay_exact_with_their_palette(command, bits):
    classes = noise((1, 40, 48)) >> 8 - bits
    colours = {index: (*colour, 255) for index, colour in enumerate(noise((2**bits, 3)).tolist())}
    with opened("a.tif", classes, nbits=bits, photometric="palette") as target:
        target.write_colormap(1, colours)
    result = command.through("a.tif", "--psnr", 20)
    assert np.array_equal(same_map("a.tif", result)[1], classes) and rasterio.open(result).colormap(1) == colours
    command("decode", "a.xca", "-o", "a.png")
    assert np.array_equal(Image.open("a.png"), np.array(list(colours.values()))[classes[0], :3])
    assert "the colour table" in command.err and command("compare", "a.tif", "a.png", "--json")["max_error"] == 0


@pytest.mark.parametrize(("dtype", "bits"), [("u1", 2), ("u2", 11), ("u4", 20)])
def test_a_map_of_an_odd_depth_keeps_its_numbers(command, dtype, bits):
    bands = (noise((2, 9, 13), "u4") >> 32 - bits).astype(dtype)
    opened("a.tif", bands, nbits=bits).close()
    assert np.array_equal(same_map("a.tif", command.through("a.tif"))[1], bands)


@pytest.mark.parametrize("interleave", ["pixel", "band"])
@pytest.mark.parametrize("alpha", [1, 4])
def test_alpha_among_further_bands_is_exact(command, alpha, interleave):
    bands = clouds((5, 40, 48), "u2")
    roles = [ColorInterp.alpha if band == alpha else ColorInterp.undefined for band in range(5)]
    opened("a.tif", bands, roles, interleave=interleave).close()
    before, after = same_map("a.tif", command.through("a.tif", "--psnr", 30))
    assert [np.array_equal(*pair) for pair in zip(before, after, strict=True)] == [band == alpha for band in range(5)]


@pytest.mark.parametrize("options", [{}, {"byteorder": ">"}, {"truncate": True}])
def test_an_imagej_hyperstack_keeps_its_axes_luts_and_numbers(command, options):
    stack, luts = clouds((2, 3, 2, 20, 24), "u2"), [noise((3, 256), seed=seed) for seed in (1, 2)]
    described = {"axes": "TZCYX", "spacing": 0.5, "unit": "um", "LUTs": luts, "Labels": list("abcdefghijkl")}
    tifffile.imwrite("a.tif", stack, imagej=True, resolution=(4.5, 4.5), metadata=described, **options)
    result = command.through("a.tif", "--max-error", 300)
    assert pages(result)[1] == pages("a.tif")[1] and not command.notes
    with tifffile.TiffFile(result) as tiff:
        assert tiff.series[0].axes == "TZCYX" and np.array_equal(tiff.imagej_metadata["LUTs"], luts)
        assert tiff.series[0].dataoffset, "ImageJ reads a stack as one run of bytes"
        assert_within(stack, tiff.asarray(), 300)
    assert command("info", "a.xca", "--json")["source_axes"] == "TZCYX"


def test_an_imagej_lut_is_never_applied(command):
    tifffile.imwrite("a.tif", clouds((20, 24)), imagej=True, colormap=noise((3, 256), "u2"))
    assert_within(
        clouds((20, 24)), np.asarray(Image.open(command.through("a.tif", "--max-error", 5, to=["-o", "a.png"]))), 5
    )


def test_each_image_of_an_ome_tiff_holds_the_target(command):
    images = [clouds((2, 3, 20, 24), "u2"), clouds((16, 18), "f4") * 9000, clouds((12, 14, 3))]
    with tifffile.TiffWriter("a.ome.tif") as writer:
        names = {"Channel": {"Name": ["DAPI", "GFP"]}, "PhysicalSizeX": 0.2}
        writer.write(images[0], subifds=1, metadata={"axes": "CZYX", **names}, photometric="minisblack")
        writer.write(images[0][..., ::2, ::2], subfiletype=1, photometric="minisblack")
        writer.write(images[1])
        writer.write(images[2])
    with tifffile.TiffFile(command.through("a.ome.tif", "--max-error", 6)) as after:
        assert after.ome_metadata == tifffile.tiffcomment("a.ome.tif")
        for image, series in zip(images, after.series, strict=True):
            assert_within(image, series.asarray(), 6)
    assert xcodec.decode(Path("a.ome.xca").read_bytes()).shape == images[0].shape
    assert command("decode", "a.ome.xca", "--format", "npy", "--json")["notes"] == [
        "NPY does not keep the OME-XML, 2 further arrays"
    ]


def test_an_ome_tiff_of_a_set_is_read_alone(command):
    tifffile.imwrite("a.tif", np.stack([PLANE] * 2), ome=True, metadata={"axes": "ZYX"})
    xml = tifffile.tiffcomment("a.tif").replace('SizeZ="2"', 'SizeZ="4"')
    more = '<TiffData FirstZ="2" PlaneCount="2"><UUID FileName="b.tif">urn:uuid:1</UUID></TiffData></Pixels>'
    tifffile.tiffcomment("a.tif", xml.replace("</Pixels>", more))
    assert pages(command.through("a.tif")) == pages("a.tif") and "names of files" in command.notes[0]


def write_pages(*images, **options):
    with tifffile.TiffWriter("a.tif") as writer:
        for number, image in enumerate(images):
            writer.write(image, description=f"page {number}", metadata=None, **options)


def write_appended():
    tifffile.imwrite("a.tif", np.stack([PLANE, ~PLANE]), imagej=True)
    tifffile.imwrite("a.tif", PLANE // 2, append="force", metadata=None)


def write_palettes():
    first, *rest = (Image.fromarray(noise((9, 8, 3), seed=seed)).quantize() for seed in range(3))
    first.save("a.tif", save_all=True, append_images=rest)


@pytest.mark.parametrize(
    "write",
    [
        lambda: write_pages(PLANE, noise((5, 6, 3)), ~PLANE, clouds((7, 7), "f4")),
        lambda: write_pages(PLANE, ~PLANE),
        write_appended,
        write_palettes,
        lambda: write_pages(PLANE, extratags=[(33723, 7, 5, b"\x1c\2\0\0\0"), (65000, 10, 1, (-1, 3))]),
        lambda: write_pages(noise((8, 8, 4), "u2") >> 4, bitspersample=12, photometric="rgb", extrasamples=[1]),
        lambda: write_pages(noise((8, 8, 5)), photometric="separated", extrasamples=[2]),
        lambda: tifffile.imwrite("a.tif", noise((2, 5, 8, 9)), metadata={"axes": "TZYX", "dye": "FITC"}),
        lambda: tifffile.imwrite("a.tif", noise((5, 8, 9)) > 99, photometric="miniswhite"),
    ],
    ids=[
        "unlike",
        "described",
        "appended",
        "palettes",
        "private",
        "12-bit alpha",
        "CMYK and alpha",
        "shaped",
        "white at zero",
    ],
)
def test_every_page_and_tag_comes_back_in_order(command, write):
    write()
    assert pages(command.through("a.tif")) == pages("a.tif")
    assert not command.notes


def test_an_image_behind_its_thumbnail_is_the_one_that_is_read(command):
    with tifffile.TiffWriter("a.tif") as writer:
        writer.write(PLANE[::4, ::4], subfiletype=1, subifds=1, metadata=None)
        writer.write(PLANE, metadata=None)
    assert np.array_equal(Image.open(command.through("a.tif")), PLANE) and "thumbnail" in command.notes[0]


def test_opaque_12_bit_alpha_is_opaque_in_a_png(command):
    pixels = np.tile(np.uint16([0, 2048, 4095, 4095]), (8, 8, 1))
    tifffile.imwrite("a.tif", pixels, bitspersample=12, photometric="rgb", extrasamples=[1])
    assert Image.open(command.through("a.tif", to=["-o", "a.png"])).getpixel((0, 0)) == (0, 128, 255, 255)


@pytest.mark.parametrize(
    ("samples", "dots", "unit"),
    [
        (PLANE, 2e7, "centimeter"),
        (PLANE, 9.26, "micrometer"),
        (PLANE, 4e8, "none"),
        (PLANE, 1e-4, "none"),
        (PLANE, 1e-3, "inch"),
        (CUBE, 92592.5, "centimeter"),
    ],
)
def test_a_microscopes_pixel_size_is_kept(command, samples, dots, unit):
    tifffile.imwrite("a.tif", samples, resolution=(dots, dots), resolutionunit=unit)
    before, after = (tifffile.TiffFile(name).pages[0] for name in ("a.tif", command.through("a.tif")))
    assert (after.resolution, after.resolutionunit) == (before.resolution, before.resolutionunit)


def test_tags_that_point_into_their_file_are_named(command):
    tifffile.imwrite("a.tif", PLANE, extratags=[(65420, 4, 1, 0)], metadata=None)
    assert command.through("a.tif") == "a.decoded.png" and "NDPI" in command.notes[0]


def test_strip_drops_the_author_and_keeps_the_place(command):
    with opened("a.tif", clouds((1, 40, 48), "u2"), nodata=7) as target:
        target.update_tags(TIFFTAG_ARTIST="Somebody")
    result = command.through("a.tif", "--strip")
    assert b"Somebody" not in Path(result).read_bytes()
    with rasterio.open(result) as after:
        assert (after.crs, after.transform, after.nodata) == (PLACE["crs"], PLACE["transform"], 7)


@pytest.mark.parametrize(
    "options", [{"imagej": True}, {"imagej": True, "truncate": True}, {"ome": True}, {"truncate": True}]
)
def test_a_stack_that_is_cut_short_is_refused(command, options):
    tifffile.imwrite("a.tif", noise((6, 20, 24)), **options)
    Path("a.tif").write_bytes(Path("a.tif").read_bytes()[:2000])
    assert "truncated" in command.refusal("a.tif")


@pytest.mark.parametrize("description", ["ImageJ=1.53\nimages=6\nslices=6\n", '{"shape": [6, 50, 50]}'])
def test_a_description_that_another_program_has_copied_is_no_damage(command, description):
    Image.fromarray(PLANE).save("a.tif", description=description)
    assert np.array_equal(Image.open(command.through("a.tif")), PLANE)


def test_all_of_a_tiffs_images_count_towards_the_limit(command):
    write_pages(PLANE, PLANE[1:])
    assert "--max-samples" in command.refusal("a.tif", "--max-samples", PLANE.size + 1)


@pytest.mark.parametrize("name", ["a.tif.aux.xml", "a.tif.ovr", "a.TFW", "a.tifw", "a.wld", "a.RPB", "a_rpc.txt"])
def test_a_file_that_gdal_reads_beside_the_image_is_named(command, name):
    tifffile.imwrite("a.tif", PLANE)
    Path(name).touch(), Path("a.pgw").touch()
    command.through("a.tif")
    assert [note.lower() for note in command.notes] == [f"xcodec does not keep the file {name.lower()} beside it"]
