"""Rectangular maxvol: more rows than columns, for a large `√det(A_Iᴴ·A_I)`.

A row's *leverage* is `‖aᵢ·A_I⁺‖²`. Adding the row multiplies the squared volume by 1 plus that.
"""

import numpy as np

from xcodec.linalg._matrix import Indices, Numbers
from xcodec.linalg._solve import blas, graded_qr

# Leverages are updated by subtraction. Once the largest has fallen by this factor, they are formed afresh.
REFRESH = 1e-6


def grow(tall: Numbers, rows: Indices, count: int) -> tuple[Indices, int]:
    """`rows`, which span the row space, and then each time the row of the largest leverage. Also the solves made."""
    picked, solves = rows.tolist(), 0
    while len(picked) < count:
        whitened = _whitened(tall, np.array(picked))[0]
        solves += 1
        with np.errstate(over="ignore", invalid="ignore"):
            _add_rows(whitened, picked, count)
    return np.array(picked, np.intp), solves


def _add_rows(whitened: Numbers, picked: list[int], count: int) -> None:
    """Append at least one row, and more while the leverages are accurate. Each costs one product with a vector."""
    leverages = np.einsum("ij,ij->i", whitened, whitened.conj()).real
    leverages[picked] = -np.inf
    least = REFRESH * leverages.max()
    if not np.isfinite(least):  # A kept row is tiny, and its direction outweighs all others.
        picked.append(int(np.abs(whitened).max(axis=1).argmax()))
        return
    inverse_gram = np.eye(whitened.shape[1], dtype=whitened.dtype)
    while True:
        row = int(leverages.argmax())
        picked.append(row)
        if len(picked) == count:
            return
        direction = inverse_gram @ whitened[row].conj() / np.sqrt(1 + leverages[row])
        inverse_gram -= np.outer(direction, direction.conj())
        leverages -= np.abs(whitened @ direction) ** 2
        leverages[row] = -np.inf
        if not leverages.max() >= least:
            return


def least_squares_weights(tall: Numbers, rows: Indices) -> Numbers:
    """`A·A_I⁺`, for a balanced `A`."""
    whitened, basis = _whitened(tall, rows)
    return whitened @ basis.conj().T


def _whitened(tall: Numbers, rows: Indices) -> tuple[Numbers, Numbers]:
    """`A·R⁻¹` and `Q`, for `A_I = Q·R`."""
    basis, triangle, cols = graded_qr(tall[rows])
    return blas("trsm", tall)(1, triangle, tall[:, cols], side=1, overwrite_b=True), basis
