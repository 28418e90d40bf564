"""A TIFF's tags for a region of one image: its pages, its georeferencing, and GDAL's items for each band."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xcodec.files import exif, ifd, tags
from xcodec.files.cutting import Cut
from xcodec.files.ifd import Entry
from xcodec.files.stored.tiff import Header, Page, page_shapes
from xcodec.files.tiff import header, writer
from xcodec.model.arrays import Array
from xcodec.model.raster import Raster

PIXEL_SCALE, TIE_POINTS, TRANSFORMATION, GEO_KEYS, RPC = 33550, 33922, 34264, 34735, 50844
DOUBLE = 12
# The key that tells what whole pixel coordinates mean, and its value if they are centres and not corners.
RASTER_TYPE, PIXEL_IS_POINT = 1025, 2
# Where RPC has the offsets and the scales of the line and the sample.
RPC_OFFSETS, RPC_SCALES = (2, 3), (7, 8)
# These tell how many bands there are and what they mean, or hold a value for each: their least and greatest samples.
OF_BANDS = frozenset(
    (tags.SAMPLES, tags.PHOTOMETRIC, tags.PLANAR, tags.EXTRA_SAMPLES, tags.INK_SET, 280, 281, 340, 341)
)
GDAL_ITEM = re.compile(rb"[ \t]*<Item ([^<>]*)>([^<]*)</Item>\n?")
GDAL_BAND = re.compile(rb'(?<=sample=")\d+')


def cut(region: Cut) -> Raster | None:
    """The rows and the columns stay as axes, even if they are picked by a number."""
    kept, source = Header.of(region.file), region.source
    assert kept is not None
    shape = page_shapes(kept.pages, [each.samples for each in (region.file, *region.file.parts)])[region.number]
    pages = {page.plane: page for page in kept.pages if page.image == region.number and not page.mask}
    count, last = shape[0] * shape[3], source.samples.ndim - 1
    bands = None if count == 1 else last - 2 if shape[0] > 1 and not source.colour.channels else last
    rows = last - 1 - (bands == last)
    if source.samples.shape[max(rows, 0) : rows + 2] != shape[1:3]:
        return None
    dropped = region.indexed - {rows, rows + 1}
    if bands is not None and len(region.picks[bands]) == 1:
        dropped |= {bands}
    raster = region.raster(dropped)
    leading = source.samples.shape[: rows if bands is None else min(rows, bands)]
    planes = np.arange(math.prod(leading)).reshape(leading)[np.ix_(*region.picks[: len(leading)])].reshape(-1)
    picked = None if bands is None or region.is_whole(bands) else region.picks[bands]
    made, lost = [], list[str]()
    for page in writer.pages_of(raster, 0):
        if not page.mask:
            # Planes behind one directory share its tags.
            own = pages.get(int(planes[page.plane]), pages[0])
            entries = _entries(own.entries, region, rows, picked, lost)
            if not page.plane:  # Readers look for the place and the no-data value on the first page.
                present = {each.tag for each in entries}
                first = _entries(pages[0].entries, region, rows, picked, lost)
                entries += [each for each in first if each.tag not in present and header.name_of(each)]
            present = {each.tag for each in entries} - {tags.DESCRIPTION}
            page = Page(0, page.plane, entries + [each for each in page.entries if each.tag not in present])
            page = replace(page, inverted=own.inverted)
        made.append(page)
    return region.with_header(raster, Header(kept.dialect, made).pack(), lost)


def _entries(entries: Sequence[Entry], region: Cut, rows: int, bands: range | None, lost: list[str]) -> list[Entry]:
    """The tags of a source's page that hold for the region. `bands` is None if it has them all."""
    down, across = region.picks[rows : rows + 2]
    kept = []
    for entry in entries:
        name = header.name_of(entry)
        if entry.tag in tags.IMAGEJ or (entry.tag == tags.DESCRIPTION and header.dialect_of(entry.text)):
            lost += [name] if name else []
        elif entry.tag == tags.GDAL_METADATA:
            kept.append(entry._replace(value=_gdal_items(entry.value, bands)))
        elif entry.tag in exif.RESOLUTION[:2] and entry.type == ifd.RATIONAL:
            step = (across if entry.tag == exif.X_RESOLUTION else down).step
            kept.append(entry if abs(step) == 1 else writer.rational(entry.tag, entry.numbers(1)[0] / abs(step)))
        elif entry.tag not in (tags.WIDTH, tags.HEIGHT, tags.PAGE_NUMBER) and not (bands and entry.tag in OF_BANDS):
            kept.append(entry)
    return kept if region.is_whole(rows, rows + 1) else _moved(kept, across, down)


def _gdal_items(text: bytes, bands: range | None) -> bytes:
    """With the bands numbered anew, and without the whole image's statistics."""

    def changed(item: re.Match[bytes]) -> bytes:
        band = GDAL_BAND.search(item[1])
        if b'name="STATISTICS_' in item[1] or (bands and band and int(band[0]) not in bands):
            return b""
        if bands and band:
            return GDAL_BAND.sub(b"%d" % bands.index(int(band[0])), item[0], 1)
        if bands and b'name="NODATA_VALUES"' in item[1] and len(values := item[2].split()) > max(bands):
            return item[0].replace(b">%s<" % item[2], b">%s<" % b" ".join(values[each] for each in bands))
        return item[0]

    return GDAL_ITEM.sub(changed, text)


def _moved(entries: list[Entry], across: range, down: range) -> list[Entry]:
    """Each of the region's pixels is centred where the source's pixel was."""
    scale, points, matrix, rpc = (
        np.array(ifd.numbers(entries, tag), float) for tag in (PIXEL_SCALE, TIE_POINTS, TRANSFORMATION, RPC)
    )
    keys = ifd.numbers(entries, GEO_KEYS)
    is_point = any(keys[at : at + 4] == [RASTER_TYPE, 0, 1, PIXEL_IS_POINT] for at in range(4, len(keys), 4))
    steps, starts = np.array([across.step, down.step]), np.array([across.start, down.start])
    # The source's pixel coordinates are `origin + steps * the region's`.
    origin, points = starts + (1 - steps) * (0 if is_point else 0.5), points.reshape(-1, 6)
    changed: dict[int, Array | None] = {}
    if scale.size and points.size:
        points = points[:1]
        points[0, 3:5] += (origin - points[0, :2]) * scale[:2] * (1, -1)
        points[0, :2], scale[:2] = 0, scale[:2] * steps
        changed = {PIXEL_SCALE: scale, TIE_POINTS: points}
        if steps.min() < 0:  # Readers disagree about a negative scale.
            matrix = np.diag([scale[0], -scale[1], 0, 1])
            matrix[:3, 3] = points[0, 3:]
            changed = {PIXEL_SCALE: None, TIE_POINTS: None, TRANSFORMATION: matrix}
    else:
        if points.size:
            points[:, :2] = (points[:, :2] - origin) / steps
            changed[TIE_POINTS] = points
        if matrix.size:
            to_source = np.diag([*steps, 1.0, 1.0])
            to_source[:2, 3] = origin
            changed[TRANSFORMATION] = matrix.reshape(4, 4) @ to_source
    if rpc.size:  # It counts from the first pixel's centre.
        rpc[list(RPC_OFFSETS)] = (rpc[list(RPC_OFFSETS)] - starts[::-1]) / steps[::-1]
        rpc[list(RPC_SCALES)] /= steps[::-1]
        changed[RPC] = rpc
    made = [Entry(tag, DOUBLE, each.astype("<f8").tobytes()) for tag, each in changed.items() if each is not None]
    return [each for each in entries if each.tag not in changed] + made
