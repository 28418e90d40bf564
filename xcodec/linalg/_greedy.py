"""One step of h-greedy maxvol: a solve, then up to h swaps."""

import math

import numpy as np

from xcodec.linalg._matrix import Indices, Numbers
from xcodec.linalg._solve import Solver, rough_inverse, singular_start

# A product with an explicit inverse is fast, but not backward stable. It is kept if it has the identity to within this.
IDENTITY_ERROR = 1e-10
# A Schur complement below this share of the table's largest entry may be rounding alone.
CANCELLATION = 1e-10


def coefficients(tall: Numbers, rows: Indices) -> Numbers:
    """`Bᵀ` for `B = A·A_I⁻¹`, shaped (r, n), with the identity at `I` cleared.

    Replacing `rows[j]` by row `i` multiplies the volume by `|Bᵀ[j, i]|`.
    """
    height, rank = tall.shape
    if height > 3 * rank:  # Otherwise the inverse costs more than it saves.
        with np.errstate(over="ignore", invalid="ignore"):
            table: Numbers = rough_inverse(tall[rows].T) @ tall.T
        if identity_error(table, rows) < IDENTITY_ERROR:
            table[:, rows] = 0
            return table
    others = np.delete(np.arange(height), rows)
    table = np.zeros((rank, height), tall.dtype)
    if len(others):
        table[:, others] = Solver(tall[rows].T).solve(tall[others].T)
    return table


def identity_error(table: Numbers, rows: Indices) -> float:
    """How far `Bᵀ` is from the identity at `I`. Its other entries are off by about as much, relatively."""
    return float(np.abs(table[:, rows] - np.eye(len(rows), dtype=table.dtype)).max())


def greedy_swaps(table: Numbers, rows: Indices, h: int, tol: float) -> Indices:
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
    if not math.isfinite(first := largest.max()):
        raise singular_start()
    limit = max(1 + tol, CANCELLATION * first)
    lower, upper = np.empty((h, len(rows)), table.dtype), np.empty((h, table.shape[1]), table.dtype)
    for count in range(h):
        slot = int(largest.argmax())
        row = int(best[slot])
        if largest[slot] <= 0:
            break
        line = table[slot] - lower[:count, slot] @ upper[:count]
        if not abs(line[row]) > limit:
            break
        lower[count] = (table[:, row] - upper[:count, row] @ lower[:count]) / line[row]
        upper[count] = line
        rows[slot] = row
        size[:, row] = largest[slot] = 0
        for other in np.flatnonzero((best == row) & (largest > 0)):
            best[other] = size[other].argmax()
            largest[other] = size[other, best[other]]
    return rows
