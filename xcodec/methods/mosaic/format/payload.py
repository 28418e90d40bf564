# Frozen: released files depend on what this module computes.
"""The mosaic's payload: the steps, the colours, and each chunk's deblocking weights, side information and levels."""

import math
import struct

import numpy as np

from xcodec.container.fields import Buffer, Reader, prefixed, varint
from xcodec.errors import DamagedError
from xcodec.methods.mosaic.format import levels, side_info
from xcodec.methods.mosaic.format.deblocking import ESTIMATES, Colours
from xcodec.methods.mosaic.format.tiles import (
    COARSEST_STEP,
    FINEST_STEP,
    SideInfo,
    Steps,
    Window,
    blocks_of,
    chunk_windows,
    extent,
)
from xcodec.model.arrays import Integers
from xcodec.runtime.immutable import immutable

# The base step, the level step, and the filter's threshold.
STEPS = struct.Struct("<eee")
# The bits of the payload's flags.
TRELLIS_CODED, JPEG = 1, 2


@immutable
class Head:
    """With `jpeg`, the levels are stored as real JPEG streams."""

    steps: Steps
    threshold: float
    colours: Colours
    jpeg: bool


@immutable
class Chunk:
    """A chunk as it is stored. Its side information and levels are unpacked only when they are needed."""

    window: Window
    weights: Integers  # (channels, ESTIMATES) of int8
    data: Buffer

    def read_side_info(self) -> tuple[SideInfo, Reader]:
        reader = Reader(self.data, "a chunk")
        return side_info.unpack(reader, (len(self.weights), *extent(self.window))), reader

    def unpack(self, head: Head) -> tuple[SideInfo, Integers]:
        info, reader = self.read_side_info()
        blocks, data = blocks_of(info.tiles, head.steps), reader.view(reader.remaining)
        if head.jpeg:
            return info, levels.decode_atlas(data, blocks)
        return info, levels.decode(data, blocks, head.steps, extent(self.window))


def pack(head: Head, parts: list[Chunk]) -> bytes:
    steps, colours = head.steps, head.colours
    start = varint(TRELLIS_CODED * steps.trellis_coded | JPEG * head.jpeg)
    start += STEPS.pack(steps.base, steps.level, head.threshold) + colours.origin.tobytes() + colours.basis.tobytes()
    return b"".join([start, *(part.weights.tobytes() + prefixed(part.data) for part in parts)])


def unpack(data: Buffer, shape: tuple[int, ...]) -> tuple[Head, list[Chunk]]:
    reader, channels = Reader(data, "the mosaic"), shape[2]
    flags = reader.varint("the flags", TRELLIS_CODED | JPEG)
    base, level, threshold = read_steps(reader, STEPS)
    colours = Colours(read_table(reader, np.uint8, channels), read_table(reader, np.int8, channels, channels))
    head = Head(Steps(base, level, bool(flags & TRELLIS_CODED)), threshold, colours, bool(flags & JPEG))
    return head, read_chunks(reader, shape)


def read_steps(reader: Reader, fields: struct.Struct) -> tuple[float, ...]:
    steps = fields.unpack(reader.take(fields.size))
    if not all(FINEST_STEP <= step <= COARSEST_STEP for step in steps):
        raise DamagedError(f"the quantiser steps {steps} are out of range")
    return steps


def read_table(reader: Reader, dtype: type[np.int8 | np.uint8], *shape: int) -> Integers:
    return np.frombuffer(reader.take(math.prod(shape)), dtype).reshape(shape)


def read_chunks(reader: Reader, shape: tuple[int, ...]) -> list[Chunk]:
    """The rest of the payload."""
    windows = chunk_windows(*shape[:2])
    chunks = [Chunk(each, read_table(reader, np.int8, shape[2], ESTIMATES), reader.field_view()) for each in windows]
    reader.finish()
    return chunks
