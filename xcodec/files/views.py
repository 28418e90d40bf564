"""Lazy arrays that are made from others, and the walk over an array that reads each of its chunks once.

Each function that makes one takes a numpy array too, and then gives a numpy array.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from xcodec.model.arrays import Array
from xcodec.model.chunks import ChunkGrid, Region, shape_of
from xcodec.model.lazy import LazyArray, Samples

AnySamples = TypeVar("AnySamples", Array, Samples)

# A walk joins small chunks into regions of up to so many samples.
WALK_SAMPLES = 1 << 22


def regions(samples: Samples, chunks: tuple[int, ...] = ()) -> list[Region]:
    """Regions that cover the array, and split none of these chunks, or else of its own."""
    if isinstance(samples, _View) and not chunks:
        found = map(samples.part_in, regions(samples.base))
        return [region for region in found if region is not None]
    sides = list(chunks or (samples.chunks if isinstance(samples, LazyArray) else [1] * samples.ndim))
    for axis in reversed(range(samples.ndim)):
        sides[axis] = min(samples.shape[axis], sides[axis] * max(1, WALK_SAMPLES // math.prod(sides)))
    return list(ChunkGrid(samples.shape, tuple(sides))) if samples.size else []


def blocks(samples: Samples) -> Iterator[Array]:
    """All the samples, a bounded number at a time."""
    return (samples[region] for region in regions(samples))


def converted(samples: AnySamples, function: Callable[[Array], Array], dtype: Any, pixels: bool = False) -> AnySamples:
    """`function` gives `dtype`. It works on each sample alone, or with `pixels` on each whole run of the last axis."""
    if isinstance(samples, LazyArray):
        return _Converted(samples, function, np.dtype(dtype), pixels)
    return function(samples)


def moved(samples: AnySamples, source: int, destination: int) -> AnySamples:
    """As `np.moveaxis`."""
    order = list(range(samples.ndim))
    order.insert(destination % samples.ndim, order.pop(source))
    return _Transposed(samples, order) if isinstance(samples, LazyArray) else samples.transpose(order)


def picked(samples: AnySamples, picks: Sequence[range], shape: tuple[int, ...]) -> AnySamples:
    """The samples at these positions along each axis. `shape` is theirs, but for any axes of length 1."""
    if isinstance(samples, LazyArray):
        return _Picked(samples, picks, shape)
    return samples[tuple(map(as_slice, picks))].reshape(shape)


def as_slice(positions: range) -> slice:
    return slice(positions.start, None if positions.stop < 0 else positions.stop, positions.step)


def long_axes(shape: Sequence[int]) -> list[int]:
    return [axis for axis, side in enumerate(shape) if side != 1]


class _View(LazyArray):
    def __init__(self, base: LazyArray, shape: tuple[int, ...], dtype: np.dtype[Any], chunks: tuple[int, ...]) -> None:
        super().__init__(shape, dtype, chunks)
        self.base = base

    def part_in(self, region: Region) -> Region | None:
        """The region of this array that comes from a region of its base, if any does."""
        return region


class _Converted(_View):
    def __init__(self, base: LazyArray, function: Callable[[Array], Array], dtype: np.dtype[Any], pixels: bool) -> None:
        super().__init__(base, base.shape, dtype, base.chunks)
        self._function, self._pixels = function, pixels

    def _read(self, region: Region) -> Array:
        if self._pixels:
            return self._function(self.base[region[:-1]])[..., region[-1]]
        return self._function(self.base[region])


class _Transposed(_View):
    def __init__(self, base: LazyArray, order: Sequence[int]) -> None:
        shape, chunks = (tuple(sides[axis] for axis in order) for sides in (base.shape, base.chunks))
        super().__init__(base, shape, base.dtype, chunks)
        self._order = order

    def part_in(self, region: Region) -> Region:
        return tuple(region[axis] for axis in self._order)

    def _read(self, region: Region) -> Array:
        stored: Array = self.base[tuple(region[axis] for axis in np.argsort(self._order))]
        return stored.transpose(self._order)


class _Picked(_View):
    def __init__(self, base: LazyArray, picks: Sequence[range], shape: tuple[int, ...]) -> None:
        # For each of this array's axes that is longer than 1, the base's axis.
        self._axes = dict(zip(long_axes(shape), long_axes(list(map(len, picks))), strict=True))
        self._picks, chunks = picks, list(shape)
        for own, axis in self._axes.items():
            chunks[own] = min(shape[own], -(-base.chunks[axis] // abs(picks[axis].step)))
        super().__init__(base, shape, base.dtype, tuple(chunks))

    def part_in(self, region: Region) -> Region | None:
        inside = list(map(_inside, self._picks, region))
        if any(span.start == span.stop for span in inside):
            return None
        return tuple(inside[self._axes[own]] if own in self._axes else slice(0, 1) for own in range(self.ndim))

    def _read(self, region: Region) -> Array:
        picks = list(self._picks)
        for own, axis in self._axes.items():
            picks[axis] = picks[axis][region[own]]
        samples: Array = self.base[tuple(map(as_slice, picks))]
        return samples.reshape(shape_of(region))


def _inside(positions: range, span: slice) -> slice:
    """Which of the positions lie in the span."""
    ends = (span.start, span.stop) if positions.step > 0 else (span.stop - 1, span.start - 1)
    return slice(*(min(len(positions), len(range(positions.start, end, positions.step))) for end in ends))
