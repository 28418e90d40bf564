"""The orientation in a picture's metadata, and what else of the metadata affects its look."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xcodec.files import ifd
from xcodec.files.ifd import Entry
from xcodec.model.arrays import Array
from xcodec.model.raster import Colour, Metadata, Raster

PREFIX = b"Exif\0\0"
ORIENTATION, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 274, 282, 283, 296
RESOLUTION = (X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT)
INCH, CENTIMETRE = 2, 3
# Dots per inch for one dot per resolution unit.
UNITS = {INCH: 1.0, CENTIMETRE: 2.54}
# The tags of a TIFF that any format's EXIF can hold: its titles, maker, orientation, date, author and primaries,
# Windows' rating and five texts, and the directories of the exposure and the position.
DESCRIPTIVE = frozenset(
    (269, 270, 271, 272, 274, 285, 305, 306, 315, 316, 318, 319, 33432,
     18246, 18249, *range(40091, 40096), 34665, 34853)
)  # fmt: skip
# For each orientation, the axes to reverse: 0 is down and 1 across. From 5 on, the image is then transposed.
FLIPPED_AXES, TRANSPOSED = {2: [1], 3: [0, 1], 4: [0], 5: [], 6: [0], 7: [0, 1], 8: [1]}, 5
XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:=["']|>))(\d)""")
# Some cameras' entries share their values.
SPARE_BYTES = 1 << 20


class Tags(NamedTuple):
    """The first directory of some EXIF, and its byte order, on which a maker's notes can depend."""

    entries: Sequence[Entry] = ()
    order: str = "<"


def parse(data: bytes) -> tuple[Tags, list[str]]:
    """The first directory of EXIF bytes, and the names of what else they hold."""
    if not data:
        return Tags(), []
    try:
        parser = ifd.Parser(data, SPARE_BYTES)
        first = parser.directory(parser.first)
    except ValueError:
        return Tags(), ["EXIF that is malformed"]
    rest = [f"the malformed EXIF tag {tag}" for tag in first.cut + first.odd] + ["EXIF's thumbnail"] * bool(first.next)
    return Tags(first.entries, parser.dialect.order), rest


def descriptive(data: bytes) -> Tags:
    """Without the tags that tell how one file stores its pixels."""
    tags = parse(data)[0]
    return Tags([each for each in tags.entries if each.tag in DESCRIPTIVE], tags.order)


def to_bytes(tags: Tags) -> bytes:
    return ifd.standalone(tags.entries, ifd.Dialect(tags.order)) if tags.entries else b""


def dpi(entries: Sequence[Entry]) -> tuple[float, ...]:
    scale = UNITS.get(ifd.integer(entries, RESOLUTION_UNIT, INCH), 0)
    dots = tuple(scale * each for tag in (X_RESOLUTION, Y_RESOLUTION) for each in ifd.numbers(entries, tag, 1))
    return dots if len(dots) == 2 and all(dots) else ()


def orientation(metadata: Metadata) -> int:
    found = XMP_ORIENTATION.search(metadata.xmp)
    value = ifd.integer(parse(metadata.exif)[0].entries, ORIENTATION, int(found[2]) if found else 1)
    return value if 1 <= value <= 8 else 1


def stripped(metadata: Metadata) -> Metadata:
    """Without what does not affect how the image looks. Unequal DPI gives the pixels their shape, so it stays."""
    dots = metadata.dpi if len(set(metadata.dpi)) > 1 else ()
    value = orientation(metadata)
    return replace(metadata, exif=to_bytes(Tags([_orientation_tag(value)] if value > 1 else [])), xmp=b"", dpi=dots)


def already_turned(metadata: Metadata) -> Metadata:
    """For formats whose decoders turn the pixels themselves, so that no viewer of a copy turns them again."""
    data, tags = metadata.exif, parse(metadata.exif)[0]
    if ifd.integer(tags.entries, ORIENTATION, 1) != 1:
        data = to_bytes(
            Tags([_orientation_tag(1) if each.tag == ORIENTATION else each for each in tags.entries], tags.order)
        )
    return replace(metadata, exif=data, xmp=XMP_ORIENTATION.sub(rb"\g<1>1", metadata.xmp))


def upright(raster: Raster) -> Raster:
    """The samples turned as a viewer would show them, with no EXIF or XMP left to turn them again."""
    value = orientation(raster.metadata) if raster.colour != Colour.NONE else 1
    metadata = replace(raster.metadata, exif=b"", xmp=b"", dpi=raster.metadata.dpi[:: -1 if value >= TRANSPOSED else 1])
    if value == 1:
        return replace(raster, metadata=metadata)
    down = raster.samples.ndim - raster.colour.axes

    def turned(array: Array) -> Array:
        flipped = np.flip(array, tuple(down + axis for axis in FLIPPED_AXES[value]))
        return np.ascontiguousarray(flipped.swapaxes(down, down + 1) if value >= TRANSPOSED else flipped)

    mask = None if raster.mask is None else turned(np.broadcast_to(raster.mask, raster.samples.shape))
    return replace(raster, samples=turned(raster.array), metadata=metadata, mask=mask)


def _orientation_tag(value: int) -> Entry:
    return ifd.whole_numbers(ORIENTATION, ifd.SHORT, value)
