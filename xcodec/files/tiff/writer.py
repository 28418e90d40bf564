"""Writing a TIFF. All pixels come first and in one run, as ImageJ needs them, and then the directories."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import accumulate

import numpy as np

from xcodec.errors import OutputError
from xcodec.files import exif, ifd, tags, views
from xcodec.files.common import TAGS, Capacity, Written
from xcodec.files.draft import Draft
from xcodec.files.ifd import LONG, SHORT, Entry, whole_numbers
from xcodec.files.segments import as_segment
from xcodec.files.stored.tiff import Header, Page, page_shapes
from xcodec.files.tiff import header, values
from xcodec.files.tiff.strips import Storage
from xcodec.files.views import AnySamples
from xcodec.model.arrays import Mask
from xcodec.model.lazy import LazyArray, Samples
from xcodec.model.raster import Colour, Metadata, Raster, Source

CAPACITY = Capacity((*TAGS, "dpi", "aspect", "nodata", "mask", "parts"), streams=True)
MODELS = {Colour.RGB: tags.RGB, Colour.RGBA: tags.RGB, Colour.CMYK: tags.INKS}
# `Metadata.aspect` holds whole numbers for PNG's sake, so a resolution with no unit is multiplied by this.
ASPECT_SCALE = 1000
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
    pages = [replace(first, entries=entries), *kept.pages[1:]]
    masked = {number for number, image in enumerate(images) if image.mask is not None}
    pages = [page for page in pages if not page.mask or page.image in masked]
    shapes = page_shapes(pages, [image.samples for image in images])
    return Written(
        partial(_build, replace(kept, pages=pages), images, shapes),
        [f"TIFF does not keep {', '.join(lost)}"] if lost else [],
    )


def pages_of(raster: Raster, number: int, shaped: bool = False) -> Iterator[Page]:
    """Pages for a raster that has no tags of its own. With `shaped`, the first always tells the array's shape."""
    samples, colour, source = _as_stored(raster, raster.samples), raster.colour, raster.source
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
        if not (own := values.nodata(page.entries, np.array([value], images[number].samples.dtype))):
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
    return [*entries, *map(rational, (exif.X_RESOLUTION, exif.Y_RESOLUTION), numbers)]


def rational(tag: int, value: float) -> Entry:
    near = Fraction(value).limit_denominator(max(1, min(1 << 20, int(LONGEST / (value + 1)))))
    return whole_numbers(tag, ifd.RATIONAL, near.numerator, near.denominator)


def _as_stored(raster: Raster, array: AnySamples) -> AnySamples:
    """Its samples or its mask, with the bands where the file has them."""
    return views.moved(array, -1, -3) if raster.source.planar and raster.colour.channels else array


def _build(kept: Header, images: Sequence[Raster], shapes: dict[int, tuple[int, ...]], draft: Draft) -> None:
    file = draft.content
    file.extend(len(ifd.Dialect(big=True).start(0)))
    directories = _write_pixels(kept, images, shapes, draft)
    file.extend(len(file) % 2)
    bound = len(file) + sum(
        len(ifd.pack(each, ifd.Dialect(big=True), 0)) + 64 + 16 * len(sizes) for each, _, sizes in directories
    )
    dialect = kept.dialect._replace(big=kept.dialect.big or bound > LONGEST)
    file.write(dialect.start(len(file)), 0)
    for number, (entries, offsets, sizes) in enumerate(directories, 1):
        tiled, kind = ifd.find(entries, tags.TILE_WIDTH), ifd.LONG8 if dialect.big else LONG
        entries.append(whole_numbers(tags.TILE_OFFSETS if tiled else tags.STRIP_OFFSETS, kind, *offsets))
        entries.append(whole_numbers(tags.TILE_BYTES if tiled else tags.STRIP_BYTES, kind, *sizes))
        file.append(ifd.pack(entries, dialect, len(file), last=number == len(directories)))


def _write_pixels(
    kept: Header, images: Sequence[Raster], shapes: dict[int, tuple[int, ...]], draft: Draft
) -> list[tuple[list[Entry], list[int], list[int]]]:
    """For each page: its tags, and the offsets and the sizes of its strips or tiles, which are now in the file."""
    groups: dict[tuple[int, bool], dict[int, Page]] = {}
    for number, page in enumerate(kept.pages):
        groups.setdefault((page.image, page.mask), {})[number] = page
    written = {}
    for (image, is_mask), pages in groups.items():
        samples, shape = _as_stored(images[image], images[image].samples), shapes[image]
        if is_mask:
            samples = _shown_pixels(images[image], shape)
            shape = samples.shape[1:]
        placed = _write_planes(list(pages.values()), samples, shape, kept.dialect.order, draft)
        for (number, page), (storage, start, sizes) in zip(pages.items(), placed, strict=True):
            written[number] = storage.entries(page.entries), list(accumulate(sizes[:-1], initial=start)), sizes
    return [written[number] for number in sorted(written)]


def _write_planes(
    pages: Sequence[Page], samples: Samples, shape: tuple[int, ...], order: str, draft: Draft
) -> Iterator[tuple[Storage, int, list[int]]]:
    """For each page of one image: its storage, where its pixels start, and the sizes of its strips or tiles."""
    storages, start = [Storage.of(page, shape, samples.dtype, order) for page in pages], len(draft.content)
    if storages[0].is_plain and len(set(storages)) == 1:
        draft.append([as_segment(samples, storages[0].dtype)])
        size = math.prod(shape[1:]) * storages[0].dtype.itemsize
        yield from ((storages[0], start + page.plane * shape[0] * size, [size] * shape[0]) for page in pages)
        return
    # The chunks of lazy samples cut across strips and pages, so they are all decoded first.
    paged = (samples.size // math.prod(shape), *shape)
    planes = draft.spooled(samples, paged) if isinstance(samples, LazyArray) else samples.reshape(paged)
    runtime = draft.runtime if len(pages) == 1 else replace(draft.runtime, progress=None)
    for page, storage in zip(draft.runtime.track("pages", pages), storages, strict=True):
        picks = [range(page.plane, page.plane + page.planes), *map(range, shape)]
        own, start = views.picked(planes, picks, (page.planes, *shape)), len(draft.content)
        storage = storage.holding(own)
        yield storage, start, storage.append(own, draft.content, runtime)


def _shown_pixels(raster: Raster, shape: tuple[int, ...]) -> Mask:
    """(planes, 1, height, width, 1): true where some band of a pixel is not masked."""
    assert raster.mask is not None
    mask = _as_stored(raster, np.broadcast_to(raster.mask, raster.samples.shape)).reshape(-1, *shape)
    return np.asarray(~mask.all(axis=(1, 4), keepdims=True))
