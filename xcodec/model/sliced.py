"""Another library's array as a lazy one."""

import threading
from typing import Any

import numpy as np

from xcodec.errors import InputError
from xcodec.model.arrays import Array
from xcodec.model.chunks import Region, shape_of
from xcodec.model.lazy import LazyArray


class Sliced(LazyArray):
    """Over anything with a shape and slicing. It is read by one thread at a time, since some libraries need that."""

    def __init__(self, source: Any) -> None:
        try:
            shape = tuple(int(side) for side in source.shape)
        except (TypeError, ValueError) as error:
            raise InputError(f"the input's shape must be known, and is {source.shape}") from error
        self._source, self._lock = source, threading.Lock()
        # A library that unpacks samples gives another type than it declares.
        super().__init__(shape, self._slice((slice(0, 1),) * len(shape)).dtype)

    def _read(self, region: Region) -> Array:
        samples = self._slice(region)
        if samples.shape != shape_of(region):
            raise InputError(f"a slice of the input has the shape {samples.shape}, and not {shape_of(region)}")
        return samples.astype(self.dtype, copy=False)

    def _slice(self, region: Region) -> Array:
        with self._lock:
            samples = self._source[region]
            return np.asarray(samples.filled() if isinstance(samples, np.ma.MaskedArray) else samples)
