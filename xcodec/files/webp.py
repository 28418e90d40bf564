"""WebP, through Pillow. It is written losslessly."""

from dataclasses import replace

from PIL import WebPImagePlugin

from xcodec.files import pil
from xcodec.files.common import COLOURS, TAGS, Capacity, Input, Written, not_kept
from xcodec.model.raster import Colour, Raster

CAPACITY = Capacity(TAGS, tuple(COLOURS.values()), ("bool", "uint8"), 16_383)
UNDERSTOOD = (b"VP8 ", b"VP8L", b"VP8X", b"ALPH", b"ANIM", b"ANMF", b"ICCP", b"EXIF", b"XMP ")


def read(file: Input) -> Raster:
    data, raster = file.data, pil.from_file(WebPImagePlugin.WebPImageFile, file.data, file.max_samples)
    position, lost = 12, []
    while position + 8 <= min(len(data), 8 + int.from_bytes(data[4:8], "little")):
        if (kind := data[position : position + 4]) not in UNDERSTOOD:
            lost.append(f"the {kind.decode('ascii', 'backslashreplace')} chunk")
        position += 8 + (int.from_bytes(data[position + 4 : position + 8], "little") + 1 & ~1)
    return replace(raster, notes=not_kept(lost))


def write(raster: Raster, extension: str) -> Written:
    notes = []
    if raster.metadata.icc and raster.colour in (Colour.GREY, Colour.GREY_ALPHA):
        # WebP stores grey as RGB, which a grey profile does not describe.
        raster = replace(raster, metadata=replace(raster.metadata, icc=b""))
        notes.append("WebP does not keep the ICC profile")
    return Written([pil.to_file(raster, "WEBP", lossless=True, exact=True)], notes)
