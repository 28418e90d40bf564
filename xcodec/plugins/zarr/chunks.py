"""A Zarr chunk to bytes and back. `docs/format.md` gives the layout.

A chunk that was written whole is a plain `.xca` file. Any other is made of pieces that never have to lose anything
again: boxes, which keep their bytes, and over them a patch, which is stored exactly.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xcodec import container, decoder
from xcodec.arrays import Array, Mask
from xcodec.blocks import lossless
from xcodec.errors import DamagedError
from xcodec.options import Options
from xcodec.picture import Original, Picture
from xcodec.runtime import Runtime
from xcodec.wire import Reader, chunk, varint

FORMAT = "zarr"
# The limit on samples bounds the boxes' bytes too, so for a chunk in pieces it is this many times its size.
LIMIT_FACTOR = 128
# Zarr and Dask run chunks side by side, so each gets one thread.
RUNTIME = Runtime(1)

Region = tuple[slice, ...]


@dataclass(frozen=True)
class Box:
    """`data` is the `.xca` file of the samples in `region`."""

    region: Region
    data: bytes


@dataclass(frozen=True)
class Chunk:
    """The samples are `patch` where `patched`, or else their box's, or else `background`. Boxes do not overlap."""

    background: Array  # One sample.
    boxes: tuple[Box, ...]
    patch: Array
    patched: Mask

    @classmethod
    def empty(cls, shape: tuple[int, ...], background: Array) -> "Chunk":
        return cls(background, (), np.broadcast_to(background, shape), np.broadcast_to(False, shape))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.patch.shape

    @property
    def is_empty(self) -> bool:
        return not self.boxes and not self.patched.any()

    @property
    def is_plain(self) -> bool:
        return [box.region for box in self.boxes] == [whole(self.shape)] and not self.patched.any()

    def boxed(self) -> Mask:
        inside = np.zeros(self.shape, bool)
        for box in self.boxes:
            inside[box.region] = True
        return inside

    def to_array(self) -> Array:
        dtype = self.background.dtype
        if self.is_plain:
            return _box_samples(self.boxes[0], dtype)
        samples = np.full(self.shape, self.background)
        for box in self.boxes:
            samples[box.region] = _box_samples(box, dtype)
        np.copyto(samples, self.patch, where=self.patched)
        return samples


def whole(shape: tuple[int, ...]) -> Region:
    return tuple(slice(0, side) for side in shape)


def sides(region: Region) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in region)


def bounds(mask: Mask) -> Region:
    """The least region that holds all that is set. Something is."""
    axes = range(mask.ndim)
    used = (np.flatnonzero(mask.any(tuple(other for other in axes if other != axis))) for axis in axes)
    return tuple(slice(int(each[0]), int(each[-1]) + 1) for each in used)


def pack(stored: Chunk) -> bytes:
    from xcodec import encoder

    if stored.is_plain:
        return stored.boxes[0].data
    fields = [varint(len(stored.boxes)), *(_pack_region(box.region) + chunk(box.data) for box in stored.boxes)]
    table, parts = stored.background.reshape(1), []
    if stored.patched.any():
        keys, places = np.unique(lossless.to_keys(stored.patch[stored.patched]), return_inverse=True)
        table = np.concatenate([table, lossless.from_keys(keys, table.dtype)])
        region = bounds(stored.patched)
        entries = np.zeros(sides(region), np.min_scalar_type(len(keys)))
        entries[stored.patched[region]] = places + 1
        fields.append(_pack_region(region))
        parts.append(Picture(entries))
    picture = Picture(table, exact=True, original=Original(FORMAT, b"".join(fields)), parts=tuple(parts))
    options = Options(max_error=0, nodata=False, max_samples=LIMIT_FACTOR * stored.patch.size)
    return encoder.encode(picture, options, RUNTIME).data


def unpack(data: bytes, shape: tuple[int, ...], background: Array) -> Chunk:
    """Leaves the boxes undecoded. A chunk in pieces has its own background."""
    size = math.prod(shape)
    header, sections = container.unpack(data)
    in_pieces = container.Section.ORIGINAL in sections and header.exact
    picture = decoder.decode(data, LIMIT_FACTOR * size, RUNTIME) if in_pieces else None
    if not (picture and picture.original and picture.original.format == FORMAT):
        return replace(Chunk.empty(shape, background), boxes=(Box(whole(shape), data),))
    table = picture.samples
    if table.ndim != 1 or table.dtype != background.dtype or len(picture.parts) > 1:
        raise DamagedError(f"a chunk's table is {table.dtype} of shape {table.shape}, with {len(picture.parts)} parts")
    reader = Reader(picture.original.header, "the chunk's pieces")
    count = reader.varint("the number of boxes", size)
    boxes = tuple(Box(_read_region(reader, shape), reader.chunk()) for _ in range(count))
    if sum(math.prod(sides(box.region)) for box in boxes) > size:
        raise DamagedError("a chunk's boxes overlap")
    stored = replace(Chunk.empty(shape, table[:1].reshape(())), boxes=boxes)
    for part in picture.parts:
        region, entries = _read_region(reader, shape), part.samples
        if entries.shape != sides(region) or entries.dtype.kind != "u" or entries.max() >= len(table):
            raise DamagedError("a chunk's patch does not fit its place or its table")
        stored = replace(stored, patch=stored.patch.copy(), patched=stored.patched.copy())
        stored.patch[region], stored.patched[region] = table[entries], entries > 0
    reader.finish()
    return stored


def _box_samples(box: Box, dtype: np.dtype[Any]) -> Array:
    shape = sides(box.region)
    samples = decoder.decode(box.data, math.prod(shape), RUNTIME).samples
    # Format 1 has no fewer than two axes.
    if samples.shape not in (shape, (1, *shape)) or samples.dtype.name != dtype.name:
        raise DamagedError(f"a chunk holds {samples.dtype} of shape {samples.shape}, not {dtype} of shape {shape}")
    return samples.reshape(shape).astype(dtype, copy=False)


def _pack_region(region: Region) -> bytes:
    return b"".join(varint(span.start, span.stop) for span in region)


def _read_region(reader: Reader, shape: tuple[int, ...]) -> Region:
    def span(side: int) -> slice:
        start = reader.varint("a region's start", side - 1)
        return slice(start, reader.varint("a region's end", side, start + 1))

    return tuple(map(span, shape))
