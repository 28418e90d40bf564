# Frozen: released files depend on what this module computes.
"""An output file as a list of segments, so that its samples need not be copied into one string of bytes.

The command imports this before it needs numpy.
"""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from xcodec.model.arrays import Array

# Bytes, or a flat array of them that shares the samples' memory. Unlike a memoryview, a worker can send either.
Segment: TypeAlias = "bytes | Array"


def as_segment(samples: "Array", dtype: Any = None) -> "Array":
    """The samples' bytes in C order. They are copied only if their order or type must change."""
    return samples.astype(dtype or samples.dtype, order="C", copy=False).reshape(-1).view("u1")


def buffers(segments: Iterable[Segment]) -> Iterator[bytes | memoryview]:
    return (each if isinstance(each, bytes) else each.data for each in segments)
