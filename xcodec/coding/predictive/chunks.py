# Frozen: released files depend on what this module computes.
"""Decoding predictive storage: an order of the axes, a grid of chunks, and each chunk in one of several forms."""

import enum
import math
from typing import Any

import numpy as np

from xcodec.coding import masks
from xcodec.coding.predictive import labels, learning
from xcodec.container import packing
from xcodec.container.fields import Buffer, Reader
from xcodec.container.grid import read_grid
from xcodec.errors import DamagedError
from xcodec.model.arrays import Array, Mask
from xcodec.model.chunks import Region, shape_of
from xcodec.runtime import Runtime

# The step of fixed-point samples is a power of two within these, so that no product in float32 is denormal.
LEAST_POWER, MOST_POWER = -64, 63


class Form(enum.IntEnum):
    """The first three wrap another chunk, whose form must come later in this list."""

    FILL = 0  # One value at the places of a mask.
    FIXED_POINT = 1  # Floats that are whole multiples of one step.
    TABLE = 2  # Indices into a table of samples.
    CONSTANT = 3
    PACKED = 4
    LABELS = 5
    LEARNING = 6


def decode(
    reader: Reader, shape: tuple[int, ...], dtype: np.dtype[Any], runtime: Runtime, masked: Mask | None = None
) -> Array:
    """`masked` has the samples' shape. It is the encoder's, and the samples under it are arbitrary."""
    order = [reader.varint("an axis", len(shape) - 1) for _ in shape]
    if len(set(order)) < len(order):
        raise DamagedError(f"{order} is no order of {len(shape)} axes")
    samples = np.empty(shape, dtype)
    ordered = samples.transpose(order)
    chunks = [(region, reader.field_view()) for region in read_grid(reader, ordered.shape)]
    reader.finish()

    def restore(chunk: tuple[Region, Buffer]) -> None:
        region, data = chunk
        own = None if masked is None else masked.transpose(order)[region]
        ordered[region] = decode_chunk(Reader(data, "a chunk of exact samples"), shape_of(region), dtype, own)

    runtime.map("unpacking", restore, chunks)
    return samples


def decode_chunk(
    reader: Reader, shape: tuple[int, ...], dtype: np.dtype[Any], masked: Mask | None, first: int = Form.FILL
) -> Array:
    """Takes all that is left in the reader. The form is at least `first`."""
    form = reader.varint("the form", max(Form), first)
    if form == Form.FILL:
        fill, filled = _sample(reader, dtype), masks.decode(reader, shape)
        samples = decode_chunk(reader, shape, dtype, filled if masked is None else filled | masked, form + 1)
        np.copyto(samples, fill, where=filled)
    elif form == Form.FIXED_POINT:
        if dtype.kind != "f":
            raise DamagedError(f"samples of {dtype} are coded as fixed-point floats")
        power = reader.varint("the power of the step", MOST_POWER - LEAST_POWER) + LEAST_POWER
        samples = from_fixed_point(decode_chunk(reader, shape, np.dtype(np.int32), masked, form + 1), power, dtype)
    elif form == Form.TABLE:
        count = reader.varint("the entries of a table", math.prod(shape), 1)
        table = decode_chunk(Reader(reader.field_view(), "a table of samples"), (count,), dtype, None, form + 1)
        samples = table.take(decode_chunk(reader, shape, index_type(count), masked, form + 1), mode="clip")
    elif form == Form.CONSTANT:
        samples = np.full(shape, _sample(reader, dtype))
    elif form == Form.PACKED:
        planes = np.frombuffer(packing.unpack_exactly(reader.rest(), dtype.itemsize * math.prod(shape)), np.uint8)
        samples = _from_bytes(planes.reshape(dtype.itemsize, -1).T.copy(), dtype).reshape(shape)
    elif form == Form.LABELS:
        samples = labels.decode(reader, shape, dtype)
    else:
        samples = learning.decode(reader, shape, dtype, masked)
    reader.finish()
    return samples


def index_type(count: int) -> np.dtype[Any]:
    return np.min_scalar_type(count - 1)


def from_fixed_point(multiples: Array, power: int, dtype: np.dtype[Any]) -> Array:
    with np.errstate(over="ignore", under="ignore"):
        return np.asarray(multiples * 2.0**power, dtype)


def _sample(reader: Reader, dtype: np.dtype[Any]) -> Array:
    return _from_bytes(np.frombuffer(reader.take(dtype.itemsize), np.uint8), dtype).reshape(())


def _from_bytes(raw: Array, dtype: np.dtype[Any]) -> Array:
    """From little-endian bytes. Going through integers keeps the bits of every NaN."""
    bits = raw.view(f"<u{dtype.itemsize}").astype(f"u{dtype.itemsize}")
    return np.asarray(bits != 0) if dtype.kind == "b" else bits.view(dtype)
