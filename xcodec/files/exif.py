"""The orientation in a picture's metadata, and what else of the metadata affects its look."""

import io
import re
import struct
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from PIL import ExifTags, Image

from xcodec.picture import Colour, Metadata, Picture

PREFIX = b"Exif\0\0"
ORIENTATION = 0x0112
SUB_DIRECTORIES = (0x8769, 0x8825)
# The rest of a TIFF's first directory describes how that file stores its pixels.
DESCRIPTIVE_NAMES = (
    "DocumentName ImageDescription Make Model Orientation Software DateTime Artist HostComputer Copyright "
    "Rating RatingPercent XPTitle XPComment XPAuthor XPKeywords XPSubject"
)
DESCRIPTIVE_TAGS = [ExifTags.Base[name].value for name in DESCRIPTIVE_NAMES.split()]
INTEROPERABILITY = 0xA005

Tags = dict[int, Any]


def descriptive(data: bytes) -> Tags:
    """The descriptive tags, from EXIF bytes or a whole TIFF. If unreadable, the orientation."""

    def raw(directory: Mapping[int, Any], tags: Iterable[int]) -> Tags:
        return {tag: _writable(directory[tag]) for tag in tags if tag in directory}

    source, kept = Image.Exif(), {}
    source.endian, source.bigtiff = "<" if data.startswith(b"II") else ">", b"+" in data[2:4]
    with warnings.catch_warnings(action="ignore"):
        try:
            (offset,) = struct.unpack_from(source.endian + ("8xQ" if source.bigtiff else "4xI"), data)
            source.load_from_fp(io.BytesIO(data), offset)
            kept = raw(source, DESCRIPTIVE_TAGS)
            for tag in SUB_DIRECTORIES:
                directory = source.get_ifd(tag)
                # That one is an offset into the source, which means nothing elsewhere.
                if tags := directory.keys() - {INTEROPERABILITY}:
                    kept[tag] = raw(directory, tags)
            to_bytes(kept)
        except (SyntaxError, ValueError, TypeError, OSError, AttributeError, OverflowError, struct.error):
            return _only(kept.get(ORIENTATION))
    return kept


def to_bytes(tags: Tags) -> bytes:
    exif = Image.Exif()
    exif.update(tags)
    return exif.tobytes().removeprefix(PREFIX) if tags else b""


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
    metadata = replace(picture.metadata, exif=b"", xmp=b"", dpi=picture.metadata.dpi[:: -1 if value > 4 else 1])
    return replace(picture, samples=np.flip(samples, tuple(flips)), metadata=metadata)


def _writable(value: object) -> object:
    """Pillow reads text as Latin-1, but writes a question mark for any letter beyond ASCII unless given bytes."""
    return value.encode("latin-1") if isinstance(value, str) and not value.isascii() else value


def _only(value: object) -> Tags:
    return {ORIENTATION: value} if isinstance(value, int) and 1 < value <= 8 else {}
