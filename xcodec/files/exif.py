"""The orientation in a picture's metadata, and what else of the metadata affects its look."""

import re
import struct
import warnings
from dataclasses import replace

import numpy as np
from PIL import Image

from xcodec.picture import Colour, Metadata, Picture

PREFIX = b"Exif\0\0"
ORIENTATION = 0x0112
SUB_DIRECTORIES = (0x8769, 0x8825)
# Description, make, model, orientation, software, date, artist, copyright. The rest of a TIFF's
# first directory describes how that file stores its pixels.
DESCRIPTIVE_TAGS = (0x010E, 0x010F, 0x0110, ORIENTATION, 0x0131, 0x0132, 0x013B, 0x8298)


def descriptive(data: bytes) -> Image.Exif:
    """The tags that describe the photograph, from EXIF bytes or a whole TIFF. Unreadable ones are left out."""
    source, kept = Image.Exif(), Image.Exif()
    with warnings.catch_warnings(action="ignore"):
        try:
            source.load(data)
            kept.update({tag: source[tag] for tag in DESCRIPTIVE_TAGS if tag in source})
            for tag in SUB_DIRECTORIES:
                if directory := dict(source.get_ifd(tag)):
                    directory.pop(0xA005, None)  # An offset into the source, which means nothing elsewhere.
                    kept[tag] = directory
            kept.tobytes()
        except (SyntaxError, ValueError, TypeError, OSError, AttributeError, struct.error):
            return _only(kept.get(ORIENTATION))
    return kept


def to_bytes(exif: Image.Exif) -> bytes:
    return exif.tobytes().removeprefix(PREFIX) if exif else b""


def orientation(metadata: Metadata) -> int:
    value = descriptive(metadata.exif).get(ORIENTATION)
    if value is None and (found := re.search(rb'tiff:Orientation(?:="|>)(\d)', metadata.xmp)):
        value = int(found[1])
    return value if isinstance(value, int) and 1 <= value <= 8 else 1


def stripped(metadata: Metadata) -> Metadata:
    """Without what does not affect how the image looks. Unequal DPI gives the pixels their shape, so it stays."""
    dpi = metadata.dpi if len(set(metadata.dpi)) > 1 else ()
    return replace(metadata, exif=to_bytes(_only(orientation(metadata))), xmp=b"", dpi=dpi)


def upright(picture: Picture) -> Picture:
    """The samples turned as a viewer would show them, with no EXIF or XMP left to turn them again."""
    value = orientation(picture.metadata) if picture.colour != Colour.NONE else 1
    down = picture.samples.ndim - picture.colour.axes
    samples = np.swapaxes(picture.samples, down, down + 1) if value > 4 else picture.samples
    flips = [axis for axis, values in ((down, (3, 4, 7, 8)), (down + 1, (2, 3, 6, 7))) if value in values]
    return replace(
        picture, samples=np.flip(samples, tuple(flips)), metadata=replace(picture.metadata, exif=b"", xmp=b"")
    )


def _only(value: object) -> Image.Exif:
    exif = Image.Exif()
    if isinstance(value, int) and 1 < value <= 8:
        exif[ORIENTATION] = value
    return exif
