# Frozen: released files depend on what this module computes.
"""An image of an `.xca` file as a lazy array, which decodes the chunks that a region touches."""

from typing import Any

import numpy as np

from xcodec.container import Section
from xcodec.errors import DamagedError
from xcodec.methods.table import PATCHWORK
from xcodec.model.arrays import Array
from xcodec.model.chunks import Region, overlap, region_text, shape_of
from xcodec.model.lazy import LazyArray, selection
from xcodec.model.limits import check_size
from xcodec.pipeline.arithmetic import arithmetic
from xcodec.pipeline.cache import ChunkCache
from xcodec.pipeline.stored import StoredImage
from xcodec.runtime import Runtime


class StoredArray(LazyArray):
    """No more than `max_samples` are read at once."""

    def __init__(self, image: StoredImage, max_samples: int, runtime: Runtime) -> None:
        super().__init__(image.header.shape, image.header.dtype, image.grid.sides)
        self._image, self._max_samples, self._runtime = image, max_samples, runtime
        self._cache = ChunkCache()

    def __getitem__(self, key: Any) -> Any:
        check_size(tuple(map(len, selection(key, self.shape)[0])), self._max_samples)
        return super().__getitem__(key)

    def _read(self, region: Region) -> Array:
        touched = list(self._image.grid.touching(region))
        with arithmetic():
            if len(touched) == 1:
                return self._part(*touched[0], region, 1)
            samples = np.empty(shape_of(region), self.dtype)

            def fill(chunk: tuple[int, Region]) -> None:
                samples[overlap(region, chunk[1])] = self._part(*chunk, region, len(touched))

            # A caller that reads a part at a time tells of its own progress.
            runtime = self._runtime if samples.shape == self.shape else Runtime(self._runtime.threads)
            runtime.map("decoding", fill, touched)
            return samples

    def _part(self, number: int, own: Region, region: Region, among: int) -> Array:
        """The samples of one chunk `among` so many that lie in `region`, in an array that the caller may change."""
        wanted = overlap(own, region)
        if (samples := self._cache.get(number, wanted)) is not None:
            return samples
        with self._cache.turn(number) as busy:
            if (samples := self._cache.get(number, wanted)) is not None:
                return samples
            # Chunks that are decoded side by side share the threads. Progress within one says little about many.
            shared = Runtime(max(1, self._runtime.threads // max(among, busy)))
            decoded, samples = self._decode(
                number, own, wanted, self._runtime if len(self._image.grid) == 1 else shared
            )
            if shape_of(wanted) == shape_of(own):  # A chunk that is read whole is seldom wanted again.
                return samples
            self._cache.put(number, decoded, samples)
        return samples[overlap(decoded, wanted)].copy()

    def _decode(self, number: int, own: Region, wanted: Region, runtime: Runtime) -> tuple[Region, Array]:
        """A region of the chunk that contains the one `wanted`, and its samples."""
        try:
            chunk = self._image.chunk(number, own)
            if chunk.method == PATCHWORK:
                from xcodec.pipeline.patchwork import Patchwork

                patchwork = Patchwork.read(chunk.sections[Section.PAYLOAD], self.shape, chunk.dtype, runtime)
                decoded, samples = own, patchwork.to_array(runtime)
            else:
                decoded, samples = chunk.decode_around(wanted, runtime)
        except DamagedError as error:
            if len(self._image.grid) == 1:
                raise
            name = f" of {self._image.header.name}" * bool(self._image.header.name)
            raise DamagedError(f"in the region {region_text(own)}{name}, {error.args[0]}") from error
        return decoded, samples if self.dtype.isnative else samples.byteswap(inplace=True).view(self.dtype)
