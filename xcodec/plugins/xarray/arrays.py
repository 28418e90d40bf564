"""The arrays of an `.xca` file as xarray's lazy arrays. They can be pickled, and open the file again where needed."""

from contextlib import ExitStack
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from xarray.backends import BackendArray, CachingFileManager
from xarray.core import indexing

from xcodec.model.arrays import Array
from xcodec.model.chunks import Region, shape_of
from xcodec.model.lazy import LazyArray, Samples
from xcodec.pipeline import decoder
from xcodec.runtime import Runtime, available_cores


@dataclass(frozen=True)
class Request:
    source: str | bytes | IO[bytes]
    max_samples: int | None
    threads: int | None


class Opened:
    """What xarray's cache of open files holds. It closes the file only if it opened it. The cache gives a `mode`."""

    def __init__(self, request: Request, mode: str = "r") -> None:
        with ExitStack() as stack:
            source = request.source
            file = stack.enter_context(open(source, "rb", buffering=0)) if isinstance(source, str) else source
            self.raster = decoder.open_raster(file, request.max_samples, Runtime(request.threads or available_cores()))
            self.images = (self.raster, *self.raster.parts)
            self.close = stack.pop_all().close


@dataclass
class CodedArray(BackendArray):
    """The file's image of this `number`. Wherever `shape` exceeds the image's own, the samples are `fill`."""

    manager: "CachingFileManager[Opened]"
    number: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fill: Any = 0

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        with self.manager.acquire_context() as opened:
            samples = opened.images[self.number].samples
            if samples.shape != self.shape:
                samples = _Padded(samples, self.shape, self.dtype, self.fill)
            return np.asarray(_outer(samples, key)).astype(self.dtype, copy=False)


def _outer(samples: Samples, key: tuple[Any, ...]) -> Any:
    """As basic indexing, but an item may be an array of ascending positions. It skips the chunks that none is in."""
    axis = next((axis for axis, item in enumerate(key) if isinstance(item, np.ndarray)), None)
    if axis is None:
        return samples[key]
    positions, before, after = key[axis], key[:axis], key[axis + 1 :]
    kept = sum(isinstance(item, slice) for item in before)
    if not len(positions):
        return _outer(samples, (*before, slice(0), *after))
    side = samples.chunks[axis] if isinstance(samples, LazyArray) else samples.shape[axis]
    runs = np.split(positions, np.flatnonzero(np.diff(positions // side)) + 1)
    parts = [_outer(samples, (*before, slice(run[0], run[-1] + 1), *after)).take(run - run[0], kept) for run in runs]
    return np.concatenate(parts, kept)


class _Padded(LazyArray):
    """In NetCDF-4, a variable can have fewer records than its unlimited dimension."""

    def __init__(self, base: Samples, shape: tuple[int, ...], dtype: np.dtype[Any], fill: Any) -> None:
        super().__init__(shape, dtype, getattr(base, "chunks", None))
        self._base, self._fill = base, fill

    def _read(self, region: Region) -> Array:
        block, stored = np.full(shape_of(region), self._fill, self.dtype), self._base[region]
        block[tuple(map(slice, stored.shape))] = stored
        return block
