"""The encoder's choice of chunks."""

import math
from collections.abc import Sequence

from xcodec.model.chunks import ChunkGrid

# An array up to the first size is one chunk. Larger ones are cut to the second, which sets a thread's memory.
WHOLE_SAMPLES, CHUNK_SAMPLES = 5 << 20, 1 << 22


def default_grid(shape: tuple[int, ...], kept: Sequence[int] = (), most_kept: int = 1) -> ChunkGrid:
    """The longest sides are cut first. Those of the axes `kept` are cut only to a product of `most_kept`."""
    cuts = [1] * len(shape)

    def side(axis: int) -> int:
        return -(-shape[axis] // cuts[axis])

    def shrink(cut: Sequence[int], counted: Sequence[int], most: int) -> None:
        while math.prod(map(side, counted)) > most and side(longest := max(cut, key=side)) > 1:
            cuts[longest] = -(-shape[longest] // (side(longest) - 1))

    axes = range(len(shape))
    shrink(kept, kept, most_kept)
    if math.prod(shape) > WHOLE_SAMPLES:
        shrink([axis for axis in axes if axis not in kept], axes, CHUNK_SAMPLES)
    return ChunkGrid(shape, tuple(map(side, axes)))
