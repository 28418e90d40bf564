# Frozen: released files depend on what this module computes.
"""A regular grid of chunks, which are coded apart."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

from xcodec.model.arrays import spans

# A rectangular part of an array: a slice for each axis, with a start and a stop inside the array, and no step.
Region = tuple[slice, ...]


@dataclass(frozen=True)
class ChunkGrid:
    """Chunks have these `sides`, except at the far ends of an array of this `shape`. They run in C order."""

    shape: tuple[int, ...]
    sides: tuple[int, ...]

    def __len__(self) -> int:
        return math.prod(-(-whole // side) for whole, side in zip(self.shape, self.sides, strict=True))

    def __iter__(self) -> Iterator[Region]:
        return itertools.product(*map(spans, self.shape, self.sides))


def shape_of(region: Region) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in region)
