# Frozen: released files depend on what this module computes.
"""Names for the array types that the stages pass around, and a way to walk large ones."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
# Whatever numpy takes between brackets.
Index = tuple[Any, ...]

# Samples that an elementwise pass handles at a time, which bounds its temporaries.
BLOCK_SAMPLES = 1 << 20


def spans(length: int, size: int) -> Iterator[slice]:
    """Consecutive slices of at most `size` that cover `length`."""
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


def even_picks(length: int, count: int) -> Integers:
    """The middles of `count` equal parts of `length`."""
    return (2 * np.arange(count) + 1) * length // (2 * count)


def partition(shape: tuple[int, ...], most: int = BLOCK_SAMPLES) -> Iterator[tuple[slice, ...]]:
    """Index expressions that cover an array in C order, each with at most `most` samples."""
    inner = 1
    for side in shape[1:]:
        inner *= side
    if inner <= most:
        yield from ((span,) for span in spans(shape[0], most // inner))
    else:
        for span in spans(shape[0], 1):
            yield from ((span, *rest) for rest in partition(shape[1:], most))


def dense(values: Array) -> Array:
    """In C order and native byte order. imagecodecs checks even the strides of axes of length 1."""
    return np.ascontiguousarray(values, values.dtype.name).reshape(-1).reshape(values.shape)


def cast(values: Floats, dtype: np.dtype[Any]) -> Array:
    """The nearest finite samples of `dtype`. Overwrites `values`."""
    limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    if dtype.kind != "f":
        np.rint(values, out=values)
    return values.clip(float(limits.min), float(limits.max), out=values).astype(dtype)
