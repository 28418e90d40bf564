"""OME, ImageJ and other TIFFs, as tifffile sees them."""

import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import xcodec
from tests.support import clouds, noise
from tests.support.files import CUBE, assert_within
from tests.support.scientific import (
    pages,
)

PLANE = noise((20, 24))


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
    with tifffile.TiffFile(command.through("a.ome.tif", "--max-error", "2%")) as after:
        assert after.ome_metadata == tifffile.tiffcomment("a.ome.tif")
        for image, series in zip(images, after.series, strict=True):
            assert_within(image, series.asarray(), 0.02 * np.ptp(image))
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


@pytest.mark.parametrize(("tag", "maker"), [(65420, "NDPI"), (37706, "TVIPS")])
def test_tags_that_point_into_their_file_are_named(command, tag, maker):
    tifffile.imwrite("a.tif", PLANE, extratags=[(tag, 4, 1, 8)], metadata=None)
    assert command.through("a.tif") == "a.decoded.png" and maker in command.notes[0]


def test_scanimages_header_before_the_first_page_is_named(command):
    with tifffile.TiffWriter("a.tif", bigtiff=True, byteorder="<") as writer:
        writer.filehandle.write(struct.pack("<4I", 0x07030301, 3, 8, 0) + b"SI.a = 1")
        writer.write(CUBE, metadata=None)
    assert np.array_equal(tifffile.imread(command.through("a.tif")), CUBE)
    assert command.notes == ["xcodec does not keep ScanImage's header"]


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
