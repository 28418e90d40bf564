"""Samples that are stored apart and put back bit for bit, such as no-data, NaN and the infinities."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from xcodec.coding import exact_search, lossless, masks
from xcodec.coding.exact_search import Effort
from xcodec.coding.layout import EXACT_CHUNK_SAMPLES
from xcodec.container.fields import Buffer, Reader, prefixed, varint
from xcodec.model.arrays import Array, Index, Mask, partition


@dataclass(frozen=True)
class MaskedSamples:
    """Both arrays have the samples' shape, though most often as views of far less."""

    mask: Mask
    values: Array

    def restore(self, block: Array, index: Index = ()) -> None:
        """Into the samples at `index`."""
        np.copyto(block, self.values[index], where=self.mask[index])


def encode(samples: Array, mask: Mask, effort: Effort) -> bytes:
    """`mask` has the samples' shape, and something in it is set."""
    first = next(_values(samples, mask))[:1]
    bits = f"u{samples.itemsize}"
    if all((values.view(bits) == first.view(bits)).all() for values in _values(samples, mask)):
        return masks.encode(mask) + varint(True) + first.astype(first.dtype.newbyteorder("<")).tobytes()
    parts = (prefixed(exact_search.encode_block(values[None], effort)) for values in _values(samples, mask))
    return b"".join([masks.encode(mask), varint(False), *parts])


def decode(data: Buffer, shape: tuple[int, ...], dtype: np.dtype[Any]) -> MaskedSamples:
    reader = Reader(data, "the samples that are stored apart")
    mask = np.broadcast_to(masks.decode(reader, shape), shape)
    if reader.varint("the flag for one value", 1):
        values = np.broadcast_to(np.frombuffer(reader.take(dtype.itemsize), dtype.newbyteorder("<"))[0], shape)
    else:
        values = np.zeros(shape, dtype)  # Its pages take no memory until they are written.
        for piece in partition(shape, EXACT_CHUNK_SAMPLES):
            if count := int(np.count_nonzero(mask[piece])):
                values[piece][mask[piece]] = lossless.decode(reader.field(), (1, count), dtype)[0]
    reader.finish()
    return MaskedSamples(mask, values)


def _values(samples: Array, mask: Mask) -> Iterator[Array]:
    return (samples[piece][mask[piece]] for piece in partition(samples.shape, EXACT_CHUNK_SAMPLES) if mask[piece].any())
