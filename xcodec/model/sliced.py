"""Another library's array as a lazy one."""

import threading
from typing import Any

import numpy as np

from xcodec.errors import InputError
from xcodec.model.arrays import Array
from xcodec.model.chunks import Region, shape_of
from xcodec.model.lazy import LazyArray


class Sliced(LazyArray):
    """Over anything with a shape and slicing. It is read by one thread at a time, since some libraries need that.

    If its slices are masked arrays, masked samples read as `fill`, or as each slice's own fill value if that is None.
    """

    def __init__(self, source: Any) -> None:
        try:
            shape = tuple(int(side) for side in source.shape)
        except (TypeError, ValueError) as error:
            raise InputError(f"the input's shape must be known, and is {source.shape}") from error
        self._source, self._lock = source, threading.Lock()
        first = _computed(source[(slice(0, 1),) * len(shape)])
        self.fill = _fill_of(source, first) if isinstance(first, np.ma.MaskedArray) else None
        # A library that unpacks samples gives another type than it declares.
        super().__init__(shape, np.asarray(first).dtype)

    def _read(self, region: Region) -> Array:
        samples = self._slice(region)
        if samples.shape != shape_of(region):
            raise InputError(f"a slice of the input has the shape {samples.shape}, and not {shape_of(region)}")
        return samples.astype(self.dtype, copy=False)

    def _slice(self, region: Region) -> Array:
        with self._lock:
            samples = _computed(self._source[region])
            return np.asarray(samples.filled(self.fill) if isinstance(samples, np.ma.MaskedArray) else samples)


def _computed(samples: Any) -> Any:
    """`np.asarray` would drop the mask of a Dask array."""
    return samples.compute() if hasattr(samples, "compute") else samples


def _fill_of(source: Any, first: "np.ma.MaskedArray[Any, Any]") -> float | None:
    """The fill value that the source names, if any. netCDF4 gives it only to a slice in which something is masked."""
    own = [first.fill_value] * bool(first.fill_value != np.ma.masked_array(first.data).fill_value)
    named = [np.ravel(each) for each in (getattr(source, "_FillValue", ()), getattr(source, "missing_value", ()), own)]
    fills = [each for each in named if each.size and each.dtype.kind in "iuf" and first.dtype.kind in "iuf"]
    return fills[0].astype(first.dtype)[0].item() if fills else None
