"""BMP, through Pillow."""

import struct
from dataclasses import replace

from PIL import BmpImagePlugin

from xcodec.files import exif, pil
from xcodec.files.common import Capacity, Input, Written
from xcodec.model.raster import Colour, Raster

CAPACITY = Capacity(("dpi",), (Colour.GREY, Colour.RGB), ("bool", "uint8"))
V5_HEADER_BYTES = 124


def read(file: Input) -> Raster:
    data, raster = file.data, pil.from_file(BmpImagePlugin.BmpImageFile, file.data, file.max_samples)
    if data[14] != V5_HEADER_BYTES or data[70:74] != b"DEBM":
        return raster
    offset, length = struct.unpack_from("<II", data, 126)  # Pillow skips the profile.
    return replace(raster, metadata=replace(raster.metadata, icc=data[14 + offset : 14 + offset + length]))


def write(raster: Raster, extension: str) -> Written:
    return Written([pil.to_file(exif.upright(raster), "BMP")])
