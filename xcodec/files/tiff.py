"""TIFF, through tifffile, since Pillow drops depth and bands, and turns the pixels as it loads."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from logging.handlers import BufferingHandler
from typing import Any

import numpy as np
import tifffile
from PIL import TiffImagePlugin
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from xcodec.arrays import Array
from xcodec.errors import InputError
from xcodec.files import exif, pil
from xcodec.options import check_size
from xcodec.picture import Colour, Metadata, Picture, Source

DESCRIPTION, SOFTWARE, XMP, GDAL_NODATA = 0x010E, 0x0131, 0x02BC, 0xA481
# XMP and Windows' title, comment, author, keywords and subject. Other tags of bytes are text.
BYTE_TAGS = (XMP, *range(0x9C9B, 0x9CA0))
# Dots per inch for one dot per resolution unit: the inch and the centimetre.
UNITS = {2: 1.0, 3: 2.54}
JPEG_COMPRESSIONS = (6, 7)
PHOTOMETRICS = {Colour.RGB: "rgb", Colour.RGBA: "rgb", Colour.CMYK: "separated"}


def read(data: bytes, max_samples: int) -> Picture:
    with _errors_raised(), tifffile.TiffFile(io.BytesIO(data)) as tiff:
        parts = _parts(tiff)
        first = parts[0].keyframe
        if len({(part.shape, part.dtype, part.keyframe.tags.valueof(exif.ORIENTATION, 1)) for part in parts}) > 1:
            raise InputError("its pages differ in size, type or orientation; split them into files")
        check_size((len(parts), *parts[0].shape), max_samples)
        pages = parts[0] if isinstance(parts[0], tifffile.TiffPageSeries) else tiff.pages
        for page in filter(None, pages):
            if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False)), default=0) > len(data):
                raise InputError("the TIFF is truncated")
        pictures = [_interpret(part.asarray(maxworkers=1), part.keyframe, part.axes) for part in parts]
        if len({(each.samples.shape, each.samples.dtype, each.colour) for each in pictures}) > 1:
            raise InputError("its pages differ in colour model; split them into files")
        picture = pictures[0]
        if len(pictures) > 1:
            colour = picture.colour if picture.colour.channels else Colour.NONE
            picture = Picture(np.stack([each.samples for each in pictures]), colour, source=picture.source)
        return replace(picture, metadata=_read_metadata(first, data), notes=tuple(_notes(first)))


def write(picture: Picture) -> bytes:
    samples, colour, metadata, source = picture.samples, picture.colour, picture.metadata, picture.source
    stream, tags = io.BytesIO(), exif.descriptive(metadata.exif)
    if metadata.xmp:
        tags[XMP] = metadata.xmp
    if mode := _pillow_mode(picture):
        pil.to_image(samples, mode).save(stream, "TIFF", tiffinfo=tags, **pil.to_info(metadata))
        return stream.getvalue()
    description, software = tags.pop(DESCRIPTION, None), tags.pop(SOFTWARE, False)
    extras: list[Any] = [
        (tag, "H", 1, value, False)
        if isinstance(value, int)
        else (tag, 1 if tag in BYTE_TAGS else 2, len(value), value, True)
        for tag, value in tags.items()
        if isinstance(value, bytes | str) or (isinstance(value, int) and 0 <= value <= 0xFFFF)
    ]
    banded = samples.ndim > 2 and (colour.channels > 0 or source not in (Source.IMAGE, Source.NPY))
    extra_samples = ["unassalpha"] if colour.alpha else None
    if banded and not colour.channels:
        colours = 3 if source in (Source.INTERLEAVED_RGB, Source.PLANAR_RGB) else 1
        colour = Colour.RGB if colours == 3 else colour
        extra_samples = ["unspecified"] * (samples.shape[-3 if source.planar else -1] - colours)
    resolution = metadata.dpi or metadata.aspect
    tifffile.imwrite(
        stream,
        np.moveaxis(samples, -1, -3) if source.planar and picture.colour.channels else samples,
        photometric=PHOTOMETRICS.get(colour, "minisblack"),
        planarconfig=("separate" if source.planar else "contig") if banded else None,
        extrasamples=extra_samples,
        resolution=(resolution[0], resolution[1]) if resolution else None,
        resolutionunit="inch" if metadata.dpi else "none",
        iccprofile=metadata.icc or None,
        description=description,
        software=software,
        extratags=extras,
    )
    return stream.getvalue()


def _parts(tiff: tifffile.TiffFile) -> list[Any]:
    """One series that gives the whole array its axes, or else every page.

    tifffile groups unlabelled pages by their encoding, which loses their order and their palettes.
    """
    series = tiff.series
    if len(series) == 1 and series[0].kind not in ("generic", "uniform"):
        return [series[0]]
    tiff.pages.useframes = False
    pages = [page.aspage() for page in tiff.pages]
    if not pages:
        raise InputError("the TIFF has no image")
    return [page for page in pages if not page.is_reduced] or pages


def _notes(page: tifffile.TiffPage) -> Iterator[str]:
    for name, present in (("GeoTIFF", page.is_geotiff), ("OME", page.is_ome), ("ImageJ", page.is_imagej)):
        if present:
            yield f"its {name} tags are not kept"
    if GDAL_NODATA in page.tags and "nan" not in str(page.tags.valueof(GDAL_NODATA)).lower():
        yield "its no-data value is coded like any sample, and widens the PSNR's peak; make it NaN, or use --max-error"


def keeps_exif(picture: Picture) -> bool:
    """tifffile cannot write EXIF's sub-directories, which hold the exposure and the position."""
    return bool(_pillow_mode(picture)) or not set(exif.SUB_DIRECTORIES) & set(exif.descriptive(picture.metadata.exif))


def _pillow_mode(picture: Picture) -> str | None:
    """Set if Pillow is to write the file: it is needed for EXIF, and can hold the samples."""
    single = picture.samples.ndim == picture.colour.axes and not picture.source.planar and not picture.metadata.aspect
    return pil.mode_of(picture.colour, picture.samples.dtype) if single and picture.metadata.exif else None


@contextmanager
def _errors_raised() -> Iterator[None]:
    """tifffile only logs a broken chain of pages, and goes on with those that it found."""
    handler, logger = BufferingHandler(1 << 30), logging.getLogger("tifffile")
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
    for message in (record.getMessage() for record in handler.buffer):
        if any(
            sign in message
            for sign in ("invalid page", "corrupted", "missing", "failed to reshape", "invalid value offset")
        ):
            raise InputError(f"the TIFF is truncated or damaged ({message})")


def _interpret(samples: Array, page: tifffile.TiffPage, axes: str) -> Picture:
    """The samples in one of xcodec's colour models."""
    count, photometric = page.samplesperpixel, page.photometric
    source = Source.IMAGE if count == 1 else Source.PLANAR if page.planarconfig == 2 else Source.INTERLEAVED
    if photometric == PHOTOMETRIC.PALETTE and page.colormap is not None and count == 1:
        palette = page.colormap.T
        if palette.max() < 256 or np.isin(palette % 256 - (palette >> 8), 0).all() or not (palette % 256).any():
            palette = (palette >> 8 * (palette.max() > 255)).astype(np.uint8)
        return Picture(palette[samples.astype(np.uint16)], Colour.RGB)
    alpha = tuple(page.extrasamples) in ((EXTRASAMPLE.ASSOCALPHA,), (EXTRASAMPLE.UNASSALPHA,))
    if photometric in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE):
        colour = Colour.GREY_ALPHA if count == 2 and alpha else Colour.GREY if samples.ndim == 2 else Colour.NONE
    elif photometric == PHOTOMETRIC.RGB or (photometric == PHOTOMETRIC.YCBCR and page.compression in JPEG_COMPRESSIONS):
        colour = (
            Colour.RGB
            if count == 3
            else Colour.RGBA
            if count == 4 and (alpha or not page.extrasamples)
            else Colour.NONE
        )
    elif photometric == PHOTOMETRIC.SEPARATED and count == 4:
        colour = Colour.CMYK
    else:
        model = getattr(photometric, "name", photometric)
        raise InputError(f"a {model} TIFF of {count} channels is not supported; convert it to RGB")
    if colour.channels:
        samples = np.moveaxis(samples, axes.rindex("S") - len(axes), -1)
    elif photometric == PHOTOMETRIC.RGB:
        source = Source.PLANAR_RGB if source.planar else Source.INTERLEAVED_RGB
    return Picture(_plain_values(samples, page, colour), colour, source=source)


def _plain_values(samples: Array, page: tifffile.TiffPage, colour: Colour) -> Array:
    """With black at zero, 2 and 4 bits stretched to 8, and colours not multiplied by alpha."""
    if samples.dtype == np.uint8 and page.bitspersample in (2, 4):
        samples = samples * np.uint8(255 // (2**page.bitspersample - 1))
    colours = samples[..., :-1] if colour.alpha else samples
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        if samples.dtype.kind not in "bu":
            raise InputError(f"a TIFF of {samples.dtype} with white at zero is not supported; invert it first")
        colours ^= samples.dtype.type(2 ** max(page.bitspersample, 8) - 1)
    if colour.alpha and EXTRASAMPLE.ASSOCALPHA in page.extrasamples:
        opaque = 1 if samples.dtype.kind == "f" else np.iinfo(samples.dtype).max
        straight = colours * (opaque / np.where(samples[..., -1:] > 0, samples[..., -1:], opaque))
        colours[...] = straight if samples.dtype.kind == "f" else np.rint(straight).clip(0, opaque)
    return samples


def _read_metadata(page: tifffile.TiffPage, data: bytes) -> Metadata:
    tags = exif.descriptive(data)
    # A description of the file's own pages would mislead in another file.
    if page.is_imagej or page.is_ome or page.description.startswith(('{"shape"', "shape=")):
        tags.pop(DESCRIPTION, None)
    elif page.description1:  # Pillow reads the last of two, and the first is the user's.
        tags[DESCRIPTION] = page.description.encode()
    if tags.get(SOFTWARE) == "tifffile.py":
        del tags[SOFTWARE]
    if page.tags.valueof(exif.ORIENTATION, 1) != 1:
        tags[exif.ORIENTATION] = int(page.tags.valueof(exif.ORIENTATION))
    scale = UNITS.get(page.resolutionunit)
    across, down = page.resolution
    measured = scale and TiffImagePlugin.X_RESOLUTION in page.tags and across and down
    return Metadata(
        icc=page.iccprofile or b"",
        exif=exif.to_bytes(tags),
        xmp=pil.from_info({"xmp": page.tags.valueof(XMP)}).xmp,
        dpi=(across * scale, down * scale) if scale and measured else (),
        aspect=(1000 * across, 1000 * down) if not scale and across != down else (),
    )
