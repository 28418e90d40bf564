# Frozen: released files depend on what this module computes.
"""Format 1's residual: what a prediction misses, quantised and stored exactly."""

import math
import struct
import zlib
from typing import Any

import numpy as np

from xcodec.coding import exact, integers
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
        crc = _crc(corrected, crc)
    reader.finish()
    return samples, crc.to_bytes(4, "little")


def _crc(samples: Array, crc: int) -> int:
    return zlib.crc32(np.ascontiguousarray(samples, samples.dtype.newbyteorder("<")).data, crc)
