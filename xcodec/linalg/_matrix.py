"""Checked input: arrays, index sets, options, and matrices given by their rows and columns."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from xcodec.errors import InputError, OptionError

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.intp]

EPSILON = float(np.finfo(np.float64).eps)


@dataclass(frozen=True)
class LazyMatrix:
    """An m×n matrix that is never formed.

    `rows(I)` returns `M(I,:)`, shaped (len(I), n). `cols(J)` returns `M(:,J)`, shaped (m, len(J)).
    """

    shape: tuple[int, int]
    rows: Callable[[Indices], ArrayLike]
    cols: Callable[[Indices], ArrayLike]


class Source:
    """Rows and columns, in float64, of an array or a `LazyMatrix`."""

    def __init__(self, matrix: ArrayLike | LazyMatrix) -> None:
        self.matrix = matrix if isinstance(matrix, LazyMatrix) else as_floats(matrix)
        self.height, self.width = self.matrix.shape
        check_count("each side of the matrix", min(self.height, self.width))

    def row_block(self, rows: Indices) -> Floats:
        if isinstance(self.matrix, LazyMatrix):
            return _fetch(self.matrix.rows, rows, (len(rows), self.width))
        return self.matrix[rows]

    def column_block(self, cols: Indices) -> Floats:
        if isinstance(self.matrix, LazyMatrix):
            return _fetch(self.matrix.cols, cols, (self.height, len(cols)))
        return self.matrix[:, cols]


def _fetch(function: Callable[[Indices], ArrayLike], picks: Indices, shape: tuple[int, int]) -> Floats:
    if len(picks) == 0:
        return np.zeros(shape)
    block = as_floats(function(picks.copy()))
    if block.shape != shape:
        raise InputError(f"the lazy matrix returned a block of shape {block.shape}, not {shape}")
    return block


def as_floats(values: ArrayLike, ndim: int = 2, name: str = "the matrix", keep_single: bool = False) -> Floats:
    """A finite float64 (or kept float32) array, which may be the input itself: never write to it."""
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} is not a rectangular array") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    if array.ndim != ndim or array.size == 0:
        raise InputError(f"{name} must be {ndim}-dimensional and not empty; its shape is {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} contains NaN or infinity")
    return array if keep_single and array.dtype == np.float32 else array.astype(np.float64, copy=False)


def as_indices(values: ArrayLike, shape: tuple[int, ...], limit: int) -> Indices:
    """A copy of a start, with distinct indices below `limit` along its last axis."""
    picks = np.asarray(values)
    if picks.dtype.kind not in "iu" or picks.shape != shape:
        raise OptionError(f"the start must be integers of shape {shape}, not {picks.dtype} of shape {picks.shape}")
    if picks.min() < 0 or picks.max() >= limit:
        raise OptionError(f"the start's indices must lie between 0 and {limit - 1}")
    if (np.diff(np.sort(picks)) == 0).any():
        raise OptionError("the start repeats an index, so it is singular")
    return picks.astype(np.intp)


def check_count(name: str, value: object) -> None:
    if value is not None and (not isinstance(value, Integral) or int(value) < 1):
        raise OptionError(f"{name} must be a whole number of at least 1, not {value!r}")


def check_tolerance(name: str, value: object) -> None:
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise OptionError(f"{name} must be a finite number of at least 0, not {value!r}")
