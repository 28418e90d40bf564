# Frozen: released files depend on what this module computes.
"""A grid of chunks to bytes and back."""

import math

from xcodec.container.fields import Reader, varint
from xcodec.errors import DamagedError
from xcodec.model.chunks import ChunkGrid

# The most samples in a chunk, which keeps the kernel's offsets within 32 bits.
MOST_SAMPLES = 1 << 28


def pack_grid(grid: ChunkGrid) -> bytes:
    return varint(*(whole - side for whole, side in zip(grid.shape, grid.sides, strict=True)))


def read_grid(reader: Reader, shape: tuple[int, ...]) -> ChunkGrid:
    grid = ChunkGrid(shape, tuple(side - reader.varint("what a chunk lacks of a side", side - 1) for side in shape))
    # Each chunk takes at least a byte, so a short file cannot claim many.
    if math.prod(grid.sides) > MOST_SAMPLES or math.prod(grid.counts) > reader.remaining:
        raise DamagedError(f"chunks of {grid.sides} do not fit the shape {shape}")
    return grid
