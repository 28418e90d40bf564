"""How the files in `golden_sources` were made. `python -m tests.support.file_recipes` adds those that are missing.

Each is a small source of made-up numbers, and the `.xca` of the same stem. Between them they have every kind of header.
"""

import os
import struct
import zlib
from pathlib import Path

import nibabel
import numpy as np
import rasterio
import scipy.io
import tifffile
from astropy.io import fits
from PIL import Image, PngImagePlugin
from pydicom import uid

from tests.support import clouds, noise
from tests.support.containers import write_hdf5, write_matlab_73, write_netcdf
from tests.support.dicom import write_dicom
from tests.support.mrc import DENSITY, write_mode, write_mrc
from tests.support.scientific import new_map, write_envi, write_fits
from xcodec.cli.commands import xcodec

SOURCES = Path(__file__).parents[1] / "golden_sources"
# All others are lossless.
BOUNDS = {"groups.nc": 0.25, "hdus.fits": 8, "frames.dcm": 20, "density.map.gz": 0.02}
CUBE = clouds((3, 18, 20), "i2") // 8
# MATLAB's arrays are coded from 4,096 numbers on.
LARGE = np.add.outer(np.arange(64), 3 * np.arange(66)) % 97


def masked_map(name):
    options = {"tiled": True, "blockxsize": 16, "blockysize": 16, "compress": "lzw", "interleave": "band"}
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), new_map(name, CUBE, nodata=-9999, **options) as target:
        target.scales, target.descriptions = (0.5, 1, 2), ("red", "green", "NIR")
        target.write_mask(np.tri(18, 20, dtype=bool))


def classes(name, **options):
    with new_map(name, noise((1, 18, 20)) % 5, **options) as target:
        target.write_colormap(1, {index: (index, 200, 9 * index, 255) for index in range(5)})


def ome(name):
    with tifffile.TiffWriter(name) as writer:
        writer.write(CUBE[:2], metadata={"axes": "CYX", "PhysicalSizeX": 0.2, "Channel": {"Name": ["DAPI", "GFP"]}})
        writer.write(noise((6, 7, 3)))


def imagej(name):
    described = {"axes": "CYX", "unit": "um", "LUTs": [np.tile(np.arange(256, dtype="u1"), (3, 1))] * 3}
    tifffile.imwrite(name, CUBE, imagej=True, byteorder=">", truncate=True, resolution=(4.5, 4.5), metadata=described)


def pages_with_exif(name):
    first, second = map(Image.fromarray, noise((2, 6, 7)))
    first.save(name, save_all=True, append_images=[second], tiffinfo={315: "Somebody", 34665: {36867: "2020:01:02"}})


def nifti(name, kind, samples, order):
    image = kind(samples, np.diag([2, 2, 3.5, 1]), kind.header_class(endianness=order), dtype=samples.dtype)
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"a subject"))
    nibabel.save(image, name)


def matlab(name, **options):
    newer = {} if "format" in options else {"nested": {"units": "nm", "inner": LARGE.T.astype("u1")}}
    scipy.io.savemat(name, {"name": "a sample", "image": LARGE.astype("i2"), **newer}, **options)


def matlab_with_objects(name):
    """Their data is a last element with no name, whose place the header gives."""
    matlab(name, do_compression=True)
    data = Path(name).read_bytes()
    fields = struct.pack("=8I", 6, 8, 9, 0, 5, 8, 1, 8) + struct.pack("=4I", 1, 0, 2, 8) + b"objects!"
    packed = zlib.compress(struct.pack("=II", 14, len(fields)) + fields)
    last = struct.pack("=II", 15, len(packed)) + packed
    Path(name).write_bytes(data[:116] + struct.pack("=Q", len(data)) + data[124:] + last)


def png(name):
    chunks = PngImagePlugin.PngInfo()
    chunks.add_text("Title", "A picture")
    chunks.add_itxt("Author", "Somebödy", zip=True)
    chunks.add(b"prVt", b"private")
    Image.fromarray(noise((6, 7, 3))).save(name, pnginfo=chunks)


def series(name):
    """Every coding, overlays in the high bits, a second volume in a subfolder, and a stray file."""
    frames = clouds((7, 8, 10), "i2") // 16
    syntaxes = [uid.DeflatedExplicitVRLittleEndian, uid.RLELossless, uid.JPEGLosslessSV1, uid.JPEGLSLossless]
    for number, syntax in enumerate([uid.ImplicitVRLittleEndian, *syntaxes, uid.JPEG2000Lossless]):
        write_dicom(f"{name}/I{9 - number}", frames[number], number=number, bits=12, syntax=syntax)
    overlaid = frames[6] & 0xFFF | noise((8, 10), "i2") >> 12 << 12
    write_dicom(f"{name}/I0", overlaid, number=6, bits=12, syntax=uid.ExplicitVRBigEndian)
    planes = noise((3, 6, 8))
    colour = {"colour": "RGB", "PlanarConfiguration": 1, "PixelData": planes.tobytes()}
    write_dicom(f"{name}/more/colour.dcm", np.moveaxis(planes, 0, 2), series=2, **colour)
    Path(name, "notes.txt").write_text("Made-up numbers")


RECIPES = {
    "series": series,
    "frames.dcm": lambda name: write_dicom(name, CUBE // 2, bits=12, syntax=uid.JPEGLSLossless),
    "density.map.gz": lambda name: write_mrc(name, DENSITY[:3].astype(">f4"), compression="gzip"),
    "4-bit.mrc": lambda name: write_mode(name, 101, (7, 6, 3), noise((3, 6, 4))),
    "classic.nc": lambda name: write_netcdf(name, "NETCDF3_CLASSIC"),
    "groups.nc": write_netcdf,
    "links.h5": write_hdf5,
    "matlab-73.mat": write_matlab_73,
    "map-masked.tif": masked_map,
    "map-4-bit.tif": lambda name: classes(name, nbits=4, photometric="palette"),
    "map-64-bit.tif": lambda name: new_map(name, CUBE[:2].astype("i8"), bigtiff="yes", endianness="big").close(),
    "map-classes.jp2": lambda name: classes(name, driver="JP2OpenJPEG", reversible="yes", quality=100),
    "images.ome.tif": ome,
    "imagej.tif": imagej,
    "white-at-zero.tif": lambda name: tifffile.imwrite(name, noise((2, 6, 7)), photometric="miniswhite"),
    "exif.tif": pages_with_exif,
    "envi.bil": lambda name: write_envi(name, "envi.hdr", "bil", order=1),
    "nifti-1.nii.gz": lambda name: nifti(name, nibabel.Nifti1Image, CUBE, "<"),
    "nifti-2.nii": lambda name: nifti(name, nibabel.Nifti2Image, CUBE[:2, :9].astype("i8"), ">"),
    "hdus.fits": write_fits,
    "table.fits.gz": lambda name: fits.BinTableHDU.from_columns([fits.Column("a", "D", array=[1, 2])]).writeto(name),
    "matlab-4.mat": lambda name: matlab(name, format="4"),
    "matlab-5.mat": matlab,
    "matlab-7.mat": matlab_with_objects,
    "chunks.png": png,
    "14-bit.pgm": lambda name: Path(name).write_bytes(b"P5\n7 6\n16383\n" + (noise((6, 7, 2)) >> 2).tobytes()),
}


def encoded_path(name):
    return SOURCES / f"{name.partition('.')[0]}.xca"


if __name__ == "__main__":
    os.chdir(SOURCES)
    for name, recipe in RECIPES.items():
        if not encoded_path(name).exists():
            recipe(name)
            arguments = ["encode", name, "-o", encoded_path(name).name, "--max-error", str(BOUNDS.get(name, 0))]
            xcodec.main(arguments + ["--series"] * os.path.isdir(name), standalone_mode=False)
