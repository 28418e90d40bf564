"""A well-conditioned basis of a tall matrix's columns. It has the matrix's dominant submatrices."""

from typing import Any

import numpy as np

from xcodec.linalg._matrix import EPSILON, Indices, Numbers, balanced, unit_scale
from xcodec.linalg._solve import Solver, graded_qr, has_grown, lapack, pivot_columns

# LU's `L` is used as the basis if its top square has a reciprocal condition number above this, and the pivot rows
# differ in size by less than its inverse. Otherwise a QR is used, which costs several times as much.
LEAST_RCOND = 1e-7
# Errors in `A·A_I⁻¹` below this are accepted, whatever the tolerance.
HARMLESS_ERROR = 1e-10
# A submatrix that seems closer to singular than this has rows of very different sizes. It is rescaled and judged again.
LEAST_DISTANCE = 1e-18


def conditioned_basis(tall: Numbers) -> tuple[Numbers, Indices]:
    """The basis, whose first r rows are a good start, and the row of `A` that each of its rows stands for."""
    rank = tall.shape[1]
    lower, upper, order = pivoted_lu(tall, tall.dtype)
    top = tall[order[:rank]]
    if not has_grown(upper, top) and lapack("trcon", lower)(lower[:rank], uplo="L", diag="U")[0] > LEAST_RCOND:
        sizes = np.abs(balanced(top)).max(axis=1)
        if sizes.min() > LEAST_RCOND * sizes.max():
            return lower, order
    basis = graded_qr(balanced(tall))[0]
    order = pivot_columns(basis.T)
    return basis[order], order


def accurate_basis(tall: Numbers, rows: Indices, tol: float) -> Numbers | None:
    """A basis that is exact to rounding, or None if `A·A_I⁻¹` is within `tol` without one. `A` is balanced.

    A stable solve gives `A·A_I⁻¹` with errors of `cond(A_I)·ε`. But `A·Z` is a basis for any regular
    `Z`, and a rough inverse makes it well-conditioned. Only that product needs more digits.
    """
    square = tall[rows]
    solver = Solver(square)
    if not solver.distance_to_singular() > LEAST_DISTANCE:
        solver = Solver(square * unit_scale(np.abs(square).max(axis=1))[:, None])
    if not LEAST_DISTANCE < solver.distance_to_singular() < len(rows) * EPSILON / max(tol, HARMLESS_ERROR):
        return None
    return _accurate_product(tall, solver.solve(np.eye(len(rows))))


def _accurate_product(left: Numbers, right: Numbers) -> Numbers:
    """`left @ right` with about 40 more bits: Ozaki's splitting into slices whose products do not round."""
    bits = (51 - len(right).bit_length()) // 2
    (left_1, left_2, left_3), (right_1, right_2, right_3) = _slices(left, 1, bits), _slices(right, 0, bits)
    exact = left_1 @ right_1 + (left_1 @ right_2 + left_2 @ right_1)
    return np.asarray(exact + (left_1 @ right_3 + left_2 @ (right - right_1) + left_3 @ right))


def _slices(matrix: Numbers, axis: int, bits: int) -> tuple[Numbers, Numbers, Numbers]:
    """The first `bits` below each line's largest entry, the next `bits`, and the rest."""
    scale, step = unit_scale(np.abs(matrix).max(axis=axis, keepdims=True)), 2.0**bits
    first = np.round(matrix * scale * step) / step / scale
    second = np.round((matrix - first) * scale * step**2) / step**2 / scale
    return first, second, matrix - first - second


def pivoted_lu(tall: Numbers, dtype: np.dtype[Any]) -> tuple[Numbers, Numbers, Indices]:
    """`L`, `U` and `order` with `A[order] = L·U`."""
    height, rank = tall.shape
    factors = np.empty((height, rank), dtype, order="F")
    for first in range(0, height, 256):  # A transposing copy is fastest in strips that fit the cache.
        factors[first : first + 256] = tall[first : first + 256]
    factors, pivots, _ = lapack("getrf", factors)(factors, overwrite_a=True)
    upper = np.triu(factors[:rank])
    factors[:rank] = np.tril(factors[:rank], -1)
    np.fill_diagonal(factors, 1)
    order = np.arange(height)
    for position, pivot in enumerate(pivots.tolist()):
        order[position], order[pivot] = order[pivot], order[position]
    return factors, upper, order
