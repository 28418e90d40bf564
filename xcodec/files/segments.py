# Frozen: released files depend on what this module computes.
"""An output file as a list of segments, so that its samples need not be copied into one string of bytes."""

from collections.abc import Iterable, Iterator

import numpy as np

from xcodec.model.arrays import Array

# Bytes, or a flat array of them that shares the samples' memory. Unlike a memoryview, a worker can send either.
Segment = bytes | Array


def as_segment(samples: Array, dtype: "np.dtype[np.generic] | str | None" = None) -> Array:
    """The samples' bytes in C order. They are copied only if their order or type must change."""
    return np.ascontiguousarray(samples, dtype).reshape(-1).view(np.uint8)


def buffers(segments: Iterable[Segment]) -> Iterator[bytes | memoryview]:
    return (each if isinstance(each, bytes) else each.data for each in segments)
