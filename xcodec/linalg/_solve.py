"""Square systems, solved in a way that growth in the elimination cannot spoil."""

from typing import Any

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs, qr

from xcodec.errors import InputError
from xcodec.linalg._matrix import ENTRY_ERROR, EPSILON, Floats, Indices, Numbers, as_double, balanced, unit_scale

# Partial pivoting lets entries grow by about √r on ordinary matrices, and by 2ʳ on Wilkinson's.
# Past this multiple of r, a QR takes over.
GROWTH = 4


def lapack(name: str, array: Numbers) -> Any:
    """LAPACK's routine for the array's type."""
    return get_lapack_funcs(name, (array,))


def blas(name: str, array: Numbers) -> Any:
    """BLAS's routine for the array's type."""
    return get_blas_funcs(name, (array,))


def has_grown(factors: Numbers, square: Numbers) -> bool:
    """Whether a column of `U`, the upper triangle of `factors`, is far larger than that of `square`."""
    modest = np.abs(factors) <= GROWTH * len(square) * np.abs(square).max(axis=0)
    return not modest.all() and bool(np.triu(~modest).any())


class Solver:
    """A backward stable factorisation: LU, or QR where LU's entries grow. A singular matrix gives inf or NaN."""

    def __init__(self, square: Numbers) -> None:
        self._square = square
        self._factors, self._pivots, self._zero_pivot = lapack("getrf", square)(square)
        self._qr = np.linalg.qr(square) if has_grown(self._factors, square) else None

    def solve(self, rhs: Numbers) -> Numbers:
        """`A⁻¹·rhs`, for a 2-D `rhs`."""
        if np.iscomplexobj(rhs) and not np.iscomplexobj(self._square):
            return self.solve(rhs.real) + 1j * self.solve(rhs.imag)
        if self._qr is None:
            return np.asarray(lapack("getrs", self._square)(self._factors, self._pivots, rhs)[0])
        return np.asarray(blas("trsm", self._square)(1, self._qr.R, self._qr.Q.conj().T @ rhs))

    def distance_to_singular(self) -> float:
        """An estimate of `1/‖A⁻¹‖₁`."""
        if self._qr is not None:
            return float(np.linalg.svdvals(self._qr.R)[-1])
        return 0.0 if self._zero_pivot else float(lapack("gecon", self._square)(self._factors, 1.0)[0])


def rough_inverse(square: Numbers) -> Numbers:
    """The inverse by LU, however much its entries grow. The caller must check the accuracy of its result."""
    factors, pivots, _ = lapack("getrf", square)(square)
    return np.asarray(lapack("getri", square)(factors, pivots, lwork=64 * len(square))[0])


def is_singular(square: Numbers, rounding: float = ENTRY_ERROR * EPSILON, least_row: float | None = None) -> bool:
    """Whether errors of `rounding` times the size of each line could make the matrix singular.

    With `least_row`, the columns are taken as they are, and no row counts as smaller than that.
    """
    square = balanced(square) if least_row is None else square
    sizes: Floats = np.maximum(np.abs(square).max(axis=1), least_row or 0)
    return not Solver(square * unit_scale(sizes)[:, None]).distance_to_singular() > rounding * len(square) ** 0.5 / 2


def singular_start() -> InputError:
    return InputError("the start is a singular submatrix; choose another, or leave it out")


def interpolation(tall: Numbers, rows: Indices) -> Numbers:
    """`A·A_I⁻¹`, at any scale."""
    if len(rows) == 0:
        return as_double(tall)
    tall = balanced(tall)
    weights = Solver(tall[rows].T).solve(tall.T).T
    weights[rows] = np.eye(len(rows))
    return weights


def graded_qr(tall: Numbers) -> tuple[Numbers, Numbers, Indices]:
    """`Q`, `R` and `cols` with `A[:, cols] = Q·R`.

    Sorting the rows and pivoting the columns keeps each row's error small beside that row, however
    the rows differ in size.
    """
    order = np.argsort(-np.abs(tall).max(axis=1), kind="stable")
    basis, triangle, cols = qr(tall[order], mode="economic", pivoting=True, overwrite_a=True, check_finite=False)
    return basis[np.argsort(order)], triangle, cols.astype(np.intp)


def pivot_columns(matrix: Numbers) -> Indices:
    """The columns in the order in which a pivoted QR takes them."""
    return qr(matrix, mode="r", pivoting=True, check_finite=False)[1].astype(np.intp)
