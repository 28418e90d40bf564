# Frozen: released files depend on what this module computes.
"""A TIFF's stored header: each page's tags, and which samples belong to that page."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xcodec.container.fields import Reader, prefixed, varint
from xcodec.errors import DamagedError
from xcodec.files import ifd, tags
from xcodec.files.ifd import Entry
from xcodec.model.arrays import Array

# The most that a number in the header can be. Each is checked against the samples when it is used.
LARGEST = 1 << 40


@dataclass(frozen=True)
class Page:
    """It shows `planes` planes from `plane` on, of picture `image`: 0 for the main one, and then its parts.

    More than one plane follow a single directory in ImageJ's largest files. A `mask` page shows the picture's mask.
    An `inverted` one had white at zero, and is written so again.
    """

    image: int
    plane: int
    entries: Sequence[Entry]
    mask: bool = False
    planes: int = 1
    inverted: bool = False


@dataclass(frozen=True)
class Header:
    dialect: ifd.Dialect
    pages: Sequence[Page]

    def pack(self) -> bytes:
        return b"".join(
            varint(page.image, page.plane, page.planes, page.mask + 2 * page.inverted)
            + prefixed(ifd.standalone(page.entries, self.dialect))
            for page in self.pages
        )

    @classmethod
    def unpack(cls, data: bytes) -> "Header":
        reader, pages = Reader(data, "the TIFF header"), list[Page]()
        while reader.remaining or not pages:
            image, plane = reader.varint("an image", LARGEST), reader.varint("a plane", LARGEST)
            planes, role = reader.varint("a count of planes", LARGEST, 1), reader.varint("a page's role", 2)
            try:
                parser = ifd.Parser(reader.field())
                entries = parser.directory(parser.first).entries
            except ValueError as error:
                raise DamagedError(f"a page's tags are malformed ({error})") from error
            pages.append(
                Page(
                    image,
                    plane,
                    [each for each in entries if each.tag not in tags.STORAGE],
                    role == 1,
                    planes,
                    role == 2,
                )
            )
        return cls(parser.dialect, pages)


def page_shapes(pages: Sequence[Page], stored: Sequence[Array]) -> dict[int, tuple[int, ...]]:
    """For each image, (separate bands, height, width, bands in a pixel). Every plane must be shown exactly once."""
    shapes: dict[int, tuple[int, ...]] = {}
    shown: dict[tuple[int, bool], list[Page]] = {}
    for page in pages:
        shown.setdefault((page.image, page.mask), []).append(page)
        count, sides = ifd.integer(page.entries, tags.SAMPLES, 1), (tags.HEIGHT, tags.WIDTH)
        height, width = (ifd.integer(page.entries, tag) for tag in sides)
        shape = (count, height, width, 1) if ifd.integer(page.entries, tags.PLANAR) == 2 else (1, height, width, count)
        if not page.mask and (min(shape) < 1 or count > 0xFFFF or shapes.setdefault(page.image, shape) != shape):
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
