"""Lazy arrays that are made from others, and the walk over an array that reads each of its chunks once."""

import math
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from xcodec.model.arrays import Array
from xcodec.model.chunks import ChunkGrid, Region
from xcodec.model.lazy import LazyArray, Samples

AnySamples = TypeVar("AnySamples", Array, Samples)

# A walk joins small chunks into regions of up to so many samples.
WALK_SAMPLES = 1 << 22


def regions(samples: Samples) -> list[Region]:
    """Regions that cover the array, and split none of its chunks."""
    sides = list(samples.chunks) if isinstance(samples, LazyArray) else [1] * samples.ndim
    for axis in reversed(range(samples.ndim)):
        sides[axis] = min(samples.shape[axis], sides[axis] * max(1, WALK_SAMPLES // math.prod(sides)))
    return list(ChunkGrid(samples.shape, tuple(sides))) if samples.size else []


def blocks(samples: Samples) -> Iterator[Array]:
    """All the samples, a bounded number at a time."""
    return (samples[region] for region in regions(samples))


def converted(samples: AnySamples, function: Callable[[Array], Array], dtype: Any) -> AnySamples:
    """`function` works on each sample alone, and gives `dtype`."""
    return _Converted(samples, function, np.dtype(dtype)) if isinstance(samples, LazyArray) else function(samples)


class _Converted(LazyArray):
    def __init__(self, base: LazyArray, function: Callable[[Array], Array], dtype: np.dtype[Any]) -> None:
        super().__init__(base.shape, dtype, base.chunks)
        self._base, self._function = base, function

    def _read(self, region: Region) -> Array:
        return self._function(self._base[region])
