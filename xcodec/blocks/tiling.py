"""Cutting an array into boxes of one size, which are coded apart."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from xcodec.arrays import Array, spans
from xcodec.errors import DamagedError
from xcodec.wire import Reader, varint

# The format's limit on a box.
MOST_SAMPLES = 1 << 23
# An array up to the first size is one box. Larger ones are cut to the second, which sets a thread's memory.
WHOLE_SAMPLES, BOX_SAMPLES = 5 << 20, 1 << 22

Box = tuple[slice, ...]
# The samples of a box, from its number and its place.
Blocks = Callable[[int, Box], Array]


@dataclass(frozen=True)
class Tiling:
    shape: tuple[int, ...]
    sides: tuple[int, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], kept: Sequence[int] = (), most_kept: int = 1) -> "Tiling":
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

    @classmethod
    def read(cls, reader: Reader, shape: tuple[int, ...]) -> "Tiling":
        sides = tuple(side - reader.varint("what a box lacks of a side", side - 1) for side in shape)
        tiling = cls(shape, sides)
        # Each box has a chunk, so a short file cannot claim many.
        if math.prod(sides) > MOST_SAMPLES or len(tiling) > reader.remaining:
            raise DamagedError(f"boxes of {sides} do not fit the shape {shape}")
        return tiling

    def pack(self) -> bytes:
        return varint(*(whole - side for whole, side in zip(self.shape, self.sides, strict=True)))

    def __len__(self) -> int:
        return math.prod(-(-whole // side) for whole, side in zip(self.shape, self.sides, strict=True))

    def __iter__(self) -> Iterator[Box]:
        return itertools.product(*map(spans, self.shape, self.sides))


def shape_of(box: Box) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in box)
