"""Cross approximation of a general matrix."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from xcodec.errors import InputError, OptionError
from xcodec.linalg._checks import as_pair, as_start, check_count, check_tolerance, warn_not_dominant, warn_out_of_reach
from xcodec.linalg._elimination import Elimination
from xcodec.linalg._matrix import Indices, Numbers, column_peaks, rounding_of, unit_scale
from xcodec.linalg._search import MAX_SOLVES, Found, Rules, search
from xcodec.linalg._solve import Solver, interpolation, is_singular, singular_start
from xcodec.linalg._source import Approximant, LazyMatrix, Source, StartAgain, open_source

# A row and a column are swapped together for a gain above this times r + 1. Ordinary matrices offer far less.
EXCHANGE_GAIN = 2
# The inverse of a start with a smaller line than this may overflow.
LEAST_LINE = 1e-290
# A lazy matrix's rows and cols disagree if they differ by this share of the largest entry. Even float16 rounds less.
DISAGREEMENT = 0.01


@dataclass(frozen=True)
class Cross:
    """`M ≈ M(:,J) A_IJ⁻¹ M(I,:)`, with `rows = I`, `cols = J` and the two blocks.

    `solves` counts each `M(:,J) A_IJ⁻¹` and each `A_IJ⁻¹ M(I,:)` that the search formed. `converged`
    says that `A_IJ` is dominant and that `rtol`, if given, is met. With an `rtol`, `error` is the
    largest error of an entry over `max|M|`.
    """

    rows: Indices
    cols: Indices
    column_block: Numbers
    row_block: Numbers
    solves: int
    converged: bool
    error: float | None = None

    @property
    def rank(self) -> int:
        return len(self.rows)

    @property
    def core(self) -> Numbers:
        """`U = A_IJ⁻¹` of `M ≈ C·U·R`. That product loses `cond(A_IJ)` in accuracy, and `factors()` does not."""
        submatrix = self.column_block[self.rows]
        if self.rank == 0:
            return submatrix
        scales = unit_scale(column_peaks(submatrix))
        return scales[:, None] * Solver(submatrix * scales).solve(np.eye(self.rank))

    def factors(self) -> tuple[Numbers, Numbers]:
        """`M(:,J) A_IJ⁻¹` and `M(I,:)`, whose product is the approximation."""
        return interpolation(self.column_block, self.rows), self.row_block

    def to_array(self) -> Numbers:
        left, right = self.factors()
        scales = unit_scale(column_peaks(right))  # A sum may overflow on the way to a result that does not.
        product: Numbers = left @ (right * scales)
        product *= 1 / scales
        return product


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
    asked for, and is 0 for a zero matrix. A missed `rtol` leaves `converged` false, and warns unless
    the cap is the cause. For a `LazyMatrix` the error and the rank are judged on a sample.

    `h=None` is the fastest path, `h=1` is Algorithm 3, and a larger `h` is Algorithm 5.
    `alternate=False` solves on both sides and swaps on the better one: Algorithm 2.
    `start=(rows, cols)` replaces the pivoted elimination that otherwise begins the search.
    """
    rules = Rules("alternate" if alternate else "larger", h, tol, max_solves)
    return approximate(open_source(matrix), rank, rtol, start, rules)


def approximate(
    source: Source, rank: int | None, rtol: float | None, start: tuple[ArrayLike, ArrayLike] | None, rules: Rules
) -> Cross:
    """`cross` of a source. Its warnings point at the caller's caller."""
    check_count("rank", rank, optional=True)
    full = min(source.height, source.width)
    if rank is not None and rank > full:
        raise OptionError(f"rank {rank} is impossible for a {source.height}×{source.width} matrix")
    if rtol is not None:
        check_tolerance("rtol", rtol)
        rtol = float(rtol)
        if start is not None:
            raise OptionError("a start fixes the rank, so it cannot be given with rtol")
    elif rank is None and start is None:
        raise OptionError("give a rank, an rtol or a start")
    pair = None if start is None else as_pair(start)
    result = None
    while result is None:
        with suppress(StartAgain):
            result = _started(source, pair, rank, rules) if pair else _grown(source, int(rank or full), rtol, rules)
    if _blocks_disagree(result):
        message = "the lazy matrix's rows and cols disagree where they cross; cols(J) must return M[:, J]"
        warnings.warn(message, RuntimeWarning, stacklevel=3)
        return replace(result, converged=False)
    if not result.converged:
        warn_not_dominant(result.solves, stacklevel=4)
    if rtol is None or result.error is None or result.error <= rtol:
        return result
    if rtol > 0 and (result.rank != rank or rank == full):
        warn_out_of_reach(rtol, result.error, stacklevel=4)
    return replace(result, converged=False)


def _blocks_disagree(result: Cross) -> bool:
    first, second = result.column_block[result.rows] / 2, result.row_block[:, result.cols] / 2
    return bool(np.abs(first - second).max(initial=0) > DISAGREEMENT * np.abs(first).max(initial=0))


def _started(source: Source, start: tuple[Numbers, Numbers], rank: int | None, rules: Rules) -> Cross:
    shape = (rank or start[0].size,)
    check_count("the start's length", shape[0])
    rows, cols = as_start(start[0], shape, source.height), as_start(start[1], shape, source.width)
    submatrix = source.row_block(rows)[:, cols]
    if is_singular(submatrix) or min(np.abs(submatrix).max(axis=axis).min() for axis in (0, 1)) < LEAST_LINE:
        raise singular_start()
    result = _refined(source, rows, cols, rules)
    # A poor start may be singular to single precision in a matrix of full rank. A dominant one is not.
    coarse = source.rounding > rounding_of(source.dtype)
    if coarse and result.converged and is_singular(result.column_block[result.rows], source.rounding):
        raise InputError(f"the start is singular: at its precision, the matrix has numerical rank below {len(rows)}")
    return result


def _grown(source: Source, most: int, rtol: float | None, rules: Rules) -> Cross:
    """Add pivots and then swap to dominance, in turns. Swaps can raise the error, so more pivots may be needed."""
    pivots = Elimination(source)
    pivots.extend(most, rtol)
    rows, cols, solves = pivots.approximant.rows, pivots.approximant.cols, 0
    while True:
        result = _refined(source, rows, cols, rules)
        solves += result.solves
        result = replace(result, solves=solves)
        if _blocks_disagree(result):  # The volume then need not grow, and the swaps might never end.
            return result
        capped = result.rank == most < min(source.height, source.width)
        if rtol is None and not capped and not pivots.needs_swaps:
            return result
        left, right = result.factors()
        skeleton = Approximant(result.rows, result.cols, left.T, source.scaled(right))
        if rtol is None:
            row = source.likely_worst_row(skeleton)
        else:
            size, row = source.largest_residual(skeleton)
            error = size / (source.peak or 1)
            result = replace(result, error=error)
            if error <= rtol:
                return result
        if capped and result.converged and (better := _exchanged(source, skeleton, row, rules.tol)):
            rows, cols = better
            continue
        if result.rank == most:
            return result
        pivots.resume(skeleton, row)
        pivots.extend(most, rtol)
        rows, cols = pivots.approximant.rows, pivots.approximant.cols
        if len(rows) == result.rank:
            return result


def _exchanged(source: Source, skeleton: Approximant, row: int, tol: float) -> tuple[Indices, Indices] | None:
    """The skeleton with `row` and a column swapped in together, if that raises the volume by far.

    A dominant `A_IJ` can be poor: in `diag(1, ε, 1)` no single swap leads away from `ε`. The double
    swap for an error `s` gains at least `|s|·max|A_IJ⁻¹| − (1 + tol)²`, and while that is modest,
    `|s|` is a modest multiple of `σ_{r+1}`.
    """
    rows, cols = skeleton.rows.copy(), skeleton.cols.copy()
    errors = np.abs(source.row_block(np.array([row]))[0] - skeleton.lower[:, row] @ skeleton.upper)
    errors[cols] = 0
    inverse = np.abs(Solver(skeleton.upper[:, cols]).solve(np.eye(len(rows))))
    modest = EXCHANGE_GAIN * (len(rows) + 1) + (1 + tol) * (1 + tol)
    if row in rows or errors.max() <= max(modest / inverse.max(), source.rounding * source.peak * (len(rows) + 1)):
        return None
    col_slot, row_slot = divmod(int(inverse.argmax()), len(rows))
    rows[row_slot], cols[col_slot] = row, errors.argmax()
    return rows, cols


def _refined(source: Source, rows: Indices, cols: Indices, rules: Rules) -> Cross:
    found = search(source, rows, cols, rules) if len(rows) else Found(rows, cols, 0, True)
    blocks = source.columns(found.cols), source.rows(found.rows)
    return Cross(found.rows, found.cols, *blocks, found.solves, found.converged)
