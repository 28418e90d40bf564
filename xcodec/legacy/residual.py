# Frozen: released files depend on what this module computes.
"""What a prediction misses in format 1: the residual, quantised and stored exactly, and the non-finite samples."""

import math
import struct
import zlib
from typing import Any

import numpy as np

from xcodec.coding import exact, integers, lossless
from xcodec.coding.layout import Layout
from xcodec.container.fields import Buffer, Reader
from xcodec.errors import DamagedError
from xcodec.layers.residual import settled
from xcodec.model.arrays import Array, cast
from xcodec.runtime import Runtime

# The quantiser's step, and the prediction where there is no lossy layer.
HEAD = struct.Struct("<dd")
LEVELS = np.dtype(np.int32)


def decode(
    data: Buffer, prediction: Array | None, shape: tuple[int, ...], dtype: np.dtype[Any], runtime: Runtime
) -> tuple[Array, bytes]:
    """The corrected samples and their checksum. A prediction of the same type is overwritten."""
    reader = Reader(data, "the residual")
    layout = Layout.unpack(reader, shape)
    step, origin = HEAD.unpack(reader.take(HEAD.size))
    if not (0 < step < math.inf and math.isfinite(origin)):
        raise DamagedError(f"the residual's step is {step} and its origin {origin}")
    crc = 0
    samples = prediction if prediction is not None and prediction.dtype == dtype else np.empty(shape, dtype)
    guesses = layout.chunks(np.broadcast_to(origin, shape) if prediction is None else prediction)
    for chunk, guess in zip(runtime.track("correcting", list(layout.chunks(samples))), guesses, strict=True):
        if prediction is not None and prediction.dtype != dtype:
            listed = integers.Decoder(reader.field(), chunk.size + 1)
            guess = settled(guess, listed.positions("the guarded positions", chunk.size))
            listed.finish()
        chunk[...] = corrected = cast(exact.decode_chunk(reader, chunk, layout, LEVELS) * step + guess, dtype)
        crc = zlib.crc32(np.ascontiguousarray(corrected, dtype.newbyteorder("<")).data, crc)
    reader.finish()
    return samples, crc.to_bytes(4, "little")


def restore_nonfinite(data: Buffer, samples: Array) -> None:
    """NaN and the infinities are stored apart, and put back bit for bit."""
    reader = Reader(data, "the non-finite samples")
    layout = Layout.unpack(reader, samples.shape)
    for chunk in layout.chunks(samples):
        masked = exact.decode_chunk(reader, chunk, layout, np.dtype(bool))
        if count := int(np.count_nonzero(masked)):
            chunk[masked] = lossless.decode(reader.field(), (1, count), samples.dtype)[0]
    reader.finish()
