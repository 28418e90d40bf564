"""The errors of a copy of some samples, as the promises define them."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import field, replace
from typing import Any

import numpy as np

from xcodec.measures.sums import SIZES, SQUARES, TOTAL, BandSums
from xcodec.model import bands
from xcodec.model.arrays import Array, Floats, Index, Integers, Mask, partition
from xcodec.runtime.immutable import immutable

# Encoders aim this many dB high, for the last-bit differences of a decoder on another machine.
MARGIN = 0.001
# Samples measured at a time, so that their errors stay in the cache.
MEASURED_SAMPLES = 1 << 16

# Makes any block of an array, so that the whole need not be in memory.
Blocks = Callable[[Index], Array]


@immutable
class Quality:
    """`psnr` is infinite when nothing differs. `floor` is the lower of it and the visible pixels' own PSNR."""

    psnr: float
    max_error: float
    floor: float


@immutable
class Errors:
    """Sums over the valid samples of each band, and over the visible ones of all bands.

    An error is the copy less the original. It is summed in its band's `units`, so that extreme values neither overflow
    nor vanish.
    """

    sums: BandSums
    units: Floats
    visible_squares: float = 0  # In the whole array's unit.
    visible_count: int = 0

    def __add__(self, other: "Errors") -> "Errors":
        return self.joined(other, slice(None))

    def joined(self, other: "Errors", where: slice | Array) -> "Errors":
        """With the errors of further samples, which lie in the bands `where`."""
        (sums := BandSums(self.sums.table.copy())).add(other.sums, where)
        visible = self.visible_squares + other.visible_squares, self.visible_count + other.visible_count
        return Errors(sums, self.units, *visible)

    @property
    def counts(self) -> Floats:
        return self.sums.counts

    @property
    def largests(self) -> Floats:
        """Each band's largest size of error."""
        sizes = np.maximum(self.sums.highs, -self.sums.lows).clip(0)
        return np.where(np.isnan(self.sums.table[TOTAL]), np.inf, sizes)

    @property
    def largest(self) -> float:
        return float(self.largests.max())

    @property
    def bias(self) -> Floats:
        """Each band's mean error."""
        return np.asarray(self.units * self.sums.means(TOTAL))

    def means(self, power: int) -> Floats:
        """Each band's mean size of error, for the power 1, or its root-mean-square error, for 2."""
        return np.asarray(self.units * self.sums.means(SIZES if power == 1 else SQUARES) ** (1 / power))

    def mean(self, power: int, among: Mask | slice = slice(None)) -> float:
        """As `means`, for some bands together."""
        means, counts = self.means(power)[among], self.counts[among]
        if not 0 < (most := float(means.max(initial=0))) < math.inf:
            return most
        return most * float(float((means / most) ** power @ counts / counts.sum()) ** (1 / power))


@immutable
class Reference:
    """Samples, with what decides how a copy of them is judged. The masks have the samples' shape, often as views."""

    samples: Array
    masked: Mask | None  # The samples that do not count, if there are any. The rest are valid.
    visible: Mask | None  # Where alpha is above 0, if that is some pixels and not all.
    low: float  # The valid samples' range, or zeros if there are none.
    high: float
    peak: float  # 255 for 8-bit data, and the valid range for anything else.
    visible_peak: float
    band_axis: int | None = None
    band_ranges: Floats = field(default_factory=lambda: np.full(1, np.inf))

    @classmethod
    def of(cls, samples: Array, masked: Mask | None = None, visible: Mask | None = None) -> "Reference":
        """One band. `masked` must cover all samples that are not finite. Both masks broadcast to the samples."""
        masked = np.broadcast_to(masked, samples.shape) if masked is not None and masked.any() else None
        partly = visible is not None and visible.any() and not visible.all()
        visible = np.broadcast_to(visible, samples.shape) if visible is not None and partly else None
        ends = range_of(samples, masked)
        low, high = ends if ends[0] <= ends[1] else (0, 0)
        darkest, brightest = ends if visible is None else range_of(samples, masked, visible)
        peaks = peak_of(samples.dtype, high - low), peak_of(samples.dtype, max(brightest - darkest, 0))
        return cls(samples, masked, visible, low, high, *peaks)

    @property
    def unit(self) -> float:
        return self.peak if 0 < self.peak < math.inf else 1

    @property
    def units(self) -> Floats:
        """Each band's range, but not so small that the square of an error as large as the peak would overflow."""
        return np.minimum(self.band_ranges, self.unit).clip(max(self.unit * 1e-140, 1e-300))

    def __getitem__(self, index: Index) -> "Reference":
        """A part, which is judged by the whole's range and peaks."""
        masked, visible = (None if mask is None else mask[index] for mask in (self.masked, self.visible))
        ranges = self.band_ranges[bands.within(index, self.band_axis)]
        return replace(self, samples=self.samples[index], masked=masked, visible=visible, band_ranges=ranges)

    def as_one_band(self) -> "Reference":
        return replace(self, band_axis=None, band_ranges=np.full(1, np.inf))

    def as_image(self) -> "Reference":
        """As one band, shaped (height, width, channels)."""
        return self.as_one_band() if self.samples.ndim == 3 else self.as_one_band()[..., None]

    def valid(self, index: Index = ()) -> Array:
        return self.samples[index] if self.masked is None else np.asarray(self.samples[index][~self.masked[index]])

    def blocks(self, only: Integers | None = None) -> Iterator[Index]:
        """Indices that cover the samples, or `only` some bands. Each keeps every axis."""
        shape, axis = list(self.samples.shape), self.band_axis
        if only is None or axis is None or len(only) == shape[axis]:
            yield from partition(tuple(shape), MEASURED_SAMPLES)
            return
        shape[axis] = len(only)
        for block in partition(tuple(shape), MEASURED_SAMPLES):
            index: list[Any] = [*block, *[slice(None)] * (len(shape) - len(block))]
            index[axis] = only[index[axis]]
            yield tuple(index)

    def no_errors(self) -> Errors:
        return Errors(BandSums.empty(len(self.band_ranges)), self.units)

    def errors(self, decoded: Array | Blocks, blocks: Iterable[Index] | None = None) -> Errors:
        """Of all samples, or of those in some `blocks`."""
        errors, axis, visible_squares, visible_count = self.no_errors(), self.band_axis, 0.0, 0
        scales = 1 / errors.units
        with np.errstate(over="ignore", invalid="ignore"):
            for block in self.blocks() if blocks is None else blocks:
                own, masked = bands.within(block, axis), None if self.masked is None else self.masked[block]
                differences = self.differences(decoded(block) if callable(decoded) else decoded[block], block)
                errors.sums.add(BandSums.of(differences, masked, axis, scales[own]), own)
                if self.visible is not None:
                    shown = differences[self.visible[block] if masked is None else self.visible[block] & ~masked]
                    shown /= self.unit
                    visible_squares, visible_count = visible_squares + float(shown @ shown), visible_count + shown.size
        return replace(errors, visible_squares=visible_squares, visible_count=visible_count)

    def differences(self, decoded: Array, block: Index) -> Floats:
        """The errors of one block, in C order. Those of masked samples mean nothing."""
        return np.asarray(np.subtract(decoded, self.samples[block], dtype=np.float64, order="C"))

    def quality(self, errors: Errors) -> Quality:
        if not errors.largest:
            return Quality(math.inf, 0, math.inf)
        psnr = decibels(self.peak / self.unit, max((errors.mean(2) / self.unit) ** 2, 1e-300))
        visible = decibels(self.visible_peak / self.unit, errors.visible_squares / max(errors.visible_count, 1))
        return Quality(psnr, errors.largest, min(psnr, visible))

    def measure(self, decoded: Array | Blocks) -> Quality:
        return self.quality(self.errors(decoded))


def decibels(peak: float, mean_square: float) -> float:
    if mean_square == 0:
        return math.inf
    return 20 * math.log10(peak) - 10 * math.log10(mean_square) if 0 < peak < math.inf else -math.inf


def allowed_error(peak: float, psnr: float) -> float:
    """The root-mean-square error at which the PSNR is `psnr`."""
    return float(peak / 10 ** (psnr / 20))


def peak_of(dtype: np.dtype[Any], span: float) -> float:
    return 255 if dtype.kind in "iu" and dtype.itemsize == 1 else span


def range_of(samples: Array, masked: Mask | None, within: Mask | None = None) -> tuple[float, float]:
    """The least and the greatest valid sample. If there is none, they are infinity and minus infinity."""
    low, high = math.inf, -math.inf
    for block in partition(samples.shape):
        values = samples[block]
        if masked is not None or within is not None:
            values = values[(masked is None or ~masked[block]) & (within is None or within[block])]
        if values.size:
            low, high = min(low, float(values.min())), max(high, float(values.max()))
    return low, high
