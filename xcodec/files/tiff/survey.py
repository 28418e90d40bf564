"""Which of a TIFF's directories make up which image."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import tifffile

from xcodec.container import MOST_METADATA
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
    """`places` are those of its directories in the order of its planes. `masks` has theirs, by the same places."""

    places: list[int]
    series: tifffile.TiffPageSeries | None = None
    masks: dict[int, int] = field(default_factory=dict)


def directories(parser: ifd.Parser) -> dict[int, ifd.Directory]:
    """By their places: the file's own chain, and then those that hang from it."""
    found: dict[int, ifd.Directory] = {}
    chains = [parser.first]
    for number, place in enumerate(chains):
        # Sub-images are both listed and chained, so they can be met twice.
        while place and not (number and place in found):
            if place in found:
                raise ValueError("its pages form a loop")
            found[place] = directory = parser.directory(place)
            if directory.cut:
                raise ValueError(f"the value of tag {directory.cut[0]} lies outside the file")
            chains += map(int, ifd.numbers(directory.entries, ifd.SUB_IMAGES))
            place = directory.next
    for entries in (each.entries for each in found.values()):
        if ifd.find(entries, tags.DNG_VERSION) or ifd.integer(entries, tags.PHOTOMETRIC) in tags.CAMERA_RAW:
            raise InputError(formats.FORMATS["raw"].refusal)
    return found


def parser_of(data: bytes) -> ifd.Parser:
    return ifd.Parser(data, MOST_METADATA)


def names_other_files(description: bytes) -> bool:
    """Whether this is OME-XML that finds some planes by a file's name."""
    own = re.search(rb"""<(?:\w+:)?OME\s[^>]*\bUUID=["']([^"']*)""", description)
    named = set(re.findall(rb"<(?:\w+:)?UUID\b[^>]*>([^<]*)<", description)) - {own and own[1]}
    return header.dialect_of(description) == header.OME and (bool(named) or b"BinaryOnly" in description)


def images(tiff: tifffile.TiffFile, found: dict[int, ifd.Directory]) -> list[Image]:
    """The first is the main one. Directories in none of them are overviews and thumbnails."""
    kinds = {
        place: ifd.integer(each.entries, tags.SUBFILE) | (ifd.integer(each.entries, 255) == 2)
        for place, each in found.items()
        if ifd.integer(each.entries, tags.WIDTH)
    }
    full = [place for place, kind in kinds.items() if not kind & tags.REDUCED] or list(kinds)
    if not full:
        raise InputError("the TIFF has no image")
    is_full = set(full).__contains__
    labelled = [
        each
        for each in _labelled(tiff, found)
        if (is_full(each.places[0]) and not kinds[each.places[0]] & tags.MASK)
        or (each.series and each.series.kind == "ome")
    ]
    taken = {place for each in labelled for place in each.places}
    masks = _masks([place for place in full if not kinds[place] & tags.MASK], full, found, taken)
    used = taken | set(masks.values())
    loose = [place for place in full if place not in used]
    pages = [place for place in kinds if place in taken or (is_full(place) and place not in used)]
    # tifffile labels each page that is written by itself as a series, and pages are appended behind a label's back.
    singles = len(labelled) > 1 and all(_is_bare_page(each) for each in labelled)
    whole = not any(
        each.series and each.series.size > len(each.places) * each.series.keyframe.size for each in labelled
    )
    if (singles or loose) and whole and len({_likeness(found[place]) for place in pages}) == 1:
        labelled, loose = [], pages
    groups: dict[object, Image] = {}
    for place in loose:
        groups.setdefault(_likeness(found[place]), Image([])).places.append(place)
    result = labelled + list(groups.values())
    for image in result:
        image.masks = {place: masks[place] for place in image.places if place in masks}
    return result


def _labelled(tiff: tifffile.TiffFile, found: dict[int, ifd.Directory]) -> Iterator[Image]:
    description = ifd.text(next(iter(found.values())).entries, tags.DESCRIPTION)
    planes = re.search(rb"\nimages=(\d+)", description) if header.dialect_of(description) == header.IMAGEJ else None
    series = [each for each in tiff.series if each.kind in LABELLED]
    if planes and not series and int(planes[1]) > len(found) and _ends_in_more_pixels(tiff):
        raise ValueError(f"ImageJ counts {int(planes[1])} images in it, and they are not there")
    taken: set[int] = set()
    for each in series:
        places = [page.offset for page in each if page is not None]
        usable = len(set(places) - taken) == len(each) and all(place in found for place in places)
        # An acquisition that was broken off has fewer pages than its label says.
        if usable and (len(places) == 1 or math.prod(each.shape) == len(places) * each.keyframe.size):
            taken.update(places)
            yield Image(places, each)
        elif each.kind == "shaped":
            raise ValueError(f"its description says {each.shape}, and it has too few pages for that")


def _ends_in_more_pixels(tiff: tifffile.TiffFile) -> bool:
    """Otherwise another program has copied ImageJ's description along with a few of the planes."""
    page = tiff.pages.first
    end = page.dataoffsets[-1] + page.databytecounts[-1]
    places = [page.offset, *(tag.valueoffset for tag in page.tags)]
    return len(tiff.pages) == 1 and max(places) < end < tiff.filehandle.size - 1


def _masks(rasters: list[int], full: list[int], found: dict[int, ifd.Directory], taken: set[int]) -> dict[int, int]:
    """Each 1-bit mask, by the page that it is for: the first of its size that has none."""
    waiting: dict[tuple[int, ...], list[int]] = {}
    for place in reversed(rasters):
        waiting.setdefault(_sides(found[place]), []).append(place)
    masks, others = {}, taken | set(rasters)
    for place in (place for place in full if place not in others):
        entries, owners = found[place].entries, waiting.get(_sides(found[place]))
        if owners and ifd.integer(entries, tags.BITS, 1) == ifd.integer(entries, tags.SAMPLES, 1) == 1:
            masks[owners.pop()] = place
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
    planar = ifd.integer(entries, tags.SAMPLES, 1) > 1 and ifd.integer(entries, tags.PLANAR) == 2
    numbers = tuple(tuple(ifd.numbers(entries, tag) or [1]) for tag in (*LIKENESS, tags.EXTRA_SAMPLES, 32997))
    return numbers, tags.RGB if model == tags.YCBCR else model, planar, ifd.integer(entries, tags.SUBFILE) & tags.MASK
