# Frozen: released files depend on what this module computes.
"""Blocks of levels, packed into one grey image, the atlas, which is stored as a real JPEG.

The levels come back exactly. With a flat quantiser of 8, rounding the pixels moves a coefficient by less than half a
step, so transforming the decoded pixels and rounding finds the same levels, whichever JPEG library decoded them. Levels
that would take a pixel outside 8 bits are escapes, which are listed apart.
"""

from collections.abc import Sequence

import numpy as np

from xcodec.coding import dct, integers, jpeg, jpegxl
from xcodec.container import packing
from xcodec.container.fields import Reader
from xcodec.model.arrays import Integers

QUANTISER = 8
# In DCT blocks. This is the width of a JPEG XL group, each of which has a fixed cost.
WIDTH = 32
LARGEST_LEVEL = (1 << 15) - 1
# The JPEG is stored packed, or repacked as JPEG XL.
PACKED, REPACKED = range(2)
# Bounds on its size. A level takes at most 16 bits of Huffman code and 11 of value.
JPEG_BYTES_PER_LEVEL, JPEG_HEADER_BYTES = 4, 1024

# The number of blocks in a stack, and each one's DCT blocks down and across.
Shape = tuple[int, int, int]


def decode(data: bytes, shapes: Sequence[Shape]) -> list[Integers]:
    places, down, across = layout(shapes)
    reader = Reader(data, "an atlas")
    levels = np.zeros((down * across, 64), np.int16)
    if down:
        escapes = integers.Decoder(reader.field(), 2 * levels.size + 1)
        positions = escapes.positions("the escapes' positions", levels.size)
        values = escapes.signed("the escapes", len(positions), LARGEST_LEVEL)
        escapes.finish()
        shape = 8 * down, 8 * across
        if reader.varint("the form", REPACKED) == REPACKED:
            stream = jpegxl.restore_jpeg(reader.rest(), shape)
        else:
            stream = packing.unpack(reader.rest(), JPEG_BYTES_PER_LEVEL * levels.size + JPEG_HEADER_BYTES)
        pixels = jpeg.decode(stream, shape) - np.float32(128)
        levels[:] = np.rint(dct.forward(pixels[None]).reshape(-1, 64) / QUANTISER)
        levels[positions % len(levels), positions // len(levels)] = values
    reader.finish()
    return [levels[place] for place in places]


def layout(shapes: Sequence[Shape]) -> tuple[list[Integers], int, int]:
    """The place in the atlas of each DCT block of each stack, and the atlas's height and width in DCT blocks.

    Blocks of one height stand side by side on shelves, the tallest first, so that a DCT block keeps the neighbours from
    which the entropy coder predicts it.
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
