"""What an `.xca` file keeps of a TIFF beside its samples: each page's tags, and which samples are that page's."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from xcodec.container.fields import Reader, prefixed, varint
from xcodec.errors import DamagedError
from xcodec.files import exif, ifd
from xcodec.files.ifd import Entry
from xcodec.files.tiff import tags
from xcodec.model.raster import Original, Raster

# The most that a number in the header can be. Each is checked against the samples when it is used.
LARGEST = 1 << 40
# The tags that `Metadata` holds for the first page.
CARRIED = exif.DESCRIPTIVE | {tags.XMP, tags.ICC, *exif.RESOLUTION}
IMPLIED = tags.LAYOUT | CARRIED | {tags.PAGE_NUMBER}
OME, IMAGEJ, GDAL, OTHERS = "the OME-XML", "ImageJ's metadata", "GDAL's metadata", "other TIFF tags"
NAMES = {
    **dict.fromkeys(tags.GEO, "georeferencing"),
    **dict.fromkeys(tags.IMAGEJ, IMAGEJ),
    **dict.fromkeys(tags.EDITORIAL, "IPTC and Photoshop's tags"),
    tags.PALETTE: "the colour table",
    tags.GDAL_METADATA: GDAL,
    tags.GDAL_NODATA: "GDAL's no-data tag",
}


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


def of(raster: Raster) -> Header | None:
    original = raster.original
    return Header.unpack(original.header) if original and original.header and original.format == "tiff" else None


def dialect_of(description: bytes) -> str | None:
    """The kind of a description that programs parse for the file's axes, and None for a person's text."""
    if description.startswith((b"ImageJ=", b"SCIFIO=")):
        return IMAGEJ
    if description.rstrip().endswith(b"OME>"):
        return OME
    shaped = description.startswith(b"shape=") or re.match(rb'\{.*"shape": ?\[[\d, ]*\]', description, re.DOTALL)
    return "the description of its axes" if shaped else None


def is_only_shape(entry: Entry) -> bool:
    """Whether this is tifffile's note of the array's shape, with nothing added."""
    pattern = rb'\{"shape": \[[\d, ]*\]\}\s*|shape=\([\d, ]*\)\s*'
    return entry.tag == tags.DESCRIPTION and re.fullmatch(pattern, entry.text) is not None


def name_of(entry: Entry) -> str | None:
    """What a tag is called in notes, or None if a picture in any format implies it."""
    if entry.tag == tags.DESCRIPTION:
        return None if is_only_shape(entry) else dialect_of(entry.text)
    # A lone page's number tells nothing, and neither does an ink set that is the default.
    if entry.tag in IMPLIED or (entry.tag == tags.INK_SET and entry.numbers == [1]):
        return None
    return NAMES.get(entry.tag, OTHERS)


def contents(original: Original) -> list[str]:
    pages = Header.unpack(original.header).pages
    names = dict.fromkeys(name for page in pages for entry in page.entries if (name := name_of(entry)))
    return list(names) or ["the tags of its pages"]


def stripped(raster: Raster) -> Raster:
    """Without any page's descriptive tags. Those that place the samples or name them stay."""

    def stays(entry: Entry) -> bool:
        if entry.tag == tags.DESCRIPTION:
            return dialect_of(entry.text) is not None
        return entry.tag == exif.ORIENTATION or entry.tag not in exif.DESCRIPTIVE | tags.EDITORIAL | {tags.XMP}

    header = of(raster)
    assert header is not None and raster.original is not None
    pages = [replace(page, entries=list(filter(stays, page.entries))) for page in header.pages]
    kept = [name for name in contents(raster.original) if name in (OME, IMAGEJ, GDAL, OTHERS)]
    notes = (f"--strip leaves {', '.join(kept)} whole",) if kept else ()
    original = replace(raster.original, header=Header(header.dialect, pages).pack())
    return replace(raster, original=original, notes=raster.notes + notes)
