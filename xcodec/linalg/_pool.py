"""The fast path: swaps by rank-1 updates on a pool of promising rows, and block updates for the rest.

A *table* is `Bᵀ` for `B = A·A_I⁻¹`, shaped (r, n). The whole search runs in float32 first. Its
answer stands if float64 confirms it, and otherwise the search is made again in float64.
"""

from typing import Any

import numpy as np
from scipy.linalg import blas, get_blas_funcs, lapack

from xcodec.errors import InputError
from xcodec.linalg._matrix import EPSILON, Floats, Indices

# A larger pool needs fewer passes over the whole matrix, and makes each swap dearer.
POOL_ROWS = 256
# A row whose float32 entries stay this far below 1 is dominated without a check in float64.
SCREEN_MARGIN = 0.05
# That holds while A_IJ's reciprocal condition number is above this, with a factor of 10 to spare.
SCREEN_RCOND = 10 * float(np.finfo(np.float32).eps) / SCREEN_MARGIN
# float32 cannot tell a smaller gain in volume from none.
SCREEN_TOL = 1e-5
# Columns of a size outside this range lose digits in float32.
SCREEN_RANGE = 1e-25, 1e25


def pool_maxvol(tall: Floats, start: Indices | None, tol: float, max_solves: int) -> tuple[Indices, int, bool]:
    """Dominant rows, the number of passes over the whole matrix, and whether they sufficed."""
    if start is None and (screened := _screened(tall, tol, max_solves)):
        return *screened, True
    basis, order = lu_basis(tall)
    rank = tall.shape[1]
    rows = np.arange(rank) if start is None else np.argsort(order)[start]
    # Rounding makes a copy of a chosen row look better than the row itself by about this much.
    limit = 1 + max(tol, 64 * rank * EPSILON)
    solves = 0
    while solves < max_solves:
        # Updates gather rounding, so only a fresh table can declare the rows dominant.
        passes, largest = _climb(np.linalg.inv(basis[rows]).T @ basis.T, rows, limit, max_solves - solves)
        solves += passes
        if passes == 1 and largest.max() <= limit:
            return order[rows], solves, True
    return order[rows], solves, False


def lu_basis(tall: Floats) -> tuple[Floats, Indices]:
    """`L` of the pivoted `P·A = L·U`, and the row of `A` that each row of `L` stands for.

    `L` has the same dominant submatrices as `A`, and is well scaled however `A` is conditioned.
    """
    lower, upper, order = _lu(tall, np.float64)
    if not upper.diagonal().all() or lapack.dtrcon(upper / np.abs(upper).max(axis=0))[0] < 4 * EPSILON:
        raise InputError(
            f"the matrix has numerical rank below its {len(upper)} columns, so every submatrix is singular; "
            "cross() finds a lower rank"
        )
    return lower, order


def _lu(tall: Floats, dtype: type[np.floating[Any]]) -> tuple[Floats, Floats, Indices]:
    height, rank = tall.shape
    factors = np.empty((height, rank), dtype, order="F")
    for first in range(0, height, 256):  # A transposing copy is fastest in pieces that fit the cache.
        factors[first : first + 256] = tall[first : first + 256]
    factorise: Any = lapack.sgetrf if dtype is np.float32 else lapack.dgetrf
    factors, pivots, _ = factorise(factors, overwrite_a=True)
    upper = np.triu(factors[:rank])
    factors[:rank] -= upper
    np.fill_diagonal(factors, 1)
    order = np.arange(height)
    for position, pivot in enumerate(pivots.tolist()):
        order[position], order[pivot] = order[pivot], order[position]
    return factors, upper, order


def _screened(tall: Floats, tol: float, max_solves: int) -> tuple[Indices, int] | None:
    """The search in float32, or None if its answer cannot be confirmed."""
    rank = tall.shape[1]
    with np.errstate(all="ignore"):
        lower, upper, order = _lu(tall, np.float32)
    scale = np.abs(upper).max(axis=0)
    if not ((SCREEN_RANGE[0] < scale) & (scale < SCREEN_RANGE[1])).all():
        return None
    inverse = lapack.strtri(lower[:rank], lower=1, unitdiag=1)[0]
    if not np.abs(inverse).max() < SCREEN_RCOND**-0.5:  # A table that starts large keeps its rounding.
        return None
    table = blas.strmm(1, inverse, lower, side=1, lower=1, diag=1, overwrite_b=True).T
    rows = np.arange(rank)
    passes, largest = _climb(table, rows, 1 + max(tol, SCREEN_TOL), max_solves)
    core = (tall[order[rows]] / scale).T
    factors, pivots, failed = lapack.dgetrf(core)
    if failed or lapack.dgecon(factors, np.abs(core).sum(axis=0).max())[0] < SCREEN_RCOND:
        return None
    doubtful = tall[order[~(largest < 1 - SCREEN_MARGIN)]] / scale
    if len(doubtful) and np.abs(lapack.dgetrs(factors, pivots, doubtful.T)[0]).max() > 1 + tol:
        return None
    return (order[rows], passes) if passes < max_solves else None


def _climb(table: Floats, rows: Indices, limit: float, most: int) -> tuple[int, Floats]:
    """Swap, updating `table` and `rows` in place. Returns the passes made, and each row's largest entry."""
    multiply = get_blas_funcs("gemm", (table,))
    passes = 0
    while True:
        passes += 1
        largest = np.maximum(table.max(axis=0), -table.min(axis=0))
        largest[rows] = 0
        if passes == most or not largest.max() > limit:
            return passes, largest
        pool = np.argpartition(largest, -min(POOL_ROWS, len(largest) - len(rows)))[len(rows) :][-POOL_ROWS:]
        pool = pool[largest[pool] > 0]
        before = rows.copy()
        _swap_within(np.ascontiguousarray(table.T[pool]), pool, rows, limit)
        # Only k slots changed, so the new table is the old one less a product of rank k.
        slots = np.flatnonzero(rows != before)
        if len(slots) == 0:
            return passes, largest
        entered = table[:, rows[slots]]
        inverse = np.linalg.inv(entered[slots])
        entered[slots, np.arange(len(slots))] -= 1
        multiply(-1, table[slots].T, (entered @ inverse).T, beta=1, c=table.T, overwrite_c=True)


def _swap_within(block: Floats, pool: Indices, rows: Indices, limit: float) -> None:
    """Swap in place until `rows` dominates `pool`, whose rows of `B` are `block`.

    A row that leaves takes the pool's place of the row that enters, so it can come back.
    """
    update = get_blas_funcs("ger", (block,))
    find = blas.isamax if block.dtype == np.float32 else blas.idamax
    flat = block.reshape(-1)
    for _ in range(8 * block.size):
        row, slot = divmod(find(flat), block.shape[1])
        pivot = block.item(row, slot)
        if not abs(pivot) > limit:
            break
        line = block[row] / -pivot
        line[slot] += 1 / pivot
        update(1, line, block[:, slot].copy(), a=block.T, overwrite_a=True)
        line[slot] += 1
        block[row] = line
        rows[slot], pool[row] = pool[row], rows[slot]
