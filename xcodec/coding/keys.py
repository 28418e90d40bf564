# Frozen: released files depend on what this module computes.
"""Keys: unsigned integers of the samples' size that are ordered as the samples are."""

from typing import Any

import numpy as np

from xcodec.model.arrays import Array


def to_keys(samples: Array) -> Array:
    bits = samples.view(f"u{samples.itemsize}")
    sign = 1 << 8 * samples.itemsize - 1
    if samples.dtype.kind == "f":
        return np.where(bits >= sign, ~bits, bits ^ sign)
    return bits ^ sign if samples.dtype.kind == "i" else bits


def from_keys(keys: Array, dtype: np.dtype[Any]) -> Array:
    sign = 1 << 8 * dtype.itemsize - 1
    if dtype.kind == "f":
        return np.where(keys >= sign, keys ^ sign, ~keys).view(dtype)
    return np.asarray(keys != 0) if dtype.kind == "b" else (keys ^ sign if dtype.kind == "i" else keys).view(dtype)
