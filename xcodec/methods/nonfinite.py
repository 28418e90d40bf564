"""NaN and the infinities, which are stored apart and put back bit for bit."""

import numpy as np

from xcodec.arrays import Array, pieces
from xcodec.blocks import lossless
from xcodec.methods import exact
from xcodec.methods.layout import Layout
from xcodec.wire import Buffer, Reader, chunk


def present(samples: Array) -> bool:
    return samples.dtype.kind == "f" and not all(np.isfinite(samples[piece]).all() for piece in pieces(samples.shape))


def encode(samples: Array, layout: Layout) -> bytes:
    parts, effort = [layout.pack()], exact.effort_for(samples)
    for slab in layout.slabs(samples):
        holes = ~np.isfinite(slab)
        parts.append(exact.encode_slab(holes, layout, effort))
        if holes.any():
            parts.append(chunk(lossless.encode(slab[holes][None], effort)))
    return b"".join(parts)


def restore(data: Buffer, samples: Array) -> None:
    reader = Reader(data, "the non-finite samples")
    layout = Layout.unpack(reader, samples.shape)
    for slab in layout.slabs(samples):
        holes = exact.decode_slab(reader, slab, layout, np.dtype(bool))
        if count := int(np.count_nonzero(holes)):
            slab[holes] = lossless.decode(reader.chunk(), (1, count), samples.dtype)[0]
    reader.finish()
