"""Estimates from some samples, by which the encoder chooses a way to code them all."""

import itertools
import math

import numpy as np

from xcodec.coding.axes import staggered_picks
from xcodec.coding.grid.search import regression
from xcodec.layers import quantising
from xcodec.measures.quality import Reference
from xcodec.model.arrays import Array, even_picks

ESTIMATED_SAMPLES = 4093


def residual_bytes(reference: Reference, step: float) -> float:
    """Of a residual with no layer, from the entropy of a linear predictor's errors."""
    shape = reference.samples.shape
    step = quantising.table_gap(reference, step) or step
    count = min(math.prod(shape), ESTIMATED_SAMPLES)
    at = np.unravel_index(staggered_picks(math.prod(shape), count), shape)
    axes = sorted(range(len(shape)), key=lambda axis: -shape[axis])[:4]

    def levels(back: tuple[int, ...]) -> Array:
        moves = (back.count(axis) for axis in range(len(shape)))
        # At the border, the sample on the other side stands in.
        index = tuple(
            np.where(own < by, own + by, own - by) % side for own, by, side in zip(at, moves, shape, strict=True)
        )
        found = np.rint(np.subtract(reference.samples[index], reference.low, dtype=np.float64) / step)
        return found if reference.masked is None else np.where(reference.masked[index], np.nan, found)

    backs = [(), *zip(axes), *itertools.combinations_with_replacement(axes, 2), *itertools.combinations(axes, 3)]
    seen = np.stack([levels(back) for back in backs if all(back.count(axis) < shape[axis] for axis in back)], axis=1)
    seen = seen[np.isfinite(seen[:, 0] + seen[:, 1])]
    seen = np.nan_to_num(seen - seen[:, 1:2])
    own, near = seen[:, 0], seen[:, 2:]
    spread = np.abs(near).mean(axis=1)
    trust = 1 / (spread + 0.3)
    for _ in range(2):
        errors = own - near @ regression(near, own, trust)
        trust = 1 / np.sqrt(np.square(errors) + np.square(spread / 2) + 0.1)
    context = np.minimum(2 * np.log2(1 + 4 * spread), 15).astype(int)
    rounded = np.rint(errors).clip(-(1 << 40), 1 << 40).astype(np.int64)
    # Large errors are counted by their two top bits, or each would seem to be the only one of its kind.
    plain = np.maximum(np.frexp(rounded)[1] - 3, 0)
    symbols = 16 * (rounded >> plain << plain) + context
    pairs, contexts = np.unique(symbols, return_counts=True)[1], np.unique(context, return_counts=True)[1]
    bits = contexts @ np.log2(contexts) - pairs @ np.log2(pairs) + plain.sum()
    # The real coder learns more than this from the edges of flat regions.
    flat = np.count_nonzero(spread == 0) / max(len(spread), 1)
    return float(bits) * (1 - flat / 3) / 8 * math.prod(shape) / count


def repeats(reference: Reference) -> float:
    """About the share of the samples that equal the next along one of the two longest axes."""
    samples, shape = reference.samples, reference.samples.shape
    at = np.unravel_index(even_picks(samples.size, min(samples.size, ESTIMATED_SAMPLES)), shape)
    moved = ([(own + (axis == along)) % shape[axis] for axis, own in enumerate(at)] for along in np.argsort(shape)[-2:])
    return max(float(np.mean(samples[at] == samples[tuple(index)])) for index in moved)
