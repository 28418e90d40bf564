# Frozen: released files depend on what this module computes.
"""Samples that are stored apart and put back bit for bit, such as no-data, NaN and the infinities."""

import enum
from collections.abc import Callable
from typing import Any

import numpy as np

from xcodec.coding import masks
from xcodec.coding.layout import EXACT_CHUNK_SAMPLES
from xcodec.container.fields import Buffer, Reader, varint
from xcodec.model.arrays import Array, Mask, partition
from xcodec.runtime import Runtime
from xcodec.runtime.immutable import immutable


class Form(enum.IntEnum):
    """How the values are stored. Only format 2 has `BLOCKS`."""

    BLOCKS = 0
    ONE = 1
    PREDICTIVE = 2


@immutable
class MaskedSamples:
    """Both arrays have the samples' shape, though most often as views of far less."""

    mask: Mask
    values: Array

    def restore(self, samples: Array) -> None:
        np.copyto(samples, self.values, where=self.mask)


def encode(samples: Array, mask: Mask, store: Callable[[Array], bytes]) -> bytes:
    """`mask` has the samples' shape, and something in it is set. `store` is the encoder of predictive storage."""
    values = samples[mask]
    bits = values.view(f"u{samples.itemsize}")
    if (bits == bits[0]).all():
        return masks.encode(mask) + varint(Form.ONE) + bits[:1].astype(bits.dtype.newbyteorder("<")).tobytes()
    return masks.encode(mask) + varint(Form.PREDICTIVE) + store(values)


def decode(data: Buffer, shape: tuple[int, ...], dtype: np.dtype[Any]) -> MaskedSamples:
    reader = Reader(data, "the samples that are stored apart")
    mask = np.broadcast_to(masks.decode(reader, shape), shape)
    form = reader.varint("the form of the values", max(Form))
    if form == Form.ONE:
        values = np.broadcast_to(np.frombuffer(reader.take(dtype.itemsize), dtype.newbyteorder("<"))[0], shape)
    else:
        values = np.zeros(shape, dtype)  # Its pages take no memory until they are written.
        (_read_blocks if form == Form.BLOCKS else _read_predictive)(reader, mask, values)
    reader.finish()
    return MaskedSamples(mask, values)


def _read_blocks(reader: Reader, mask: Mask, values: Array) -> None:
    from xcodec.coding import lossless

    for part in partition(mask.shape, EXACT_CHUNK_SAMPLES):
        if count := int(np.count_nonzero(mask[part])):
            values[part][mask[part]] = lossless.decode(reader.field(), (1, count), values.dtype)[0]


def _read_predictive(reader: Reader, mask: Mask, values: Array) -> None:
    from xcodec.coding.predictive import chunks

    values[mask] = chunks.decode(reader, (int(np.count_nonzero(mask)),), values.dtype, Runtime())
