# Frozen: released files depend on what this module computes.
"""Samples that are stored apart and put back bit for bit, such as no-data, NaN and the infinities."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from xcodec.coding import lossless, masks
from xcodec.coding.layout import EXACT_CHUNK_SAMPLES
from xcodec.container.fields import Buffer, Reader, prefixed, varint
from xcodec.model.arrays import Array, Mask, partition


@dataclass(frozen=True)
class MaskedSamples:
    """Both arrays have the samples' shape, though most often as views of far less."""

    mask: Mask
    values: Array

    def restore(self, samples: Array) -> None:
        np.copyto(samples, self.values, where=self.mask)


def encode(samples: Array, mask: Mask, store: Callable[[Array], bytes]) -> bytes:
    """`mask` has the samples' shape, and something in it is set. `store` is the encoder of an exact block."""
    first = next(_values(samples, mask))[:1]
    bits = f"u{samples.itemsize}"
    if all((values.view(bits) == first.view(bits)).all() for values in _values(samples, mask)):
        return masks.encode(mask) + varint(True) + first.astype(first.dtype.newbyteorder("<")).tobytes()
    parts = (prefixed(store(values[None])) for values in _values(samples, mask))
    return b"".join([masks.encode(mask), varint(False), *parts])


def decode(data: Buffer, shape: tuple[int, ...], dtype: np.dtype[Any]) -> MaskedSamples:
    reader = Reader(data, "the samples that are stored apart")
    mask = np.broadcast_to(masks.decode(reader, shape), shape)
    if reader.varint("the flag for one value", 1):
        values = np.broadcast_to(np.frombuffer(reader.take(dtype.itemsize), dtype.newbyteorder("<"))[0], shape)
    else:
        values = np.zeros(shape, dtype)  # Its pages take no memory until they are written.
        for part in partition(shape, EXACT_CHUNK_SAMPLES):
            if count := int(np.count_nonzero(mask[part])):
                values[part][mask[part]] = lossless.decode(reader.field(), (1, count), dtype)[0]
    reader.finish()
    return MaskedSamples(mask, values)


def _values(samples: Array, mask: Mask) -> Iterator[Array]:
    return (samples[part][mask[part]] for part in partition(samples.shape, EXACT_CHUNK_SAMPLES) if mask[part].any())
