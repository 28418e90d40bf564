"""PBM, PGM, PPM and grey PFM. Pillow cuts colour of more than 8 bits, and reads only a file's first image."""

import math
import re

import numpy as np
from PIL import PpmImagePlugin

from xcodec.errors import InputError
from xcodec.files import exif, pil
from xcodec.files.common import Capacity, Input, Written, not_kept, stretched
from xcodec.files.segments import as_segment
from xcodec.model.arrays import Array
from xcodec.model.limits import check_size
from xcodec.model.raster import Colour, Raster

CAPACITY = Capacity((), (Colour.GREY, Colour.RGB), ("bool", "uint8", "uint16"))
FIELD = rb"(?:\s|#[^\n\r]*[\n\r])+([-+.\deE]+)"
# A bitmap has no third field.
HEADER = re.compile(rb"P(?:([14])" + FIELD * 2 + rb"|([2356f])" + FIELD * 3 + rb")\s")
COMMENT = re.compile(rb"#[^\n\r]*")


def read(file: Input) -> Raster:
    data, header = file.data, HEADER.match(file.data)
    if header is None:
        raise InputError("the PNM file's header is truncated or damaged")
    variant, *fields = filter(None, header.groups())
    width, height = map(int, fields[:2])
    shape = (height, width, 3) if variant in b"36" else (height, width)
    check_size(shape, file.max_samples)
    largest = int(fields[2]) if variant in b"2356" else 1
    text = COMMENT.sub(b"", data[header.end() :]) if variant in b"123" else b""
    size = (
        height * -(-width // 8)
        if variant == b"4"
        else math.prod(shape) * (4 if variant == b"f" else 1 + (largest > 255))
    )
    if b"P" in text or (variant in b"456f" and re.match(rb"\s*P[1-7fF]\s", data[header.end() + size :][:64])):
        raise InputError("it holds several PNM images; split them into files")
    notes = not_kept(["its comments"] * (b"#" in header[0]))
    if largest < 256:
        raster = pil.from_file(PpmImagePlugin.PpmImageFile, data, file.max_samples)
        return Raster(raster.samples, raster.colour, notes=notes)
    samples: Array = (
        np.array(text.split(), np.uint16).reshape(shape) if text else np.ndarray(shape, ">u2", data, header.end())
    )
    return Raster(stretched(samples, largest), Colour.RGB if len(shape) == 3 else Colour.GREY, notes=notes)


def write(raster: Raster, extension: str) -> Written:
    raster = exif.upright(raster)
    if pil.mode_of(raster.colour, raster.samples.dtype):
        return Written([pil.to_file(raster, "PPM")])
    height, width, _ = raster.samples.shape
    return Written([f"P6\n{width} {height}\n65535\n".encode(), as_segment(raster.array, ">u2")])
