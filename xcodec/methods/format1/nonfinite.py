"""NaN and the infinities, which are stored apart and put back bit for bit."""

import numpy as np

from xcodec.arrays import Array
from xcodec.blocks import exact, lossless
from xcodec.blocks.layout import Layout
from xcodec.wire import Buffer, Reader


def restore(data: Buffer, samples: Array) -> None:
    reader = Reader(data, "the non-finite samples")
    layout = Layout.unpack(reader, samples.shape)
    for slab in layout.slabs(samples):
        holes = exact.decode_slab(reader, slab, layout, np.dtype(bool))
        if count := int(np.count_nonzero(holes)):
            slab[holes] = lossless.decode(reader.chunk(), (1, count), samples.dtype)[0]
    reader.finish()
