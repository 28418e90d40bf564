"""Writing a page's pixels as strips or tiles."""

import itertools
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xcodec.files import ifd, tags, views
from xcodec.files.content import Content
from xcodec.files.ifd import LONG, SHORT, Entry, whole_numbers
from xcodec.files.segments import as_bytes
from xcodec.files.stored.tiff import Page
from xcodec.model.arrays import Array, spans
from xcodec.model.lazy import Samples
from xcodec.runtime import Runtime
from xcodec.runtime.immutable import immutable

SAMPLE_FORMATS = {"i": 2, "f": 3}
# Readers unpack a whole strip to see any of it.
STRIP_BYTES = 1 << 18
DEFLATE_LEVEL = 4


@immutable
class Storage:
    """How a page holds its pixels. Their `shape` is (separate bands, height, width, bands in a pixel).

    `dtype` has the file's byte order. Each band of a page that is neither tiled nor deflated is one strip.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    bits: int
    inverted: bool
    deflated: bool
    tile: tuple[int, int] | None

    @classmethod
    def of(cls, page: Page, shape: tuple[int, ...], dtype: np.dtype[Any], order: str) -> "Storage":
        """As near to the page's tags as the samples allow."""
        bits = ifd.integer(page.entries, tags.BITS, 1)
        dtype = np.dtype(f"{order}{dtype.kind}{8 if bits == 64 and dtype.kind in 'iu' else dtype.itemsize}")
        whole = 1 if dtype.kind == "b" else 8 * dtype.itemsize
        deflated = ifd.integer(page.entries, tags.COMPRESSION, 1) != tags.UNCOMPRESSED and page.planes == 1
        tile = ifd.integer(page.entries, tags.TILE_HEIGHT), ifd.integer(page.entries, tags.TILE_WIDTH)
        # Tiles are padded, so those much larger than the page would multiply it.
        tiled = page.planes == 1 and all(0 < a <= 2 * b and a % 16 == 0 for a, b in zip(tile, shape[1:3], strict=True))
        bits = bits if dtype.kind == "u" and 1 <= bits < whole else whole
        return cls(shape, dtype, bits, page.inverted and dtype.kind in "bu", deflated, tile if tiled else None)

    @property
    def is_plain(self) -> bool:
        """Whether the file has the samples' own bytes, one after another."""
        return self.bits == 8 * self.dtype.itemsize and not (self.inverted or self.deflated or self.tile)

    @property
    def sides(self) -> tuple[int, int]:
        """The height and the width of what is packed at a time."""
        _, height, width, channels = self.shape
        return self.tile or (min(height, max(1, STRIP_BYTES // (width * channels * self.dtype.itemsize))), width)

    def holding(self, planes: Samples) -> "Storage":
        """With all the bits of the type, if these samples need more than the page had."""
        whole = 8 * self.dtype.itemsize
        if self.dtype.kind == "u" and self.bits < whole:
            largest = max(int((~block if self.inverted else block).max()) for block in views.blocks(planes))
            return replace(self, bits=whole) if largest >> self.bits else self
        return self

    def entries(self, given: Sequence[Entry]) -> list[Entry]:
        """A directory's tags without the offsets."""
        bands, height, width, channels = self.shape
        made = [
            whole_numbers(tags.WIDTH, LONG, width),
            whole_numbers(tags.HEIGHT, LONG, height),
            whole_numbers(tags.SAMPLES, SHORT, bands * channels),
            whole_numbers(tags.BITS, SHORT, *[self.bits] * (bands * channels)),
            whole_numbers(tags.COMPRESSION, SHORT, tags.DEFLATE if self.deflated else tags.UNCOMPRESSED),
        ]
        if self.tile:
            made += map(whole_numbers, (tags.TILE_HEIGHT, tags.TILE_WIDTH), (LONG, LONG), self.tile)
        else:
            made.append(whole_numbers(tags.STRIP_ROWS, LONG, self.sides[0] if self.deflated else height))
        if code := SAMPLE_FORMATS.get(self.dtype.kind):
            made.append(whole_numbers(tags.SAMPLE_FORMAT, SHORT, *[code] * (bands * channels)))
        if self.inverted:
            made.append(whole_numbers(tags.PHOTOMETRIC, SHORT, tags.WHITE_AT_ZERO))
        replaced = {each.tag for each in made} | {tags.TILE_HEIGHT, tags.TILE_WIDTH}
        return made + [each for each in given if each.tag not in replaced]

    def append(self, planes: Samples, file: Content, runtime: Runtime) -> list[int]:
        """Write the planes behind one directory. Gives the sizes of the first plane's strips or tiles."""
        bands, height, width, _ = self.shape
        places = itertools.product(range(len(planes)), range(bands), *map(spans, (height, width), self.sides))
        sizes = []
        for data in runtime.stream("strips", lambda place: self._packed(planes[place]), places):
            file.append(data)
            sizes.append(len(data))
        return sizes if self.tile or self.deflated else [sum(sizes) // (len(planes) * bands)] * bands

    def _packed(self, block: Array) -> bytes | memoryview:
        """Odd depths are packed from the highest bit down, and each row starts a new byte."""
        block = ~block if self.inverted else block
        if self.tile:
            block = np.pad(block, ((0, self.tile[0] - block.shape[0]), (0, self.tile[1] - block.shape[1]), (0, 0)))
        rows = block.reshape(len(block), -1)
        if self.bits == 8 * self.dtype.itemsize:
            data = as_bytes(rows, self.dtype)
        else:
            if rows.dtype != bool:
                digits = as_bytes(rows, rows.dtype.newbyteorder(">")).reshape(*rows.shape, -1)
                rows = np.unpackbits(digits, axis=2)[..., -self.bits :].reshape(len(rows), -1)
            data = as_bytes(np.packbits(rows, axis=1))
        return zlib.compress(data.data, DEFLATE_LEVEL) if self.deflated else data.data
