"""The fast path: swaps by rank-1 updates on a pool of promising rows."""

import numpy as np
from scipy.linalg import blas, lapack

from xcodec.errors import InputError
from xcodec.linalg._matrix import EPSILON, Floats, Indices

# A larger pool needs fewer passes over the whole matrix, and makes each swap dearer.
POOL_ROWS = 256
# Room for float32 rounding: a row whose screened entries stay this far below 1 is dominated.
SCREEN_MARGIN = 1e-2


def lu_basis(tall: Floats) -> tuple[Floats, Indices]:
    """`L` of the pivoted `P·A = L·U`, and the row of `A` that each row of `L` stands for.

    `L` has the same dominant submatrices as `A`, and is well scaled however `A` is conditioned.
    """
    height, rank = tall.shape
    factors = np.empty((height, rank), order="F")
    for first in range(0, height, 256):  # A transposing copy is fastest in pieces that fit the cache.
        factors[first : first + 256] = tall[first : first + 256]
    factors, pivots, failed = lapack.dgetrf(factors, overwrite_a=True)
    upper = np.triu(factors[:rank])
    if failed or lapack.dtrcon(upper / np.abs(upper).max(axis=0))[0] < 4 * EPSILON:
        raise InputError(
            f"the matrix has numerical rank below its {rank} columns, so every submatrix is singular; "
            "cross() finds a lower rank"
        )
    factors[:rank] = np.tril(factors[:rank], -1) + np.eye(rank)
    order = np.arange(height)
    for position, pivot in enumerate(pivots):
        order[position], order[pivot] = order[pivot], order[position]
    return factors, order


def pool_maxvol(tall: Floats, start: Indices | None, tol: float, max_solves: int) -> tuple[Indices, int, bool]:
    """Dominant rows, the number of passes over the whole matrix, and whether they sufficed."""
    basis, order = lu_basis(tall)
    rank = tall.shape[1]
    rows = np.arange(rank) if start is None else np.argsort(order)[start]
    screen = basis.T.astype(np.float32)
    table = np.empty_like(screen)
    # Rounding makes a copy of a chosen row look better than the row itself by about this much.
    limit = 1 + max(tol, 64 * rank * EPSILON)
    for solves in range(1, max_solves + 1):
        inverse = np.linalg.inv(basis[rows])
        np.matmul(inverse.T.astype(np.float32), screen, out=table)
        largest = np.abs(table, out=table).max(axis=0)
        largest[rows] = 0
        pool = _largest(largest)
        if not _swap_within(basis[pool] @ inverse, pool, rows, limit):
            # Only float64 can clear the rows that the screen leaves in doubt.
            doubtful = np.flatnonzero(largest > 1 - SCREEN_MARGIN)
            exact = basis[doubtful] @ inverse
            worst = _largest(np.abs(exact).max(axis=1))
            if not _swap_within(exact[worst], doubtful[worst], rows, limit):
                return order[rows], solves, True
    return order[rows], max_solves, False


def _largest(values: Floats) -> Indices:
    if len(values) <= POOL_ROWS:
        return np.flatnonzero(values)
    top = np.argpartition(values, -POOL_ROWS)[-POOL_ROWS:]
    return top[values[top] > 0]


def _swap_within(table: Floats, pool: Indices, rows: Indices, limit: float) -> bool:
    """Swap in place until `rows` dominates `pool`, whose coefficients `table` holds.

    A row that leaves takes the pool's place of the row that enters, so it can come back.
    """
    swapped = False
    flat = table.reshape(-1)
    for _ in range(8 * table.size):
        row, slot = divmod(blas.idamax(flat), table.shape[1])
        pivot = table[row, slot]
        if abs(pivot) <= limit:
            break
        line, column = table[row].copy(), table[:, slot].copy()
        line[slot] -= 1
        blas.dger(-1 / pivot, line, column, a=table.T, overwrite_a=True)
        table[row] = -line / pivot
        table[row, slot] += 1
        rows[slot], pool[row] = pool[row], rows[slot]
        swapped = True
    return swapped
