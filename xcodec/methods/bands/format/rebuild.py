# Frozen: released files depend on what this module computes.
"""A stack's payload: its chunks, and what they decode to."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from xcodec.coding.layout import Layout
from xcodec.container.fields import Buffer, Reader, prefixed, varint
from xcodec.container.grid import pack_grid, read_grid
from xcodec.methods.bands.format.chunk import StackChunk
from xcodec.methods.bands.format.transforms import Transform
from xcodec.methods.contents import Axis, Contents
from xcodec.model.arrays import Array, Integers
from xcodec.model.chunks import ChunkGrid, Region, shape_of
from xcodec.runtime import Runtime
from xcodec.runtime.immutable import immutable


@immutable
class Stack:
    """If `merged`, each chunk is coded as (bands, height, width), with all its band axes as one."""

    layout: Layout
    merged: bool
    grid: ChunkGrid
    chunks: Sequence[Buffer] = ()

    @property
    def band_axes(self) -> list[int]:
        return [axis for axis in range(len(self.grid.shape)) if axis not in (self.layout.down, self.layout.across)]

    def pack(self) -> bytes:
        return b"".join([self.layout.pack(), varint(self.merged), pack_grid(self.grid), *map(prefixed, self.chunks)])

    def arranged(self, block: Array) -> Array:
        """A region's samples as its chunk takes them."""
        planes = self.layout.planes(block)
        return planes.reshape(-1, *planes.shape[-2:]) if self.merged else block

    def chunk(self, number: int, region: Region) -> StackChunk:
        shape = self.arranged(np.broadcast_to(False, shape_of(region))).shape
        return StackChunk.read(self.chunks[number], shape, merged=self.merged)

    def restored(self, samples: Array, shape: tuple[int, ...]) -> Array:
        """The inverse of `arranged`, for a region of that shape."""
        if not self.merged:
            return samples
        samples = samples.reshape(*(shape[axis] for axis in self.band_axes), *samples.shape[-2:])
        return np.moveaxis(samples, (-2, -1), (self.layout.down, self.layout.across))

    def block(self, number: int, region: Region, dtype: np.dtype[Any]) -> Array:
        return self.restored(self.chunk(number, region).decode(dtype), shape_of(region))


def read(data: Buffer, shape: tuple[int, ...]) -> Stack:
    reader = Reader(data, "the bands")
    layout, merged = Layout.unpack(reader, shape), bool(reader.varint("the flag for merged bands", 1))
    grid = read_grid(reader, shape)
    chunks = [reader.field_view() for _ in range(len(grid))]
    reader.finish()
    return Stack(layout, merged, grid, chunks)


def decode(data: Buffer, shape: tuple[int, ...], dtype: np.dtype[Any], runtime: Runtime) -> Array:
    stack = read(data, shape)
    if len(stack.grid) == 1:
        return stack.block(0, next(iter(stack.grid)), dtype)
    samples = np.empty(shape, dtype)
    runtime.map("rebuilding", lambda at: np.copyto(samples[at[1]], stack.block(*at, dtype)), enumerate(stack.grid))
    return samples


def describe(data: Buffer, shape: tuple[int, ...]) -> Contents:
    stack = read(data, shape)
    bands, plane = stack.band_axes, (stack.layout.down, stack.layout.across)
    band_shape = [shape[axis] for axis in bands] or [1]
    picked = np.zeros(band_shape, bool)
    kinds, ranks = [Counter[str]() for _ in shape], np.zeros(len(shape))
    entries = planes = 0.0
    for number, region in enumerate(stack.grid):
        chunk, sides = stack.chunk(number, region), shape_of(region)
        coded = [chunk.transforms[at] for at in np.argsort(chunk.order)]
        along = dict(enumerate(coded))
        if stack.merged:
            along = dict.fromkeys(bands, coded[0]) | dict(zip(plane, coded[1:], strict=True))
        for axis, each in along.items():
            kinds[axis][each.kind.name.lower()] += math.prod(sides)
            ranks[axis] += each.rank * math.prod(sides) / sides[axis] / (math.prod(shape) / shape[axis])
        across = coded[:1] if stack.merged else [coded[axis] for axis in bands]
        own = picked[tuple(region[axis] for axis in bands)]
        chosen = np.zeros([each.length for each in across], bool)
        chosen[np.ix_(*map(_picked, across))] = True
        own |= chosen.reshape(own.shape)
        planes += math.prod(each.rank for each in across) * sides[plane[0]] * sides[plane[1]]
        entries += math.prod(each.rank for each in coded) + sum(each.basis.tails.size for each in coded if each.basis)
    axes = [Axis(kind.most_common(1)[0][0], round(float(rank), 6)) for kind, rank in zip(kinds, ranks, strict=True)]
    rank = planes / (shape[plane[0]] * shape[plane[1]])
    return Contents([rank], entries / math.prod(shape), {}, bands, np.flatnonzero(picked).tolist(), axes)


def _picked(transform: Transform) -> Integers:
    return np.arange(transform.length) if transform.picked is None else transform.picked
