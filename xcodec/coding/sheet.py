# Frozen: released files depend on what this module computes.
"""Blocks of quantised DCT coefficients, laid out as one grey image and stored as a real JPEG.

The sheet returns its integers exactly. With a flat quantiser of 8, rounding the pixels moves a
coefficient by less than half a level, so transforming the decoded pixels and rounding finds the
same levels, whichever JPEG library decoded them.
"""

from collections.abc import Sequence

import numpy as np

from xcodec.coding import dct, integers, jpeg, jpegxl
from xcodec.container import packing
from xcodec.container.fields import Reader, prefixed
from xcodec.model.arrays import Floats, Integers

QUANTISER = 8
# In squares of 8×8. This is the width of a JPEG XL group, each of which has a fixed cost.
WIDTH = 32
LARGEST_LEVEL = (1 << 15) - 1
PACKED, REPACKED = range(2)
# Above this, JPEG XL's context modelling has always paid for its headers.
SMALL_STREAM = 8192

# Blocks, squares down, squares across.
Shape = tuple[int, int, int]


def encode(stacks: Sequence[Integers]) -> bytes:
    """Each stack is shaped (blocks, squares down, squares across, 64)."""
    places, down, across = _layout([(len(stack), stack.shape[1], stack.shape[2]) for stack in stacks])
    if down == 0:
        return b""
    levels = np.zeros((down * across, 64), np.float32)
    for stack, place in zip(stacks, places, strict=True):
        levels[place] = stack
    spill = _spill(levels)
    pixels = dct.inverse(levels.reshape(1, down, across, 64))[0] * QUANTISER + 128
    stream = jpeg.encode(np.rint(pixels).astype(np.uint8), qtables=[[QUANTISER] * 64])
    positions = np.flatnonzero(spill)
    spilled = integers.encode([integers.position_list(positions), integers.fold(spill.ravel()[positions])])
    return prefixed(spilled) + _smallest_form(stream)


def decode(data: bytes, shapes: Sequence[Shape]) -> list[Integers]:
    places, down, across = _layout(shapes)
    reader = Reader(data, "a sheet")
    levels = np.zeros((down * across, 64), np.int16)
    if down:
        spilled = integers.Decoder(reader.field(), 2 * levels.size + 1)
        positions = spilled.positions("the spilled positions", levels.size)
        values = spilled.signed("the spilled levels", len(positions), LARGEST_LEVEL)
        spilled.finish()
        shape = 8 * down, 8 * across
        if reader.varint("the form", REPACKED) == REPACKED:
            stream = jpegxl.restore_jpeg(reader.rest(), shape)
        else:
            stream = packing.unpack(reader.rest(), 4 * levels.size + 1024)
        pixels = jpeg.decode(stream, shape) - np.float32(128)
        levels[:] = np.rint(dct.forward(pixels[None]).reshape(-1, 64) / QUANTISER)
        levels[positions % len(levels), positions // len(levels)] = values
    reader.finish()
    return [levels[place] for place in places]


def _smallest_form(stream: bytes) -> bytes:
    repacked = bytes([REPACKED]) + jpegxl.repack_jpeg(stream)
    return min(repacked, _packed(stream), key=len) if len(repacked) < SMALL_STREAM else repacked


def _packed(stream: bytes) -> bytes:
    return bytes([PACKED]) + packing.pack(stream)


def _layout(shapes: Sequence[Shape]) -> tuple[list[Integers], int, int]:
    """The square of the sheet that each square of each stack takes, and the sheet's size in squares.

    Blocks of one height stand side by side on shelves, the tallest first, so that a square
    keeps the neighbours from which the entropy coder predicts it.
    """
    lengths: dict[int, int] = {}
    starts = []
    for count, down, across in shapes:
        starts.append(lengths.get(down, 0))
        lengths[down] = starts[-1] + count * across
    width = min(WIDTH, max([1, *lengths.values()]))
    tops, height = {}, 0
    for down in sorted(lengths, reverse=True):
        tops[down] = height
        height += down * -(-lengths[down] // width)
    places = []
    for (count, down, across), start in zip(shapes, starts, strict=True):
        shelf, column = np.divmod(start + np.arange(count * across).reshape(count, 1, across), width)
        places.append((tops[down] + shelf * down + np.arange(down)[:, None]) * width + column)
    return places, height, width


def _spill(levels: Floats) -> Integers:
    """Take the largest levels out of any square that would leave 8 bits. Returns them, shaped (64, squares)."""
    spill = np.zeros(levels.shape[::-1], np.int16)
    squares = np.flatnonzero(np.abs(levels).sum(axis=1) > 127 / 2)  # No basis picture exceeds 1/4.
    while len(squares):
        squares = squares[np.abs(levels[squares] @ dct.PICTURES).max(axis=1) > 127 / QUANTISER]
        largest = np.abs(levels[squares]).argmax(axis=1)
        spill[largest, squares] = levels[squares, largest]
        levels[squares, largest] = 0
    return spill
