"""Gaussian elimination with rook pivoting: a nested, nonsingular start for every rank.

A pivot's size alone does not show that it is more than rounding. With `x = M(i,J)·A_IJ⁻¹` and
`y = A_IJ⁻¹·M(I,j)`, errors in the entries reach the residual at (i, j) *amplified* by about
`√((1 + ‖x‖²)(1 + ‖y‖²))`. That is at most r + 1 for a dominant `A_IJ`, and exponential in r for the
pivots of Kahan's matrix. So each pivot is judged with its amplification, and where that is the
obstacle, the caller makes the skeleton dominant and resumes.
"""

import math
from dataclasses import dataclass

import numpy as np

from xcodec.linalg._matrix import EPSILON, Numbers
from xcodec.linalg._solve import Solver
from xcodec.linalg._source import Approximant, Source

# The most moves in the search for a rook pivot. It nearly always ends within three.
ROOK_MOVES = 5
# Above this amplification the elimination stops for swaps, before the skeleton gets close to singular.
MOST_AMPLIFICATION = 1e6
# With no tolerance given, a residual below this share of the largest entry, for each pivot, counts as zero.
NEGLIGIBLE = 32 * EPSILON


@dataclass(frozen=True)
class Pivot:
    """An entry of the residual with its row and column, and the `x` and `y` of its amplification."""

    row: int
    col: int
    line: Numbers
    column: Numbers
    x: Numbers
    y: Numbers
    size: float
    amplification: float


class Elimination:
    """After k pivots, `M(:,J) A_IJ⁻¹ M(I,:) = lower[:k].T @ upper[:k]`."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.needs_swaps = False
        self._rows: list[int] = []
        self._cols: list[int] = []
        self._lower = np.empty((0, source.height), source.dtype)
        self._upper = np.empty((0, source.width), source.dtype)
        # x = lower[:, i] @ to_x, and y = upper[:, j] @ to_y.
        self._to_x, self._to_y = np.empty((2, 0, 0), source.dtype)
        self._resumed_at = 0
        self._next = source.largest_residual(self.approximant)[1]

    @property
    def approximant(self) -> Approximant:
        count = len(self._rows)
        rows, cols = np.array(self._rows, np.intp), np.array(self._cols, np.intp)
        return Approximant(rows, cols, self._lower[:count], self._upper[:count])

    def resume(self, approximant: Approximant, row: int) -> None:
        """Continue from another skeleton, given with `upper = M(I,:)`. The next pivot is sought from `row`."""
        self._rows, self._cols = approximant.rows.tolist(), approximant.cols.tolist()
        self._lower, self._upper = approximant.lower, approximant.upper
        self._resumed_at = len(self._rows)
        self._to_x = self._to_y = np.eye(len(self._rows), dtype=self.source.dtype)
        if self._rows:
            self._to_y = Solver(self._upper[:, self._cols].T).solve(self._to_x)
        self._next = row

    def extend(self, rank: int, rtol: float | None = None) -> None:
        """Add pivots up to `rank`, or until no residual exceeds `rtol` times the largest entry, or rounding.

        Afterwards `needs_swaps` tells whether a dominant skeleton would get further.
        """
        self.needs_swaps = False
        while (count := len(self._rows)) < rank:
            share = rtol or NEGLIGIBLE * (count + 1)
            pivot = self._rook(self._next)
            if not self._exceeds(pivot.size, share, pivot.amplification):
                # Before stopping below a fixed rank, search as many more lines as the missing pivots would have read.
                effort = 2 * (rank - count) if rtol is None else 0
                size, row = self.source.largest_residual(self.approximant, effort)
                pivot = self._rook(row)
                size = min(size, pivot.size)
                if not self._exceeds(size, share, pivot.amplification):
                    self.needs_swaps = self._exceeds(size, share, count + 1)
                    return
            if pivot.amplification > MOST_AMPLIFICATION and count > self._resumed_at:
                self.needs_swaps = True
                return
            self._add(pivot, rank)

    def _exceeds(self, size: float, share: float, amplification: float) -> bool:
        return size > max(share, self.source.rounding * amplification) * self.source.peak

    def _add(self, pivot: Pivot, most: int) -> None:
        count, value = len(self._rows), pivot.line[pivot.col]
        if count == len(self._lower):
            room = min(max(count, 16), most - count)
            self._lower, self._upper = _padded(self._lower, room, 0), _padded(self._upper, room, 0)
            self._to_x, self._to_y = _padded(self._to_x, room, room), _padded(self._to_y, room, room)
        self._lower[count], self._upper[count] = pivot.column / value, pivot.line
        self._to_x[count, :count], self._to_x[count, count] = -pivot.x, 1
        self._to_y[count, :count], self._to_y[count, count] = pivot.y / -value, 1 / value
        self._rows.append(pivot.row)
        self._cols.append(pivot.col)
        pivot.column[pivot.row] = 0
        self._next = int(np.abs(pivot.column).argmax())

    def _rook(self, row: int) -> Pivot:
        """A residual entry that is largest in its row and its column."""
        count, col = len(self._rows), -1
        lower, upper = self._lower[:count], self._upper[:count]
        rows, cols = np.array(self._rows, np.intp), np.array(self._cols, np.intp)
        for move in range(ROOK_MOVES):
            line = self.source.row_block(np.array([row]))[0] - lower[:, row] @ upper
            line[cols] = 0
            before, col = col, int(np.abs(line).argmax())
            if col == before:
                break
            column = self.source.column_block(np.array([col]))[:, 0] - upper[:, col] @ lower
            column[rows] = 0
            better = int(np.abs(column).argmax())
            if abs(column[better]) <= abs(column[row]) or move == ROOK_MOVES - 1:
                break
            row = better
        x, y = lower[:, row] @ self._to_x[:count, :count], upper[:, col] @ self._to_y[:count, :count]
        amplification = math.sqrt((1 + np.vdot(x, x).real) * (1 + np.vdot(y, y).real))
        size = 0 if row in self._rows else float(abs(line[col]))
        return Pivot(row, col, line, column, x, y, size, amplification)


def _padded(matrix: Numbers, rows: int, cols: int) -> Numbers:
    larger = np.zeros((len(matrix) + rows, matrix.shape[1] + cols), matrix.dtype)
    larger[: len(matrix), : matrix.shape[1]] = matrix
    return larger
