# Frozen: released files depend on what this module computes.
"""Arrays that are read a region at a time, because they may be larger than memory."""

import itertools
import math
import operator
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from xcodec.model.arrays import Array
from xcodec.model.chunks import Region


class LazyArray(ABC):
    """It takes numpy's basic indexing. `chunks` is the shape of the parts that are cheapest to read whole."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[Any], chunks: tuple[int, ...] | None = None) -> None:
        self.shape, self.dtype, self.chunks = shape, dtype, chunks or shape

    @abstractmethod
    def _read(self, region: Region) -> Array:
        """The samples of a region that is not empty, with this array's type. Threads may call it at the same time."""

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def itemsize(self) -> int:
        return self.dtype.itemsize

    @property
    def nbytes(self) -> int:
        return self.size * self.itemsize

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: np.dtype[Any] | None = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("a lazy array cannot be viewed without a copy")
        return np.asarray(self[...], dtype)

    def __getitem__(self, key: Any) -> Any:
        picks, finish = selection(key, self.shape)
        if all(each.step == 1 and len(each) for each in picks):
            return self._read(tuple(slice(each.start, each.stop) for each in picks))[finish]
        # With a stride, the region that spans the picks can be far larger than they are.
        samples = np.empty([len(each) for each in picks], self.dtype)
        for places in itertools.product(*map(_by_chunk, picks, self.chunks)):
            parts = [each[place] for each, place in zip(picks, places, strict=True)]
            spanned = self._read(tuple(slice(part[0], part[-1] + 1) for part in parts))
            samples[places] = spanned[tuple(slice(None, None, part.step) for part in parts)]
        return samples[finish]


Samples = Array | LazyArray


def selection(key: Any, shape: tuple[int, ...]) -> tuple[list[range], tuple[Any, ...]]:
    """For a basic index: the ascending positions that it picks on each axis, and what it then does to those samples.

    That second part is an index which drops, reverses and adds axes.
    """
    items = list(key) if isinstance(key, tuple) else [key]
    ellipses = [at for at, item in enumerate(items) if item is Ellipsis]
    spare = len(shape) - sum(item is not None for item in items) + len(ellipses)
    if len(ellipses) > 1 or spare < 0:
        raise IndexError(f"too many indices for an array of {len(shape)} axes")
    at = ellipses[0] if ellipses else len(items)
    items[at : at + 1] = [slice(None)] * spare
    picks: list[range] = []
    finish: list[Any] = []
    for item in items:
        if item is None:
            finish.append(None)
        elif isinstance(item, slice):
            positions = range(shape[len(picks)])[item]
            picks.append(positions if positions.step > 0 else positions[::-1])
            finish.append(slice(None, None, 1 if positions.step > 0 else -1))
        else:
            position = _position(item, len(picks), shape[len(picks)])
            picks.append(range(position, position + 1))
            finish.append(0)
    return picks, (*finish, *[Ellipsis] * len(ellipses))


def _position(item: Any, axis: int, side: int) -> int:
    if isinstance(item, bool) or np.ndim(item) or not hasattr(item, "__index__"):
        raise IndexError(f"an index is made of integers, slices, ... and None, not {type(item).__name__}")
    if not -side <= (position := operator.index(item)) < side:
        raise IndexError(f"index {position} is out of bounds for axis {axis} with size {side}")
    return position % side


def _by_chunk(positions: range, side: int) -> list[slice]:
    """The runs of `positions` that each lie in one chunk."""
    runs, start = [], 0
    while start < len(positions):
        end = (positions[start] // side + 1) * side
        runs.append(slice(start, start := min(len(range(positions.start, end, positions.step)), len(positions))))
    return runs
