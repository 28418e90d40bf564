# Frozen: released files depend on what this module computes.
"""An output file as a list of segments, so that its samples need not be copied into one string of bytes.

The command imports this before it needs numpy.
"""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from xcodec.errors import DamagedError
from xcodec.runtime.immutable import immutable

if TYPE_CHECKING:
    from xcodec.model.arrays import Array
    from xcodec.model.lazy import LazyArray, Samples


@immutable
class Deferred:
    """Lazy samples that the file holds as `dtype`. `order` lists their axes in it, from the slowest to the fastest."""

    samples: "LazyArray"
    dtype: Any
    order: tuple[int, ...]

    def __len__(self) -> int:
        return int(self.samples.size * self.dtype.itemsize)

    def checked(self, block: "Array") -> "Array":
        return fitting(block, self.dtype)


# An array is flat, and shares the samples' memory. Unlike a memoryview, a worker can send it.
Segment: TypeAlias = "bytes | Array | Deferred"
# An output that is ready to be moved into place: segments in memory, or a temporary file.
Finished: TypeAlias = "Sequence[Segment] | Path"


def as_segment(samples: "Samples", dtype: Any = None, order: Sequence[int] | None = None) -> Segment:
    """The samples' bytes, with their axes in `order`, or else in C order. Lazy samples are not read yet."""
    import numpy as np

    stored, axes = np.dtype(dtype or samples.dtype), tuple(range(samples.ndim) if order is None else order)
    if isinstance(samples, np.ndarray):
        return as_bytes(fitting(samples, stored).transpose(axes), stored)
    return Deferred(samples, stored, axes)


def as_bytes(samples: "Array", dtype: Any = None) -> "Array":
    """A flat array of the samples' bytes in C order. They are copied only if their order or type must change."""
    return samples.astype(dtype or samples.dtype, order="C", copy=False).reshape(-1).view("u1")


def fitting(samples: "Array", dtype: Any) -> "Array":
    """The same samples. Integers may be coded in a wider type than their file's, as long as their values fit it."""
    import numpy as np

    narrowed = samples.dtype.kind in "iu" and dtype.kind in "iu" and not np.can_cast(samples.dtype, dtype)
    if narrowed and not np.iinfo(dtype).min <= int(samples.min()) <= int(samples.max()) <= np.iinfo(dtype).max:
        raise DamagedError("the source's header does not match its arrays")
    return samples


def buffers(segments: Iterable[Segment]) -> Iterator[bytes | memoryview]:
    """This loads any lazy samples."""
    for each in segments:
        if isinstance(each, Deferred):
            yield as_bytes(each.checked(each.samples[...]).transpose(each.order), each.dtype).data
        else:
            yield each if isinstance(each, bytes) else each.data
