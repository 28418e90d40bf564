"""One step of h-greedy maxvol: a solve, then up to h swaps."""

import numpy as np
from scipy.linalg import lapack

from xcodec.errors import InputError
from xcodec.linalg._matrix import EPSILON, Floats, Indices


def require_nonsingular(core: Floats) -> None:
    """Refuse a start that is singular to working precision, however its lines are scaled."""
    for axis in (0, 1):
        scale = np.abs(core).max(axis=axis, keepdims=True)
        core = core / np.where(scale > 0, scale, 1)
    factors, _, failed = lapack.dgetrf(core)
    if failed or lapack.dgecon(factors, np.abs(core).sum(axis=0).max())[0] < EPSILON:
        raise InputError("the start is a singular submatrix; choose another, or leave it out")


def coefficients(tall: Floats, rows: Indices) -> Floats:
    """`Bᵀ` for `B = A·A_I⁻¹`, shaped (r, n), with the identity at `I` cleared.

    Replacing `rows[j]` by row `i` multiplies the volume by `|Bᵀ[j, i]|`.
    """
    height, rank = tall.shape
    factors, pivots, _ = lapack.dgetrf(tall[rows].T, overwrite_a=True)
    if height > 3 * rank:
        # The product with an explicit inverse is then much faster than a triangular solve, but
        # not backward stable. The identity that it must contain shows when that matters.
        table: Floats = lapack.dgetri(factors, pivots, lwork=64 * rank)[0] @ tall.T
        if np.abs(table[:, rows] - np.eye(rank)).max() < 1e-10:
            table[:, rows] = 0
            return table
    others = np.delete(np.arange(height), rows)
    table = np.zeros((rank, height))
    if len(others):
        table[:, others] = lapack.dgetrs(factors, pivots, tall[others].T, overwrite_b=True)[0]
    return table


def greedy_swaps(table: Floats, rows: Indices, h: int, tol: float) -> Indices:
    """The rows after up to `h` swaps, all read off one result of `coefficients`.

    Each swap takes the largest entry outside the rows and columns already used. It is accepted
    if the bordered determinant grows, that is, if its Schur complement exceeds 1 in modulus.
    The first rejection ends the step. The paper's listing breaks on *acceptance*, which would
    allow two swaps for any h; its text and its Table 1 mean what is done here.
    """
    rows = rows.copy()
    h = min(h, len(rows))
    size = np.abs(table)
    best = size.argmax(axis=1)
    largest = size[np.arange(len(rows)), best]
    lower, upper = np.empty((h, len(rows))), np.empty((h, table.shape[1]))
    for count in range(h):
        slot = int(largest.argmax())
        row = int(best[slot])
        if largest[slot] <= 0:
            break
        line = table[slot] - lower[:count, slot] @ upper[:count]
        if not abs(line[row]) > 1 + tol:
            break
        lower[count] = (table[:, row] - upper[:count, row] @ lower[:count]) / line[row]
        upper[count] = line
        rows[slot] = row
        size[:, row] = largest[slot] = 0
        for other in np.flatnonzero((best == row) & (largest > 0)):
            best[other] = size[other].argmax()
            largest[other] = size[other, best[other]]
    return rows
