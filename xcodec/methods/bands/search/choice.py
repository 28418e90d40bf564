"""Choosing each axis's transform. All axes start with the wavelet, and each in turn is judged on some of its fibres."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xcodec.coding.axes import central_crop
from xcodec.methods.bands.format.transforms import LONGEST_MATRIX, Kind, Transform, deepest, lift, pyramid, split
from xcodec.methods.bands.search import estimate, principal
from xcodec.methods.bands.search.estimate import Fibres
from xcodec.model.arrays import Floats

# The sizes of three samples: to compare an axis's transforms, to find its basis, and to compare pyramids.
TRIAL_SAMPLE, BASIS_SAMPLE, PYRAMID_SAMPLE = 1 << 15, 1 << 21, 1 << 17
# The sample for pyramids is made of this many crops.
CROPS = 8
# An axis up to this length may get a principal-component basis, and is judged on at least this many fibres.
LONGEST_BASIS, FEWEST_FIBRES = 1 << 14, 24
# A matrix is slower than a wavelet, so it must save this share of the bits for each of its columns.
TIME_PENALTY = 2e-5
# A basis is sought only if the correlation left by the best other transform promises to save this share of the bits.
# The threshold is low on a short axis, where the search is quick, and high within the plane, where a basis rarely wins.
SHORT_PROMISE, BAND_PROMISE, PLANE_PROMISE = 0.05, 0.15, 1.2
# A residual codes noise as well as the transform does. So where noise fills the chunk, the step grows to 1.6 standard
# deviations of it, but by at most MOST_COARSENING. In each pair, that share of Gaussian noise exceeds such a step
# divided by that factor.
DENSEST, MOST_COARSENING = ((0.1, 1), (0.35, 1.8)), 3
# Estimated bits are about this share of real ones, so a basis's real bits are scaled by it for comparison.
BASIS_WEIGHT = 0.6
# A basis of very low rank concentrates the nonzero levels, which saves time and up to this share of the bits.
LOW_RANK_BONUS = 0.25
# The last vectors are dropped while none of their coefficients reaches this many steps.
FAINT = 1.5


def by_wavelets(values: Floats) -> tuple[Floats, list[Transform]]:
    transforms = [_wavelet(side, deepest(side) - 2) for side in values.shape]
    return analyse(values, transforms), transforms


def analyse(values: Floats, transforms: Sequence[Transform]) -> Floats:
    """The inverse of `synthesise`. Overwrites `values`."""
    for axis, each in sorted(enumerate(transforms), key=lambda pair: -pair[1].kind):
        if each.kind != Kind.PYRAMID:
            values = _forward(values, axis, each)
    return pyramid(values, {axis: each.depth for axis, each in enumerate(transforms) if each.kind == Kind.PYRAMID})


class Chooser:
    """Turns `values` into the coefficients under `transforms`, and finds the `step` that leaves `allowed` error."""

    def __init__(self, values: Floats, allowed: float, step: float | None, greedy: int | None) -> None:
        self.values, self.transforms = by_wavelets(values)
        self.allowed, self.given, self.greedy = allowed, step, greedy
        self.lost = 0.0  # The energy outside the bases.
        self._find_step()

    def run(self, plane: tuple[int, int], rank: int | None, *, complete: bool) -> None:
        """A `rank` is for axis 0. If `complete`, no principal-component basis is used and no vector is dropped."""
        shape = self.values.shape
        if rank:
            self._fix(rank)
        free = [axis for axis in range(bool(rank), len(shape)) if shape[axis] > 1]
        for axis in sorted(free, key=shape.__getitem__):
            needed = (
                SHORT_PROMISE if shape[axis] <= principal.SHORT else PLANE_PROMISE if axis in plane else BAND_PROMISE
            )
            self._choose(axis, math.inf if complete else needed)
        if self.given:
            noisy = min(size * estimate.exceeded_by(self.values, share * self.allowed) for share, size in DENSEST)
            self.step = self.given = min(max(self.given, noisy), MOST_COARSENING * self.given)
        for axis in () if complete else free:
            self._trim(axis)
        self._choose_pyramid()
        self._find_step()

    def _find_step(self) -> None:
        self.curve = estimate.error_curve(self.values, min(self.lost, 0.9 * self.allowed))
        self.step = estimate.step_for(self.curve, self.allowed)
        self.step = self.given or self.step

    def _fix(self, rank: int) -> None:
        length = self.values.shape[0]
        weights = estimate.fibre_costs(self.values, 0, self.step)
        many, few = (self._raw(0, weights, max(size // length, 4 * rank)) for size in (BASIS_SAMPLE, TRIAL_SAMPLE))
        self._change(0, principal.fixed(many, few, self.step, min(rank, length, len(weights)), self.greedy), 0)

    def _choose(self, axis: int, needed: float) -> None:
        length, step = self.values.shape[axis], self.step
        weights = estimate.fibre_costs(self.values, axis, step)
        few = self._raw(axis, weights, max(TRIAL_SAMPLE // length, FEWEST_FIBRES if length <= LONGEST_BASIS else 2))
        depths = {0, 1, max(deepest(length) - 4, 2), deepest(length) - 2}
        options = [_wavelet(length, depth) for depth in sorted(depths) if 0 <= depth <= deepest(length)]
        has_matrix = length <= LONGEST_BASIS and len(weights) > 1
        if length <= min(len(weights), LONGEST_MATRIX):
            options.append(Transform(Kind.DCT, length, length))
        tried = [(each, _forward(few.values.copy(), 0, each)) for each in options]
        costs = [few.bits(coefficients, step) * _time_penalty(each) for each, coefficients in tried]
        least, (best, coefficients), lost = min(costs), tried[int(np.argmin(costs))], 0.0
        promise = few.correlation(coefficients, step) / (least + 1) if has_matrix else 0
        if has_matrix and best.kind == Kind.NONE:  # A basis would also drop the slices that hold nothing.
            promise += float(np.mean(np.abs(coefficients).max(axis=1) < step))
        if promise > needed:
            many = self._raw(axis, weights, BASIS_SAMPLE // length)
            found, bits = principal.profitable(many, few, step, self.values.size // length, self.greedy)
            coefficients = _forward(few.values, 0, found)
            outside = float(np.square(few.values - found.matrix @ coefficients).sum(axis=0) @ few.counts)
            bits = BASIS_WEIGHT * bits + few.bits(coefficients, step) + estimate.bits_of_loss(outside, step)
            if bits * (_time_penalty(found) - LOW_RANK_BONUS * (1 - found.rank / length) ** 4) < least:
                best, lost = found, outside
        self._change(axis, best, lost)

    def _change(self, axis: int, transform: Transform, lost: float) -> None:
        now = self.transforms[axis]
        if transform.kind >= Kind.DCT:
            self.values = _forward(lift(self.values, axis, now.depth, inverse=True), axis, transform)
            self.lost += lost
            self._find_step()
        elif transform.depth != now.depth:
            shared, more = min(transform.depth, now.depth), transform.depth - now.depth
            low = self.values[(slice(None),) * axis + (slice(((now.length - 1) >> shared) + 1),)]
            low[...] = lift(np.ascontiguousarray(low), axis, abs(more), inverse=more < 0)
        self.transforms[axis] = transform

    def _raw(self, axis: int, weights: Floats, count: int) -> Fibres:
        """Some fibres, with the wavelet undone."""
        fibres = estimate.draw(self.values, axis, weights, count)
        lift(fibres.values, 0, self.transforms[axis].depth, inverse=True)
        return fibres

    def _trim(self, axis: int) -> None:
        each = self.transforms[axis]
        if each.kind < Kind.DCT:
            return
        cube, rank = self.values.reshape(split(self.values.shape, axis)), each.rank
        while rank > 1 and np.abs(cube[:, rank - 1]).max() < FAINT * self.step:
            rank -= 1
        if rank < each.rank:
            self.lost += float(np.square(cube[:, rank:]).sum())
            self.values = np.ascontiguousarray(self.values[(slice(None),) * axis + (slice(rank),)])
            self.transforms[axis] = principal.leading(each, rank)

    def _choose_pyramid(self) -> None:
        """Join two or three of the wavelets into a pyramid, if that is cheaper on a sample."""
        shape = self.values.shape
        # An image whose spikes ruled out a wavelet on one axis may still do best as a pyramid.
        kinds = (Kind.WAVELET, Kind.NONE) if sum(side > 1 for side in shape) == 2 else (Kind.WAVELET,)
        axes = [axis for axis, each in enumerate(self.transforms) if each.kind in kinds and each.length > 1]
        longest = sorted(axes, key=lambda axis: -shape[axis])[:3]
        if len(longest) < 2:
            return
        apart = [each if axis in longest else _wavelet(each.rank, 0) for axis, each in enumerate(self.transforms)]
        for axis in longest:
            lift(self.values, axis, apart[axis].depth, inverse=True)
        sample = self._sample(longest)

        def bits(transforms: list[Transform]) -> float:
            fitted = [
                replace(each, depth=min(each.depth, deepest(side)))
                for each, side in zip(transforms, sample.shape[:-1], strict=True)
            ]
            return float(estimate.costs(analyse(sample.copy(), fitted), self.step).sum())

        def nested(joined: tuple[int, ...]) -> list[Transform]:
            # A pyramid's deeper levels touch little, so it takes them all on its two longest axes.
            deep = {axis: max(deepest(shape[axis]) - 3, apart[axis].depth, 1) for axis in joined[:2]}
            return [
                replace(each, kind=Kind.PYRAMID, depth=deep.get(axis, each.depth)) if axis in joined else each
                for axis, each in enumerate(apart)
            ]

        best = min(
            map(nested, [(), *itertools.combinations(longest, 2), *itertools.combinations(longest, 3)]), key=bits
        )
        analyse(self.values, best)
        for axis in longest:
            self.transforms[axis] = best[axis]

    def _sample(self, within: list[int]) -> Floats:
        """Some crops, side by side on a new last axis. They are one slice thick, except `within`."""
        shape = self.values.shape
        most = int(np.clip(self.values.size // 6, TRIAL_SAMPLE, PYRAMID_SAMPLE)) // CROPS
        spans = dict(zip(within, central_crop(tuple(shape[axis] for axis in within), most), strict=True))
        sides = [spans[axis].stop - spans[axis].start if axis in spans else 1 for axis in range(len(shape))]
        # Each axis takes the crops' positions in another order. Along a DCT or a basis they crowd towards the first
        # slices, which are the strongest.
        shares = (np.arange(CROPS)[:, None] * (1 + 2 * np.arange(len(shape))) % CROPS) / (CROPS - 1)
        shares[:, [axis not in within and self.transforms[axis].kind >= Kind.DCT for axis in range(len(shape))]] **= 3
        corners = np.unique(np.rint(shares * np.subtract(shape, sides)).astype(int), axis=0)
        return np.stack([self.values[tuple(map(slice, corner, corner + sides))] for corner in corners], axis=-1)


def _wavelet(length: int, depth: int) -> Transform:
    return Transform(Kind.WAVELET if depth > 0 else Kind.NONE, length, length, max(depth, 0))


def _time_penalty(transform: Transform) -> float:
    return 1 + TIME_PENALTY * transform.rank * (transform.kind >= Kind.DCT)


def _forward(values: Floats, axis: int, transform: Transform) -> Floats:
    """A matrix goes through BLAS here, since no decoder repeats it."""
    if transform.kind < Kind.DCT:
        return lift(values, axis, transform.depth)
    outer, length, inner = split(values.shape, axis)
    matrix = transform.matrix
    result = values.reshape(outer, length) @ matrix if inner == 1 else matrix.T @ values.reshape(outer, length, inner)
    return np.asarray(result.reshape(*values.shape[:axis], transform.rank, *values.shape[axis + 1 :]))
