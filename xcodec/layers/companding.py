"""The encoder's side of the compander: its parameters, and the values that the methods then code."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from xcodec.layers.compander import EXPANDED_SAMPLES, Compander, shortened
from xcodec.measures.quality import Reference
from xcodec.model import bands
from xcodec.model.arrays import Floats, Mask, even_picks, partition
from xcodec.runtime.immutable import immutable

# The bits that a parameter keeps after the point: under a bound, and where it only spreads the noise.
BOUND_BITS, NOISE_BITS = 12, 4
# The step of companded values that keeps each error within its allowance. It leaves room for the shortened parameters.
STEP = 2 * (1 - 2.0**-10)
# No scale is outside these, so that neither it nor its inverse overflows.
LEAST_SCALE, MOST_SCALE = 1e-290, 1e290
# A band gets an origin of its own if it lies this many times its scale from zero. The transforms use float32.
FAR = 1 << 17
# A bound within this many times the spacing of floats is fitted to the spacings that occur, judged on so many samples.
FINE_BOUND, SPACING_SAMPLES = 64, 4093
# About what it costs to store a sample exactly because it missed its bound.
OUTLIER_BITS = 40


@immutable
class Allowance:
    """The error that a sample of each band may have before it is rounded to its type.

    It is `least` up to the size `knee`, and then grows by `share` of any further size, up to `most`.
    """

    least: Floats
    share: Floats
    knee: Floats
    most: Floats

    @property
    def grows(self) -> Mask:
        return np.asarray((self.share > 0) & (self.least < self.most))

    @property
    def smallest(self) -> Floats:
        return np.minimum(self.least, self.most)

    def at(self, sizes: Floats) -> Floats:
        return np.asarray(np.minimum(self.least + self.share * (sizes - self.knee).clip(0), self.most))

    def within(self, most: Floats) -> "Allowance":
        return replace(self, most=np.minimum(self.most, most))


def allowance(reference: Reference, bounds: Floats, shares: Floats, floors: Floats, sizes: Floats) -> Allowance:
    """From each band's bound, pointwise share and floor, which may be infinite, and its samples' largest size."""
    dtype, pointwise = reference.samples.dtype, np.isfinite(shares)
    shares, floors = np.where(pointwise, shares, 0), np.where(pointwise, floors, 0)
    if dtype.kind != "f":
        # An error of less than k + ½ rounds to at most k.
        whole = np.floor(shares * floors)
        most: Floats = np.floor(bounds) + 0.5
        return Allowance(
            np.where(pointwise, whole + 0.5, most), shares, np.where(pointwise, (whole + 1) / shares, 0), most
        )
    # Rounding adds up to half the spacing of floats, but it removes an error of less than that.
    exact = float(np.finfo(dtype).eps) / 4
    most = _before_rounding(reference, bounds, sizes)
    coarse = ~pointwise & (exact * sizes > 4 * most)
    shares = np.where(pointwise | coarse, np.maximum(np.maximum(shares - 2 * exact, shares / 2), exact), 0)
    least = np.where(pointwise, np.maximum(shares * floors, LEAST_SCALE), most)
    return Allowance(least, shares, np.where(shares > 0, least / shares, 0), np.where(coarse, np.inf, most))


def design(allowed: Allowance, axis: int | None, origins: Floats, negative: Mask | None, *, bounded: bool) -> Compander:
    """Under it, an error of 1 in a companded value is within the allowance. `origins` come from `origins_for`."""
    grows, bits = allowed.grows, BOUND_BITS if bounded else NOISE_BITS
    rate = np.where(grows, np.log1p(allowed.share), 0)
    scale = np.where(grows, allowed.least * rate / allowed.share, allowed.smallest)
    scale = scale.clip(LEAST_SCALE / 2, MOST_SCALE)
    knee = np.where(grows, allowed.knee / scale, 0)
    cap = np.where(grows, knee + (np.log(allowed.most) - np.log(allowed.least)) / rate, 0)
    cap = np.minimum(np.maximum(cap, knee * (1 + 2.0 ** (1 - bits))), MOST_SCALE)
    return Compander(axis, np.array([origins, *(shortened(row, bits) for row in (scale, knee, rate, cap))]), negative)


def origins_for(lows: Floats, highs: Floats, scales: Floats) -> Floats:
    """From each band's least and greatest sample."""
    nearest = np.nan_to_num(np.maximum(lows, np.minimum(highs, 0)), posinf=0)
    return shortened(np.where(np.abs(nearest) > FAR * scales, nearest, 0), 52)


def compress(reference: Reference, compander: Compander, dtype: type) -> Floats:
    """The inverse of `Compander.expand`, but for a shift that keeps the errors unbiased. Masked samples give 0."""
    samples = reference.samples
    values: Floats = np.empty(samples.shape, dtype)
    for block in partition(samples.shape, EXPANDED_SAMPLES):
        part = compander[block]
        origin, scale, knee, rate, cap = part.columns(samples.ndim)
        distances = np.subtract(samples[block], origin, dtype=np.float64)
        if part.negative is not None:
            np.negative(distances, out=distances, where=part.negative)
        if compander.parameters[3].any():
            distances = np.copysign(_curved(np.abs(distances), scale, knee, rate, cap), distances)
        else:
            distances /= scale
        values[block] = distances if reference.masked is None else np.where(reference.masked[block], 0, distances)
    return values


def smallest_sizes(reference: Reference, origin: float) -> float:
    """The least distance of a valid sample from `origin`, or 1 if none is valid."""
    least = math.inf
    for block in reference.blocks():
        least = min(
            least, float(np.abs(np.subtract(reference.valid(block), origin, dtype=np.float64)).min(initial=math.inf))
        )
    return least if least < math.inf else 1


def where_in(chosen: Mask, reference: Reference, found: Mask) -> Mask:
    """`found`, within the `chosen` bands."""
    return found if chosen.all() else found & bands.broadcast(chosen, reference.band_axis, found.ndim)


def _curved(sizes: Floats, scale: Floats, knee: Floats, rate: Floats, cap: Floats) -> Floats:
    divisor, start = np.where(rate > 0, rate, 1), scale * knee
    steepest = np.exp(np.minimum(np.log(scale) + rate * (cap - knee), 709))
    end = start + (steepest - scale) / divisor
    logarithm = (np.log(scale + rate * (sizes.clip(start, np.maximum(start, end)) - start)) - np.log(scale)) / divisor
    # Errors that are even in the logarithm are larger upwards, by this much on average.
    shift = np.where((sizes > start) & (sizes < end), rate / 6, 0)
    return np.asarray(np.minimum(sizes, start) / scale + logarithm - shift + (sizes - end).clip(0) / steepest)


def _before_rounding(reference: Reference, bounds: Floats, sizes: Floats) -> Floats:
    """For floats: the errors that are within `bounds` once they are rounded, for all samples but a few."""
    dtype: np.dtype[Any] = reference.samples.dtype
    widest = float(np.finfo(dtype).eps) * sizes + float(np.finfo(dtype).smallest_subnormal)
    # The arithmetic is in float64, and has up to four roundings, of numbers up to three times the samples' size.
    arithmetic = 12 * float(np.finfo(np.float64).eps) * sizes
    safe = np.maximum(bounds - widest / 2 - arithmetic, bounds / 2)
    if dtype == np.float64 or not (fine := bounds < FINE_BOUND * widest).any():
        return np.asarray(safe)
    shape, size = reference.samples.shape, reference.samples.size
    some = reference.valid(np.unravel_index(even_picks(size, min(size, SPACING_SAMPLES)), shape))
    spacings, counts = np.unique(
        np.spacing(np.abs(some).clip(0, np.finfo(dtype).max / 2)).astype(np.float64), return_counts=True
    )
    for bound in np.unique(bounds[fine]) if some.size else ():
        # At each spacing, errors below this round to a multiple of it that is within the bound.
        fitting = (bound - np.fmod(bound, spacings) + spacings / 2) * (1 - 2.0**-20)
        missed = (1 - fitting / fitting[:, None]).clip(0) @ counts
        safe[bounds == bound] = fitting[np.argmin(OUTLIER_BITS * missed - some.size * np.log2(fitting))]
    return np.asarray(safe)
