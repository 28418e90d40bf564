"""The encoder's choice of chunks."""

import math
from collections.abc import Collection

from xcodec.model.chunks import ChunkGrid

# Smaller chunks cost bytes, since each has its own transforms. Larger ones cost a thread's memory.
CHUNK_SAMPLES = 1 << 24
# Axes that should stay whole are cut after all once the others hold fewer samples than this together.
LEAST_PLANE = 1 << 12


def even_grid(shape: tuple[int, ...], most: int, whole: Collection[int] = (), multiple: int = 1) -> ChunkGrid:
    """Chunks of about equal sides and at most `most` samples. A side is cut to a `multiple` where it can be."""
    sides = list(shape)
    while math.prod(sides) > most:
        free = [axis for axis in range(len(shape)) if axis not in whole]
        roomy = math.prod(sides[axis] for axis in free) > min(LEAST_PLANE, math.isqrt(most))
        axis = max(free if roomy else range(len(shape)), key=sides.__getitem__)
        unit = multiple if sides[axis] > multiple else 1
        units = -(-shape[axis] // unit)
        count = -(-units // (-(-sides[axis] // unit) - 1))
        sides[axis] = -(-units // count) * unit
    return ChunkGrid(shape, tuple(sides))
