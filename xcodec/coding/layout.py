# Frozen: released files depend on what this module computes.
"""Which two axes of an array form its planes, and the chunks in which exact data is stored."""

import math
from collections.abc import Iterator

import numpy as np

from xcodec.container.fields import Reader, varint
from xcodec.errors import DamagedError
from xcodec.model.arrays import Array, partition
from xcodec.runtime.immutable import immutable

# Part of the format. Lossless coders need some 50 bytes of memory for each sample of a chunk.
EXACT_CHUNK_SAMPLES = 1 << 22


@immutable
class Layout:
    """`down` and `across` are the planes' axes. With `rgb`, the last axis stays inside the pixel."""

    down: int
    across: int
    rgb: bool = False

    def planes(self, samples: Array) -> Array:
        """A view shaped (..., height, width), with at least one leading axis."""
        return np.moveaxis(samples, (self.down, self.across), (-2, -1))[None]

    def arranged(self, samples: Array) -> Array:
        """As `planes`, but (..., height, width, 3) with `rgb`."""
        return np.moveaxis(self.planes(samples), -3, -1) if self.rgb else self.planes(samples)

    def chunks(self, samples: Array) -> Iterator[Array]:
        """Views that cover the array, each of whole planes, whole rows, or part of a row."""
        arranged = self.arranged(samples)
        return (arranged[block] for block in partition(arranged.shape, EXACT_CHUNK_SAMPLES))

    def block_shape(self, chunk: Array) -> tuple[int, ...]:
        """A chunk's planes, one under the other."""
        inner = chunk.shape[-1 - self.rgb :]
        return chunk.size // math.prod(inner), *inner

    def pack(self) -> bytes:
        return varint(self.down, self.across, self.rgb)

    @classmethod
    def unpack(cls, reader: Reader, shape: tuple[int, ...]) -> "Layout":
        down, across = reader.varint("an axis", len(shape) - 1), reader.varint("an axis", len(shape) - 1)
        rgb = bool(reader.varint("the RGB flag", 1))
        if down >= across or (rgb and (shape[-1] != 3 or across == len(shape) - 1)):
            raise DamagedError(f"axes {down} and {across} do not fit the shape {shape}")
        return cls(down, across, rgb)
