"""Dominant rows of a tall matrix."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from xcodec.errors import InputError
from xcodec.linalg._greedy import require_nonsingular
from xcodec.linalg._matrix import Indices, Source, as_floats, as_indices
from xcodec.linalg._pool import lu_basis, pool_maxvol
from xcodec.linalg._search import MAX_SOLVES, Rules, search, warn_unless


@dataclass(frozen=True)
class DominantRows:
    """`rows` is `I`. `solves` counts the times that `A·A_I⁻¹` was formed, the final check included."""

    rows: Indices
    solves: int
    converged: bool


def maxvol(
    tall: ArrayLike,
    h: int | None = None,
    start: ArrayLike | None = None,
    tol: float = 1e-8,
    *,
    max_solves: int = MAX_SOLVES,
) -> DominantRows:
    """Find r rows `I` of an n×r matrix `A` such that no entry of `A·A_I⁻¹` exceeds `1 + tol` in modulus.

    `h=None` is the fastest path. A number runs the paper's h-greedy maxvol, which solves afresh
    after at most `h` swaps: `h=1` is Algorithm 1 and `h=2` is Algorithm 4. `start` gives r rows
    to begin from, by default those of a pivoted LU. Stopping at `max_solves` warns.

    Raises `XcodecError` if `A` is wide, not finite or rank-deficient, or if the start is singular.
    """
    rules = Rules("rows", h, tol, max_solves)
    matrix = as_floats(tall)
    height, rank = matrix.shape
    if height < rank:
        raise InputError(f"maxvol needs a tall matrix, not {height}×{rank}; transpose it, or use cross()")
    rows = None
    if start is not None:
        rows = as_indices(start, (rank,), height)
        require_nonsingular(matrix[rows])
    if h is None:
        result = DominantRows(*pool_maxvol(matrix, rows, tol, max_solves))
    else:
        rows = lu_basis(matrix)[1][:rank] if rows is None else rows
        found = search(Source(matrix), rows, np.arange(rank), rules)
        result = DominantRows(found.rows, found.solves, found.converged)
    warn_unless(result.converged, result.solves)
    return result
