"""Matrices that break careless linear algebra, and exact arithmetic to judge the results by."""

from fractions import Fraction

import numpy as np
from scipy.linalg import hilbert

DTYPES = [np.float64, np.float32, np.complex128, np.complex64]


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def triangle(order, weight=1.0):
    return np.eye(order) - weight * np.tri(order, k=-1).T


def wilkinson(order):
    """Well-conditioned, but partial pivoting doubles its last column at every step."""
    return np.hstack([triangle(order).T[:, :-1], np.ones((order, 1))])


def kahan(order, angle=1.2):
    """Nearly singular, though no pivot is small."""
    return np.diag(np.sin(angle) ** np.arange(order)) @ triangle(order, np.cos(angle))


def grades(count, decades, seed=0):
    return np.random.default_rng(seed).permutation(np.logspace(decades / 2, -decades / 2, count))


def low_rank(height, width, rank):
    return normal(height, rank) @ normal(rank, width, seed=1)


def with_spectrum(side, values):
    left, right = (np.linalg.qr(normal(side, len(values), seed=seed)).Q for seed in (0, 1))
    return left * values @ right.T


def as_type(matrix, dtype, end=0):
    """In `dtype`, with random phases if that is complex, and at the low (−1) or high (1) `end` of its range."""
    if np.dtype(dtype).kind == "c":
        left, right = (np.exp(7j * normal(side, seed=side)) for side in matrix.shape)
        matrix = left[:, None] * matrix * right
    if end:
        matrix = matrix / np.abs(matrix).max() * 10.0 ** (end * (300 if np.finfo(dtype).bits == 64 else 30))
    return matrix.astype(dtype)


def unit(matrix, like=None):
    """In double precision, over the largest entry of `like` or of itself."""
    return matrix.astype(complex) * (1 / np.abs((matrix if like is None else like).astype(complex)).max())


def exact_coefficients(tall, rows):
    """`A·A_I⁻¹` of a real matrix, by Gauss-Jordan elimination in rational numbers."""
    table = np.array([[Fraction(entry) for entry in column] for column in tall.T.tolist()])
    for slot, row in enumerate(rows):
        pivot = slot + np.flatnonzero(table[slot:, row])[0]
        table[[slot, pivot]] = table[[pivot, slot]]
        line = table[slot] / table[slot, row]
        table -= np.outer(table[:, row], line)
        table[slot] = line
    return table.T.astype(float)


# Tall, and of full rank even in single precision once the columns are scaled to one size.
REGULAR = {
    "Wilkinson twice": np.vstack([wilkinson(64), 0.8 * wilkinson(64)]),
    "Wilkinson transposed": np.vstack([wilkinson(64).T, 0.8 * wilkinson(64).T[::-1]]),
    "Wilkinson padded": np.vstack([wilkinson(64), normal(90, 64) / 8]),
    "triangle padded": np.vstack([triangle(64).T, normal(20, 64) / 8]),
    "Kahan padded": np.vstack([kahan(40), normal(10, 40) / 100]),
    "Hilbert": hilbert(60)[:, :5],
    "Vandermonde": np.vander(np.linspace(0, 3, 70), 7),
    "graded rows": normal(60, 7) * grades(60, 7)[:, None],
    "graded columns": normal(60, 7) * grades(7, 6),
    "duplicated rows": np.tile(normal(11, 7), (5, 1)),
}
# Of a lower numerical rank, or nearly so.
SINGULAR = {
    "Kahan": kahan(100),
    "triangle": triangle(64),
    "triangle transposed": triangle(64).T,
    "Hilbert square": hilbert(50),
    "Vandermonde wide": np.vander(np.linspace(0, 1, 30), 45),
    "graded both ways": normal(30, 25) * grades(30, 12)[:, None] * grades(25, 12),
    "duplicated both ways": np.tile(normal(6, 9), (4, 3)),
    "diagonal": np.diag(grades(40, 20)),
}
