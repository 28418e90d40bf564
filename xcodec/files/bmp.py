"""BMP, through Pillow."""

import struct
from dataclasses import replace

from PIL import BmpImagePlugin

from xcodec.files import exif, pil
from xcodec.files.common import Capacity, Input, Written
from xcodec.model.raster import Colour, Raster

CAPACITY = Capacity(("dpi",), (Colour.GREY, Colour.RGB), ("bool", "uint8"))
# Offsets in the file: of the info header, which starts with its size, and of two fields of its fifth version.
INFO_HEADER, COLOUR_SPACE, PROFILE = 14, 70, 126
V5_HEADER_BYTES, EMBEDDED = 124, b"DEBM"


def read(file: Input) -> Raster:
    data, raster = file.data, pil.from_file(BmpImagePlugin.BmpImageFile, file.data, file.max_samples)
    if data[INFO_HEADER] != V5_HEADER_BYTES or not data.startswith(EMBEDDED, COLOUR_SPACE):
        return raster
    offset, length = struct.unpack_from("<II", data, PROFILE)  # Pillow skips the profile.
    return replace(raster, metadata=replace(raster.metadata, icc=data[INFO_HEADER + offset :][:length]))


def write(raster: Raster, extension: str) -> Written:
    return Written([pil.to_file(exif.upright(raster), "BMP")])
