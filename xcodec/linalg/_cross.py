"""Cross approximation of a general matrix."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from xcodec.errors import OptionError
from xcodec.linalg._elimination import Elimination
from xcodec.linalg._greedy import require_nonsingular
from xcodec.linalg._matrix import Floats, Indices, LazyMatrix, Source, as_indices, check_count, check_tolerance
from xcodec.linalg._search import MAX_SOLVES, Found, Rules, search, warn_unless


@dataclass(frozen=True)
class Cross:
    """`M ≈ M(:,J) A_IJ⁻¹ M(I,:)`, with `rows = I`, `cols = J` and the two blocks.

    `solves` counts each `M(:,J) A_IJ⁻¹` and each `A_IJ⁻¹ M(I,:)` that the search formed.
    """

    rows: Indices
    cols: Indices
    column_block: Floats
    row_block: Floats
    solves: int
    converged: bool

    @property
    def rank(self) -> int:
        return len(self.rows)

    def factors(self) -> tuple[Floats, Floats]:
        """`M(:,J) A_IJ⁻¹` and `M(I,:)`, whose product is the approximation."""
        return np.linalg.solve(self.column_block[self.rows].T, self.column_block.T).T, self.row_block

    def to_array(self) -> Floats:
        left, right = self.factors()
        return left @ right


def cross(
    matrix: ArrayLike | LazyMatrix,
    rank: int | None = None,
    *,
    rtol: float | None = None,
    h: int | None = None,
    alternate: bool = True,
    start: tuple[ArrayLike, ArrayLike] | None = None,
    tol: float = 1e-8,
    max_solves: int = MAX_SOLVES,
) -> Cross:
    """Approximate an m×n matrix through a submatrix `A_IJ` that is dominant in its rows and columns.

    Give `rank`, or `rtol` to grow the rank until no entry is off by more than `rtol·max|M|`; with
    both, `rank` is a cap. The rank never exceeds the numerical rank, so it can be lower than
    asked for, and is 0 for a zero matrix. For a `LazyMatrix` both checks are made on a sample.

    `h=None` is the fastest path, `h=1` is Algorithm 3, and a larger `h` is Algorithm 5.
    `alternate=False` solves on both sides and swaps on the better one: Algorithm 2.
    `start=(rows, cols)` replaces the pivoted elimination that otherwise begins the search.
    """
    rules = Rules("alternate" if alternate else "larger", h, tol, max_solves)
    source = Source(matrix)
    check_count("rank", rank)
    full = min(source.height, source.width)
    if rank is not None and rank > full:
        raise OptionError(f"rank {rank} is impossible for a {source.height}×{source.width} matrix")
    if start is not None:
        if rtol is not None:
            raise OptionError("a start fixes the rank, so it cannot be given with rtol")
        shape = (rank or np.size(start[0]),)
        check_count("the start's length", shape[0])
        rows, cols = as_indices(start[0], shape, source.height), as_indices(start[1], shape, source.width)
        require_nonsingular(source.row_block(rows)[:, cols])
        result = _refine(source, rows, cols, rules)
    elif rtol is not None:
        check_tolerance("rtol", rtol)
        result = _to_tolerance(source, rank or full, rtol, rules)
    elif rank is not None:
        pivots = Elimination(source)
        pivots.extend(rank)
        result = _refine(source, pivots.rows, pivots.cols, rules)
    else:
        raise OptionError("give a rank, an rtol or a start")
    warn_unless(result.converged, result.solves)
    return result


def _refine(source: Source, rows: Indices, cols: Indices, rules: Rules) -> Cross:
    found = search(source, rows, cols, rules) if len(rows) else Found(rows, cols, 0, True)
    blocks = source.column_block(found.cols), source.row_block(found.rows)
    return Cross(found.rows, found.cols, *blocks, found.solves, found.converged)


def _to_tolerance(source: Source, most: int, rtol: float, rules: Rules) -> Cross:
    """A greater volume does not always mean a smaller error, so check after the swaps."""
    pivots = Elimination(source)
    pivots.extend(most, rtol)
    solves = 0
    while True:
        result = _refine(source, pivots.rows, pivots.cols, rules)
        solves += result.solves
        left, right = result.factors()
        if pivots.largest_residual(left.T, right)[0] > rtol * pivots.scale:
            pivots.extend(min(most, result.rank + 1 + result.rank // 16))
        if len(pivots.rows) == result.rank:
            return replace(result, solves=solves)
