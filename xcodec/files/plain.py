"""Arrays whose samples lie one after another in a file, uncompressed."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from xcodec.files.content import BLOCK_BYTES, Content
from xcodec.model.arrays import Array, spans
from xcodec.model.chunks import Region, shape_of
from xcodec.model.lazy import LazyArray, Samples

# Reading through a gap of up to so many bytes is quicker than a further call to the system.
GAP_BYTES = 1 << 13


class FileArray(LazyArray):
    """Samples of the type `stored`, in either byte order, from `offset` on. They are read in this machine's order.

    `order` lists the array's axes as the file has them, from the slowest to the fastest. By default that is C order.
    With a `stride`, the slices along the slowest axis start that many bytes apart.
    A region can be assigned to, if the content is writable and already has the array's full length.
    """

    def __init__(
        self,
        content: Content,
        offset: int,
        shape: tuple[int, ...],
        stored: Any,
        order: Sequence[int] | None = None,
        stride: int = 0,
    ) -> None:
        self._content, self._offset, self._stored = content, offset, np.dtype(stored)
        self._order = tuple(range(len(shape)) if order is None else order)
        sides = [shape[axis] for axis in self._order]
        self._strides = [self._stored.itemsize * math.prod(sides[at + 1 :]) for at in range(len(sides))]
        self._strides[0] = stride or self._strides[0]
        steps = dict(zip(self._order, self._strides, strict=True))
        chunks = tuple(max(1, min(side, BLOCK_BYTES // max(1, steps[axis]))) for axis, side in enumerate(shape))
        super().__init__(shape, self._stored.newbyteorder("="), chunks)

    def _read(self, region: Region) -> Array:
        samples = np.empty(shape_of(region), self.dtype)
        with self._content.held():
            for offset, buffer, window, part in self._extents(region, samples):
                self._content.read_into(buffer, offset)
                part[...] = window
        return samples

    def __setitem__(self, region: Region, samples: Array) -> None:
        with self._content.held():
            for offset, buffer, window, part in self._extents(region, samples):
                if window.nbytes < len(buffer):  # The gaps hold other regions' samples.
                    self._content.read_into(buffer, offset)
                window[...] = part
                self._content.write(buffer, offset)

    def _extents(self, region: Region, samples: Array) -> Iterator[tuple[int, memoryview, Array, Array]]:
        """The runs of the file's bytes that cover a region, whose samples are given.

        For each: its offset, a buffer of its length, the region's samples in that buffer, and the same among `samples`.
        """
        samples, strides = samples.transpose(self._order), self._strides
        first = self._offset + sum(region[axis].start * step for axis, step in zip(self._order, strides, strict=True))
        # A run holds the axes after `axis` whole, which span `inner` bytes, and `count` positions along `axis`.
        axis, inner = samples.ndim - 1, self._stored.itemsize
        while True:
            near = strides[axis] - inner <= GAP_BYTES
            count = min(samples.shape[axis], max(1, BLOCK_BYTES // strides[axis]) if near else 1)
            if count < samples.shape[axis] or not axis:
                break
            axis, inner = axis - 1, inner + (count - 1) * strides[axis]
        buffer = memoryview(bytearray(inner + (count - 1) * strides[axis]))
        window = np.ndarray((count, *samples.shape[axis + 1 :]), self._stored, buffer, strides=strides[axis:])
        for outer in itertools.product(*map(range, samples.shape[:axis])):
            start, row = first + sum(at * step for at, step in zip(outer, strides, strict=False)), samples[outer]
            for span in spans(len(row), count):
                length = inner + (span.stop - span.start - 1) * strides[axis]
                yield start + span.start * strides[axis], buffer[:length], window[: span.stop - span.start], row[span]


def array_at(
    content: Content, offset: int, shape: tuple[int, ...], stored: Any, order: Sequence[int] | None = None
) -> Samples:
    """As `FileArray` for content on disk. For content in memory it is a numpy array, also in this machine's order."""
    if content.path and shape and math.prod(shape):
        return FileArray(content, offset, shape, stored, order)
    axes, dtype = list(range(len(shape)) if order is None else order), np.dtype(stored)
    samples = np.empty([shape[axis] for axis in axes], dtype)
    content.read_into(samples.reshape(-1).view("u1").data, offset)
    return samples.transpose(np.argsort(axes)).astype(dtype.newbyteorder("="), copy=False)
