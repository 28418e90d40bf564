"""The sums and extremes of each band, from which ranges, means and errors follow."""

import numpy as np

from xcodec import kernel
from xcodec.model import bands
from xcodec.model.arrays import Array, Floats, Mask
from xcodec.runtime.immutable import immutable

# The rows of the table, as in kernel/band_sums.c.
COUNT, ZEROS, TOTAL, SIZES, SQUARES, LEAST, GREATEST = range(7)

_sum = kernel.bind("sum_bands", "float64 bool int int int float64 float64")


@immutable
class BandSums:
    """`table` has a column for each band. A band with no samples runs from infinity to minus infinity."""

    table: Floats

    @classmethod
    def empty(cls, count: int) -> "BandSums":
        return cls(np.repeat(np.array([[0.0]] * LEAST + [[np.inf], [-np.inf]]), count, axis=1))

    @classmethod
    def of(cls, values: Floats, masked: Mask | None, axis: int | None, scales: Floats | None = None) -> "BandSums":
        """Of float64 values in C order. The totals, sizes and squares are of each value times its band's scale."""
        sums = cls.empty(count := bands.count(values.shape, axis))
        masked = None if masked is None else np.ascontiguousarray(masked)
        _sum(values, masked, *bands.cube(values, axis).shape, np.ones(count) if scales is None else scales, sums.table)
        return sums

    def add(self, other: "BandSums", where: slice | Array = slice(None)) -> None:
        """`other` holds the bands `where`."""
        self.table[:LEAST, where] += other.table[:LEAST]
        self.table[LEAST, where] = np.minimum(self.lows[where], other.lows)
        self.table[GREATEST, where] = np.maximum(self.highs[where], other.highs)

    @property
    def counts(self) -> Floats:
        return np.asarray(self.table[COUNT])

    @property
    def zeros(self) -> Floats:
        return np.asarray(self.table[ZEROS])

    @property
    def lows(self) -> Floats:
        return np.asarray(self.table[LEAST])

    @property
    def highs(self) -> Floats:
        return np.asarray(self.table[GREATEST])

    def means(self, row: int) -> Floats:
        """Of the row `TOTAL`, `SIZES` or `SQUARES`. A sum that met a NaN counts as infinite."""
        return np.asarray(np.where(np.isnan(self.table[row]), np.inf, self.table[row]) / np.maximum(self.counts, 1))
