"""Checked arrays, their precision, and exact scaling."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import issparse

from xcodec.errors import InputError

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.intp]
# Real or complex.
Numbers = NDArray[Any]

EPSILON = float(np.finfo(np.float64).eps)
# The error, in epsilons, that entries are taken to have. Entries that were computed are off by more than a half.
ENTRY_ERROR = 4
# Entries that a pass over a whole array handles at a time. This bounds its temporaries, and they stay in the cache.
STRIP_ENTRIES = 1 << 18
# Between these sizes, neither an inverse nor a residual leaves the range of double precision.
SAFE_RANGE = 2.0**-200, 2.0**200


def as_array(values: ArrayLike, ndim: int | None = 2, name: str = "the matrix") -> Numbers:
    """An array of numbers in their own type, which may be the input itself: never write to it."""
    if any(map(np.ma.is_masked, values if isinstance(values, list | tuple) else [values])):
        raise InputError(f"{name} has masked entries; fill them, or leave out the lines that hold them")
    given: Any = values
    try:
        array = np.asarray(given.toarray() if issparse(values) else given)
    except ValueError as error:
        raise InputError(f"{name} is not a rectangular array") from error
    if array.dtype.kind == "O" and array.ndim == 0:
        raise InputError(f"{name} must be an array, not {type(values).__name__}")
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold real or complex numbers, not {array.dtype}")
    check_shape(array.shape, ndim, name)
    return array


def check_shape(shape: tuple[int, ...], ndim: int | None, name: str) -> None:
    if not shape or 0 in shape or ndim not in (None, len(shape)):
        raise InputError(f"{name} must be {ndim or 'at least 1'}-dimensional and not empty; its shape is {shape}")


def check_finite(array: Numbers, name: str = "the matrix") -> None:
    if not np.isfinite(array).all():
        raise InputError(f"{name} contains NaN or infinity")


def finite_peak(array: Numbers, name: str = "the matrix") -> float:
    """The largest modulus, found without a copy. Refuses entries that double precision cannot hold."""
    with np.errstate(over="ignore", invalid="ignore"):
        if array.dtype.kind == "c":
            peak = float(np.max([np.abs(as_double(array[span])).max() for span in row_spans(array.shape)]))
        else:
            peak = max(float(array.max()), -float(array.min()))
    if math.isfinite(peak) and (peak or not array.any()):
        return peak
    check_finite(array, name)
    raise InputError(f"the moduli in {name} lie outside the range of double precision")


def column_peaks(matrix: Numbers) -> Floats:
    """The largest modulus in each column."""
    peaks = np.zeros(matrix.shape[1])
    for span in row_spans(matrix.shape):
        np.maximum(peaks, np.abs(as_double(matrix[span])).max(axis=0), out=peaks)
    return peaks


def row_spans(shape: tuple[int, ...], entries: int = STRIP_ENTRIES) -> Iterator[slice]:
    """Runs of the first axis with about so many entries each."""
    step = max(1, entries // math.prod(shape[1:]))
    return (slice(first, first + step) for first in range(0, shape[0], step))


def double_type(array: Numbers) -> np.dtype[Any]:
    return np.dtype(np.complex128 if array.dtype.kind == "c" else np.float64)


def as_double(array: Numbers) -> Numbers:
    return array.astype(double_type(array), copy=False)


def rounding_of(dtype: np.dtype[Any], peak: float = 1) -> float:
    """How far entries of this type may be off, as a share of the largest, `peak`. Subnormals have fewer digits."""
    limits = np.finfo(dtype if dtype.kind in "fc" else np.float64)
    # Half precision is for storing results that were computed with more digits.
    relative = max(float(limits.eps), EPSILON) * (0.5 if limits.bits == 16 else ENTRY_ERROR)
    absolute = max(float(limits.smallest_subnormal), math.ulp(0))
    return max(relative, absolute / peak if peak else 0)


def unit_scale(peaks: ArrayLike) -> Floats:
    """Powers of two that bring `peaks` near 1. Multiplying by them does not round."""
    return np.asarray(np.ldexp(1.0, np.clip(-np.frexp(peaks)[1], -1022, 1022)))


def safe_scale(peak: float) -> float:
    """1 if entries up to `peak` are safe to compute with, and otherwise a power of two that makes them so."""
    return 1.0 if SAFE_RANGE[0] < peak < SAFE_RANGE[1] else float(unit_scale(peak))


def balanced(matrix: Numbers) -> Numbers:
    """A copy in double precision with each column's largest entry near 1. It has the same dominant rows."""
    return as_double(matrix) * unit_scale(column_peaks(matrix))
