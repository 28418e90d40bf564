"""Rounding a write's samples to a lattice that other writes share, so that a chunk's patch holds few values."""

from collections.abc import Sequence

import numpy as np

from xcodec.layers import nodata
from xcodec.measures.quality import Reference
from xcodec.model import bands
from xcodec.model.arrays import Array, Floats, Mask, cast
from xcodec.pipeline.goal import Demands
from xcodec.pipeline.guarantees import Bound

# The share of its allowance that a float's lattice uses. The rest is for rounding to the samples' type.
LATTICE_SHARE = 0.99
# A band whose mean cannot be kept gets a lattice of half the step, so many times at most. After that it stays exact.
MOST_HALVINGS = 10


def rounded(reference: Reference, demands: Demands, exact: Mask, avoided: Sequence[float]) -> Array:
    """The bands that are `exact` do not change, and no other sample takes one of the `avoided` values.

    Each sample is within every limit by itself, even one on an average. That leaves room for what a later write hides.
    """
    allowed, shares = _allowed(reference, demands, exact), np.ones(len(exact))
    # Writes share their steps, since those are a power of two times a limit that is the same in every write.
    unit = min((float(each.limits.min()) for each in demands.guarantees if each.target.in_units), default=0) or 1
    reach = np.ldexp(unit, np.frexp(allowed / unit)[1] - 1)
    while True:
        column = bands.broadcast(shares, reference.band_axis, allowed.ndim)
        samples, others = _neighbours(reference, reach * column, np.where(column > 0, allowed, 0), avoided)
        if demands.biased(reference.errors(samples)).any():
            samples = _balanced(reference, samples, others, demands.bias)
        if not (biased := demands.biased(reference.errors(samples)) & (shares > 0)).any():
            return samples
        shares[biased] = np.where(shares > 2.0**-MOST_HALVINGS, shares / 2, 0)[biased]


def _allowed(reference: Reference, demands: Demands, exact: Mask) -> Floats:
    """Each sample's largest error."""
    samples, axis = reference.samples, reference.band_axis
    allowed = bands.broadcast(np.where(exact, 0, np.inf), axis, samples.ndim)
    for each in demands.guarantees:
        own = (
            each.allowed(reference, ()) if isinstance(each, Bound) else bands.broadcast(each.limits, axis, samples.ndim)
        )
        allowed = np.minimum(allowed, np.where(samples == 0, 0, own) if each.keeps_zeros else own)
    return allowed if reference.masked is None else np.where(reference.masked, 0, allowed)


def _neighbours(reference: Reference, reach: Floats, allowed: Floats, avoided: Sequence[float]) -> tuple[Array, Array]:
    """Each sample's nearest point on a lattice that has one within `reach`, and the point on its other side.

    Where the first may not be used, the sample itself stands in. Where the second may not, the first does.
    """
    samples = reference.samples
    is_float = samples.dtype.kind == "f"
    steps = 2 * LATTICE_SHARE * reach if is_float else 2 * np.floor(reach) + 1
    levels = samples / steps
    nearest = np.floor(levels) + 0.5 if is_float and 0 in avoided else np.rint(levels)

    def at(level: Floats, otherwise: Array) -> Array:
        moved = cast((level * steps).clip(reference.low, reference.high), samples.dtype)
        usable = (np.abs(reference.differences(moved, ())) <= allowed) & (allowed > 0)
        return np.where(usable & ~nodata.mistaken(moved, avoided), moved, otherwise)

    first = at(nearest, samples)
    return first, at(nearest + np.sign(levels - nearest), first)


def _balanced(reference: Reference, samples: Array, others: Array, limits: Floats) -> Array:
    """With as few samples moved to their `others` as bring each band's mean error within its limit.

    Those whose errors grow least go first. They lie along the edges between two levels, so they cost few bytes.
    """

    def by_band(values: Array) -> Array:
        return bands.cube(values, reference.band_axis).swapaxes(0, 1).reshape(len(limits), -1)

    errors = reference.errors(samples)
    before, after = (by_band(reference.differences(each, ())) for each in (samples, others))
    gains = np.nan_to_num((before - after) * np.sign(errors.bias)[:, None]).clip(0)
    order = np.argsort(np.where(gains > 0, np.abs(after) / gains, np.inf), axis=1, kind="stable")
    gains = np.take_along_axis(gains, order, axis=1)
    excess = (np.abs(errors.bias) - limits) * errors.counts
    places = np.take_along_axis(by_band(np.arange(samples.size).reshape(samples.shape)), order, axis=1)
    moved = places[(gains > 0) & (gains.cumsum(axis=1) - gains < excess[:, None])]
    balanced = samples.copy()
    balanced.flat[moved] = others.flat[moved]
    return balanced
