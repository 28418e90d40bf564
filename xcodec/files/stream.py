"""What the modules of NIfTI, FITS and MATLAB share: reading in order within limits, and gzip."""

import gzip
import math
import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from xcodec.errors import InputError, TooLargeError
from xcodec.files import common, formats, plain
from xcodec.files.common import Input, Written
from xcodec.files.content import BLOCK_BYTES, Content
from xcodec.files.draft import Builder, Draft
from xcodec.files.stored.template import Slot
from xcodec.model.arrays import Array, spans
from xcodec.model.lazy import Samples
from xcodec.model.limits import check_size
from xcodec.model.raster import Colour, Raster

# What a compressed variable may take beyond its samples, which have at most 8 bytes each.
HEADER_ROOM = 1 << 20
GZIP_LEVEL = 4
# Deflate packs nothing better than this. A header that claims more belongs to a truncated file.
DEFLATE_RATIO = 1032


class Stream:
    """A file's bytes in order, unzipped if need be, but never further than its headers and the limit allow."""

    def __init__(self, file: Input, title: str) -> None:
        self.zipped, self.title = file.content[: len(formats.GZIP)] == formats.GZIP, title
        self._file, self._limit, self._position = file, file.max_samples, 0
        self._unzipped = gzip.GzipFile(fileobj=file.content.stream()) if self.zipped else None
        # Where the samples are read from: the file, or else a copy of those that have been unzipped.
        self._store = Content() if self.zipped else file.content
        self._samples = self._loaded = self._others = 0
        self._last = (0, 0)

    def count(self, shape: tuple[int, ...], *, loaded: bool = True) -> None:
        """Count an array towards the limit on samples, which applies to all of a file's arrays together."""
        if min(shape, default=0) < 0:
            raise InputError(f"the {self.title} header gives the shape {shape}")
        self._samples += math.prod(shape)
        self._loaded += math.prod(shape) * loaded
        self._file.check_streamed(shape)
        self._file.check_streamed((self._samples,))
        check_size((self._loaded,), self._limit)

    def spend(self, size: int) -> None:
        """Count bytes that are not samples. They have a limit of their own."""
        self._others += size
        common.check_other_bytes(self._others, self._limit)

    def admit(self, size: int) -> None:
        """Refuse to unpack more bytes than the samples that are still allowed could take, with their headers."""
        if size > 8 * (self._limit - self._samples) + HEADER_ROOM:
            raise TooLargeError(f"it unpacks to {size:,} bytes, over the limit; raise it with --max-samples")

    def array(self, shape: tuple[int, ...], dtype: "np.dtype[np.generic] | str") -> Array:
        self.count(shape)
        return np.frombuffer(self.view(math.prod(shape) * np.dtype(dtype).itemsize), dtype).reshape(shape)

    def slot(self, shape: tuple[int, ...], dtype: np.dtype[Any], *, fortran: bool = False) -> Slot | None:
        """For the next array, which is lazy if the file is large. None as for `slot_for`."""
        self.count(shape, loaded=False)
        size, offset = math.prod(shape) * dtype.itemsize, self._position
        if self.zipped:
            self._store = self._store.with_room(size, self._file.scratch)
            offset = len(self._store)
            if self._store.path:
                self._file.scratch.check_room(min(size, DEFLATE_RATIO * len(self._file.content)))
            for start in self._file.runtime.track("unzipping", range(0, size, BLOCK_BYTES)):
                block = self.view(min(BLOCK_BYTES, size - start))
                with self._file.scratch.writing():
                    self._store.append(block)
        else:
            self._advance(min(size, len(self._store) - offset), size)
        self._last = (offset, offset + size)
        order = range(len(shape))[:: -1 if fortran else 1]
        return _slot(plain.array_at(self._store, offset, shape, dtype, order), dtype, fortran)

    def slot_bytes(self) -> Iterator[bytes]:
        """Those of the latest slot, as the file has them."""
        return self._store.blocks(*self._last)

    def take(self, size: int, *, or_less: bool = False) -> bytes:
        if not or_less:
            self.spend(size)
        data = bytes(self.view(size, or_less))
        self.spend(len(data) if or_less else 0)
        return data

    def rest(self) -> bytes:
        return b"".join(iter(lambda: self.take(BLOCK_BYTES, or_less=True), b""))

    def view(self, size: int, or_less: bool = False) -> memoryview:
        """The next bytes. The caller must count them towards a limit."""
        if size < 0:
            raise InputError(f"the {self.title} header gives a negative size")
        if self._unzipped is None:
            data = memoryview(self._store[self._position : self._position + size])
        else:
            grown = bytearray()  # A header's claim alone allocates nothing.
            while block := self._unzipped.read(min(BLOCK_BYTES, size - len(grown))):
                grown += block
            data = memoryview(grown)
        self._advance(len(data), 0 if or_less else size)
        return data

    def _advance(self, found: int, wanted: int) -> None:
        self._position += found
        if found < wanted:
            raise InputError(
                f"the {self.title} file is truncated: its header calls for {wanted - found:,} more bytes than it has"
            )


def slot_for(stored: Array, *, fortran: bool = False) -> Slot | None:
    """For an array in the file's own order. None if it is empty, or if the codec has no type for its numbers."""
    return _slot(stored.T if fortran else stored, stored.dtype, fortran)


def _slot(stored: Samples, dtype: np.dtype[Any], fortran: bool) -> Slot | None:
    samples = common.codable(stored) if stored.size else None
    if samples is None:
        return None
    if isinstance(samples, np.ndarray):
        samples = np.ascontiguousarray(samples)  # The codec walks arrays in C order.
    raster = Raster(samples, Colour.GREY if samples.ndim == 2 else Colour.NONE, measured=True)
    return Slot(raster, dtype.str.replace("|", "<"), fortran)


def with_names(layout: list[bytes | Slot], stem: str) -> list[bytes | Slot]:
    """With a different name for each slot's raster."""
    names = iter(common.unique_names([each.raster.name for each in layout if isinstance(each, Slot)], stem))
    return [
        replace(each, raster=replace(each.raster, name=next(names))) if isinstance(each, Slot) else each
        for each in layout
    ]


def zipped_if_asked(build: Builder, usual: str, extension: str, marks: list[int]) -> Written:
    """The output's `extension` decides, or else the first mark, which is 1 if the source was zipped."""

    def build_zipped(draft: Draft) -> None:
        build(unzipped := draft.spare())
        packer, whole = zlib.compressobj(GZIP_LEVEL, wbits=formats.GZIP_WINDOW), unzipped.content
        for span in draft.runtime.track("zipping", list(spans(len(whole), BLOCK_BYTES))):
            draft.content.append(packer.compress(whole[span]))
        draft.content.append(packer.flush())

    if extension.endswith("gz") if extension else marks[:1] == [1]:
        return Written(build_zipped, extension=f"{usual}.gz")
    return Written(build)
