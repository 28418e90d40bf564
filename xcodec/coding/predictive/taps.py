"""Choosing the order of an array's axes, and the neighbours from which the learning coder predicts."""

import itertools
import math
from functools import cache

import numpy as np

from xcodec.coding.axes import staggered_picks
from xcodec.coding.predictive.learning import AXES, REACH, Tap, sides_of
from xcodec.model.arrays import Array, Floats, Mask

# An axis that is shorter than this goes before the others, so that rows are long.
SHORT_AXIS = 16
# An axis is judged on this many lines along it, of at most this length.
LINES, LINE_SAMPLES = 64, 256
# An axis moves to the front if the lines agree on at least this share of their steps' variance.
AGREEMENT = 0.1
# The coder takes its contexts from the first taps, so those are always the nearest.
NEAREST = 8
# By the number of axes, the greatest squared distance of the other taps that are considered, beside those on the axes.
SQUARED_REACH = {1: 0, 2: 40, 3: 9, 4: 4}
# The taps are chosen at one place in so many samples, within these limits, so that it takes less time than the coding.
SAMPLES_PER_PLACE, FEWEST_PLACES, MOST_PLACES = 250, 1000, 4000
# Of two taps that predict about equally well, the nearer wins. Its bonus is this many times a random tap's gain.
NEARNESS = 3


def axis_order(samples: Array) -> tuple[int, ...]:
    """The coder adapts as it goes, so an axis whose slices differ in kind, as bands do, should change slowest."""
    shape = samples.shape
    long = [axis for axis, side in enumerate(shape) if side >= min(SHORT_AXIS, max(shape))]
    short = sorted(set(range(len(shape))) - set(long), key=lambda axis: (shape[axis], axis))
    if len(long) > 2 and samples.size > 1:
        long.sort(key=lambda axis: -max(_agreement(samples, axis), AGREEMENT))
    return *short, *long


def nearest(shape: tuple[int, ...], count: int) -> tuple[Tap, ...]:
    return _candidates(tuple(side > 1 for side in sides_of(shape)))[:count]


def choose(samples: Array, masked: Mask | None, count: int) -> tuple[Tap, ...]:
    """Forward selection: each tap in turn is the one that takes the most off the error of a least-squares fit."""
    sides = sides_of(samples.shape)
    taps = [tap for tap in nearest(sides, 1000) if all(abs(back) < side for back, side in zip(tap, sides, strict=True))]
    if len(taps) <= max(count, NEAREST) or len(rows := _weighted_rows(samples, masked, taps)) <= 2 * len(taps):
        return nearest(sides, count)
    gram, bonus = rows.T @ rows, NEARNESS / len(rows) / np.linalg.norm(taps, axis=1)
    ridge = 1e-12 * gram.diagonal()[:-1] + 1e-9
    chosen: list[int] = []
    while len(chosen) < count:
        gains = np.square(gram[-1, :-1]) / np.maximum(gram.diagonal()[:-1], ridge) + abs(gram[-1, -1]) * bonus
        gains[chosen] = -1
        chosen.append(best := len(chosen) if len(chosen) < NEAREST else int(gains.argmax()))
        gram -= np.outer(gram[best], gram[best] / max(gram[best, best], ridge[best]))
    return tuple(taps[index] for index in chosen)


def has_bands(samples: Array) -> bool:
    """Whether the samples are a cube whose planes differ in kind."""
    return samples.ndim == 3 and len(samples) > REACH and _agreement(samples, 0) > AGREEMENT


def through_bands(chosen: tuple[Tap, ...]) -> tuple[Tap, ...]:
    """A cube's taps, with the same place in all the planes that are within reach in place of the last chosen."""
    behind = ((0, back, 0, 0) for back in range(1, REACH + 1))
    return tuple(dict.fromkeys([*chosen[:NEAREST], *behind, *chosen]))[: len(chosen)]


def _agreement(samples: Array, axis: int) -> float:
    """The share of the variance of the steps' signs along an axis that all lines have in common."""
    lines = np.moveaxis(samples, axis, -1)[..., :LINE_SAMPLES]
    count = math.prod(lines.shape[:-1])
    picked = lines[np.unravel_index(staggered_picks(count, min(count, LINES)), lines.shape[:-1])]
    signs = (picked[:, 1:] > picked[:, :-1]).astype(np.float32) - (picked[:, 1:] < picked[:, :-1])
    return float(np.square(signs.mean(axis=0)).mean() / (np.square(signs).mean() or 1))


@cache
def _candidates(present: tuple[bool, ...]) -> tuple[Tap, ...]:
    """The nearest first. The coder expects the left, upper, previous and upper right neighbours to lead."""
    axes = [axis for axis in range(AXES) if present[axis]] or [AXES - 1]
    most = SQUARED_REACH[len(axes)]
    near = range(-math.isqrt(most), math.isqrt(most) + 1)
    offsets = {offset for offset in itertools.product(near, repeat=len(axes)) if _squared(offset) <= most}
    offsets |= {tuple(back * (at == axis) for at in axes) for axis in axes for back in range(1, REACH + 1)}
    spread = (tuple(dict(zip(axes, offset, strict=True)).get(axis, 0) for axis in range(AXES)) for offset in offsets)
    taps = sorted((tap for tap in spread if tap > (0,) * AXES), key=lambda tap: (_squared(tap), tap))
    if (upper_right := (0, 0, 1, -1)) in taps:
        taps.insert(3, taps.pop(taps.index(upper_right)))
    return tuple(taps)


def _squared(offset: Tap) -> int:
    return sum(back * back for back in offset)


def _weighted_rows(samples: Array, masked: Mask | None, taps: list[Tap]) -> Floats:
    """At scattered places, the taps and last the sample, less the first tap and over the contrast there.

    A tap that is masked or outside the array counts as equal to the first.
    """
    sides = sides_of(samples.shape)
    places = staggered_picks(
        samples.size, min(samples.size, MOST_PLACES, max(samples.size // SAMPLES_PER_PLACE, FEWEST_PLACES))
    )
    offsets = np.array([*taps, (0,) * AXES], np.int32)
    outside = np.zeros((len(places), len(offsets)), bool)
    for at, backs, side in zip(np.unravel_index(places, sides), offsets.T, sides, strict=True):
        outside |= (at.astype(np.int32)[:, None] - backs).view(np.uint32) >= side
    index = np.where(outside, 0, places[:, None] - offsets @ np.cumprod((*sides[1:], 1)[::-1])[::-1])
    if masked is not None:
        outside |= masked.flat[index]
    with np.errstate(all="ignore"):
        rows = samples.flat[index].astype(np.float64)
        rows -= rows[:, :1]
        rows[outside] = 0
        contrast = np.abs(rows[:, :NEAREST]).mean(axis=1)
        usable = (contrast > 0) & np.isfinite(rows.sum(axis=1)) & ~outside[:, 0] & ~outside[:, -1]
        if not usable.any():
            return np.empty((0, len(offsets)))
        rows, contrast = rows[usable], contrast[usable]
        return np.asarray((rows / (contrast + np.median(contrast) / 4)[:, None]).clip(-1e6, 1e6))
