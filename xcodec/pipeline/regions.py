# Frozen: released files depend on what this module computes.
"""An image of an `.xca` file as a lazy array, which decodes the chunks that a region touches."""

import numpy as np

from xcodec.container import Section
from xcodec.errors import DamagedError
from xcodec.methods.table import PATCHWORK
from xcodec.model.arrays import Array
from xcodec.model.chunks import Region, overlap, region_text, shape_of
from xcodec.model.lazy import LazyArray
from xcodec.model.limits import check_size
from xcodec.pipeline.arithmetic import arithmetic
from xcodec.pipeline.stored import StoredImage
from xcodec.runtime import Runtime

# Chunks that were read in part are kept up to this many bytes. The latest is kept whatever its size.
CACHE_BYTES = 1 << 28


class StoredArray(LazyArray):
    """No region of more than `max_samples` is read at once."""

    def __init__(self, image: StoredImage, max_samples: int, runtime: Runtime) -> None:
        super().__init__(image.header.shape, image.header.dtype, image.grid.sides)
        self._image, self._max_samples, self._runtime = image, max_samples, runtime
        self._cache: dict[int, Array] = {}

    def _read(self, region: Region) -> Array:
        check_size(shape_of(region), self._max_samples)
        touched = list(self._image.grid.touching(region))
        # Progress within a chunk says little if the image has many.
        runtime = (
            self._runtime if len(self._image.grid) == 1 else Runtime(max(1, self._runtime.threads // len(touched)))
        )
        with arithmetic():
            if len(touched) == 1:
                return self._part(*touched[0], region, runtime)
            samples = np.empty(shape_of(region), self.dtype)

            def fill(chunk: tuple[int, Region]) -> None:
                samples[overlap(region, chunk[1])] = self._part(*chunk, region, runtime)

            self._runtime.map("decoding", fill, touched)
            return samples

    def _part(self, number: int, own: Region, region: Region, runtime: Runtime) -> Array:
        """The samples of one chunk that lie in `region`, in an array that the caller may change."""
        inside = overlap(own, region)
        if (samples := self._cache.pop(number, None)) is None:
            samples = self._decode(number, own, runtime)
        if shape_of(inside) == samples.shape:  # A chunk that is read whole is seldom wanted again.
            return samples
        part = samples[inside].copy()
        # Each step on the dictionary is atomic, so threads need no lock. Its order is that of use.
        self._cache[number] = samples
        for old in list(self._cache)[: -max(1, CACHE_BYTES // samples.nbytes)]:
            self._cache.pop(old, None)
        return part

    def _decode(self, number: int, own: Region, runtime: Runtime) -> Array:
        try:
            chunk = self._image.chunk(number, own)
            if chunk.method == PATCHWORK:
                from xcodec.pipeline.patchwork import Patchwork

                samples = Patchwork.read(chunk.sections[Section.PAYLOAD], self.shape, chunk.dtype, runtime).to_array(
                    runtime
                )
            else:
                samples = chunk.decode(runtime)
        except DamagedError as error:
            if len(self._image.grid) == 1:
                raise
            name = f" of {self._image.header.name}" * bool(self._image.header.name)
            raise DamagedError(f"in the region {region_text(own)}{name}, {error.args[0]}") from error
        return samples if self.dtype.isnative else samples.byteswap(inplace=True).view(self.dtype)
