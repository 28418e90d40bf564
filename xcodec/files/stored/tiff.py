# Frozen: released files depend on what this module computes.
"""A TIFF's stored header: each page's tags, and which samples belong to that page."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from xcodec.container.fields import Reader, prefixed, varint
from xcodec.errors import DamagedError
from xcodec.files import ifd, tags
from xcodec.files.ifd import Entry
from xcodec.model.lazy import Samples
from xcodec.model.raster import Raster
from xcodec.runtime.immutable import immutable

# The most that a number in the header can be. Each is checked against the samples when it is used.
LARGEST = 1 << 40


# A page's roles.
SAMPLES, MASK, INVERTED = range(3)


@immutable
class Page:
    """A directory that shows `planes` planes, from `plane` on, of raster `image`: 0 is the main one, then its parts.

    Only ImageJ's largest files have several planes behind one directory. A `mask` page shows the raster's mask.
    An `inverted` page had white at zero, and is written that way again.
    """

    image: int
    plane: int
    entries: Sequence[Entry]
    mask: bool = False
    planes: int = 1
    inverted: bool = False


@immutable
class Header:
    dialect: ifd.Dialect
    pages: Sequence[Page]

    def pack(self) -> bytes:
        return b"".join(
            varint(page.image, page.plane, page.planes, MASK if page.mask else INVERTED if page.inverted else SAMPLES)
            + prefixed(ifd.standalone(page.entries, self.dialect))
            for page in self.pages
        )

    @classmethod
    def of(cls, raster: Raster) -> "Header | None":
        """None unless the raster has a TIFF's header."""
        if not (raster.original and raster.original.header and raster.original.format == "tiff"):
            return None
        # A pixel is on one page, and perhaps on one more for its mask.
        pages, pixels_left = [], 2 * sum(each.samples.size for each in (raster, *raster.parts))
        for page, dialect in unpack(raster.original.header):
            height, width = (ifd.integer(page.entries, tag) for tag in (tags.HEIGHT, tags.WIDTH))
            if min(height, width) < 1 or (pixels_left := pixels_left - height * width) < 0:
                raise DamagedError("its TIFF header has an empty page, or more pages than its samples can fill")
            pages.append(page)
            last = dialect
        return cls(last, pages)


def unpack(header: bytes) -> Iterator[tuple[Page, ifd.Dialect]]:
    reader = Reader(header, "the TIFF header")
    while reader.remaining:
        image, plane = reader.varint("an image", LARGEST), reader.varint("a plane", LARGEST)
        planes, role = reader.varint("a count of planes", LARGEST, 1), reader.varint("a page's role", INVERTED)
        try:
            parser = ifd.Parser(reader.field_view())
            entries = [each for each in parser.directory(parser.first).entries if each.tag not in tags.STORAGE]
        except ValueError as error:
            raise DamagedError(f"a page's tags are malformed ({error})") from error
        yield Page(image, plane, entries, role == MASK, planes, role == INVERTED), parser.dialect


def page_shapes(pages: Sequence[Page], stored: Sequence[Samples]) -> dict[int, tuple[int, ...]]:
    """For each image, (separate bands, height, width, bands in a pixel). Every plane must be shown exactly once."""
    shapes: dict[int, tuple[int, ...]] = {}
    shown: dict[tuple[int, bool], list[Page]] = {}
    for page in pages:
        shown.setdefault((page.image, page.mask), []).append(page)
        count, sides = ifd.integer(page.entries, tags.SAMPLES, 1), (tags.HEIGHT, tags.WIDTH)
        height, width = (ifd.integer(page.entries, tag) for tag in sides)
        shape = (
            (count, height, width, 1)
            if ifd.integer(page.entries, tags.PLANAR) == tags.SEPARATE
            else (1, height, width, count)
        )
        if not page.mask and (
            min(shape) < 1 or count > tags.MOST_BANDS or shapes.setdefault(page.image, shape) != shape
        ):
            raise DamagedError("the pages of its TIFF header differ in size")
    if sorted(shapes) != list(range(len(stored))):
        raise DamagedError("its TIFF header and its arrays are not of the same images")
    for (image, _), own in shown.items():
        ordered = sorted(own, key=lambda page: page.plane)
        starts = np.cumsum([0, *(page.planes for page in ordered)]).tolist()
        if (
            starts[:-1] != [page.plane for page in ordered]
            or starts[-1] * math.prod(shapes[image]) != stored[image].size
        ):
            raise DamagedError("the pages of its TIFF header do not match its samples")
    return shapes
