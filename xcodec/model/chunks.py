"""Cutting an array into boxes of one size, which are coded apart."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from xcodec.model.arrays import Array, spans

# An array up to the first size is one box. Larger ones are cut to the second, which sets a thread's memory.
WHOLE_SAMPLES, BOX_SAMPLES = 5 << 20, 1 << 22

Region = tuple[slice, ...]
# The samples of a box, from its number and its place.
Blocks = Callable[[int, Region], Array]


@dataclass(frozen=True)
class ChunkGrid:
    shape: tuple[int, ...]
    sides: tuple[int, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], kept: Sequence[int] = (), most_kept: int = 1) -> "ChunkGrid":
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
            shrink([axis for axis in axes if axis not in kept], axes, BOX_SAMPLES)
        return cls(shape, tuple(map(side, axes)))

    def __len__(self) -> int:
        return math.prod(-(-whole // side) for whole, side in zip(self.shape, self.sides, strict=True))

    def __iter__(self) -> Iterator[Region]:
        return itertools.product(*map(spans, self.shape, self.sides))


def shape_of(box: Region) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in box)
