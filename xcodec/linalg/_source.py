"""A matrix that is read by its rows and columns: an array, a sparse matrix or a `LazyMatrix`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, issparse

from xcodec.errors import InputError, OptionError
from xcodec.linalg._checks import check_count
from xcodec.linalg._matrix import (
    SAFE_RANGE,
    Floats,
    Indices,
    Numbers,
    as_array,
    as_double,
    check_shape,
    column_peaks,
    double_type,
    finite_peak,
    rounding_of,
    row_spans,
    safe_scale,
    unit_scale,
)

# Entries of a residual that are formed at a time.
RESIDUAL_ENTRIES = 1 << 20


@dataclass(frozen=True)
class LazyMatrix:
    """An m×n matrix that is never formed.

    `rows(I)` returns `M(I,:)`, shaped (len(I), n). `cols(J)` returns `M(:,J)`, shaped (m, len(J)).
    Each check of an error reads `probes` random rows and columns, beside those where errors tend
    to hide. With `probes ≥ min(m, n)` it reads everything, and misses nothing.
    """

    shape: tuple[int, int]
    rows: Callable[[Indices], ArrayLike]
    cols: Callable[[Indices], ArrayLike]
    probes: int = 16


@dataclass(frozen=True)
class Approximant:
    """`M(:,J) A_IJ⁻¹ M(I,:) = lower.T @ upper`, for `rows = I` and `cols = J`."""

    rows: Indices
    cols: Indices
    lower: Numbers
    upper: Numbers


class StartAgain(Exception):
    """A lazy matrix has shown entries of another scale or type, so what was computed so far must be discarded."""


class Source:
    """An array's lines in double precision. The *blocks* are scaled by a power of two where that is needed."""

    def __init__(self, matrix: Any, peak: float) -> None:
        self._matrix = matrix
        self.height, self.width = matrix.shape
        self.dtype = double_type(matrix)
        self.rounding = rounding_of(matrix.dtype, peak)
        self._scale_for(peak)
        self._sketch: tuple[Floats, Numbers] | None = None

    def _scale_for(self, peak: float) -> None:
        self._scale = safe_scale(peak)
        self.peak = peak * self._scale  # The largest modulus in the blocks.

    def rows(self, picks: Indices) -> Numbers:
        return as_double(self._matrix[picks])

    def columns(self, picks: Indices) -> Numbers:
        return as_double(self._matrix[:, picks])

    def scaled(self, block: Numbers, cols: Indices | slice = slice(None)) -> Numbers:
        return block if self._scale == 1 else block * self._scale

    def row_block(self, rows: Indices) -> Numbers:
        return self.scaled(self.rows(rows))

    def column_block(self, cols: Indices) -> Numbers:
        return self.scaled(self.columns(cols), cols)

    def largest_residual(self, approximant: Approximant, effort: int = 0) -> tuple[float, int]:
        """The largest modulus in the error, and its row. Where that is sampled, `effort` lines more are read."""
        largest = self._row_errors(approximant, np.arange(self.height))
        return float(largest.max()), int(largest.argmax())

    def likely_worst_row(self, approximant: Approximant) -> int:
        """A row with a large error, from the error's product with a random vector. Far cheaper than the worst."""
        if self._sketch is None:
            probe = np.random.default_rng(0).standard_normal(self.width)
            self._sketch = probe, self._times(probe)
        probe, image = self._sketch
        return int(np.abs(image - (approximant.upper @ probe) @ approximant.lower).argmax())

    def _times(self, vector: Floats) -> Numbers:
        spans = row_spans(self._matrix.shape)
        return np.hstack([self.scaled(as_double(self._matrix[span])) @ vector for span in spans])

    def _row_errors(self, approximant: Approximant, rows: Indices) -> Floats:
        largest = np.zeros(len(rows))
        for span in row_spans((len(rows), self.width), RESIDUAL_ENTRIES):
            block = self.row_block(rows[span])
            if len(approximant.rows):
                block = block - approximant.lower[:, rows[span]].T @ approximant.upper
            largest[span] = np.abs(block).max(axis=1)
        return largest


class BalancedSource(Source):
    """An array with each column scaled so that its largest entry lies between `peak / 2` and `peak`."""

    def __init__(self, matrix: Numbers) -> None:
        super().__init__(matrix, finite_peak(matrix))
        peaks = column_peaks(matrix)
        self._scales = unit_scale(peaks)
        self.peak = float(peaks.max() * self._scales[peaks.argmax()])
        self._scales[peaks * self._scales > self.peak] /= 2

    def scaled(self, block: Numbers, cols: Indices | slice = slice(None)) -> Numbers:
        return block * self._scales[cols]


class SparseSource(Source):
    def __init__(self, matrix: Any) -> None:
        check_shape(matrix.shape, 2, "the matrix")
        by_rows = csr_array(matrix, copy=True)
        by_rows.sum_duplicates()
        super().__init__(by_rows, finite_peak(by_rows.data) if by_rows.nnz else 0)
        self._by_columns = by_rows.tocsc()
        self._row_peaks = self.scaled(abs(by_rows.astype(self.dtype)).max(axis=1).toarray().ravel())

    def rows(self, picks: Indices) -> Numbers:
        return as_double(self._matrix[picks].toarray())

    def columns(self, picks: Indices) -> Numbers:
        return as_double(self._by_columns[:, picks].toarray())

    def _times(self, vector: Floats) -> Numbers:
        return np.asarray(self.scaled(self._matrix.astype(self.dtype)) @ vector)

    def largest_residual(self, approximant: Approximant, effort: int = 0) -> tuple[float, int]:
        largest, touched = self._row_peaks.copy(), np.flatnonzero(approximant.lower.any(axis=0))
        largest[touched] = self._row_errors(approximant, touched)
        return float(largest.max()), int(largest.argmax())


class LazySource(Source):
    """Its type, precision and largest entry are those of the lines read so far."""

    def __init__(self, matrix: LazyMatrix) -> None:
        if not isinstance(matrix.shape, tuple | list) or len(matrix.shape) != 2:
            raise OptionError(f"a lazy matrix's shape must be a pair, not {matrix.shape!r}")
        for side in matrix.shape:
            check_count("each side of the matrix", side)
        if not (callable(matrix.rows) and callable(matrix.cols)):
            raise OptionError("a lazy matrix's rows and cols must be functions")
        check_count("probes", matrix.probes)
        self._matrix = matrix
        self.height, self.width = map(int, matrix.shape)
        self.dtype, self.rounding = np.dtype(np.float64), 0
        self._types: set[np.dtype[Any]] = set()
        self._scale_for(0)
        self._random = np.random.default_rng(0)

    def rows(self, picks: Indices) -> Numbers:
        return self._fetch(self._matrix.rows, picks, (len(picks), self.width))

    def columns(self, picks: Indices) -> Numbers:
        return self._fetch(self._matrix.cols, picks, (self.height, len(picks)))

    def _fetch(self, function: Callable[[Indices], ArrayLike], picks: Indices, shape: tuple[int, int]) -> Numbers:
        if len(picks) == 0:
            return np.zeros(shape, self.dtype)
        block = as_array(function(picks.copy()), name="a block of the lazy matrix")
        if block.shape != shape:
            raise InputError(f"the lazy matrix returned a block of shape {block.shape}, not {shape}")
        peak = max(finite_peak(block), self.peak / self._scale)
        self._types.add(block.dtype)
        self.peak, self.rounding = peak * self._scale, max(rounding_of(dtype, peak) for dtype in self._types)
        if peak and not SAFE_RANGE[0] < self.peak < SAFE_RANGE[1]:
            self._scale_for(peak)
            raise StartAgain
        if block.dtype.kind == "c" and self.dtype.kind != "c":
            self.dtype = double_type(block)
            raise StartAgain
        return block.astype(self.dtype)  # A copy, since the function may use its buffer again.

    def largest_residual(self, approximant: Approximant, effort: int = 0) -> tuple[float, int]:
        lower, upper, count = approximant.lower, approximant.upper, int(self._matrix.probes) + effort
        cols = self._lines_to_check(approximant.cols, upper, count)
        largest, worst = np.zeros(self.height), []
        for span in row_spans((len(cols), self.height), RESIDUAL_ENTRIES):
            errors = np.abs(self.column_block(cols[span]) - lower.T @ upper[:, cols[span]])
            np.maximum(largest, errors.max(axis=1), out=largest)
            worst.append(errors.argmax(axis=0))
        if len(cols) < self.width:
            # The row of a column's largest error often holds a larger one.
            rows = np.union1d(self._lines_to_check(approximant.rows, lower, count), np.hstack(worst))
            largest[rows] = self._row_errors(approximant, rows)
        return float(largest.max()), int(largest.argmax())

    def likely_worst_row(self, approximant: Approximant) -> int:
        return self.largest_residual(approximant)[1]

    def _lines_to_check(self, picked: Indices, factor: Numbers, count: int) -> Indices:
        """Lines not picked: `count` at random, both ends, and the one most like each picked line.

        Picks cluster near a singularity, and a random sample would miss the few unpicked lines among them.
        """
        free = np.delete(np.arange(factor.shape[1]), picked)
        if len(free) <= count:
            return np.arange(factor.shape[1])
        alike = [free[np.abs(line[free]).argmax()] for line in factor]
        return np.unique([*self._random.choice(free, count, replace=False), free[0], free[-1], *alike])


def open_source(matrix: ArrayLike | LazyMatrix) -> Source:
    if isinstance(matrix, LazyMatrix):
        return LazySource(matrix)
    given: Any = matrix
    if issparse(given):
        return SparseSource(given)
    array = as_array(matrix)
    return Source(array, finite_peak(array))
