"""The layer that enforces an error bound: what a prediction misses, quantised and stored exactly.

Every operation here is elementwise IEEE arithmetic, so the same prediction gives the same samples
on any machine. A prediction made in floating point is not the same everywhere, and `GUARD` covers it.
"""

import math
import struct
import zlib
from typing import Any

import numpy as np

from xcodec.arrays import Array, Integers, cast
from xcodec.blocks import exact, integers
from xcodec.blocks.layout import Layout
from xcodec.blocks.lossless import Effort
from xcodec.errors import DamagedError
from xcodec.quality import Subject
from xcodec.runtime import Runtime
from xcodec.wire import Buffer, Reader, chunk

# A floating-point prediction within this of a half is listed, and both sides round it down. All
# machines whose predictions differ by less then round alike. A wider guard lengthens the list.
GUARD = 1 / 512
# The quantiser's step, and the prediction where there is no lossy layer.
HEAD = struct.Struct("<dd")
LEVELS = np.dtype(np.int32)
# Steps that the samples' range may span, which leaves the levels room for a poor prediction.
MOST_LEVELS = 1 << 29


def widest_step(subject: Subject, bound: float) -> float | None:
    """The largest step that keeps `bound` after the cast to the samples' type, if one is of use."""
    samples, low, high = subject.samples, subject.low, subject.high
    bound = min(bound, high - low + 1)
    if samples.dtype.kind == "f":
        # Four roundings stand between the two samples, each of at most half a unit in the last place.
        step = 2 * (bound - 4 * float(np.finfo(samples.dtype).eps) * (max(-low, high) + 2 * bound))
        return step if (high - low) / MOST_LEVELS < step < 1e300 else None
    step = 2.0 * math.floor(bound) + 1
    return step if (high - low) / step <= MOST_LEVELS else None


def encode(
    subject: Subject, prediction: Array | None, step: float, layout: Layout, effort: Effort, runtime: Runtime
) -> tuple[bytes, bytes]:
    """The residual, and the checksum of what it decodes to.

    `prediction` has the samples' type, or is floating point for uint8 samples.
    """
    samples, origin = subject.samples, subject.low
    parts, crc = [layout.pack(), HEAD.pack(step, origin)], 0
    guesses = layout.slabs(np.broadcast_to(origin, samples.shape) if prediction is None else prediction)
    holes = layout.slabs(np.broadcast_to(False, samples.shape) if subject.holes is None else subject.holes)
    for slab, guess, hole in zip(runtime.track("bounding", list(layout.slabs(samples))), guesses, holes, strict=True):
        if prediction is not None and prediction.dtype != samples.dtype:
            fragile = np.flatnonzero(np.abs(guess - np.floor(guess) - 0.5) < GUARD)
            parts.append(chunk(integers.encode([integers.position_list(fragile)])))
            guess = _settle(guess, fragile)
        levels = _levels(slab, guess, step, hole)
        parts.append(exact.encode_slab(levels, layout, effort))
        crc = _crc(cast(levels * step + guess, samples.dtype), crc)
    return b"".join(parts), crc.to_bytes(4, "little")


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
    guesses = layout.slabs(np.broadcast_to(origin, shape) if prediction is None else prediction)
    for slab, guess in zip(runtime.track("correcting", list(layout.slabs(samples))), guesses, strict=True):
        if prediction is not None and prediction.dtype != dtype:
            listed = integers.Decoder(reader.chunk(), slab.size + 1)
            guess = _settle(guess, listed.positions("the guarded positions", slab.size))
            listed.finish()
        slab[...] = corrected = cast(exact.decode_slab(reader, slab, layout, LEVELS) * step + guess, dtype)
        crc = _crc(corrected, crc)
    reader.finish()
    return samples, crc.to_bytes(4, "little")


def _crc(samples: Array, crc: int) -> int:
    return zlib.crc32(np.ascontiguousarray(samples, samples.dtype.newbyteorder("<")).data, crc)


def _settle(guess: Array, fragile: Integers) -> Array:
    rounded = np.rint(guess, order="C")
    rounded.flat[fragile] = np.floor(guess.flat[fragile])
    return np.asarray(rounded)


def _levels(slab: Array, guess: Array, step: float, holes: Array) -> Array:
    levels = np.subtract(slab, guess, dtype=np.float64, order="C")
    levels /= step
    np.rint(levels, out=levels)
    if not (usable := ~holes.ravel()).all():
        # Holes are overwritten later, so they repeat their neighbour, which is cheapest.
        last = np.maximum.accumulate(np.where(usable, np.arange(usable.size), 0))
        levels = np.where(usable[last], levels.ravel()[last], 0).reshape(slab.shape)
    return np.asarray(levels, LEVELS)
