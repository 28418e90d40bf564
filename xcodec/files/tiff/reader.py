"""Reading a TIFF: a raster, a part for each further image, and a header for the tags that the raster does not imply."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import tifffile

from xcodec.container.header import storable
from xcodec.errors import InputError
from xcodec.files import common, exif, ifd, quiet, tags
from xcodec.files.common import Input
from xcodec.files.ifd import Entry
from xcodec.files.stored.tiff import Header, Page
from xcodec.files.tiff import header, pixels, survey, values, writer
from xcodec.model.arrays import Mask
from xcodec.model.lazy import Samples
from xcodec.model.limits import MOST_METADATA, check_size
from xcodec.model.raster import Colour, Metadata, Original, Raster

Directories = dict[int, ifd.Directory]

# The signature of ScanImage's settings, which lie between BigTIFF's header and the first page, outside any tag.
SCANIMAGE = b"\1\3\3\7"


def read(file: Input) -> Raster:
    parser = ifd.Parser(file.content, MOST_METADATA)
    found = survey.directories(parser)
    if not found:
        raise InputError("the TIFF has no image")
    first = next(iter(found.values())).entries
    descriptions = [each.text for each in first if each.tag == tags.DESCRIPTION]
    scattered = any(map(survey.names_other_files, descriptions))
    # tifffile would open the other files of a set, and takes any JSON with the word "shape" for its own.
    flags = {"is_mmstack": False, "is_ndtiff": False, "is_scanimage": False} | ({"is_ome": False} if scattered else {})
    flags |= {} if any(map(header.dialect_of, descriptions)) else {"is_shaped": False}
    with quiet.unlogged("tifffile"), tifffile.TiffFile(file.content.stream(), **flags) as tiff:  # type: ignore[arg-type]
        images = survey.images(tiff, found)
        keys = [pixels.key_page(tiff, image) for image in images]
        shapes = [pixels.image_shape(image, key) for image, key in zip(images, keys, strict=True)]
        file.check_streamed(shapes[0] if len(images) == 1 else (sum(map(math.prod, shapes)),))
        titles = [image.series.name if image.series else "" for image in images]
        rasters, located, loaded = [], [], 0
        for number, (image, key) in enumerate(zip(images, keys, strict=True)):
            raster, own = _read_image(tiff, file, found, image, key, number)
            rasters.append(raster)
            loaded += raster.samples.size * isinstance(raster.samples, np.ndarray)
            check_size((loaded,), file.max_samples)
            located += own
        lost = ["Micro-Manager's index and display settings"] * tiff.is_micromanager
    lost += ["ScanImage's header"] * file.content[16:20].startswith(SCANIMAGE)
    order = {offset: number for number, offset in enumerate(found)}
    pages = [page for _, page in sorted(located, key=lambda each: order[each[0]])]
    notes = common.not_kept([*_lost(found, {offset for offset, _ in located}), *lost])
    if scattered:
        notes += ("its OME-XML finds planes by the names of files, so decode it to the name that it has now",)
    rasters = _named(rasters, titles)
    main = _with_header(rasters, pages, parser.dialect)
    return replace(main, parts=tuple(rasters[1:]), notes=notes)


def _read_image(
    tiff: tifffile.TiffFile, file: Input, found: Directories, image: survey.Image, key: tifffile.TiffPage, number: int
) -> tuple[Raster, list[tuple[int, Page]]]:
    """An image's raster, and its pages, each with the offset of the directory that it comes from."""
    listed = [_movable(found[offset].entries, key) for offset in image.offsets]
    entries, nodata = listed[0], ifd.text(listed[0], tags.GDAL_NODATA)
    stored, absent = pixels.decode(tiff, file, image, key, nodata)
    shape, stored = stored.shape, _codable(stored)
    raster = values.interpret(stored, entries)
    names = {name for each in listed for entry in each if (name := header.name_of(entry))}
    inverted = False
    # A TIFF with no special tags is converted to what a viewer shows. Any other keeps its stored numbers.
    narrowed = key.bitspersample == 64 and stored.dtype.kind != "f"
    if not (names or narrowed or raster.alpha_bands or (raster.colour.alpha and key.bitspersample % 8)):
        raster = values.plain(raster, entries)
        listed = [values.plain_entries(raster, each) for each in listed]
        # Viewers honour white at zero and tifffile does not, so it is written back as it was, to suit both.
        full = key.bitspersample == ifd.integer(listed[0], tags.BITS)
        inverted = key.photometric == tags.WHITE_AT_ZERO and raster.colour == Colour.NONE and full
    planes = stored.size // math.prod(key.shaped) * key.imagedepth
    per_page = planes // len(image.offsets)
    # Readers find more planes behind one directory only if its description tells them to.
    hidden = image.series is not None and image.series.kind in ("imagej", "shaped") and key.imagedepth == 1
    pages = []
    for index, (offset, own) in enumerate(zip(image.offsets, listed, strict=True)):
        pages.append((offset, Page(number, index * per_page, own, planes=per_page if hidden else 1, inverted=inverted)))
        layout = [each for each in own if each.tag in tags.LAYOUT or each.tag == tags.PALETTE]
        pages += [
            (offset, Page(number, index * per_page + more, layout, inverted=inverted))
            for more in range(1, 1 if hidden else per_page)
        ]
    mask = None
    if image.masks or absent is not None:
        paged = (stored.size // key.size, *key.shaped)
        mask = _mask(tiff, file, image, paged, absent)
        for plane in range(planes):
            owner = image.offsets[plane // per_page]
            page = writer.mask_page(number, plane, key.imagelength, key.imagewidth)
            if owner in image.masks:
                page = replace(page, entries=_movable(found[image.masks[owner]].entries, None))
            pages.append((image.masks.get(owner, owner), page))
        mask = _laid_out(mask, paged, shape, raster, key)
    dialects = names & {header.OME, header.IMAGEJ}
    scientific = bool(dialects or names & {"georeferencing", header.GDAL} or nodata or key.is_lsm or key.is_stk)
    indexed = key.photometric == tags.INDEXED and header.IMAGEJ not in names
    is_mask = bool(key.subfiletype & tags.MASK)
    codes, axes = values.nodata(entries, raster.samples), _axes(image, key, raster)
    measured = scientific and (raster.colour not in (Colour.RGB, Colour.RGBA) or raster.frames > 1)
    is_picture = raster.colour != Colour.NONE and not measured
    raster = replace(
        raster,
        nodata=codes[0] if len(codes) == 1 else None,
        mask=mask,
        exact=raster.exact or indexed or is_mask or len(codes) > 1,
        measured=measured,
        unit=values.unit(entries),
        band_axis=None if is_picture else _band_axis(axes, raster.samples.shape),
        original=Original("tiff", axes=axes, scale=values.scale(entries)),
    )
    return raster, pages


def _named(rasters: list[Raster], titles: list[str]) -> list[Raster]:
    """tifffile calls an OME image "Image0" if it is given no name."""
    if len(rasters) == 1 and (titles == ["Image0"] or (rasters[0].colour and not rasters[0].measured)):
        return rasters
    names = common.unique_names([str(title) for title in titles], "image")
    return [replace(raster, name=name) for raster, name in zip(rasters, names, strict=True)]


def _band_axis(axes: str, shape: tuple[int, ...]) -> int | None:
    """In tifffile's letters: channels, wavelengths, or else the samples of a pixel."""
    found = (axes.index(each) for each in "CES" if each in axes and len(axes) == len(shape) > 2)
    return next((axis for axis in found if shape[axis] > 1), None)


def _codable(stored: Samples) -> Samples:
    samples = common.codable(stored)
    if samples is None:
        raise common.uncodable("TIFF", stored.dtype)
    return samples


def _movable(entries: Sequence[Entry], key: tifffile.TiffPage | None) -> list[Entry]:
    """The tags that stay true in another file, and those of `key` for the samples as they are decoded."""
    kept = [each for each in entries if each.tag not in tags.STORAGE and each.tag not in tags.UNMOVABLE]
    if key is None:
        return kept
    model, planar = ifd.integer(entries, tags.PHOTOMETRIC, tags.GREY), key.shaped[0] > 1
    if (
        model == tags.YCBCR
        and key.compression in (*tags.JPEG, tags.APERIO_JPEG2000)
        and not planar
        and not key.extrasamples
    ):
        model = tags.RGB
    bits = key.bitspersample if isinstance(key.bitspersample, int) else 8
    made = writer.geometry(key.imagelength, key.imagewidth, key.samplesperpixel, bits, model, planar)
    return made + [each for each in kept if each.tag not in {entry.tag for entry in made}]


def _mask(
    tiff: tifffile.TiffFile, file: Input, image: survey.Image, shape: tuple[int, ...], absent: Mask | None
) -> Mask:
    """`shape` is (pages, separate bands, depth, height, width, bands in a pixel)."""
    check_size((shape[0], *shape[2:5]), file.max_samples)
    mask = np.zeros((shape[0], 1, *shape[2:5], 1), bool) if absent is None else absent
    for index, offset in enumerate(image.offsets):
        if offset in image.masks:
            key = pixels.page_at(tiff, image.masks[offset])
            shown = pixels.decode(tiff, file, survey.Image([image.masks[offset]]), key, b"")[0]
            mask[index] |= np.asarray(shown).reshape(key.shaped) == 0
    return mask


def _laid_out(
    mask: Mask, stored: tuple[int, ...], shape: tuple[int, ...], raster: Raster, key: tifffile.TiffPage
) -> Mask:
    """The mask with the raster's axes. The band axis has length 1 if they share the mask."""
    axis = -3 if stored[1] > 1 else -1
    sides = list(shape)
    if key.samplesperpixel > 1 and mask.shape != stored:
        sides[axis] = 1
    return np.moveaxis(mask.reshape(sides), axis, -1) if raster.colour.channels else mask.reshape(sides)


def _axes(image: survey.Image, key: tifffile.TiffPage, raster: Raster) -> str:
    axes = image.series.axes if image.series and image.series.shape == pixels.image_shape(image, key) else key.axes
    axes = axes.rjust(raster.samples.ndim, "I")
    return axes[:-3] + axes[-2:] + axes[-3] if raster.colour.channels and raster.source.planar else axes


def _with_header(rasters: Sequence[Raster], pages: Sequence[Page], dialect: ifd.Dialect) -> Raster:
    """The main raster, with the first page's descriptive tags as its metadata, and a header if there is more."""
    main, first, original = rasters[0], pages[0], rasters[0].original
    assert original is not None
    described: dict[int, Entry] = {}
    for entry in first.entries:
        automatic = entry.text == b"tifffile.py" or (entry.tag == tags.DESCRIPTION and header.dialect_of(entry.text))
        if entry.tag in exif.DESCRIPTIVE and not automatic:
            described.setdefault(entry.tag, entry)
    dpi = exif.dpi(first.entries)
    dots = [each for tag in exif.RESOLUTION[:2] for each in ifd.numbers(first.entries, tag)]
    profile = ifd.find(first.entries, tags.ICC)
    metadata = Metadata(
        icc=profile.value if profile else b"",
        exif=exif.to_bytes(exif.Tags(list(described.values()), dialect.order)),
        xmp=ifd.text(first.entries, tags.XMP),
        dpi=dpi,
        aspect=tuple(writer.ASPECT_SCALE * each for each in dots) if not dpi and all(dots) and dots != [1, 1] else (),
    )
    main = replace(main, metadata=metadata)
    if len(rasters) == 1 and main.mask is None and not main.alpha_bands and _is_plain(pages, main):
        return main if main.colour == Colour.NONE else replace(main, original=Original("tiff"))
    repeated = [each.tag for each in first.entries].count
    carried = {tags.ICC, tags.XMP, *(tag for tag in described if repeated(tag) == 1)}
    first = replace(first, entries=[each for each in first.entries if each.tag not in carried])
    return replace(main, original=replace(original, header=Header(dialect, [first, *pages[1:]]).pack()))


def _is_plain(pages: Sequence[Page], raster: Raster) -> bool:
    """Whether the raster and its metadata imply every tag."""
    first = pages[0].entries
    model = ifd.integer(first, tags.PHOTOMETRIC)
    if pages[0].inverted or any(map(header.name_of, first)) or (model == tags.INKS and raster.colour != Colour.CMYK):
        return False
    if sum(each.tag == tags.DESCRIPTION and not header.is_only_shape(each) for each in first) > 1:
        return False
    bits, whole = ifd.integer(first, tags.BITS), 8 * raster.samples.itemsize
    if bits > whole or (raster.colour.alpha and bits != whole) or not _is_usual_resolution(first, raster):
        return False
    shared = [each for each in first if each.tag in exif.RESOLUTION or each.text == b"tifffile.py"]
    later = (entry for page in pages[1:] for entry in page.entries)
    return all(each.tag in tags.LAYOUT or each in shared or header.is_only_shape(each) for each in later)


def _is_usual_resolution(entries: Sequence[Entry], raster: Raster) -> bool:
    """Whether DPI can stand for it. A microscope's pixel size is in other units, or beyond what PNG holds."""
    metadata, unit = raster.metadata, ifd.integer(entries, exif.RESOLUTION_UNIT, exif.INCH)
    is_picture = raster.colour != Colour.NONE and raster.samples.dtype.kind in "bu"
    in_range = storable(metadata, 1) == metadata and min(metadata.dpi + metadata.aspect, default=1) >= 1
    return in_range and unit <= (exif.CENTIMETRE if is_picture else exif.INCH)


def _lost(found: Directories, used: set[int]) -> Iterator[str]:
    masks = sum(ifd.integer(each.entries, tags.SUBFILE) == tags.MASK | tags.REDUCED for each in found.values())
    if unused := len(found) - len(used):
        count = unused - masks if unused > masks else unused
        yield "its overview or thumbnail" if count == 1 else f"its {count} overviews or thumbnails"
    for directory in (found[offset] for offset in found if offset in used):
        yield from (tags.UNMOVABLE[each.tag] for each in directory.entries if each.tag in tags.UNMOVABLE)
        yield from (f"the malformed tag {tag}" for tag in directory.odd)
