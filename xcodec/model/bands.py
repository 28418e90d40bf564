# Frozen: released files depend on what this module computes.
"""Numbers that belong to the bands of an array. With no band axis, the whole array is one band."""

import math

from xcodec.model.arrays import Array, Index


def count(shape: tuple[int, ...], axis: int | None) -> int:
    return 1 if axis is None else shape[axis]


def within(index: Index, axis: int | None) -> slice | Array:
    """The bands that an index selects. It keeps every axis."""
    selected: slice | Array = slice(None) if axis is None or axis >= len(index) else index[axis]
    return selected


def selecting(bands: slice | Array, axis: int | None) -> Index:
    """The index that selects those bands."""
    return () if axis is None else (*[slice(None)] * axis, bands)


def broadcast(values: Array, axis: int | None, ndim: int) -> Array:
    """One value for each band, shaped to broadcast to the samples."""
    return values.reshape([-1 if each == axis else 1 for each in range(ndim)])


def cube(values: Array, axis: int | None) -> Array:
    """Shaped (outer, bands, inner)."""
    return values.reshape(math.prod(values.shape[: axis or 0]), count(values.shape, axis), -1)
