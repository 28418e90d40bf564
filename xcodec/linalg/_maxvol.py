"""Dominant rows of a tall matrix."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from xcodec.errors import InputError, OptionError
from xcodec.linalg._basis import accurate_basis, conditioned_basis
from xcodec.linalg._checks import as_row_set, as_start, check_count, warn_not_dominant
from xcodec.linalg._matrix import (
    Indices,
    Numbers,
    as_array,
    as_double,
    balanced,
    check_finite,
    column_peaks,
    finite_peak,
    rounding_of,
    unit_scale,
)
from xcodec.linalg._pool import SCREEN_RCOND, pool_maxvol, screened_maxvol
from xcodec.linalg._rectangular import grow, least_squares_weights
from xcodec.linalg._search import MAX_SOLVES, Rules, search
from xcodec.linalg._solve import interpolation, is_singular, pivot_columns, singular_start
from xcodec.linalg._source import Source


@dataclass(frozen=True)
class DominantRows:
    """`rows` is `I`. `solves` counts the times that `A·A_I⁻¹` was formed, the final check included."""

    rows: Indices
    solves: int
    converged: bool
    # `A` itself, not a copy, and `A_I` as it was.
    _matrices: tuple[Numbers, Numbers] | None = field(default=None, repr=False, compare=False)

    def coefficients(self) -> Numbers:
        """`B = A·A_I⁺`, shaped (n, len(rows)), so that `A = B @ A[rows]`. It reads `A` again."""
        if self._matrices is None:
            raise InputError("only a result of maxvol() knows its matrix")
        tall, submatrix = self._matrices
        if not np.array_equal(tall[self.rows], submatrix):
            raise InputError("the matrix or the rows have been changed since maxvol() returned")
        matrix = balanced(tall)
        if len(self.rows) > tall.shape[1]:
            return least_squares_weights(matrix, self.rows)
        basis = accurate_basis(matrix, self.rows, 0)
        return interpolation(matrix if basis is None else basis, self.rows)


def maxvol(
    tall: ArrayLike,
    h: int | None = None,
    start: ArrayLike | None = None,
    tol: float = 1e-8,
    *,
    count: int | None = None,
    keep: ArrayLike | None = None,
    avoid: ArrayLike | None = None,
    max_solves: int = MAX_SOLVES,
) -> DominantRows:
    """Find r rows `I` of an n×r matrix `A` such that no entry of `A·A_I⁻¹` exceeds `1 + tol` in modulus.

    `h=None` is the fastest path. A number runs the paper's h-greedy maxvol, which solves afresh
    after at most `h` swaps: `h=1` is Algorithm 1 and `h=2` is Algorithm 4. `start` gives r rows
    to begin from, by default those of a pivoted LU. Stopping at `max_solves` warns.

    `count` goes on to that many rows, each time adding the one that raises `det(A_Iᴴ·A_I)` most.
    `keep` and `avoid`, as indices or as masks, name rows that must and must not be picked. The
    kept rows come first, and dominance then means that no permitted swap raises the volume.

    Raises `XcodecError` if `A` is wide, not finite or rank-deficient, or if the start is singular.
    """
    rules = Rules("rows", h, tol, max_solves)
    whole = as_array(tall)
    check_finite(whole)
    height, rank = whole.shape
    if height < rank:
        raise InputError(f"maxvol needs a tall matrix, not {height}×{rank}; transpose it, or use cross()")
    kept, avoided = as_row_set(keep, height, "keep"), as_row_set(avoid, height, "avoid")
    begin = None if start is None else as_start(start, (rank,), height)
    check_count("count", count, optional=True)
    count = count or rank
    _check_choice(height, rank, count, kept, avoided, begin)
    if begin is not None and is_singular(whole[begin]):
        raise singular_start()
    if len(avoided):
        allowed = np.delete(np.arange(height), avoided)
        begin = None if begin is None else np.searchsorted(allowed, begin)
        result = _pick(whole[allowed], count, np.searchsorted(allowed, kept), begin, rules, "what avoid leaves")
        result = replace(result, rows=allowed[result.rows])
    else:
        result = _pick(whole, count, kept, begin, rules, "the matrix")
    if not result.converged:
        warn_not_dominant(result.solves)
    return replace(result, _matrices=(whole, whole[result.rows]))


def _check_choice(height: int, rank: int, count: int, kept: Indices, avoided: Indices, start: Indices | None) -> None:
    if len(avoided) > height - rank:
        raise OptionError(f"avoid leaves {height - len(avoided)} rows, and {rank} are needed")
    if not rank <= count <= height - len(avoided):
        raise OptionError(f"count must lie between {rank} and {height - len(avoided)}, not {count}")
    if len(kept) > count:
        raise OptionError(f"keep names {len(kept)} rows, and only {count} are picked; raise count")
    if len(kept) and np.isin(kept, avoided).any():
        raise OptionError(f"row {np.intersect1d(kept, avoided)[0]} is in both keep and avoid")
    if start is not None and (np.isin(start, avoided).any() or not np.isin(kept, start).all()):
        raise OptionError("the start must hold every row of keep, and none of avoid")


def _pick(tall: Numbers, count: int, kept: Indices, start: Indices | None, rules: Rules, name: str) -> DominantRows:
    found = _with_kept(tall, kept, count, start, rules, name) if len(kept) else _square(tall, start, rules, name)
    if len(found.rows) == count:
        return found
    rows, solves = grow(balanced(tall), found.rows, count)
    return DominantRows(rows, found.solves + solves, found.converged)


def _square(tall: Numbers, start: Indices | None, rules: Rules, name: str) -> DominantRows:
    """r dominant rows. They reveal the rank: if they are singular, so is every other choice."""
    screenable = rules.h is None and start is None and rounding_of(tall.dtype) < SCREEN_RCOND
    if screenable and (screened := screened_maxvol(tall, rules.tol, rules.max_solves)):
        return DominantRows(*screened, True)
    matrix, rounding = _balance(tall)
    sizes = np.abs(matrix).max(axis=1)

    def singular(rows: Indices) -> bool:
        # A picked row may be tiny, as long as the rounding of the rows left out does not swamp it.
        return is_singular(matrix[rows], rounding, np.delete(sizes, rows).max(initial=0))

    if rules.h is not None and start is None:
        start = conditioned_basis(matrix)[1][: matrix.shape[1]]
        if singular(start):
            start, rules = None, replace(rules, h=None)
    result = _swapped(matrix, start, rules)
    if result.converged and singular(result.rows):
        raise _deficient(name, tall)
    if not result.converged or (basis := accurate_basis(matrix, result.rows, rules.tol)) is None:
        return result
    if result.solves == rules.max_solves:
        return replace(result, converged=False)
    again = _swapped(basis, result.rows, replace(rules, max_solves=rules.max_solves - result.solves))
    return replace(again, solves=result.solves + again.solves)


def _swapped(matrix: Numbers, start: Indices | None, rules: Rules) -> DominantRows:
    if start is None or rules.h is None:
        return DominantRows(*pool_maxvol(matrix, start, rules.tol, rules.max_solves))
    found = search(Source(matrix, 1), start, np.arange(len(start)), rules)
    return DominantRows(found.rows, found.solves, found.converged)


def _with_kept(
    tall: Numbers, kept: Indices, count: int, start: Indices | None, rules: Rules, name: str
) -> DominantRows:
    """The kept rows, and as many more as span the row space: dominant ones in the null space of the kept."""
    matrix, rounding = _balance(tall)
    rank = matrix.shape[1]
    fixed = balanced(matrix[kept].T).T
    _, values, right = np.linalg.svd(fixed, full_matrices=len(kept) < rank)
    spanned = int(np.count_nonzero(values > rounding * max(fixed.shape) ** 0.5))
    if (needed := len(kept) + rank - spanned) > count:
        raise InputError(f"the {len(kept)} rows of keep have rank {spanned}, so count must be at least {needed}")
    if spanned == rank:
        return DominantRows(kept, 0, True)
    free = np.delete(np.arange(len(matrix)), kept)
    start = None if start is None else np.searchsorted(free, np.setdiff1d(start, kept))
    try:
        found = _square(matrix[free] @ right[spanned:].conj().T, start, rules, name)
    except InputError:
        raise _deficient(name, tall) from None
    # The projected matrix may be all rounding error and still look regular, so check the rank on the original.
    spanning = np.append(kept[pivot_columns(fixed.T)[:spanned]], free[found.rows])
    if found.converged and is_singular(matrix[spanning], rounding, 0):
        raise _deficient(name, tall)
    return replace(found, rows=np.append(kept, free[found.rows]))


def _balance(tall: Numbers) -> tuple[Numbers, float]:
    """The matrix with balanced columns, and the rounding of its entries."""
    finite_peak(tall)  # Long doubles may be finite and still out of range.
    peaks = column_peaks(tall)
    return as_double(tall) * unit_scale(peaks), rounding_of(tall.dtype, float(peaks.min()))


def _deficient(name: str, tall: Numbers) -> InputError:
    precision = f" at the precision of {tall.dtype.name}" if tall.dtype.char in "efF" else ""
    return InputError(
        f"{name} has numerical rank below its {tall.shape[1]} columns{precision}, so every submatrix is singular; "
        "cross() finds a lower rank"
    )
