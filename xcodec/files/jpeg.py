"""JPEG, through Pillow, and through libjpeg itself for more than 8 bits."""

import io
import struct
from collections.abc import Iterator
from dataclasses import replace

import imagecodecs
from PIL import JpegImagePlugin

from xcodec.errors import InputError
from xcodec.files import exif, pil
from xcodec.files.common import COLOURS, TAGS, Capacity, Input, Written, not_kept, stretched
from xcodec.model.limits import check_size
from xcodec.model.raster import Colour, Raster

CAPACITY = Capacity((*TAGS, "dpi"), (Colour.GREY, Colour.RGB, Colour.CMYK), ("bool", "uint8"), 65_500)
# The start-of-frame markers. The three in their range that are not define tables, or are reserved.
FRAME_MARKERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
START_OF_SCAN, COMMENT, APPLICATIONS = 0xDA, 0xFE, range(0xE0, 0xF0)
# What can follow 0xFF and has no length: stuffing, fill, the restart markers, and the image's start and end.
BARE_MARKERS = (0, 0xFF, *range(0xD0, 0xDA))
# The prefixes of the application segments that are read, and names for some of those that are not.
UNDERSTOOD = (b"JFIF\0", exif.PREFIX, b"ICC_PROFILE\0", b"http://ns.adobe.com/xap/1.0/\0", b"Adobe")
OTHERS = {
    b"Photoshop 3.0": "IPTC and Photoshop's tags",
    b"MPF\0": "its further images (a preview, a gain map or a second view)",
    b"http://ns.adobe.com/xmp/extension/": "its extended XMP",
    b"JFXX\0": "its thumbnail",
    b"JP": "its content credentials",
}


def read(file: Input) -> Raster:
    data, segments = file.data, list(_segments(file.data))
    offset, frame = next(((offset, body) for marker, offset, body in segments if marker in FRAME_MARKERS), (0, b""))
    if not frame or frame[0] == 8:
        # Pillow's class for plain JPEG reads the first picture of a camera's MPO, which is no animation.
        raster = pil.from_file(JpegImagePlugin.JpegImageFile, data, file.max_samples)
    else:
        raster = _read_deep(file, offset, frame)
    # Without a unit in JFIF's segment Pillow makes a DPI up, from half of EXIF's or from nothing.
    if not any(body.startswith(b"JFIF\0") and body[7:8] in (b"\1", b"\2") for _, _, body in segments):
        density = next((struct.unpack_from(">HH", body, 8) for *_, body in segments if body[:5] == b"JFIF\0"), ())
        dpi = exif.dpi(exif.parse(raster.metadata.exif)[0].entries)
        aspect = density if not dpi and len(set(density)) > 1 else ()
        raster = replace(raster, metadata=replace(raster.metadata, dpi=dpi, aspect=aspect))
    lost = [name for marker, _, body in segments if (name := _name(marker, body))]
    lost += ["the data after its end, such as a video"] * (not data.rstrip(b"\0\xff\r\n ").endswith(b"\xff\xd9"))
    return replace(raster, notes=not_kept(lost))


def write(raster: Raster, extension: str) -> Written:
    return Written([pil.to_file(raster, "JPEG", quality=95, subsampling=0)], ["JPEG adds a loss of its own"])


def _read_deep(file: Input, offset: int, frame: bytes) -> Raster:
    data, (bits, height, width, channels) = file.data, struct.unpack_from(">BHHB", frame)
    check_size((height, width, channels), file.max_samples)
    if channels not in (1, 3):
        raise InputError(f"a {bits}-bit JPEG of {channels} channels is not supported")
    if data.rfind(b"\xff\xd9") < offset:  # libjpeg would make the rest up.
        raise InputError("the JPEG is truncated")
    # Pillow reads the metadata only if the file claims 8 bits.
    info = JpegImagePlugin.JpegImageFile(io.BytesIO(data[:offset] + b"\x08" + data[offset + 1 :])).info
    samples = imagecodecs.jpeg8_decode(data)
    samples = stretched(samples, 2**bits - 1) if channels == 3 or bits < 8 else samples
    return Raster(samples, COLOURS[channels], pil.from_info(info))


def _segments(data: bytes) -> Iterator[tuple[int, int, bytes]]:
    """The marker, the offset and the body of each marker segment before the first scan."""
    position = 2
    while 0 <= (position := data.find(b"\xff", position)) < len(data) - 3:
        marker = data[position + 1]
        if marker == START_OF_SCAN:
            return
        if marker in BARE_MARKERS:
            position += 1
            continue
        end = position + 2 + int.from_bytes(data[position + 2 : position + 4])
        yield marker, position + 4, data[position + 4 : end]
        position = end


def _name(marker: int, body: bytes) -> str | None:
    if marker == COMMENT:
        return "its comment"
    if marker not in APPLICATIONS or body.startswith(UNDERSTOOD):
        return None
    return next((name for start, name in OTHERS.items() if body.startswith(start)), f"its APP{marker & 15} segment")
