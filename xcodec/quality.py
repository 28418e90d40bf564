"""PSNR and the largest error, as the promises define them."""

import math
from dataclasses import dataclass

import numpy as np

from xcodec.arrays import Array, pieces

# Encoders aim this many dB high, for the last-bit differences of a decoder on another machine.
MARGIN = 0.001


@dataclass(frozen=True)
class Quality:
    """`psnr` is infinite when nothing differs."""

    psnr: float
    max_error: float


EXACT = Quality(math.inf, 0)


def decibels(peak: float, mean_square: float) -> float:
    if mean_square == 0:
        return math.inf
    return 20 * math.log10(peak) - 10 * math.log10(mean_square) if 0 < peak < math.inf else -math.inf


def allowed_error(peak: float, psnr: float) -> float:
    """The root-mean-square error at which the PSNR is `psnr`."""
    return float(peak / 10 ** (psnr / 20))


def finite_range(samples: Array) -> tuple[float, float]:
    """The least and the greatest finite sample, or zeros if there is none."""
    low, high = math.inf, -math.inf
    for piece in pieces(samples.shape):
        values = finite(samples[piece])
        if values.size:
            low, high = min(low, float(values.min())), max(high, float(values.max()))
    return (low, high) if low <= high else (0, 0)


def finite(values: Array) -> Array:
    if values.dtype.kind != "f" or (usable := np.isfinite(values)).all():
        return values
    return np.asarray(values[usable])


def peak(samples: Array) -> float:
    """255 for 8-bit data, and the range of the finite samples for anything else."""
    if samples.dtype.kind in "iu" and samples.itemsize == 1:
        return 255
    low, high = finite_range(samples)
    return high - low


def measure(original: Array, decoded: Array) -> Quality:
    """Over the samples that are finite in the original."""
    top = peak(original)
    # Errors are summed relative to the peak, so that extreme values neither overflow nor vanish.
    unit = top if 0 < top < math.inf else 1
    total = largest = 0.0
    count = 0
    for piece in pieces(original.shape, 1 << 16):
        first, second = original[piece], decoded[piece]
        if original.dtype.kind == "f":
            usable = np.isfinite(first)
            first, second = first[usable], second[usable]
        with np.errstate(over="ignore", invalid="ignore"):
            error = np.abs(np.subtract(first, second, dtype=np.float64)).ravel()
            worst = float(error.max(initial=0))
            if not worst < math.inf:
                return Quality(-math.inf, math.inf)
            error /= unit
            largest, total, count = max(largest, worst), total + float(error @ error), count + error.size
    if not largest:
        return EXACT
    return Quality(decibels(top / unit, max(total / count, 1e-300)), largest)
