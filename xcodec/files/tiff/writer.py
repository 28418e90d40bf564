"""Writing a TIFF. All pixels come first and in one run, as ImageJ needs them, and then the directories."""

import json
import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from xcodec.errors import OutputError
from xcodec.files import exif, ifd, tags
from xcodec.files.common import TAGS, Capacity, Written
from xcodec.files.ifd import LONG, SHORT, Entry, whole_numbers
from xcodec.files.segments import Segment, as_bytes
from xcodec.files.stored.tiff import Header, Page, page_shapes
from xcodec.files.tiff import header, values
from xcodec.model.arrays import Array, spans
from xcodec.model.raster import Colour, Metadata, Raster, Source

CAPACITY = Capacity((*TAGS, "dpi", "aspect", "nodata", "mask", "parts"))
MODELS = {Colour.RGB: tags.RGB, Colour.RGBA: tags.RGB, Colour.CMYK: tags.INKS}
SAMPLE_FORMATS = {"i": 2, "f": 3}
# `Metadata.aspect` holds whole numbers for PNG's sake, so a resolution with no unit is multiplied by this.
ASPECT_SCALE = 1000
# Readers unpack a whole strip to see any of it.
STRIP_BYTES = 1 << 18
DEFLATE_LEVEL = 4
LONGEST = 2**32 - 1


def write(raster: Raster, extension: str) -> Written:
    described, lost = _described(raster.metadata)
    kept = Header.of(raster)
    images = [raster, *raster.parts]
    if kept is None:
        # The further arrays of a scientific file, such as a MATLAB file's variables, make no sense as pages.
        if raster.parts and raster.original and raster.original.header:
            images, lost = [raster], [*lost, "the file's other arrays"]
        pages = [page for number, image in enumerate(images) for page in pages_of(image, number, len(images) > 1)]
        kept = Header(ifd.Dialect(described.order), pages)
    if raster.mask is not None and (raster.colour.channels or raster.source not in (Source.IMAGE, Source.NPY)):
        bands = -3 if raster.source.planar and not raster.colour.channels else -1
        if raster.mask.ndim >= -bands and (raster.mask.any(bands) != raster.mask.all(bands)).any():
            lost.append("the mask where only some of a pixel's bands have it")
    kept = replace(kept, pages=_with_nodata(kept.pages, images, lost))
    first = kept.pages[0]
    # The description that a person wrote goes before tifffile's, and readers take the first.
    own = {each.tag for each in first.entries if not header.is_only_shape(each)}
    entries = [each for each in described.entries if each.tag not in own] + list(first.entries)
    segments = _file(replace(kept, pages=[replace(first, entries=entries), *kept.pages[1:]]), images)
    return Written(segments, [f"TIFF does not keep {', '.join(lost)}"] if lost else [])


def pages_of(raster: Raster, number: int, shaped: bool = False) -> Iterator[Page]:
    """Pages for a raster that has no tags of its own. With `shaped`, the first always tells the array's shape."""
    samples, colour, source = _as_stored(raster, raster.array), raster.colour, raster.source
    banded = samples.ndim > 2 and (colour.channels > 0 or source not in (Source.IMAGE, Source.NPY))
    page_shape = (1, *samples.shape)[-3 if banded else -2 :]
    count, height, width = (1, *page_shape) if not banded else page_shape if source.planar else np.roll(page_shape, 1)
    if max(height, width) > LONGEST or count > tags.MOST_BANDS:
        raise OutputError(f"TIFF cannot hold pages of shape {page_shape}; use --format npy")
    rgb = source in (Source.INTERLEAVED_RGB, Source.PLANAR_RGB) and count > 3
    model = tags.RGB if rgb else MODELS.get(colour, tags.GREY)
    entries = [
        *geometry(height, width, count, 1 if samples.dtype == bool else 8 * samples.itemsize, model, source.planar),
        *_resolution(raster.metadata),
    ]
    if extras := range({tags.RGB: 3, tags.INKS: 4}.get(model, 1), count):
        alphas = raster.alpha_bands.indices if raster.alpha_bands else [count - 1] * colour.alpha
        entries.append(whole_numbers(tags.EXTRA_SAMPLES, SHORT, *(tags.ALPHA * (band in alphas) for band in extras)))
    planes, first = samples.size // math.prod(page_shape), []
    if shaped or samples.shape != ((planes,) * (planes > 1) + page_shape):
        first.append(Entry(tags.DESCRIPTION, ifd.ASCII, json.dumps({"shape": samples.shape}).encode() + b"\0"))
    if number:
        first += [each for each in _described(raster.metadata)[0].entries if each.tag not in exif.RESOLUTION]
    for plane in range(planes):
        yield Page(number, plane, entries if plane else first + entries)
    for plane in range(planes if raster.mask is not None else 0):
        yield mask_page(number, plane, height, width)


def geometry(height: int, width: int, count: int, bits: int, model: int, planar: bool) -> list[Entry]:
    return [
        whole_numbers(tags.WIDTH, LONG, width),
        whole_numbers(tags.HEIGHT, LONG, height),
        whole_numbers(tags.BITS, SHORT, bits),
        whole_numbers(tags.PHOTOMETRIC, SHORT, model),
        whole_numbers(tags.SAMPLES, SHORT, count),
        whole_numbers(tags.PLANAR, SHORT, tags.SEPARATE if planar and count > 1 else tags.INTERLEAVED),
    ]


def mask_page(image: int, plane: int, height: int, width: int) -> Page:
    entries = [whole_numbers(tags.SUBFILE, LONG, tags.MASK), *geometry(height, width, 1, 1, tags.TRANSPARENCY, False)]
    return Page(image, plane, entries, mask=True)


def _with_nodata(pages: Sequence[Page], images: Sequence[Raster], lost: list[str]) -> list[Page]:
    """Each image's no-data value is declared, unless its source declared one. Then a second is added to `lost`."""
    added = {}
    for number, page in {page.image: page for page in reversed(pages) if not page.mask}.items():
        if number >= len(images) or (value := images[number].nodata) is None:
            continue
        if not (own := values.nodata(page.entries, images[number].array)):
            added[number] = Entry(tags.GDAL_NODATA, ifd.ASCII, b"%.17g\0" % value)
        elif not number and not np.array_equal(own, [value], equal_nan=True):
            lost.append(f"a second no-data value ({value:g})")
    return [
        replace(page, entries=[*(each for each in page.entries if each.tag != tags.GDAL_NODATA), added[page.image]])
        if page.image in added and not page.mask
        else page
        for page in pages
    ]


def _described(metadata: Metadata) -> tuple[exif.Tags, list[str]]:
    """The metadata as tags of a first page, and the names of what they leave out."""
    parsed, lost = exif.parse(metadata.exif)
    given = {tags.XMP: (ifd.BYTE, metadata.xmp), tags.ICC: (ifd.UNDEFINED, metadata.icc)}
    entries = [Entry(tag, kind, value) for tag, (kind, value) in given.items() if value]
    # EXIF can tell how the file that it was first written for stored its pixels.
    taken = tags.STORAGE | tags.LAYOUT | {tags.PALETTE} | {each.tag for each in entries}
    return exif.Tags(entries + [each for each in parsed.entries if each.tag not in taken], parsed.order), lost


def _resolution(metadata: Metadata) -> list[Entry]:
    dots = metadata.dpi or exif.dpi(exif.parse(metadata.exif)[0].entries)
    usable = len(dots) == 2 and all(0 < each < LONGEST for each in dots) and not metadata.aspect
    entries = [whole_numbers(exif.RESOLUTION_UNIT, SHORT, exif.INCH if usable else 1)]
    numbers = dots if usable else [each / ASPECT_SCALE for each in metadata.aspect] or [1, 1]
    for tag, value in zip((exif.X_RESOLUTION, exif.Y_RESOLUTION), numbers, strict=True):
        near = Fraction(value).limit_denominator(max(1, min(1 << 20, int(LONGEST / (value + 1)))))
        entries.append(whole_numbers(tag, ifd.RATIONAL, near.numerator, near.denominator))
    return entries


def _as_stored(raster: Raster, array: Array) -> Array:
    """Its samples or its mask, with the bands where the file has them."""
    return np.moveaxis(array, -1, -3) if raster.source.planar and raster.colour.channels else array


def _file(kept: Header, images: Sequence[Raster]) -> list[Segment]:
    stored = [np.ascontiguousarray(_as_stored(image, image.array)).reshape(-1) for image in images]
    masks = {
        number: _as_stored(image, np.broadcast_to(image.mask, image.samples.shape)).reshape(-1)
        for number, image in enumerate(images)
        if image.mask is not None
    }
    pages = [page for page in kept.pages if not page.mask or page.image in masks]
    shapes = page_shapes(pages, stored)
    segments: list[Segment] = []
    directories, start = [], len(ifd.Dialect(big=True).start(0))
    offset = start
    for page in pages:
        shape = shapes[page.image]
        planes = (masks[page.image] if page.mask else stored[page.image]).reshape(-1, *shape)
        planes = planes[page.plane : page.plane + page.planes]
        if page.mask:
            planes = np.logical_not(planes.all(axis=(1, 4), keepdims=True))
        given = page.entries
        if page.inverted and planes.dtype.kind in "bu":
            planes, given = ~planes, [each for each in given if each.tag != tags.PHOTOMETRIC]
            given = [*given, whole_numbers(tags.PHOTOMETRIC, SHORT, tags.WHITE_AT_ZERO)]
        entries, strips = _strips(planes, given, kept.dialect.order)
        sizes = [len(each) for each in strips]
        offsets = np.cumsum([offset, *sizes]).tolist()
        listed = len(strips) - (page.planes > 1)
        directories.append((entries, offsets[:listed], sizes[:listed]))
        segments += strips
        offset = offsets[-1]
    segments.append(bytes(offset % 2))
    offset += offset % 2
    bound = offset + sum(
        len(ifd.pack(each, ifd.Dialect(big=True), 0)) + 64 + 16 * len(sizes) for each, _, sizes in directories
    )
    dialect = kept.dialect._replace(big=kept.dialect.big or bound > LONGEST)
    segments.insert(0, dialect.start(offset).ljust(start, b"\0"))
    for number, (entries, offsets, sizes) in enumerate(directories, 1):
        tiled, kind = ifd.find(entries, tags.TILE_WIDTH), ifd.LONG8 if dialect.big else LONG
        entries.append(whole_numbers(tags.TILE_OFFSETS if tiled else tags.STRIP_OFFSETS, kind, *offsets))
        entries.append(whole_numbers(tags.TILE_BYTES if tiled else tags.STRIP_BYTES, kind, *sizes))
        segments.append(ifd.pack(entries, dialect, offset, last=number == len(directories)))
        offset += len(segments[-1])
    return segments


def _strips(planes: Array, given: Sequence[Entry], order: str) -> tuple[list[Entry], list[Segment]]:
    """A directory's tags without the offsets, and its strips or tiles. Any further planes follow as one segment."""
    _, bands, height, width, channels = planes.shape
    if (bits := ifd.integer(given, tags.BITS, 1)) == 64 and planes.dtype.kind in "iu":
        planes = planes.astype(f"{planes.dtype.kind}8")
    whole = 1 if planes.dtype == bool else 8 * planes.itemsize
    bits = bits if planes.dtype.kind == "u" and 1 <= bits < whole and not int(planes.max()) >> bits else whole
    deflated = ifd.integer(given, tags.COMPRESSION, 1) != tags.UNCOMPRESSED and len(planes) == 1
    rows, columns = (ifd.integer(given, tag) for tag in (tags.TILE_HEIGHT, tags.TILE_WIDTH))
    # Tiles are padded, so those much larger than the page would multiply it.
    tiled = len(planes) == 1 and all(0 < a <= 2 * b and a % 16 == 0 for a, b in ((rows, height), (columns, width)))
    if not tiled:
        rows = min(height, max(1, STRIP_BYTES // (width * channels * planes.itemsize))) if deflated else height
        columns = width
    made = [
        whole_numbers(tags.WIDTH, LONG, width),
        whole_numbers(tags.HEIGHT, LONG, height),
        whole_numbers(tags.SAMPLES, SHORT, bands * channels),
        whole_numbers(tags.BITS, SHORT, *[bits] * (bands * channels)),
        whole_numbers(tags.COMPRESSION, SHORT, tags.DEFLATE if deflated else tags.UNCOMPRESSED),
        whole_numbers(tags.TILE_HEIGHT if tiled else tags.STRIP_ROWS, LONG, rows),
    ]
    if tiled:
        made.append(whole_numbers(tags.TILE_WIDTH, LONG, columns))
    if code := SAMPLE_FORMATS.get(planes.dtype.kind):
        made.append(whole_numbers(tags.SAMPLE_FORMAT, SHORT, *[code] * (bands * channels)))
    strips: list[Segment] = []
    for band in planes[0]:
        for block in (band[down, across] for down in spans(height, rows) for across in spans(width, columns)):
            if tiled:
                block = np.pad(block, ((0, rows - block.shape[0]), (0, columns - block.shape[1]), (0, 0)))
            packed = _packed(block.reshape(len(block), -1), bits, order)
            strips.append(zlib.compress(packed.data, DEFLATE_LEVEL) if deflated else packed)
    if len(planes) > 1:
        strips.append(_packed(planes[1:].reshape(-1, width * channels), bits, order))
    replaced = {each.tag for each in made} | {tags.TILE_HEIGHT, tags.TILE_WIDTH}
    return made + [each for each in given if each.tag not in replaced], strips


def _packed(rows: Array, bits: int, order: str) -> Array:
    """Odd depths are packed from the highest bit down, and each row starts a new byte."""
    if bits == 8 * rows.itemsize:
        return as_bytes(rows, order + rows.dtype.str[1:])
    if rows.dtype != bool:
        digits = as_bytes(rows, rows.dtype.newbyteorder(">")).reshape(*rows.shape, -1)
        rows = np.unpackbits(digits, axis=2)[..., -bits:].reshape(len(rows), -1)
    return as_bytes(np.packbits(rows, axis=1))
