"""The fast path: swaps by rank-1 updates on a pool of promising rows, and block updates for the rest.

`screened_maxvol` searches in single precision, and its answer stands if double precision confirms it.
`pool_maxvol` takes any matrix.
"""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.linalg.blas import idamax, isamax

from xcodec.linalg._basis import conditioned_basis, pivoted_lu
from xcodec.linalg._greedy import IDENTITY_ERROR, coefficients, identity_error
from xcodec.linalg._matrix import EPSILON, Floats, Indices, Numbers, as_double
from xcodec.linalg._solve import Solver, blas, lapack

# A larger pool needs fewer passes over the whole matrix, and makes each swap slower.
POOL_ROWS = 256
# An updated table keeps rounding errors in proportion to its largest entry. Above this, it is computed afresh.
LARGE_ENTRY = 1e8
# A row whose entries stay this far below 1 in single precision is dominated without a check in double.
SCREEN_MARGIN = 0.05
# That holds while A_I's reciprocal condition number is above this, with a factor of 10 to spare.
SCREEN_RCOND = 10 * float(np.finfo(np.float32).eps) / SCREEN_MARGIN
# Single precision cannot tell a smaller gain in volume from none.
SCREEN_TOL = 1e-5
# How often the search in single precision is resumed after the check in double finds a gain.
SCREEN_ROUNDS = 3
# Columns of a size outside this range lose digits in single precision.
SCREEN_RANGE = 1e-25, 1e25


def pool_maxvol(tall: Numbers, start: Indices | None, tol: float, max_solves: int) -> tuple[Indices, int, bool]:
    """Dominant rows, the number of passes over the whole matrix, and whether they sufficed.

    The rows dominate a basis of `tall`'s columns. Whether those are independent is for the caller to judge.
    """
    basis, order = conditioned_basis(tall)
    rank = tall.shape[1]
    rows = np.arange(rank) if start is None else np.argsort(order)[start]
    # Rounding makes a copy of a chosen row look better than the row itself by about this much.
    limit = 1 + max(tol, 64 * rank * EPSILON)
    solves = 0
    while solves < max_solves:
        table = _fresh_table(basis, rows)
        passes, largest = _swap_until_dominant(table, rows, limit, max_solves - solves)
        solves += passes
        # Updates gather rounding, so only a fresh table can declare the rows dominant.
        if passes == 1 and largest.max() <= limit:
            return order[rows], solves, True
        if not np.isfinite(largest[row := largest.argmax()]):
            rows = np.arange(rank)  # The start is numerically singular, so use the basis's own first rows.
        elif largest[row] >= LARGE_ENTRY:
            rows[np.abs(table[:, row]).argmax()] = row
    return order[rows], solves, False


def _fresh_table(basis: Numbers, rows: Indices) -> Numbers:
    with np.errstate(over="ignore", invalid="ignore"), suppress(np.linalg.LinAlgError):
        table: Numbers = np.linalg.inv(basis[rows]).T @ basis.T
        if identity_error(table, rows) < IDENTITY_ERROR:
            return table
    table = coefficients(basis, rows)
    table[:, rows] = np.eye(len(rows))
    return table


def screened_maxvol(tall: Numbers, tol: float, max_solves: int) -> tuple[Indices, int] | None:
    """Dominant rows of a well-conditioned matrix and the passes made, or None if they cannot be confirmed."""
    rank = tall.shape[1]
    with np.errstate(all="ignore"):
        lower, upper, order = pivoted_lu(tall, np.dtype(np.complex64 if tall.dtype.kind == "c" else np.float32))
        scale = np.abs(upper).max(axis=0).astype(np.float64)
    if not ((SCREEN_RANGE[0] < scale) & (scale < SCREEN_RANGE[1])).all():
        return None
    inverse = lapack("trtri", lower)(lower[:rank], lower=1, unitdiag=1)[0]
    if not np.abs(inverse).max() < SCREEN_RCOND**-0.5:  # A large first table leaves large rounding errors.
        return None
    table = blas("trmm", lower)(1, inverse, lower, side=1, lower=1, diag=1, overwrite_b=True).T
    rows = np.arange(rank)
    passes, limit = 0, 1 + max(tol, SCREEN_TOL)
    for _ in range(SCREEN_ROUNDS):
        more, largest = _swap_until_dominant(table, rows, limit, max_solves - passes)
        passes += more
        if passes == max_solves or not identity_error(table, rows) < SCREEN_MARGIN / 10:
            return None
        submatrix = (as_double(tall[order[rows]]) / scale).T
        solver = Solver(submatrix)
        if not solver.distance_to_singular() > SCREEN_RCOND * np.abs(submatrix).sum(axis=0).max():
            return None
        doubtful = np.flatnonzero(~(largest < 1 - SCREEN_MARGIN))
        if not len(doubtful):
            return order[rows], passes
        exact = solver.solve((as_double(tall[order[doubtful]]) / scale).T)
        if (worst := float(np.abs(exact).max())) <= 1 + tol:
            return order[rows], passes
        if not 1 + SCREEN_TOL / 10 < worst < 1 + SCREEN_MARGIN:
            return None
        # Single precision passed over a slight gain. Taking it here is far quicker than starting again in double.
        table[:, doubtful], limit = exact, (1 + worst) / 2
    return None


def _largest(table: Numbers) -> Floats:
    """The largest modulus in each row of `B`."""
    if table.dtype.kind == "c":
        return np.asarray(np.abs(table).max(axis=0))
    largest = np.zeros(table.shape[1], table.dtype)
    for first in range(0, len(table), 16):  # Few enough lines to stay in the cache from `max` to `min`.
        part = table[first : first + 16]
        np.maximum(largest, np.maximum(part.max(axis=0), -part.min(axis=0)), out=largest)
    return largest


def _swap_until_dominant(table: Numbers, rows: Indices, limit: float, most: int) -> tuple[int, Floats]:
    """Swap, updating `table` and `rows` in place. Returns the passes made, and each row's largest entry."""
    multiply = blas("gemm", table)
    passes = 0
    while True:
        passes += 1
        largest = _largest(table)
        largest[rows] = 0
        if passes == most or not limit < largest.max() < LARGE_ENTRY:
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


def _swap_within(block: Numbers, pool: Indices, rows: Indices, limit: float) -> None:
    """Swap in place until `rows` dominates `pool`, whose rows of `B` are `block`.

    A row that leaves takes the pool's place of the row that enters, so it can come back.
    """
    update = blas("geru" if block.dtype.kind == "c" else "ger", block)
    # BLAS ranks complex numbers by |re| + |im|, which is not their modulus.
    find: Any = {"f": isamax, "d": idamax}.get(block.dtype.char, lambda flat: int(np.abs(flat).argmax()))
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
