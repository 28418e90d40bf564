"""What the tags in a TIFF's stored header are called, and which of them `--strip` drops."""

import re
from dataclasses import replace

from xcodec.files import exif, ifd, tags
from xcodec.files.common import MOST_INSPECTED
from xcodec.files.ifd import Entry
from xcodec.files.stored.tiff import Header, unpack
from xcodec.model.raster import Original, Raster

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


def dialect_of(description: bytes) -> str | None:
    """The kind of a description that programs parse for the file's axes, and None for a person's text."""
    if description.startswith((b"ImageJ=", b"SCIFIO=")):
        return IMAGEJ
    if re.search(rb"OME>\s*\Z", description):
        return OME
    shaped = description.startswith(b"shape=") or re.match(rb'\{.*"shape": ?\[[\d, ]*\]', description, re.DOTALL)
    return "the description of its axes" if shaped else None


def is_only_shape(entry: Entry) -> bool:
    """Whether this is tifffile's note of the array's shape, with nothing added."""
    pattern = rb'\{"shape": \[[\d, ]*\]\}\s*|shape=\([\d, ]*\)\s*'
    return entry.tag == tags.DESCRIPTION and re.fullmatch(pattern, entry.text) is not None


def name_of(entry: Entry) -> str | None:
    """What a tag is called in notes, or None if a raster in any format implies it."""
    if entry.tag == tags.DESCRIPTION:
        return None if is_only_shape(entry) else dialect_of(entry.text)
    # A lone page's number tells nothing, and neither does an ink set that is the default.
    if entry.tag in IMPLIED or (entry.tag == tags.INK_SET and entry.numbers(2) == [1]):
        return None
    return NAMES.get(entry.tag, OTHERS)


def contents(original: Original) -> list[str]:
    names: dict[str, None] = {}
    inspected = 0
    for page, _ in unpack(original.header):
        if inspected > MOST_INSPECTED:
            return [*names, "the tags of further pages"]
        names |= dict.fromkeys(filter(None, map(name_of, page.entries)))
        inspected += 1 + ifd.count(page.entries)
    return list(names) or ["the tags of its pages"]


def stripped(raster: Raster) -> Raster:
    """Without any page's descriptive tags. Those that place the samples or name them stay."""

    def stays(entry: Entry) -> bool:
        if entry.tag == tags.DESCRIPTION:
            return dialect_of(entry.text) is not None
        return entry.tag == exif.ORIENTATION or entry.tag not in exif.DESCRIPTIVE | tags.EDITORIAL | {tags.XMP}

    header = Header.of(raster)
    assert header is not None and raster.original is not None
    pages = [replace(page, entries=list(filter(stays, page.entries))) for page in header.pages]
    names = dict.fromkeys(name_of(entry) for page in header.pages for entry in page.entries)
    kept = [name for name in names if name and name in (OME, IMAGEJ, GDAL, OTHERS)]
    notes = (f"--strip leaves {', '.join(kept)} whole",) if kept else ()
    original = replace(raster.original, header=Header(header.dialect, pages).pack())
    return replace(raster, original=original, notes=raster.notes + notes)
