"""The samples of a file's chunked datasets, read a region at a time."""

import math
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from xcodec.errors import InputError, OutputError
from xcodec.files import views
from xcodec.files.common import Input
from xcodec.files.content import Content
from xcodec.files.hdf5 import datasets
from xcodec.files.plain import FileArray
from xcodec.files.stored.sparse import Flag, Place
from xcodec.model.arrays import Array
from xcodec.model.chunks import Region, shape_of
from xcodec.model.lazy import LazyArray

# The library keeps so many bytes of unpacked chunks, or else one chunk.
CACHE_BYTES = 1 << 27


class Source:
    """An open file. Only the dataset that was read last has a cache and a copy, so that neither piles up."""

    def __init__(self, file: Input, opened: Any) -> None:
        self.file, self.opened, self.lock = file, opened, threading.Lock()
        self._path: bytes | None = None
        self._copied: Path | None = None
        self.dataset: Any = None
        self.copy: FileArray | None = None
        self.wasted = 0

    def turn_to(self, path: bytes, chunk_bytes: int) -> None:
        if path != self._path:
            self.dataset = datasets.find(self.opened, path, max(CACHE_BYTES, chunk_bytes))
            self._path, self.copy, self.wasted = path, None, 0
            if self._copied:
                self._copied.unlink()
                self._copied = None

    def new_copy(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> FileArray:
        size, scratch = math.prod(shape) * dtype.itemsize, self.file.scratch
        scratch.check_room(2 * size)  # The output needs room too.
        self._copied = scratch.new_path()
        content = Content(self._copied, "xb+")
        content.extend(size)
        return FileArray(content, 0, shape, dtype)


class Chunked(LazyArray):
    """A chunk is unpacked whole, however little of it is wanted.

    Once regions that cut across the chunks have wasted more than the whole array's work, the array is copied to a
    temporary file, if there is room.
    """

    def __init__(self, source: Source, place: Place, form: datasets.Form) -> None:
        super().__init__(form.shape, form.dtype, form.chunks)
        self._source, self._place = source, place

    def _read(self, region: Region) -> Array:
        source = self._source
        with source.lock:
            source.turn_to(self._place.path, math.prod(self.chunks) * self.itemsize)
            if source.copy is None and self.nbytes > CACHE_BYTES:
                spans = zip(region, self.chunks, self.shape, strict=True)
                unpacked = math.prod(min(s.stop + -s.stop % c, n) - s.start + s.start % c for s, c, n in spans)
                source.wasted += unpacked - math.prod(shape_of(region))
                if source.wasted > self.size:
                    self._copy()
            return self._unpack(region) if source.copy is None else source.copy[region]

    def _copy(self) -> None:
        source = self._source
        with suppress(OutputError), source.file.scratch.writing():
            copy = source.new_copy(self.shape, self.dtype)
            for region in views.regions(self):
                copy[region] = self._unpack(region)
            source.copy = copy

    def _unpack(self, region: Region) -> Array:
        is_bytes = Flag.BYTES in self._place.flags
        shape = (*shape_of(region)[:-1], self.shape[-1]) if is_bytes else shape_of(region)
        block = np.zeros(shape, self._place.stored(self.dtype))
        try:
            datasets.transfer(self._source.dataset, region, block, writing=False)
        except (OSError, RuntimeError, ValueError) as error:
            name = self._place.path.decode(errors="replace")
            raise InputError(f"the file is damaged: the samples of {name} cannot be read ({error})") from error
        return block[..., region[-1]] if is_bytes else block.astype(self.dtype, copy=False)
