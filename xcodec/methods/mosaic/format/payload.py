# Frozen: released files depend on what this module computes.
"""The mosaic's payload: the steps, the colours, and each panel's filter weights, plan and levels."""

import struct
from dataclasses import dataclass

import numpy as np

from xcodec.container.fields import Buffer, Reader, prefixed, varint
from xcodec.errors import DamagedError
from xcodec.methods.mosaic.format import levels, side
from xcodec.methods.mosaic.format.deblocking import ESTIMATES, Colours
from xcodec.methods.mosaic.format.tiles import (
    COARSEST_STEP,
    FINEST_STEP,
    Plan,
    Steps,
    Window,
    blocks_of,
    extent,
    panels,
)
from xcodec.model.arrays import Integers

# The base step, the level step, and the filter's threshold.
STEPS = struct.Struct("<eee")
TRELLIS_CODED, JPEG = 1, 2


@dataclass(frozen=True)
class Head:
    """With `jpeg`, the levels are stored as real JPEG streams."""

    steps: Steps
    threshold: float
    colours: Colours
    jpeg: bool


@dataclass(frozen=True)
class Panel:
    """As it is stored. Its plan and levels are unpacked only when they are needed."""

    window: Window
    weights: Integers  # (channels, ESTIMATES) of int8
    data: Buffer

    def plan(self) -> tuple[Plan, Reader]:
        reader = Reader(self.data, "a panel")
        return side.unpack(reader, (len(self.weights), *extent(self.window))), reader

    def unpack(self, head: Head) -> tuple[Plan, Integers]:
        plan, reader = self.plan()
        blocks, data = blocks_of(plan.tiles, head.steps), reader.view(reader.remaining)
        if head.jpeg:
            return plan, levels.decode_sheet(data, blocks)
        return plan, levels.decode(data, blocks, head.steps, extent(self.window))

    @classmethod
    def of(cls, head: Head, window: Window, weights: Integers, plan: Plan, own: Integers) -> "Panel":
        blocks, sides = blocks_of(plan.tiles, head.steps), extent(window)
        data = levels.encode_sheet(blocks, own) if head.jpeg else levels.encode(blocks, own, head.steps, sides)
        return cls(window, weights, side.pack(plan, (len(weights), *sides)) + data)


def pack(head: Head, parts: list[Panel]) -> bytes:
    steps, colours = head.steps, head.colours
    start = varint(TRELLIS_CODED * steps.trellis_coded | JPEG * head.jpeg)
    start += STEPS.pack(steps.base, steps.level, head.threshold) + colours.origin.tobytes() + colours.basis.tobytes()
    return b"".join([start, *(part.weights.tobytes() + prefixed(part.data) for part in parts)])


def unpack(data: Buffer, shape: tuple[int, ...]) -> tuple[Head, list[Panel]]:
    height, width, channels = shape
    reader = Reader(data, "the mosaic")
    flags = reader.varint("the flags", TRELLIS_CODED | JPEG)
    base, level, threshold = steps = STEPS.unpack(reader.take(STEPS.size))
    if not all(FINEST_STEP <= step <= COARSEST_STEP for step in steps):
        raise DamagedError(f"the quantiser steps {steps} are out of range")

    def table(dtype: type[np.integer], columns: int) -> Integers:
        return np.frombuffer(reader.take(channels * columns), dtype).reshape(channels, columns)

    colours = Colours(table(np.uint8, 1)[:, 0], table(np.int8, channels))
    parts = [Panel(window, table(np.int8, ESTIMATES), reader.field_view()) for window in panels(height, width)]
    reader.finish()
    return Head(Steps(base, level, bool(flags & TRELLIS_CODED)), threshold, colours, bool(flags & JPEG)), parts
