"""Least squares through a cross: solve on the pivotal rows alone."""

import numpy as np
from numpy.typing import ArrayLike

from xcodec.errors import InputError
from xcodec.linalg._cross import Cross, approximate
from xcodec.linalg._matrix import (
    EPSILON,
    Floats,
    Numbers,
    as_array,
    as_double,
    balanced,
    column_peaks,
    finite_peak,
    rounding_of,
    unit_scale,
)
from xcodec.linalg._search import MAX_SOLVES, Rules
from xcodec.linalg._solve import Solver
from xcodec.linalg._source import BalancedSource


class PivotalSystem:
    """`A·x ≈ b` reduced to `A_IJ·x_J = b_I`. Made by `pivotal_system`."""

    def __init__(self, matrix: Numbers, approximation: Cross) -> None:
        self.rows, self.cols = approximation.rows, approximation.cols
        self._matrix, self._cross = matrix, approximation
        submatrix = approximation.column_block[self.rows]
        self._scales = unit_scale(column_peaks(submatrix))
        self._solver = Solver(submatrix * self._scales)

    def solve(self, rhs: ArrayLike) -> Numbers:
        """`x`, zero outside `cols`, for `b` shaped (m,) or (m, k)."""
        return self.solve_pivotal(_right_hand_side(rhs, len(self._matrix))[self.rows])

    def solve_pivotal(self, values: ArrayLike) -> Numbers:
        """The same from `b[rows]` alone, so that `b` need be measured only there."""
        pivotal = _right_hand_side(values, len(self.rows))
        columns = pivotal.reshape(len(pivotal), -1)
        scales = unit_scale(column_peaks(columns))
        unknowns = self._solver.solve(columns * scales)
        solution = np.zeros((self._matrix.shape[1], columns.shape[1]), unknowns.dtype)
        # The ratio of the scales may overflow where the solution does not, so it is applied in two halves.
        power = np.frexp(self._scales)[1][:, None] - np.frexp(scales)[1]
        solution[self.cols] = unknowns * np.ldexp(1.0, power // 2) * np.ldexp(1.0, power - power // 2)
        return solution.reshape(-1, *pivotal.shape[1:])

    def residual_bound(self, rhs: ArrayLike) -> Floats:
        """The paper's bound on `max|A·x − b|`, one for each right-hand side.

        It is `‖ε_I‖₁ + ‖E‖_C·‖x_b‖₁ + ‖ε_Iᶜ‖_∞`, where `x_b` is the true least-squares solution
        and `ε` its residual, so it costs a full solve. `E` is the error of the cross. The paper
        goes on to replace `‖E‖_C` by Theorem 3, which holds at maximal volume only; the measured
        value used here holds for every dominant submatrix. The middle term is summed column by
        column, so that it does not depend on their scales, and it allows for rounding.
        """
        values, matrix = _right_hand_side(rhs, len(self._matrix)), balanced(self._matrix)
        scales = unit_scale(np.abs(values).max(axis=0))
        best = np.linalg.lstsq(matrix, values * scales, rcond=rounding_of(self._matrix.dtype))[0]
        residual = np.abs(matrix @ best - values * scales)
        outside = np.delete(residual, self.rows, axis=0).max(axis=0, initial=0)
        column_errors = column_peaks(matrix - self._cross.factors()[0] @ matrix[self.rows]) + len(self.rows) * EPSILON
        bound: Floats = (residual[self.rows].sum(axis=0) + column_errors @ np.abs(best) + outside) / scales
        return bound


def pivotal_system(matrix: ArrayLike, rank: int | None = None, *, rtol: float | None = None) -> PivotalSystem:
    """Find the pivotal rows of `A` once, for any number of right-hand sides.

    `rank` and `rtol` are those of `cross`, after the columns are scaled to one size, so the units
    of `x` do not matter. The default is the numerical rank, so `A` may be rank-deficient.
    """
    array = as_array(matrix)
    if not isinstance(matrix, np.memmap):
        array = array.copy()
    rules = Rules("alternate", None, 1e-8, MAX_SOLVES)
    approximation = approximate(BalancedSource(array), min(array.shape) if rank is None else rank, rtol, None, rules)
    if approximation.rank == 0:
        raise InputError("the matrix is zero to within the tolerance, so it has no pivotal rows")
    return PivotalSystem(array, approximation)


def _right_hand_side(rhs: ArrayLike, length: int) -> Numbers:
    name = "the right-hand side"
    values = as_array(rhs, None, name)
    if values.ndim > 2:
        raise InputError(f"{name} must be 1- or 2-dimensional; its shape is {values.shape}")
    if len(values) != length:
        raise InputError(f"{name} has {len(values)} rows, not {length}")
    finite_peak(values, name)
    return as_double(values)
