# Frozen: released files depend on what this module computes.
"""Decoding an array that is stored exactly, chunk by chunk. `storage` is the encoder."""

import math
from typing import Any

import numpy as np

from xcodec.coding.keys import from_keys
from xcodec.coding.layout import Layout
from xcodec.container.fields import Buffer, Reader, varint
from xcodec.model.arrays import Array
from xcodec.runtime import Runtime


def decode(data: Buffer, shape: tuple[int, ...], dtype: np.dtype[Any], runtime: Runtime) -> Array:
    reader = Reader(data, "the exact samples")
    # A layout starts with an axis, which is below the number of axes. That number itself marks predictive storage.
    if data[:1] == varint(len(shape)):
        from xcodec.coding.predictive import chunks

        reader.take(1)
        return chunks.decode(reader, shape, dtype, runtime)
    layout, samples = Layout.unpack(reader, shape), np.empty(shape, dtype)
    for chunk in runtime.track("unpacking", list(layout.chunks(samples))):
        chunk[...] = decode_chunk(reader, chunk, layout, dtype)
    reader.finish()
    return samples


def decode_chunk(reader: Reader, like: Array, layout: Layout, dtype: np.dtype[Any]) -> Array:
    """Samples of `dtype` in the shape of the chunk `like`."""
    from xcodec.coding import lossless

    shape = layout.block_shape(like)
    if not reader.varint("the difference flag", 1):
        return lossless.decode(reader.field(), shape, dtype).reshape(like.shape)
    differences = lossless.decode(reader.field(), shape, np.dtype(f"i{dtype.itemsize}")).view(f"u{dtype.itemsize}")
    planes = differences.reshape(-1, math.prod(like.shape[-2 - layout.rgb :]))
    return from_keys(np.cumsum(planes, axis=0, dtype=planes.dtype), dtype).reshape(like.shape)
