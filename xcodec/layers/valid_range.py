# Frozen: released files depend on what this module computes.
"""The least and the greatest valid sample. Decoded samples are clipped to them, which only lessens their error."""

from typing import Any

import numpy as np

from xcodec.container.fields import Buffer
from xcodec.errors import DamagedError
from xcodec.model.arrays import Array


def encode(ends: tuple[float, float], dtype: np.dtype[Any]) -> bytes | None:
    """None if the samples' type allows nothing beyond."""
    if dtype.kind != "f" and ends == (np.iinfo(dtype).min, np.iinfo(dtype).max):
        return None
    return np.array(ends, dtype.newbyteorder("<")).tobytes()


def read(data: Buffer, dtype: np.dtype[Any]) -> Array:
    if len(data) != 2 * dtype.itemsize:
        raise DamagedError(f"the valid range takes {len(data)} bytes")
    low, high = ends = np.frombuffer(data, dtype.newbyteorder("<")).astype(dtype)
    if not (np.isfinite(ends).all() and low <= high):
        raise DamagedError(f"the valid range runs from {low} to {high}")
    return ends
