"""PBM, PGM, PPM and grey PFM.

Pillow handles only PBM and PFM. It would rescale the others, cut colour to 8 bits, and read only a file's first image.
"""

import math
import re
from dataclasses import replace

import numpy as np
from PIL import PpmImagePlugin

from xcodec.errors import DamagedError, InputError
from xcodec.files import exif, pil
from xcodec.files.common import Capacity, Input, Written, not_kept, stretched
from xcodec.files.cutting import Cut
from xcodec.files.segments import as_segment
from xcodec.files.stored import pnm as stored
from xcodec.model.arrays import Array
from xcodec.model.limits import check_size
from xcodec.model.raster import Colour, Original, Raster

CAPACITY = Capacity((), (Colour.GREY, Colour.RGB), ("bool", "uint8", "uint16"))
FIELD = rb"(?:\s|#[^\n\r]*[\n\r])+([-+.\deE]+)"
# A bitmap has no third field.
HEADER = re.compile(rb"P(?:([14])" + FIELD * 2 + rb"|([2356f])" + FIELD * 3 + rb")\s")
COMMENT = re.compile(rb"#[^\n\r]*")
# Variants, by the character after the P: those with text for numbers, with a maximum value, and with colour.
PLAIN, WITH_MAXIMUM, IN_COLOUR = b"123", b"2356", b"36"
BITMAP, FLOATS = b"4", b"f"


def read(file: Input) -> Raster:
    header = HEADER.match(file.data)
    if header is None:
        raise InputError("the PNM file's header is truncated or damaged")
    variant, *fields = filter(None, header.groups())
    width, height = map(int, fields[:2])
    shape = (height, width, 3) if variant in IN_COLOUR else (height, width)
    check_size(shape, file.max_samples)
    maximum = int(fields[2]) if variant in WITH_MAXIMUM else 1
    if not 1 <= maximum <= stored.LARGEST:
        raise InputError(f"the PNM file's maximum value is {maximum}, outside 1 to {stored.LARGEST}")
    numbers, rest = _split(memoryview(file.data)[header.end() :], variant, shape, maximum)
    if re.match(rb"\s*P[1-7fF]\s", rest):
        raise InputError("it holds several PNM images; split them into files")
    lost = ["its comments"] * (b"#" in header[0]) + ["the data after its end"] * bool(rest.strip())
    lost += ["its scale factor"] * (variant == FLOATS and abs(float(fields[2])) != 1)
    if variant not in WITH_MAXIMUM:
        raster = pil.from_file(PpmImagePlugin.PpmImageFile, file.data, file.max_samples)
        return Raster(raster.samples, raster.colour, notes=not_kept(lost))
    if numbers.min() < 0 or numbers.max() > maximum:
        raise InputError(f"its samples do not fit its declared maximum of {maximum}")
    # A smaller maximum takes 16 bits too, since the peak of 8-bit samples is 255 whatever their range.
    samples = numbers.reshape(shape).astype(np.uint8 if maximum == 0xFF else np.uint16)
    raster = Raster(samples, Colour.RGB if variant in IN_COLOUR else Colour.GREY, notes=not_kept(lost))
    if maximum in (0xFF, 0xFFFF):
        return raster
    return replace(raster, original=stored.pack(maximum), measured=raster.colour == Colour.GREY)


def write(raster: Raster, extension: str) -> Written:
    raster, own = exif.upright(raster), _maximum(raster)
    samples, is_grey = raster.array, raster.colour == Colour.GREY
    if samples.dtype == bool:
        return Written([pil.to_file(raster, "PPM")])
    maximum = own or np.iinfo(samples.dtype).max
    header = b"P%d\n%d %d\n%d\n" % (5 if is_grey else 6, samples.shape[1], len(samples), maximum)
    usual = ("pgm" if is_grey else "ppm") if own else ""
    return Written([header, as_segment(samples, _binary_type(maximum))], extension=usual)


def contents(original: Original) -> list[str]:
    return [f"the PNM's scale of 0 to {stored.unpack(original)}"]


def cut(region: Cut) -> Raster | None:
    raster = region.picture()
    return replace(raster, original=region.file.original) if raster.colour in CAPACITY.colours else None


def shown(raster: Raster) -> Raster:
    """Rescaled so that the maximum value is white."""
    maximum = _maximum(raster)
    assert maximum is not None
    nodata = None
    if raster.nodata is not None and 0 <= raster.nodata <= maximum:
        nodata = int(stretched(np.array([raster.nodata], np.uint16), maximum)[0])
    return replace(raster, samples=stretched(raster.array, maximum), nodata=nodata)


def _maximum(raster: Raster) -> int | None:
    """That of the source, if it was a PNM that needed to store one."""
    maximum = stored.unpack(raster.original)
    if maximum and (raster.samples.dtype != np.uint16 or raster.array.max() > maximum):
        raise DamagedError("its samples do not fit its PNM header's maximum value")
    return maximum


def _binary_type(maximum: int) -> str:
    return "u1" if maximum <= 0xFF else ">u2"


def _split(body: memoryview, variant: bytes, shape: tuple[int, ...], maximum: int) -> tuple[Array, bytes]:
    """The first image's numbers, and what follows them. Those of PBM and PFM are not decoded."""
    count = shape[0] * -(-shape[1] // 8) if variant == BITMAP else math.prod(shape)
    if variant not in PLAIN:
        dtype = np.dtype("f4" if variant == FLOATS else _binary_type(maximum))
        size = min(count, len(body) // dtype.itemsize)
        numbers, rest = np.frombuffer(body, dtype, size), bytes(body[size * dtype.itemsize :])
    elif variant in WITH_MAXIMUM:
        words = COMMENT.sub(b"", body).split(None, count)
        numbers, rest = np.array(words[:count], np.int64), b"".join(words[count:])
    else:  # A plain bitmap's digits need no space between them.
        text = COMMENT.sub(b"", body)
        digits = np.flatnonzero(np.frombuffer(text, np.uint8) > ord(" "))[:count]
        numbers, rest = np.frombuffer(text, np.uint8)[digits], text[digits.max(initial=0) + 1 :]
    if numbers.size < count:
        raise InputError("the PNM file is truncated")
    return numbers, rest
