"""Decoding an image's pages with tifffile, and finishing what it leaves undone."""

import imagecodecs
import numpy as np
import tifffile

from xcodec.errors import InputError
from xcodec.files import common, tags
from xcodec.files.tiff.survey import Image
from xcodec.model.arrays import Array, Mask


def page_at(tiff: tifffile.TiffFile, offset: int) -> tifffile.TiffPage:
    tiff.filehandle.seek(offset)
    return tifffile.TiffPage(tiff, index=0)


def key_page(tiff: tifffile.TiffFile, image: Image) -> tifffile.TiffPage:
    return image.series.keyframe if image.series else page_at(tiff, image.offsets[0])


def shape_of(image: Image, key: tifffile.TiffPage) -> tuple[int, ...]:
    """The shape that the file's description gives, unless that hides where the bands are."""
    shape, tail = image.series.shape if image.series else (), key.shape[-3:]
    if shape and (key.samplesperpixel == 1 or shape[-3:] == tail):
        return shape
    count = image.series.size // key.size if image.series else len(image.offsets)
    return (count,) * (count > 1) + key.shape


def decode(
    tiff: tifffile.TiffFile, data: bytes, image: Image, key: tifffile.TiffPage, nodata: bytes
) -> tuple[Array, Mask | None]:
    """The stored numbers, and where LERC says that integers have no data. Both are (pages, *page.shaped)."""
    if key.dtype is None or (key.imagedepth > 1 and key.shaped[0] > 1):
        raise InputError(f"a TIFF with samples of {key.bitspersample} bits in this layout is not supported")
    if key.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise InputError(f"the TIFF compression {getattr(key.compression, 'name', key.compression)} is not supported")
    fill = common.declared(nodata, np.zeros(1, key.dtype)) or 0
    if image.series and image.series.size > len(image.offsets) * key.size:
        if key.dataoffsets[0] + image.series.nbytes > len(data):
            raise InputError("the TIFF is truncated")
        return image.series.asarray(maxworkers=1).reshape(-1, *key.shaped), None
    samples, absent = np.empty((len(image.offsets), *key.shaped), key.dtype), None
    for number, offset in enumerate(image.offsets):
        # tifffile mends the tags of an LSM file's pages, but only those in its series.
        page = image.series[number] if image.series and image.series.kind == "lsm" else page_at(tiff, offset)
        assert page is not None and page.keyframe is not None
        if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False)), default=0) > len(data):
            raise InputError("the TIFF is truncated")
        if (page.keyframe.shaped, page.dtype) != (key.shaped, key.dtype):
            raise InputError("the pages of one of its images differ in size or type")
        page.keyframe.nodata = fill  # For tiles that are left out. tifffile rejects a value at the type's limit.
        if page.keyframe.compression in tags.JPEG and key.shaped[0] > 1:
            page.keyframe.photometric = tags.GREY  # tifffile would tell libjpeg that each band by itself is RGB.
        if page.keyframe.compression != tags.LERC:
            samples[number] = page.asarray(maxworkers=1, squeeze=False)
        elif (invalid := _decode_lerc(page.keyframe, data, samples[number], fill)).any():
            absent = np.zeros(samples.shape, bool) if absent is None else absent
            absent[number] = invalid
    return samples, absent


def _decode_lerc(page: tifffile.TiffPage, data: bytes, samples: Array, fill: float) -> Mask:
    """tifffile drops LERC's mask, which stands for NaN in floats and for the alpha band of 8-bit pixels."""
    bands, _, height, width, channels = page.shaped
    rows, columns = (page.tilelength, page.tilewidth) if page.is_tiled else (page.rowsperstrip, width)
    corners = [(b, y, x) for b in range(bands) for y in range(0, height, rows) for x in range(0, width, columns)]
    absent = np.zeros(samples.shape, bool)
    for (band, top, left), start, length in zip(corners, page.dataoffsets, page.databytecounts, strict=True):
        window = (band, 0, slice(top, top + rows), slice(left, left + columns))
        target = samples[window]
        if not length:
            target[...] = fill
            continue
        values, valid = imagecodecs.lerc_decode(data[start : start + length], masks=True)
        if valid is not None and valid.ndim == 3:  # Bands that differ in their masks are stored one after another.
            values, valid = np.moveaxis(values, 0, -1), np.moveaxis(valid, 0, -1)
        inside = slice(target.shape[0]), slice(target.shape[1])
        # libtiff puts the samples in the file's byte order before LERC sees them.
        values = values.view(samples.dtype.newbyteorder(page.parent.byteorder))
        values = values.reshape(-1, columns, values.shape[2] if values.ndim > 2 else 1)[inside]
        invalid = np.False_ if valid is None else ~valid.reshape(len(valid), columns, -1)[inside]
        if values.shape[2] == channels - 1:
            target[..., :-1], target[..., -1:] = np.where(invalid, 0, values), np.where(invalid, 0, 255)
        elif samples.dtype.kind == "f":
            target[...] = np.where(invalid, np.nan, values)
        else:
            target[...], absent[window] = np.where(invalid, fill, values), invalid
    return absent
