"""Small files of the scientific formats, written and inspected with each field's own library."""

from pathlib import Path

import numpy as np
import rasterio
import tifffile
from astropy.io import fits

from tests.support import clouds, noise
from tests.support.files import CUBE

ENVI_HEADER = """ENVI
description = {A scene;
  lines = 7 is only text}
samples = 24
lines   = 20
bands = 5
header offset = 3
data type = 2
interleave = bsq
byte order = 0
data ignore value = -9999
map info = {UTM, 1, 1, 500000, 4100000, 30, 30, 33, North, WGS-84}
wavelength = {400, 500,
 600, 700, 800}
"""
# MATLAB variables that version 4 cannot hold.
NEWER_VARIABLES = {
    "cube": clouds((20, 24, 12), "u2"),
    "mask": noise((70, 70)) > 99,
    "nested": {"units": "nm", "inner": clouds((66, 65), "f4") * 900, "cells": np.array([1, "a"], object)},
}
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


def write_envi(data="a.img", header="a.hdr", interleave="bsq", order=0, cube=CUBE):
    stored = cube.transpose({"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}[interleave])
    Path(data).write_bytes(b"abc" + stored.astype("<>"[order] + "i2").tobytes())
    Path(header).write_text(ENVI_HEADER.replace("bsq", interleave).replace("order = 0", f"order = {order}"))


def write_fits(name="a.fits"):
    scaled = fits.ImageHDU(np.where(np.eye(20, 24, dtype=bool), 77, CUBE[0]), name="SCI")
    scaled.header.update(BSCALE=0.5, BZERO=100, BLANK=77, HISTORY="reduced twice")
    columns = [fits.Column("flux", "E", array=np.arange(9) / 7), fits.Column("runs", "PJ()", array=[[1, 2]] * 9)]
    hdus = [
        fits.PrimaryHDU(header=fits.Header({"OBSERVER": "somebody " * 12})),
        scaled,
        fits.BinTableHDU.from_columns(columns),
        fits.ImageHDU(np.where(np.eye(20, 24, dtype=bool), np.nan, CUBE.astype("f4")), name="CUBE"),
        fits.ImageHDU(clouds((21, 23), "u2"), name="UNSIGNED"),
        fits.ImageHDU(CUBE[1], name="DQ"),
        fits.ImageHDU(noise((3, 3), "i8"), name="IDS"),
    ]
    fits.HDUList(hdus).writeto(name, checksum=True)


def new_map(name, bands, roles=None, **options):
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
