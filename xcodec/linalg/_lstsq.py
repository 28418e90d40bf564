"""Least squares through a cross: solve on the pivotal rows alone."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lu_factor, lu_solve

from xcodec.errors import InputError
from xcodec.linalg._cross import Cross, cross
from xcodec.linalg._matrix import Floats, as_floats


class PivotalSystem:
    """`A·x ≈ b` reduced to `A_IJ·x_J = b_I`. Made by `pivotal_system`."""

    def __init__(self, matrix: Floats, approximation: Cross) -> None:
        self.rows, self.cols = approximation.rows, approximation.cols
        self._matrix, self._cross = matrix, approximation
        self._factors = lu_factor(approximation.column_block[self.rows])

    def solve(self, rhs: ArrayLike) -> Floats:
        """`x`, zero outside `cols`, for `b` shaped (m,) or (m, k)."""
        return self.solve_pivotal(_right_hand_side(rhs, len(self._matrix))[self.rows])

    def solve_pivotal(self, values: ArrayLike) -> Floats:
        """The same from `b[rows]` alone, so that `b` need be measured only there."""
        pivotal = _right_hand_side(values, len(self.rows))
        solution = np.zeros((self._matrix.shape[1], *pivotal.shape[1:]))
        solution[self.cols] = lu_solve(self._factors, pivotal)
        return solution

    def residual_bound(self, rhs: ArrayLike) -> Floats:
        """The paper's bound on `max|A·x − b|`, one for each right-hand side.

        It is `‖ε_I‖₁ + ‖E‖_C·‖x_b‖₁ + ‖ε_Iᶜ‖_∞`, where `x_b` is the true least-squares solution
        and `ε` its residual, so it costs a full solve. `E` is the error of the cross. The paper
        goes on to replace `‖E‖_C` by Theorem 3, which holds at maximal volume only; the measured
        value used here holds for every dominant submatrix.
        """
        values = _right_hand_side(rhs, len(self._matrix))
        best = np.linalg.lstsq(self._matrix, values)[0]
        residual = np.abs(self._matrix @ best - values)
        outside = np.delete(residual, self.rows, axis=0).max(axis=0, initial=0)
        bound: Floats = residual[self.rows].sum(axis=0) + self._cross_error * np.abs(best).sum(axis=0) + outside
        return bound

    @cached_property
    def _cross_error(self) -> float:
        return float(np.abs(self._matrix - self._cross.to_array()).max())


def pivotal_system(matrix: ArrayLike, rank: int | None = None, *, rtol: float | None = None) -> PivotalSystem:
    """Find the pivotal rows of `A` once, for any number of right-hand sides.

    `rank` and `rtol` are those of `cross`. The default is the numerical rank, so `A` may be
    rank-deficient.
    """
    array = as_floats(matrix).copy()
    approximation = cross(array, min(array.shape) if rank is None else rank, rtol=rtol)
    if approximation.rank == 0:
        raise InputError("the matrix is zero to within the tolerance, so it has no pivotal rows")
    return PivotalSystem(array, approximation)


def _right_hand_side(rhs: ArrayLike, length: int) -> Floats:
    values = as_floats(rhs, 2 if np.ndim(rhs) == 2 else 1, "the right-hand side")
    if len(values) != length:
        raise InputError(f"the right-hand side has {len(values)} rows, not {length}")
    return values
