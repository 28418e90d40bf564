"""Which of a TIFF's directories make up which image."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import tifffile

from xcodec.errors import InputError
from xcodec.files import exif, formats, ifd, tags
from xcodec.files.tiff import header

# The dialects whose series tifffile builds from what the file says. It groups other pages by their encoding, which
# loses their order.
LABELLED = ("shaped", "ome", "imagej", "stk", "fluoview", "lsm", "sis")
# Pages that agree in these tags can be stacked.
LIKENESS = (tags.WIDTH, tags.HEIGHT, tags.BITS, tags.SAMPLES, tags.SAMPLE_FORMAT, exif.ORIENTATION, tags.GDAL_NODATA)


@dataclass
class Image:
    """`offsets` locate its directories, in the order of its planes. `masks` maps each to that of its mask page."""

    offsets: list[int]
    series: tifffile.TiffPageSeries | None = None
    masks: dict[int, int] = field(default_factory=dict)


def directories(parser: ifd.Parser) -> dict[int, ifd.Directory]:
    """All directories by offset: the file's main chain, and then the chains of sub-images."""
    found: dict[int, ifd.Directory] = {}
    chains = [parser.first]
    for number, offset in enumerate(chains):
        # Sub-images are both listed and chained, so they can be met twice.
        while offset and not (number and offset in found):
            if offset in found:
                raise ValueError("its pages form a loop")
            found[offset] = directory = parser.directory(offset)
            if directory.cut:
                raise ValueError(f"the value of tag {directory.cut[0]} lies outside the file")
            chains += map(int, ifd.numbers(directory.entries, ifd.SUB_IMAGES))
            offset = directory.next
    for entries in (each.entries for each in found.values()):
        if ifd.find(entries, tags.DNG_VERSION) or ifd.integer(entries, tags.PHOTOMETRIC) in tags.CAMERA_RAW:
            raise InputError(formats.FORMATS["raw"].refusal)
    return found


def names_other_files(description: bytes) -> bool:
    """Whether this is OME-XML that finds some planes by a file's name."""
    own = re.search(rb"""<(?:\w+:)?OME\s[^>]*\bUUID=["']([^"']*)""", description)
    named = set(re.findall(rb"<(?:\w+:)?UUID\b[^>]*>([^<]*)<", description)) - {own and own[1]}
    return header.dialect_of(description) == header.OME and (bool(named) or b"BinaryOnly" in description)


def images(tiff: tifffile.TiffFile, found: dict[int, ifd.Directory]) -> list[Image]:
    """The first is the main one. Directories in none of them are overviews and thumbnails."""
    kinds = {
        offset: ifd.integer(each.entries, tags.SUBFILE)
        | (ifd.integer(each.entries, tags.OLD_SUBFILE) == tags.OLD_REDUCED)
        for offset, each in found.items()
        if ifd.integer(each.entries, tags.WIDTH)
    }
    full = [offset for offset, kind in kinds.items() if not kind & tags.REDUCED] or list(kinds)
    if not full:
        raise InputError("the TIFF has no image")
    is_full = set(full).__contains__
    labelled = [
        each
        for each in _labelled(tiff, found)
        if (is_full(each.offsets[0]) and not kinds[each.offsets[0]] & tags.MASK)
        or (each.series and each.series.kind == "ome")
    ]
    taken = {offset for each in labelled for offset in each.offsets}
    masks = _masks([offset for offset in full if not kinds[offset] & tags.MASK], full, found, taken)
    used = taken | set(masks.values())
    loose = [offset for offset in full if offset not in used]
    pages = [offset for offset in kinds if offset in taken or (is_full(offset) and offset not in used)]
    # Pages that were written one at a time are each a series to tifffile, and pages that were appended later are in
    # none. If all are alike, they are one stack.
    singles = len(labelled) > 1 and all(_is_bare_page(each) for each in labelled)
    whole = not any(
        each.series and each.series.size > len(each.offsets) * each.series.keyframe.size for each in labelled
    )
    if (singles or loose) and whole and len({_likeness(found[offset]) for offset in pages}) == 1:
        labelled, loose = [], pages
    groups: dict[object, Image] = {}
    for offset in loose:
        groups.setdefault(_likeness(found[offset]), Image([])).offsets.append(offset)
    result = labelled + list(groups.values())
    for image in result:
        image.masks = {offset: masks[offset] for offset in image.offsets if offset in masks}
    return result


def _labelled(tiff: tifffile.TiffFile, found: dict[int, ifd.Directory]) -> Iterator[Image]:
    description = ifd.text(next(iter(found.values())).entries, tags.DESCRIPTION)
    planes = re.search(rb"\nimages=(\d+)", description) if header.dialect_of(description) == header.IMAGEJ else None
    series = [each for each in tiff.series if each.kind in LABELLED]
    if planes and not series and int(planes[1]) > len(found) and _ends_in_more_pixels(tiff):
        raise ValueError(f"ImageJ counts {int(planes[1])} images in it, and they are not there")
    taken: set[int] = set()
    for each in series:
        offsets = [page.offset for page in each if page is not None]
        usable = len(set(offsets) - taken) == len(each) and all(offset in found for offset in offsets)
        # An acquisition that was broken off has fewer pages than its label says.
        if usable and (len(offsets) == 1 or math.prod(each.shape) == len(offsets) * each.keyframe.size):
            taken.update(offsets)
            yield Image(offsets, each)
        elif each.kind == "shaped":
            raise ValueError(f"its description says {each.shape}, and it has too few pages for that")


def _ends_in_more_pixels(tiff: tifffile.TiffFile) -> bool:
    """Whether planes follow the only page's. If not, another program has copied ImageJ's description alone."""
    page = tiff.pages.first
    end = page.dataoffsets[-1] + page.databytecounts[-1]
    offsets = [page.offset, *(tag.valueoffset for tag in page.tags)]
    return len(tiff.pages) == 1 and max(offsets) < end < tiff.filehandle.size - 1


def _masks(pages: list[int], full: list[int], found: dict[int, ifd.Directory], taken: set[int]) -> dict[int, int]:
    """Each 1-bit mask, by the page that it is for: the first of its size that has none."""
    waiting: dict[tuple[int, ...], list[int]] = {}
    for offset in reversed(pages):
        waiting.setdefault(_sides(found[offset]), []).append(offset)
    masks, others = {}, taken | set(pages)
    for offset in (offset for offset in full if offset not in others):
        entries, owners = found[offset].entries, waiting.get(_sides(found[offset]))
        if owners and ifd.integer(entries, tags.BITS, 1) == ifd.integer(entries, tags.SAMPLES, 1) == 1:
            masks[owners.pop()] = offset
    return masks


def _is_bare_page(image: Image) -> bool:
    return (
        image.series is not None and image.series.kind == "shaped" and image.series.shape == image.series.keyframe.shape
    )


def _sides(directory: ifd.Directory) -> tuple[int, ...]:
    return ifd.integer(directory.entries, tags.HEIGHT), ifd.integer(directory.entries, tags.WIDTH)


def _likeness(directory: ifd.Directory) -> object:
    entries = directory.entries
    model = ifd.integer(entries, tags.PHOTOMETRIC, tags.GREY)
    planar = ifd.integer(entries, tags.SAMPLES, 1) > 1 and ifd.integer(entries, tags.PLANAR) == tags.SEPARATE
    numbers = tuple(tuple(ifd.numbers(entries, tag) or [1]) for tag in (*LIKENESS, tags.EXTRA_SAMPLES, tags.DEPTH))
    return numbers, tags.RGB if model == tags.YCBCR else model, planar, ifd.integer(entries, tags.SUBFILE) & tags.MASK
