# Frozen: released files depend on what this module computes.
"""JPEG's orthonormal 8×8 DCT, with coefficients in zigzag order."""

import numpy as np

from xcodec.model.arrays import Array, Floats

_index = np.arange(8)
_basis = np.cos(np.outer(_index, 2 * _index + 1) * np.pi / 16) * np.where(_index, 0.5, 0.125**0.5)[:, None]
_zigzag = sorted(np.ndindex(8, 8), key=lambda at: (sum(at), at[1 - sum(at) % 2]))

# 8·row + column of each position.
ZIGZAG = np.array([8 * row + col for row, col in _zigzag])
# Row k is the k-th basis function, flattened.
BASIS = np.array([np.outer(_basis[row], _basis[col]).ravel() for row, col in _zigzag], np.float32)


def padded(blocks: Array) -> Array:
    """(n, h, w) samples, with the last row and column repeated up to whole DCT blocks."""
    if blocks.shape[1] % 8 or blocks.shape[2] % 8:
        return np.pad(blocks, [(0, 0), (0, -blocks.shape[1] % 8), (0, -blocks.shape[2] % 8)], "edge")
    return blocks


def forward(blocks: Array) -> Floats:
    """(n, h, w) samples to (n, ⌈h/8⌉, ⌈w/8⌉, 64) coefficients."""
    blocks = padded(blocks)
    count, height, width = blocks.shape
    dct_blocks = _swap_rows(blocks.reshape(count * height // 8, 8, width))
    return (dct_blocks.reshape(-1, 64) @ BASIS.T).reshape(count, height // 8, width // 8, 64)


def inverse(coefficients: Array) -> Floats:
    count, down, across, _ = coefficients.shape
    dct_blocks = coefficients.reshape(-1, 64).astype(np.float32, copy=False) @ BASIS
    return _swap_rows(dct_blocks.reshape(count * down, across, 64)).reshape(count, down * 8, across * 8)


def _swap_rows(values: Array) -> Floats:
    """(n, a, 8b) to (n, b, 8a). Moving eight floats as one item is several times as fast."""
    if values.size == 0:
        return values.astype(np.float32)
    runs = np.ascontiguousarray(values, np.float32).view("V32")
    return np.ascontiguousarray(runs.mT).view(np.float32)
