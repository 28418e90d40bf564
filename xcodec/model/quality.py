"""PSNR and the largest error, as the promises define them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from xcodec.model.arrays import Array, Index, Mask, partition

# Encoders aim this many dB high, for the last-bit differences of a decoder on another machine.
MARGIN = 0.001
# Samples measured at a time, so that their errors stay in the cache.
MEASURED_SAMPLES = 1 << 16


@dataclass(frozen=True)
class Quality:
    """`psnr` is infinite when nothing differs. `floor` is the lower of it and the visible pixels' own PSNR."""

    psnr: float
    max_error: float
    floor: float


@dataclass(frozen=True)
class Errors:
    """Sums over some valid samples, and over the visible ones among them. Errors are in the reference's `unit`."""

    squares: float = 0
    count: int = 0
    visible_squares: float = 0
    visible_count: int = 0
    largest: float = 0  # In the samples' own units.

    def __add__(self, other: "Errors") -> "Errors":
        return Errors(
            self.squares + other.squares,
            self.count + other.count,
            self.visible_squares + other.visible_squares,
            self.visible_count + other.visible_count,
            max(self.largest, other.largest),
        )


@dataclass(frozen=True)
class Reference:
    """Samples, with what decides how a copy of them is judged. The masks have the samples' shape, often as views."""

    samples: Array
    masked: Mask | None  # The samples that do not count, if there are any. The rest are valid.
    visible: Mask | None  # Where alpha is above 0, if that is some pixels and not all.
    low: float  # The valid samples' range, or zeros if there are none.
    high: float
    peak: float  # 255 for 8-bit data, and the valid range for anything else.
    visible_peak: float

    @classmethod
    def of(cls, samples: Array, masked: Mask | None = None, visible: Mask | None = None) -> "Reference":
        """`masked` must cover all samples that are not finite. Both masks broadcast to the samples."""
        masked = np.broadcast_to(masked, samples.shape) if masked is not None and masked.any() else None
        partly = visible is not None and visible.any() and not visible.all()
        visible = np.broadcast_to(visible, samples.shape) if visible is not None and partly else None
        low, high = _range(samples, masked, None)
        if samples.dtype.kind in "iu" and samples.itemsize == 1:
            return cls(samples, masked, visible, low, high, 255, 255)
        darkest, brightest = (low, high) if visible is None else _range(samples, masked, visible)
        return cls(samples, masked, visible, low, high, high - low, brightest - darkest)

    @property
    def unit(self) -> float:
        """Errors are summed relative to this, so that extreme values neither overflow nor vanish."""
        return self.peak if 0 < self.peak < math.inf else 1

    def __getitem__(self, index: Index) -> "Reference":
        """A part, which is judged by the whole's range and peaks."""
        masked, visible = (None if mask is None else mask[index] for mask in (self.masked, self.visible))
        return replace(self, samples=self.samples[index], masked=masked, visible=visible)

    def as_image(self) -> "Reference":
        """Shaped (height, width, channels)."""
        return self if self.samples.ndim == 3 else self[..., None]

    def valid(self, index: Index = ()) -> Array:
        return self.samples[index] if self.masked is None else np.asarray(self.samples[index][~self.masked[index]])

    def errors(self, decoded: Array) -> Errors:
        total = Errors()
        plain_bytes = self.masked is None and self.visible is None and self.samples.dtype == decoded.dtype == np.uint8
        for block in partition(self.samples.shape, MEASURED_SAMPLES):
            if plain_bytes:  # The usual picture, in a third of the time.
                first, second = self.samples[block], decoded[block]
                sizes = np.maximum(first, second) - np.minimum(first, second)
                wide = sizes.ravel().astype(np.float64)
                total += Errors(float(wide @ wide) / self.unit**2, sizes.size, largest=float(sizes.max()))
                continue
            with np.errstate(over="ignore", invalid="ignore"):
                error = np.subtract(self.samples[block], decoded[block], dtype=np.float64)
                seen = None if self.visible is None else self.visible[block]
                if self.masked is not None:
                    valid = ~self.masked[block]
                    error, seen = error[valid], None if seen is None else seen[valid]
                largest = max(float(error.max(initial=0)), -float(error.min(initial=0)))
                if not largest < math.inf:
                    return Errors(math.inf, 1, largest=math.inf)
                error /= self.unit
                shown, error = np.zeros(0) if seen is None else error[seen], error.ravel()
                total += Errors(float(error @ error), error.size, float(shown @ shown), shown.size, largest)
        return total

    def quality(self, errors: Errors) -> Quality:
        if not errors.largest:
            return Quality(math.inf, 0, math.inf)
        psnr = decibels(self.peak / self.unit, max(errors.squares / errors.count, 1e-300))
        visible = decibels(self.visible_peak / self.unit, errors.visible_squares / max(errors.visible_count, 1))
        return Quality(psnr, errors.largest, min(psnr, visible))

    def measure(self, decoded: Array) -> Quality:
        return self.quality(self.errors(decoded))

    def mostly_lost(self, errors: Errors) -> bool:
        """Whether the mean squared error is over half of the valid samples' variance."""
        count, mean, spread = 0, 0.0, 0.0
        for block in partition(self.samples.shape, MEASURED_SAMPLES):
            if spread >= 2 * errors.squares:  # Further samples only add to it.
                return False
            if (values := np.subtract(self.valid(block), self.low, dtype=np.float64) / self.unit).size:
                count, shift = count + values.size, float(values.mean()) - mean
                spread += values.size * (float(values.var()) + shift**2 * (1 - values.size / count))
                mean += shift * values.size / count
        return spread < 2 * errors.squares


def decibels(peak: float, mean_square: float) -> float:
    if mean_square == 0:
        return math.inf
    return 20 * math.log10(peak) - 10 * math.log10(mean_square) if 0 < peak < math.inf else -math.inf


def allowed_error(peak: float, psnr: float) -> float:
    """The root-mean-square error at which the PSNR is `psnr`."""
    return float(peak / 10 ** (psnr / 20))


def _range(samples: Array, masked: Mask | None, within: Mask | None) -> tuple[float, float]:
    low, high = math.inf, -math.inf
    for block in partition(samples.shape):
        values = samples[block]
        if masked is not None or within is not None:
            values = values[(masked is None or ~masked[block]) & (within is None or within[block])]
        if values.size:
            low, high = min(low, float(values.min())), max(high, float(values.max()))
    return (low, high) if low <= high else (0, 0)
