"""Plain measures of a submatrix, to check maxvol against."""

import numpy as np


def uniform(*shape, seed=0):
    return np.random.default_rng(seed).random(shape)


def dominance(tall, rows):
    return np.abs(np.linalg.solve(tall[rows].T, tall.T)).max()


def volume(square):
    return abs(np.linalg.det(square))
