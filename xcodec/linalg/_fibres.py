"""A basis for one axis of a tensor, from a few of its fibres. `tucker` and the stack codec share it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from xcodec.linalg._cross import cross
from xcodec.linalg._matrix import Floats, Indices

# The cross sees between one and two times this many fibres. The refit sees them all.
CROSS_FIBRES = 2048
# The refit makes up for a loose tolerance.
MAXVOL_TOL = 0.2
# Entries that are multiplied at a time: few enough to stay in the cache between two products.
PIECE_ENTRIES = 1 << 18


@dataclass(frozen=True)
class AxisBasis:
    """Orthonormal vectors along one axis, the strongest first."""

    vectors: Floats  # (r, n)
    strengths: Floats  # (r,): the singular values of the unfolding within the vectors' span
    picked: Indices  # (r,): the indices along the axis that maxvol picked, the most telling first

    def leading(self, rank: int) -> "AxisBasis":
        return AxisBasis(self.vectors[:rank], self.strengths[:rank], self.picked[:rank])


def axis_basis(unfolding: Floats, rank: int, h: int | None = None) -> AxisBasis:
    """Nearly the leading left singular vectors of a finite (n, m) matrix, whose columns are the fibres.

    A cross picks r rows and r fibres from a sample of the fibres. One refit on all of them and a
    small SVD follow. There are always `min(rank, n)` vectors: past the numerical rank their
    strengths are rounding. The large products keep the input's precision, and the results are double.
    """
    length, fibres = unfolding.shape
    if rank >= length:  # A cross of full rank picks every index.
        picked = np.arange(length)
        vectors, strengths = _left_singular(_pieces(unfolding))
    else:
        sample = unfolding[:, :: fibres // max(CROSS_FIBRES, 2 * rank) | 1].astype(np.float64)
        found = cross(sample, min(rank, sample.shape[1]), h=h, tol=MAXVOL_TOL)
        basis = _refit(unfolding, found.column_block, rank)
        onto = basis.T.astype(unfolding.dtype)
        rotation, strengths = _left_singular(onto @ piece for piece in _pieces(unfolding, rank))
        vectors = rotation @ basis.T
        picked = found.rows if found.rank == rank else np.arange(length)
    # Pivoting on the weighted vectors ranks the picks, so that a lower rank keeps the best.
    order = qr(vectors[:, picked] * strengths[:, None], mode="r", pivoting=True, check_finite=False)[1]
    return AxisBasis(vectors, strengths, picked[order[:rank]])


def _refit(unfolding: Floats, fibres: Floats, rank: int) -> Floats:
    """An orthonormal basis of `A·Aᵀ·fibres`. Random vectors make up the rank, and find what the sample missed."""
    # Pivoting grades the columns, so the weak directions keep their digits though the product squares them.
    start = qr(fibres, mode="economic", pivoting=True, check_finite=False)[0]
    if missing := rank - start.shape[1]:
        start = np.linalg.qr(np.hstack([start, np.random.default_rng(0).standard_normal((len(start), missing))])).Q
    onto = start.T.astype(unfolding.dtype)
    total = np.zeros(start.shape)
    for piece in _pieces(unfolding, rank):
        weights = onto @ piece
        # Squares of float32 samples may leave its range.
        size = np.float64(np.abs(weights).max() or 1)
        weights /= size
        total += size * (piece @ weights.T)
    return np.asarray(np.linalg.qr(total).Q)


def _left_singular(pieces: Iterator[Floats]) -> tuple[Floats, Floats]:
    """All left singular vectors, as rows, and the singular values of the pieces side by side."""
    first = next(pieces)
    if first.dtype == np.float32:  # float64 has the digits to square it, and that is the fastest way.
        gram = _gram(first)
        for piece in pieces:
            gram += _gram(piece)
        powers, vectors = np.linalg.eigh(gram)
        return vectors.T[::-1], np.sqrt(np.maximum(powers[::-1], 0))
    triangle = np.linalg.qr(first.T, mode="r")
    for piece in pieces:
        triangle = np.linalg.qr(np.vstack([triangle, piece.T]), mode="r")
    _, strengths, vectors = np.linalg.svd(triangle)
    return vectors, np.pad(strengths, (0, len(vectors) - len(strengths)))


def _gram(piece: Floats) -> Floats:
    double = piece.astype(np.float64)
    return double @ double.T


def _pieces(unfolding: Floats, rank: int | None = None) -> Iterator[Floats]:
    """Runs of fibres, each long enough to outweigh the work on its result of `rank` rows."""
    length, fibres = unfolding.shape
    step = max(PIECE_ENTRIES // length, 4 * (rank or length))
    return (unfolding[:, first : first + step] for first in range(0, fibres, step))
