"""Dominant skeletons of one channel at many ranks, each warm-started from the nearest one known."""

import numpy as np

from xcodec.linalg import cross
from xcodec.model.arrays import Array, Floats, Integers

# Tighter tolerances take more solves and give no better PSNR.
MAXVOL_TOL = 0.05
# What a cross misses of 8-bit samples is rounding alone when it is below this.
NEGLIGIBLE = 1e-5

# I and J, ascending.
Skeleton = tuple[Integers, Integers]


class Skeletons:
    def __init__(self, samples: Array, h: int | None) -> None:
        self._matrix, self._h = np.asfortranarray(samples, np.float64), h
        self._known: dict[int, Skeleton] = {0: (np.arange(0), np.arange(0))}

    def of_rank(self, rank: int) -> Skeleton:
        """By alternating h-greedy maxvol. The rank is lower if the channel's numerical rank is."""
        if rank == min(self._matrix.shape):
            return np.arange(rank), np.arange(rank)  # The two blocks are the whole channel, whatever is picked.
        nearest = min(self._known, key=lambda known: abs(known - rank))
        rows, cols = self._known[nearest]
        if nearest != rank:
            rows, cols = (self._grown if nearest < rank else self._shrunk)(rows, cols, abs(rank - nearest))
        if len(rows) not in self._known:
            found = cross(self._matrix, start=(rows, cols), h=self._h or len(rows), tol=MAXVOL_TOL)
            self._known[len(rows)] = np.sort(found.rows), np.sort(found.cols)
        return self._known[len(rows)]

    def _grown(self, rows: Integers, cols: Integers, count: int) -> Skeleton:
        """Bordering `A_IJ` multiplies its volume by a minor of the Schur complement."""
        matrix = self._matrix
        other_rows, other_cols = np.delete(np.arange(len(matrix)), rows), np.delete(np.arange(matrix.shape[1]), cols)
        weights = np.linalg.solve(matrix[np.ix_(rows, cols)], matrix[np.ix_(rows, other_cols)])
        schur = matrix[np.ix_(other_rows, other_cols)] - matrix[np.ix_(other_rows, cols)] @ weights
        more_rows, more_cols = _large_minor(schur, count, NEGLIGIBLE)
        return np.append(rows, other_rows[more_rows]), np.append(cols, other_cols[more_cols])

    def _shrunk(self, rows: Integers, cols: Integers, count: int) -> Skeleton:
        """Striking lines from `A_IJ` multiplies its volume by a minor of its inverse (Jacobi)."""
        fewer_rows, fewer_cols = _large_minor(np.linalg.inv(self._matrix[np.ix_(rows, cols)]).T, count, 0)
        return np.delete(rows, fewer_rows), np.delete(cols, fewer_cols)


def _large_minor(matrix: Floats, size: int, negligible: float) -> Skeleton:
    """The pivots of an elimination. The loose tolerance leaves the swaps to the search on the whole channel."""
    found = cross(matrix, size, rtol=negligible / max(float(np.abs(matrix).max()), NEGLIGIBLE), h=size, tol=10)
    return found.rows, found.cols
