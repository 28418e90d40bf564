"""An image's pages as one array. tifffile decodes each strip or tile, and this finishes what it leaves undone."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import imagecodecs
import numpy as np
import tifffile

from xcodec.errors import InputError
from xcodec.files import common, content, plain, tags, views
from xcodec.files.common import Input
from xcodec.files.draft import Draft
from xcodec.files.tiff.survey import Image
from xcodec.model.arrays import Array, Mask
from xcodec.model.chunks import ChunkGrid, Region, overlap, shape_of
from xcodec.model.lazy import LazyArray, Samples
from xcodec.model.limits import check_size


def page_at(tiff: tifffile.TiffFile, offset: int) -> tifffile.TiffPage:
    tiff.filehandle.seek(offset)
    return tifffile.TiffPage(tiff, index=0)


def key_page(tiff: tifffile.TiffFile, image: Image) -> tifffile.TiffPage:
    return image.series.keyframe if image.series else page_at(tiff, image.offsets[0])


def image_shape(image: Image, key: tifffile.TiffPage) -> tuple[int, ...]:
    """The shape that the file's description gives, unless that hides where the bands are."""
    shape, tail = image.series.shape if image.series else (), key.shape[-3:]
    if shape and (key.samplesperpixel == 1 or shape[-3:] == tail):
        return shape
    count = image.series.size // key.size if image.series else len(image.offsets)
    return (count,) * (count > 1) + key.shape


def decode(
    tiff: tifffile.TiffFile, file: Input, image: Image, key: tifffile.TiffPage, nodata: bytes
) -> tuple[Samples, Mask | None]:
    """The stored numbers, which are lazy if they are many, and where LERC says that integers have no data.

    The first has the image's shape. The second is (pages, *key.shaped).
    """
    if key.dtype is None or (key.imagedepth > 1 and key.shaped[0] > 1):
        raise InputError(f"a TIFF with samples of {key.bitspersample} bits in this layout is not supported")
    if key.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise InputError(f"the TIFF compression {getattr(key.compression, 'name', key.compression)} is not supported")
    fill, shape = common.declared(nodata, np.zeros(1, key.dtype)) or 0, image_shape(image, key)
    if math.prod(shape) > len(image.offsets) * key.size:  # ImageJ's largest files have one directory for all planes.
        if not key.is_final or key.dataoffsets[0] + math.prod(shape) * key.dtype.itemsize > len(file.content):
            raise InputError("the TIFF is truncated")
        return plain.array_at(file.content, key.dataoffsets[0], shape, key.dtype.newbyteorder(tiff.byteorder)), None
    pages, absent = list(_pages(tiff, file, image, key, fill)), None
    for number, page in enumerate(pages):
        for region, invalid in page.masks() if isinstance(page, _LercPage) else ():
            if absent is None:
                check_size(shape, file.max_samples)
                absent = np.zeros((len(pages), *key.shaped), bool)
            absent[number][region] = invalid
    return _in_shape(pages, shape, file), absent


def _pages(
    tiff: tifffile.TiffFile, file: Input, image: Image, key: tifffile.TiffPage, fill: float
) -> Iterator[LazyArray]:
    """Each has the shape `key.shaped`."""
    assert key.dtype is not None
    length, stored = len(file.content), key.dtype.newbyteorder(tiff.byteorder)
    for number, offset in enumerate(image.offsets):
        # tifffile mends the tags of an LSM file's pages, but only those in its series.
        page = image.series[number] if image.series and image.series.kind == "lsm" else page_at(tiff, offset)
        assert page is not None and page.keyframe is not None
        if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False)), default=0) > length:
            raise InputError("the TIFF is truncated")
        if (page.keyframe.shaped, page.dtype) != (key.shaped, key.dtype):
            raise InputError("the pages of one of its images differ in size or type")
        if page.keyframe.is_final:
            if page.dataoffsets[0] + key.nbytes > length:
                raise InputError("the TIFF is truncated")
            yield plain.FileArray(file.content, page.dataoffsets[0], key.shaped, stored)
        else:
            yield (_LercPage if page.keyframe.compression == tags.LERC else _Page)(file, page, fill)


def _in_shape(pages: Sequence[LazyArray], shape: tuple[int, ...], file: Input) -> Samples:
    leading = (shape[:count] for count in range(len(shape) + 1))
    stack = _Stack(pages, next((each for each in leading if math.prod(each) == len(pages)), (len(pages),)))
    if stack.nbytes < content.LARGE_BYTES:
        return np.asarray(stack).reshape(shape)
    # A compressed strip spans the page, so it would be decoded again for each of the encoder's chunks along it.
    in_strips = any(isinstance(page, _Page) and not page.tiled for page in pages)
    if in_strips or [side for side in shape if side > 1] != [side for side in stack.shape if side > 1]:
        return Draft(file.scratch, file.runtime, streamed=True).spooled(stack, shape)
    return views.picked(stack, list(map(range, stack.shape)), shape)


class _Stack(LazyArray):
    """The pages, in C order along the `leading` axes."""

    def __init__(self, pages: Sequence[LazyArray], leading: tuple[int, ...]) -> None:
        super().__init__(leading + pages[0].shape, pages[0].dtype, (1,) * len(leading) + pages[0].chunks)
        self._pages, self._numbers = pages, np.arange(len(pages)).reshape(leading)

    def _read(self, region: Region) -> Array:
        outer, inner = region[: self._numbers.ndim], region[self._numbers.ndim :]
        samples = np.empty(shape_of(region), self.dtype)
        for place, number in np.ndenumerate(self._numbers[outer]):
            samples[place] = self._pages[int(number)][inner]
        return samples


class _Page(LazyArray):
    """A page whose chunks are its strips or tiles. Those that the file leaves out are `fill`.

    Its axes are (separate bands, depth, height, width, bands in a pixel).
    """

    def __init__(self, file: Input, page: tifffile.TiffPage | tifffile.TiffFrame, fill: float) -> None:
        key = page.keyframe
        assert key is not None and key.dtype is not None
        self.tiled = key.is_tiled
        sides = (key.tiledepth, key.tilelength, key.tilewidth) if self.tiled else (1, key.rowsperstrip, key.imagewidth)
        super().__init__(key.shaped, key.dtype, (1, *sides, key.shaped[-1]))
        check_size(self.chunks, file.max_samples)
        if min(len(page.dataoffsets), len(page.databytecounts)) < len(ChunkGrid(self.shape, self.chunks)):
            raise InputError("the TIFF is damaged: a page lists too few strips or tiles for its size")
        if key.compression in tags.JPEG and key.shaped[0] > 1:
            key.photometric = tags.GREY  # tifffile would tell libjpeg that each band by itself is RGB.
        self._content = file.content
        self._offsets, self._lengths, self._fill = page.dataoffsets, page.databytecounts, fill
        self._order, self._decode = key.parent.byteorder, key.decode
        self._tables = {"jpegtables": page.jpegtables, "jpegheader": key.jpegheader}

    def _read(self, region: Region) -> Array:
        samples = np.empty(shape_of(region), self.dtype)
        for number, own, data in self._segments(region):
            with _damage_reported():
                values = self._decoded(data, number, shape_of(own))[overlap(own, region)] if data else self._fill
                samples[overlap(region, own)] = values
        return samples

    def _segments(self, region: Region) -> Iterator[tuple[int, Region, bytes]]:
        """The number, the region and the bytes of each strip or tile that a region touches."""
        for number, own in ChunkGrid(self.shape, self.chunks).touching(region):
            start = self._offsets[number]
            yield number, own, self._content[start : start + self._lengths[number]] if start else b""

    def _decoded(self, data: bytes, number: int, shape: tuple[int, ...]) -> Array:
        """A strip's or a tile's samples. `shape` is that of its part within the page."""
        samples = self._decode(data, number, **self._tables)[0]
        assert samples is not None
        return samples[None]


class _LercPage(_Page):
    """tifffile drops LERC's mask, which stands for NaN in floats and for the alpha band of 8-bit pixels."""

    def masks(self) -> Iterator[tuple[Region, Mask]]:
        """For each strip or tile that has integers with no data."""
        for _, own, data in self._segments(tuple(map(slice, [0] * 5, self.shape))) if self.dtype.kind != "f" else ():
            if data:
                values, invalid = self._unpacked(data, shape_of(own))
                if values.shape[-1] == self.shape[-1] and invalid.any():
                    yield own, invalid

    def _decoded(self, data: bytes, number: int, shape: tuple[int, ...]) -> Array:
        values, invalid = self._unpacked(data, shape)
        samples = np.empty(shape, self.dtype)
        if values.shape[-1] == shape[-1] - 1:
            samples[..., :-1], samples[..., -1:] = np.where(invalid, 0, values), np.where(invalid, 0, 255)
        else:
            samples[...] = np.where(invalid, np.nan if self.dtype.kind == "f" else self._fill, values)
        return samples

    def _unpacked(self, data: bytes, shape: tuple[int, ...]) -> tuple[Array, Mask]:
        values, valid = imagecodecs.lerc_decode(data, masks=True)
        if valid is not None and valid.ndim == 3:  # Bands that differ in their masks are stored one after another.
            values, valid = np.moveaxis(values, 0, -1), np.moveaxis(valid, 0, -1)
        inside, columns = (slice(shape[2]), slice(shape[3])), self.chunks[3]
        # libtiff puts the samples in the file's byte order before LERC sees them.
        values = values.view(self.dtype.newbyteorder(self._order))
        values = values.reshape(-1, columns, values.shape[2] if values.ndim > 2 else 1)[inside]
        return values, np.zeros((), bool) if valid is None else ~valid.reshape(len(valid), columns, -1)[inside]


@contextmanager
def _damage_reported() -> Iterator[None]:
    """Lazy samples are decoded after the file was opened, and the codecs raise a dozen kinds of error."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(f"the TIFF file is truncated or damaged ({error})") from error
