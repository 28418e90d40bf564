"""A stack's payload: its pieces, and what they decode to."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from xcodec.coding.layout import Layout
from xcodec.container.fields import Buffer, Reader, prefixed, varint
from xcodec.container.grid import pack_grid, read_grid
from xcodec.methods.bands.format.chunk import Piece
from xcodec.methods.bands.format.transforms import Transform
from xcodec.methods.contents import Axis, Contents
from xcodec.model.arrays import Array, Integers
from xcodec.model.chunks import Blocks, ChunkGrid, Region, shape_of


@dataclass(frozen=True)
class Stack:
    """If `merged`, each piece is coded as (bands, height, width), with all its band axes as one."""

    layout: Layout
    merged: bool
    tiling: ChunkGrid
    pieces: Sequence[Buffer] = ()

    @property
    def band_axes(self) -> list[int]:
        return [axis for axis in range(len(self.tiling.shape)) if axis not in (self.layout.down, self.layout.across)]

    def pack(self) -> bytes:
        return b"".join([self.layout.pack(), varint(self.merged), pack_grid(self.tiling), *map(prefixed, self.pieces)])

    def arranged(self, block: Array) -> Array:
        """A box's samples as its piece takes them."""
        planes = self.layout.planes(block)
        return planes.reshape(-1, *planes.shape[-2:]) if self.merged else block

    def piece(self, number: int, box: Region) -> Piece:
        shape = self.arranged(np.broadcast_to(False, shape_of(box))).shape
        return Piece.read(self.pieces[number], shape, merged=self.merged)

    def block(self, number: int, box: Region, dtype: np.dtype[Any]) -> Array:
        samples = self.piece(number, box).decode(dtype)
        if self.merged:
            samples = samples.reshape(*(shape_of(box)[axis] for axis in self.band_axes), *samples.shape[-2:])
            return np.moveaxis(samples, (-2, -1), (self.layout.down, self.layout.across))
        return samples


def read(data: Buffer, shape: tuple[int, ...]) -> Stack:
    reader = Reader(data, "the bands")
    layout, merged = Layout.unpack(reader, shape), bool(reader.varint("the flag for merged bands", 1))
    tiling = read_grid(reader, shape)
    pieces = [reader.field_view() for _ in range(len(tiling))]
    reader.finish()
    return Stack(layout, merged, tiling, pieces)


def boxes(data: Buffer, shape: tuple[int, ...], dtype: np.dtype[Any]) -> tuple[ChunkGrid, Blocks]:
    stack = read(data, shape)
    return stack.tiling, partial(stack.block, dtype=dtype)


def describe(data: Buffer, shape: tuple[int, ...]) -> Contents:
    stack = read(data, shape)
    bands, plane = stack.band_axes, (stack.layout.down, stack.layout.across)
    band_shape = [shape[axis] for axis in bands] or [1]
    picked = np.zeros(band_shape, bool)
    kinds, ranks = [Counter[str]() for _ in shape], np.zeros(len(shape))
    entries = planes = 0.0
    for number, box in enumerate(stack.tiling):
        piece, sides = stack.piece(number, box), shape_of(box)
        coded = [piece.transforms[at] for at in np.argsort(piece.order)]
        along = dict(enumerate(coded))
        if stack.merged:
            along = dict.fromkeys(bands, coded[0]) | dict(zip(plane, coded[1:], strict=True))
        for axis, each in along.items():
            kinds[axis][each.kind.name.lower()] += math.prod(sides)
            ranks[axis] += each.rank * math.prod(sides) / sides[axis] / (math.prod(shape) / shape[axis])
        across = coded[:1] if stack.merged else [coded[axis] for axis in bands]
        own = picked[tuple(box[axis] for axis in bands)]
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
