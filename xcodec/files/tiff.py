"""TIFF, through tifffile, since Pillow drops depth and bands, and turns the pixels as it loads."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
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

DESCRIPTION, SOFTWARE, XMP = 0x010E, 0x0131, 0x02BC
# Dots per inch for one dot per resolution unit: the inch and the centimetre.
UNITS = {2: 1.0, 3: 2.54}
JPEG_COMPRESSIONS = (6, 7)
PHOTOMETRICS = {Colour.RGB: "rgb", Colour.RGBA: "rgb", Colour.CMYK: "separated"}


def read(data: bytes, max_samples: int) -> Picture:
    with _errors_raised(), tifffile.TiffFile(io.BytesIO(data)) as tiff:
        series = [each for each in tiff.series if not each.keyframe.is_reduced] or tiff.series
        if len({(each.shape, each.dtype, each.keyframe.photometric) for each in series}) != 1:
            raise InputError(
                "its pages differ in size or type; split them into files" if series else "the TIFF has no image"
            )
        check_size((len(series), *series[0].shape), max_samples)
        for page in (page for each in series for page in each if page):
            if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False)), default=0) > len(data):
                raise InputError("the TIFF is truncated")
        arrays = [each.asarray(maxworkers=1) for each in series]
        first = series[0].keyframe
        samples, colour, source = _interpret(np.stack(arrays) if len(arrays) > 1 else arrays[0], first, series[0].axes)
        return Picture(samples, colour, _read_metadata(first, data), source)


def write(picture: Picture) -> bytes:
    samples, colour, metadata = picture.samples, picture.colour, picture.metadata
    stream, tags = io.BytesIO(), exif.descriptive(metadata.exif)
    if mode := _pillow_mode(picture):
        if metadata.xmp:
            tags[XMP] = metadata.xmp
        pil.to_image(samples, mode).save(stream, "TIFF", **pil.to_info(metadata) | {"exif": tags.tobytes()})
        return stream.getvalue()
    planar = picture.source == Source.PLANAR
    several = samples.ndim > 2 and (colour.channels > 0 or planar or picture.source == Source.INTERLEAVED)
    extras: list[Any] = [(XMP, "B", len(metadata.xmp), metadata.xmp, True)] if metadata.xmp else []
    extras += [
        (tag, "s", 0, text.encode(), True)
        for tag, text in tags.items()
        if isinstance(text, str) and tag not in (DESCRIPTION, SOFTWARE)
    ]
    if (orientation := exif.orientation(metadata)) > 1:
        extras.append((exif.ORIENTATION, "H", 1, orientation, False))
    tifffile.imwrite(
        stream,
        np.moveaxis(samples, -1, -3) if planar and colour.channels else samples,
        photometric=PHOTOMETRICS.get(colour, "minisblack"),
        planarconfig=("separate" if planar else "contig") if several else None,
        extrasamples=["unassalpha"] if colour.alpha else None,
        resolution=(metadata.dpi[0], metadata.dpi[1]) if metadata.dpi else None,
        iccprofile=metadata.icc or None,
        description=str(tags[DESCRIPTION]).encode() if DESCRIPTION in tags else None,
        software=str(tags[SOFTWARE]).encode() if SOFTWARE in tags else False,
        extratags=extras,
    )
    return stream.getvalue()


def keeps_exif(picture: Picture) -> bool:
    """tifffile cannot write EXIF's sub-directories, which hold the exposure and the position."""
    return bool(_pillow_mode(picture)) or not set(exif.SUB_DIRECTORIES) & set(exif.descriptive(picture.metadata.exif))


def _pillow_mode(picture: Picture) -> str | None:
    """Set if Pillow is to write the file: it is needed for EXIF, and can hold the samples."""
    single = picture.samples.ndim == picture.colour.axes and picture.source != Source.PLANAR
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


def _interpret(samples: Array, page: tifffile.TiffPage, axes: str) -> tuple[Array, Colour, Source]:
    """The samples in one of xcodec's colour models."""
    count, photometric = page.samplesperpixel, page.photometric
    source = Source.IMAGE if count == 1 else Source.PLANAR if page.planarconfig == 2 else Source.INTERLEAVED
    if photometric == PHOTOMETRIC.PALETTE and page.colormap is not None and count == 1:
        palette = page.colormap.T
        if palette.max() < 256 or np.isin(palette % 256 - (palette >> 8), 0).all() or not (palette % 256).any():
            palette = (palette >> 8 * (palette.max() > 255)).astype(np.uint8)
        return palette[samples.astype(np.uint16)], Colour.RGB, source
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
    return _plain_values(samples, page, colour), colour, source


def _plain_values(samples: Array, page: tifffile.TiffPage, colour: Colour) -> Array:
    """With black at zero, 2 and 4 bits stretched to 8, and colours not multiplied by alpha."""
    if samples.dtype == np.uint8 and page.bitspersample in (2, 4):
        samples = samples * np.uint8(255 // (2**page.bitspersample - 1))
    colours = samples[..., :-1] if colour.alpha else samples
    if page.photometric == PHOTOMETRIC.MINISWHITE and samples.dtype.kind in "bu":
        np.invert(colours, out=colours)
    if colour.alpha and EXTRASAMPLE.ASSOCALPHA in page.extrasamples:
        opaque = 1 if samples.dtype.kind == "f" else np.iinfo(samples.dtype).max
        straight = colours * (opaque / np.where(samples[..., -1:] > 0, samples[..., -1:], opaque))
        colours[...] = straight if samples.dtype.kind == "f" else np.rint(straight).clip(0, opaque)
    return samples


def _read_metadata(page: tifffile.TiffPage, data: bytes) -> Metadata:
    tags = exif.descriptive(data)
    if page.is_shaped or page.is_imagej or page.is_ome:
        tags.pop(DESCRIPTION, None)  # It describes this file's pages, and would mislead in another.
    if tags.get(SOFTWARE) == "tifffile.py":
        del tags[SOFTWARE]
    if page.tags.valueof(exif.ORIENTATION, 1) != 1:
        tags[exif.ORIENTATION] = int(page.tags.valueof(exif.ORIENTATION))
    scale = UNITS.get(page.resolutionunit) if TiffImagePlugin.X_RESOLUTION in page.tags else None
    dpi = [value * scale for value in page.resolution] if scale else None
    return pil.from_info(
        {"icc_profile": page.iccprofile, "exif": exif.to_bytes(tags), "xmp": page.tags.valueof(XMP), "dpi": dpi}
    )
