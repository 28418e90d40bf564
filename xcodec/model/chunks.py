# Frozen: released files depend on what this module computes.
"""A regular grid of chunks, which are coded apart."""

import itertools
import math
from collections.abc import Iterator

from xcodec.model.arrays import spans
from xcodec.runtime.immutable import immutable

# A rectangular part of an array: a slice for each axis, with a start and a stop inside the array, and no step.
Region = tuple[slice, ...]


@immutable
class ChunkGrid:
    """Chunks have these `sides`, except at the far ends of an array of this `shape`. They run in C order."""

    shape: tuple[int, ...]
    sides: tuple[int, ...]

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of chunks along each axis."""
        return tuple(-(-whole // side) for whole, side in zip(self.shape, self.sides, strict=True))

    def touching(self, region: Region) -> Iterator[tuple[int, Region]]:
        """The number and the region of each chunk that overlaps `region`."""
        along = (
            range(span.start // side, -(-span.stop // side)) for span, side in zip(region, self.sides, strict=True)
        )
        for place in itertools.product(*along):
            number, own = 0, []
            for at, count, side, whole in zip(place, self.counts, self.sides, self.shape, strict=True):
                number = number * count + at
                own.append(slice(at * side, min((at + 1) * side, whole)))
            yield number, tuple(own)

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __iter__(self) -> Iterator[Region]:
        return itertools.product(*map(spans, self.shape, self.sides))


def shape_of(region: Region) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in region)


def overlap(first: Region, second: Region) -> Region:
    """The part of `first` that lies in `second`, counted from the corner of `first`."""
    return tuple(
        slice(max(own.start, other.start) - own.start, min(own.stop, other.stop) - own.start)
        for own, other in zip(first, second, strict=True)
    )


def region_text(region: Region) -> str:
    return ",".join(f"{span.start}:{span.stop}" for span in region)
