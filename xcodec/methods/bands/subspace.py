"""The few spectra that describe a group of bands."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from xcodec.arrays import Floats, Integers
from xcodec.linalg import cross

# The cross sees at most about this many pixels. The refit sees them all.
CROSS_PIXELS = 2048
# The refit makes up for a loose tolerance.
MAXVOL_TOL = 0.2


@dataclass(frozen=True)
class Spectra:
    """Orthonormal spectra, the strongest first."""

    vectors: Floats  # (r, bands)
    strengths: Floats  # (r,): the singular values
    picked: Integers  # (r,): the bands behind them, the most telling first

    def leading(self, rank: int) -> "Spectra":
        return Spectra(self.vectors[:rank], self.strengths[:rank], self.picked[:rank])


# Takes a centred (bands, pixels) matrix and a rank.
Finder = Callable[[Floats, int], Spectra]


def by_cross(matrix: Floats, rank: int, h: int | None = None) -> Spectra:
    """The cross picks r bands and r pixels. One refit and a small SVD make their spectra orthonormal."""
    bands, pixels = matrix.shape
    picked, basis = np.arange(bands), np.eye(bands, dtype=np.float32)
    if rank < bands:  # A cross of full rank picks every band.
        some = matrix[:, :: pixels // max(CROSS_PIXELS, 2 * rank) | 1]
        found = cross(some, min(rank, some.shape[1]), h=h, tol=MAXVOL_TOL)
        if found.rank:
            # Project on the picked pixels' spectra, and back.
            picked, basis = (
                found.rows,
                _orthonormal(matrix @ (matrix.T @ _orthonormal(found.column_block).astype(np.float32))),
            )
            matrix = basis.T @ matrix
    powers, rotation = np.linalg.eigh(_gram(matrix))
    vectors = (basis @ rotation).T[::-1]
    # Pivoting on the weighted spectra ranks the picked bands, so that a lower rank keeps the best.
    strengths = np.sqrt(np.maximum(powers[::-1], 0))
    order = qr(vectors[:, picked] * strengths[:, None], mode="r", pivoting=True)[1]
    return Spectra(vectors, strengths, picked[order])


def _orthonormal(columns: Floats) -> Floats:
    return np.asarray(np.linalg.qr(columns).Q, np.float32)


def _gram(matrix: Floats) -> Floats:
    """`matrix @ matrix.T` in float64, since squaring would leave float32 no digits for the weak spectra."""
    parts = (part.astype(np.float64) for part in np.array_split(matrix, 1 + matrix.size // (1 << 20), axis=1))
    return np.asarray(sum(part @ part.T for part in parts))
