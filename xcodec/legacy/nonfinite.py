# Frozen: released files depend on what this module computes.
"""NaN and the infinities, which are stored apart and put back bit for bit."""

import numpy as np

from xcodec.coding import exact, lossless
from xcodec.coding.layout import Layout
from xcodec.container.fields import Buffer, Reader
from xcodec.model.arrays import Array


def restore(data: Buffer, samples: Array) -> None:
    reader = Reader(data, "the non-finite samples")
    layout = Layout.unpack(reader, samples.shape)
    for chunk in layout.chunks(samples):
        masked = exact.decode_chunk(reader, chunk, layout, np.dtype(bool))
        if count := int(np.count_nonzero(masked)):
            chunk[masked] = lossless.decode(reader.field(), (1, count), samples.dtype)[0]
    reader.finish()
