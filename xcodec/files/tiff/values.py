"""What a page's stored numbers mean: their colour model, and how a viewer shows them."""

import html
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from xcodec.errors import InputError
from xcodec.files import common, ifd, tags, views
from xcodec.files.ifd import Entry
from xcodec.files.stored.tiff import Header
from xcodec.model.arrays import Array
from xcodec.model.lazy import Samples
from xcodec.model.raster import AlphaBands, Colour, Raster, Source

MODEL_NAMES = {6: "YCbCr", 8: "CIELAB", 9: "ICCLAB", 10: "ITULAB", 32844: "LogL", 32845: "LogLuv"}
GDAL_ITEM = re.compile(rb"<Item ([^<>]*)>([^<]*)<")
NODATA_COLOUR = re.compile(rb'<Item name="NODATA_VALUES">([^<]*)<')


def interpret(samples: Samples, entries: Sequence[Entry]) -> Raster:
    """The stored numbers in one of xcodec's colour models, with any channels last."""
    count, model = ifd.integer(entries, tags.SAMPLES, 1), ifd.integer(entries, tags.PHOTOMETRIC, tags.GREY)
    if model > tags.INKS:
        name = MODEL_NAMES.get(model, f"photometric {model}")
        raise InputError(f"a {name} TIFF that is stored this way is not supported; convert it to RGB")
    planar = count > 1 and ifd.integer(entries, tags.PLANAR) == tags.SEPARATE
    source = Source.IMAGE if count == 1 else Source.PLANAR if planar else Source.INTERLEAVED
    axis, alphas = samples.ndim - (3 if planar else 1), _alphas(entries, count)
    if count == 1:
        colour = Colour.GREY if samples.ndim == 2 else Colour.NONE
    elif model in (tags.WHITE_AT_ZERO, tags.GREY) and count == 2 and alphas == [1]:
        colour = Colour.GREY_ALPHA
    elif model == tags.RGB and count == 4 and (alphas == [3] or not ifd.find(entries, tags.EXTRA_SAMPLES)):
        colour = Colour.RGBA
    elif (model, count) in ((tags.RGB, 3), (tags.INKS, 4)) and not alphas:
        colour = Colour.RGB if count == 3 else Colour.CMYK
    else:
        colour = Colour.NONE
    if colour.channels:
        return Raster(views.moved(samples, axis, -1), colour, source=source)
    if model == tags.RGB and count > 3:
        source = Source.PLANAR_RGB if planar else Source.INTERLEAVED_RGB
    bands = AlphaBands(axis, tuple(alphas)) if 0 < len(alphas) < count else None
    return Raster(samples, colour, source=source, alpha_bands=bands, exact=len(alphas) == count)


def scale(entries: Sequence[Entry]) -> float:
    """One stored unit in physical units, for the band in which that is most."""
    texts = _gdal_items(entries, b"scale")
    scales = [
        abs(float(text)) for text in texts.values() if re.fullmatch(rb"\s*[-+]?\d*\.?\d+([eE][-+]?\d+)?\s*", text)
    ]
    scales += [1] * (len(scales) < ifd.integer(entries, tags.SAMPLES, 1))
    return max(scales) if 0 < max(scales) < math.inf else 1


def unit(entries: Sequence[Entry]) -> str:
    """The one that GDAL gives to all the bands, if there is one."""
    units = list(_gdal_items(entries, b"unittype").values())
    shared = len(units) == ifd.integer(entries, tags.SAMPLES, 1) and len(set(units)) == 1
    return html.unescape(units[0].decode("utf-8", "replace")) if shared else ""


def nodata(entries: Sequence[Entry], samples: Samples) -> list[float]:
    """The distinct values that GDAL is told are no-data: its tag's, or those of a colour that the bands make up."""
    colour = NODATA_COLOUR.search(ifd.text(entries, tags.GDAL_METADATA))
    texts = {ifd.text(entries, tags.GDAL_NODATA), *(colour[1].split(None, tags.MOST_BANDS) if colour else ())}
    if (
        colour and samples.dtype.kind == "f"
    ):  # `declared` would search all samples for the type's limits, for each text.
        limits = np.finfo(samples.dtype)
        found = {each for block in views.blocks(samples) for each in (limits.min, limits.max) if (block == each).any()}
        samples = np.array(list(found), samples.dtype)
    return list({value for text in texts if (value := common.declared(text, samples)) is not None})


def plain(raster: Raster, entries: Sequence[Entry]) -> Raster:
    """As a picture: black at zero, at least 8 bits, alpha opaque at the type's limit, and not premultiplied."""
    samples, colour, bits = raster.samples, raster.colour, ifd.integer(entries, tags.BITS, 1)
    unsigned = samples.dtype.kind == "u" and 1 <= bits <= 8 * samples.itemsize

    def inverted(block: Array) -> Array:
        block = block.copy()
        colours = block[..., :-1] if colour.alpha else block
        colours ^= block.dtype.type(2**bits - 1 if unsigned else 1)
        return block

    if ifd.integer(entries, tags.PHOTOMETRIC, tags.GREY) == tags.WHITE_AT_ZERO:
        if not unsigned and samples.dtype != bool:
            raise InputError(f"a TIFF of {samples.dtype} with white at zero is not supported; invert it first")
        samples = views.converted(samples, inverted, samples.dtype, pixels=colour.alpha)
    if unsigned and (bits < 8 or (bits < 16 and colour.alpha)):
        samples = views.converted(samples, partial(common.stretched, largest=2**bits - 1), "u2" if bits > 8 else "u1")
    premultiplied = tags.PREMULTIPLIED in ifd.numbers(entries, tags.EXTRA_SAMPLES, tags.MOST_BANDS)
    if colour.alpha and samples.dtype != bool and premultiplied:
        samples = views.converted(samples, common.unpremultiplied, samples.dtype, pixels=True)
    return replace(raster, samples=samples)


def plain_entries(raster: Raster, entries: Sequence[Entry]) -> list[Entry]:
    """A page's tags, for samples that have been through `plain`."""
    changed = {tags.BITS: [1 if raster.samples.dtype == bool else 8 * raster.samples.itemsize]}
    if ifd.integer(entries, tags.PHOTOMETRIC, tags.GREY) == tags.WHITE_AT_ZERO:
        changed[tags.PHOTOMETRIC] = [tags.GREY]
    if raster.colour.alpha:
        changed[tags.EXTRA_SAMPLES] = [tags.ALPHA]
    kept = [each for each in entries if each.tag not in changed]
    return kept + [ifd.whole_numbers(tag, ifd.SHORT, *values) for tag, values in changed.items()]


def shown(raster: Raster) -> Raster:
    """A palette is applied to the indices of a single page. A display table never is."""
    kept = Header.of(raster)
    assert kept is not None
    entries = next((page.entries for page in kept.pages if not page.image and not page.mask), ())
    table = ifd.find(entries, tags.PALETTE)
    if not (table and table.type == ifd.SHORT and raster.exact and raster.colour == Colour.GREY):
        return plain(raster, entries)
    colours = np.frombuffer(table.value, "<u2", len(table.value) // 6 * 3).reshape(3, -1).T
    if raster.samples.dtype.kind not in "bu" or raster.array.max() >= len(colours):
        raise InputError("its samples lie outside its palette; use --format tiff")
    # A table has 16 bits a colour, but most hold 8: alone, shifted or repeated.
    if colours.max() < 256 or (colours % 257 == 0).all() or (colours % 256 == 0).all():
        colours = (colours >> 8 * (colours.max() > 255)).astype(np.uint8)
    samples = colours[raster.array.astype(np.uint16)]
    return replace(raster, samples=samples, colour=Colour.RGB, mask=None, nodata=None)


def _alphas(entries: Sequence[Entry], count: int) -> list[int]:
    """The bands that TIFF or GDAL calls alpha."""
    extras = ifd.numbers(entries, tags.EXTRA_SAMPLES, count)
    found = {
        count - len(extras) + index for index, kind in enumerate(extras) if kind in (tags.PREMULTIPLIED, tags.ALPHA)
    }
    found |= {band for band, role in _gdal_items(entries, b"colorinterp").items() if role == b"Alpha" and band < count}
    return sorted(found)


def _gdal_items(entries: Sequence[Entry], role: bytes) -> dict[int, bytes]:
    items = GDAL_ITEM.findall(ifd.text(entries, tags.GDAL_METADATA))
    bands = ((re.search(rb'sample="(\d+)"', keys), value) for keys, value in items if b'role="%s"' % role in keys)
    return {int(band[1]): value for band, value in bands if band}
