"""A basis for one axis of a tensor, from a few of its fibres. `tucker` and the stack codec share it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import qr

from xcodec.linalg._cross import cross
from xcodec.linalg._matrix import STRIP_ENTRIES, Floats, Indices, Numbers, as_double, double_type, unit_scale
from xcodec.linalg._solve import pivot_columns

# The cross sees between one and two times this many fibres. The refit sees them all.
CROSS_FIBRES = 2048
# The refit makes up for a loose tolerance.
MAXVOL_TOL = 0.2


@dataclass(frozen=True)
class AxisBasis:
    """Orthonormal vectors along one axis, the strongest first."""

    vectors: Numbers  # (r, n)
    strengths: Floats  # (r,): the singular values of the unfolding within the vectors' span
    picked: Indices  # (r,): the indices along the axis that maxvol picked, the most important first


@dataclass(frozen=True)
class Fibres:
    """The columns of an (n, m) unfolding, read in strips as `dtype` and times `scale`."""

    unfolding: Numbers
    dtype: np.dtype[Any]
    scale: float = 1

    def strips(self, rank: int) -> Iterator[Numbers]:
        """Runs of fibres, each long enough that combining the results, of `rank` rows, is a small cost."""
        length, count = self.unfolding.shape
        step = max(STRIP_ENTRIES // length, 4 * rank)
        for first in range(0, count, step):
            strip = self.unfolding[:, first : first + step].astype(self.dtype, copy=False)
            yield strip if self.scale == 1 else strip * self.scale

    def projected(self, vectors: Numbers) -> Iterator[Numbers]:
        """The strips' coordinates in orthonormal `vectors`, shaped (r, n)."""
        onto = vectors.conj().astype(self.dtype)
        return (onto @ strip for strip in self.strips(len(onto)))


def axis_basis(unfolding: Numbers, rank: int, h: int | None = None) -> AxisBasis:
    """Nearly the leading left singular vectors of a finite (n, m) matrix, whose columns are the fibres.

    A cross picks r rows and r fibres from a sample of the fibres. One refit on all of them and a
    small SVD follow. There are always `min(rank, n)` vectors: past the numerical rank their
    strengths are rounding. The large products keep float32 input in float32, and the results are double.
    """
    dtype = np.dtype(np.float32) if unfolding.dtype.char == "f" else double_type(unfolding)
    return basis_of(Fibres(unfolding, dtype), rank, h)


def basis_of(fibres: Fibres, rank: int, h: int | None = None, refits: int = 1) -> AxisBasis:
    """`axis_basis`, where a second refit also gets the vectors right whose strengths are close to rounding."""
    length, count = fibres.unfolding.shape
    picked = np.arange(length)
    if rank >= length:  # A cross of full rank picks every index.
        vectors, strengths = _left_singular(fibres.strips(length))
    else:
        sample = as_double(fibres.unfolding[:, :: count // max(CROSS_FIBRES, 2 * rank) | 1])
        found = cross(sample, min(rank, sample.shape[1]), h=h, tol=MAXVOL_TOL)
        vectors = _first_vectors(found.column_block * fibres.scale, rank)
        for _ in range(refits):
            basis = _refit(fibres, vectors)
            rotation, strengths = _left_singular(fibres.projected(basis))
            vectors = rotation @ basis
        picked = found.rows if found.rank == rank else picked
    # Pivoting on the weighted vectors ranks the picks, so that a lower rank keeps the best.
    return AxisBasis(vectors, strengths, picked[pivot_columns(vectors[:, picked] * strengths[:, None])[:rank]])


def _first_vectors(picked: Numbers, rank: int) -> Numbers:
    """Orthonormal rows that span the picked fibres. Random ones make up the rank, and find what the sample missed."""
    basis = qr(picked, mode="economic", pivoting=True, check_finite=False)[0]
    if missing := rank - basis.shape[1]:
        basis = np.linalg.qr(np.hstack([basis, np.random.default_rng(0).standard_normal((len(basis), missing))])).Q
    return np.asarray(basis.T)


def _refit(fibres: Fibres, vectors: Numbers) -> Numbers:
    """Orthonormal rows that span `A·Aᴴ` times the vectors.

    The vectors come strongest first, so weak directions stay accurate although the product squares their strengths.
    """
    onto, total, scale = vectors.conj().astype(fibres.dtype), np.zeros_like(vectors.T), None
    for strip in fibres.strips(len(vectors)):
        weights = onto @ strip
        if size := float(np.abs(weights).max()):
            # Squares may leave the range, so the weights are scaled to the largest seen so far.
            least = float(unit_scale(max(size, float(np.finfo(fibres.dtype).tiny))))
            if scale is None or least < scale:
                total, scale = total * (least / (scale or least)), least
            weights *= scale
            total += strip @ weights.conj().T
    return np.asarray(np.linalg.qr(total).Q.T)


def _left_singular(strips: Iterator[Numbers]) -> tuple[Numbers, Floats]:
    """All left singular vectors, as rows, and the singular values of the strips side by side."""
    first = next(strips)
    if first.dtype == np.float32:  # A Gram matrix is fastest, and in float64 it loses nothing of float32.
        powers, vectors = np.linalg.eigh(sum(map(_gram, strips), _gram(first)))
        return vectors.T[::-1], np.sqrt(np.maximum(powers[::-1], 0))
    triangle = np.linalg.qr(first.T, mode="r")
    for strip in strips:
        triangle = np.linalg.qr(np.vstack([triangle, strip.T]), mode="r")
    _, strengths, vectors = np.linalg.svd(triangle)
    return vectors, np.pad(strengths, (0, len(vectors) - len(strengths)))


def _gram(strip: Floats) -> Floats:
    double = strip.astype(np.float64)
    return double @ double.T
