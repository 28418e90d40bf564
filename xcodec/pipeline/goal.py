"""What one chunk must meet, in the terms that a method understands: values to code, a noise level and a step."""

import math
import operator
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from xcodec.layers import companding, quantising
from xcodec.layers.companding import Allowance
from xcodec.layers.rounding import Rounding
from xcodec.measures.quality import Errors, Reference, range_of
from xcodec.measures.sums import BandSums
from xcodec.model import bands
from xcodec.model.arrays import Array, Floats, Index, Mask
from xcodec.pipeline.guarantees import Average, Bound, Guarantee, Tolerance
from xcodec.runtime.immutable import immutable

# Bands whose scales are within this factor go without a compander, since transforms across bands need smooth data.
# The second factor is for a bound, whose residual gains more from a scale.
ALIKE, BOUNDED_ALIKE = 1.25, 1.1
# Beside a bound, a band's scale is this many times the noise that an average allows it, if that is less.
NOISE_ROOM = 4
# Rounding to integers removes faint noise. So a root-mean-square error under 0.3 allows a noise that is linear in it.
FAINT_NOISE, FAINT_SLOPE = 0.13, 0.55
# The most steps that the range may span. A layer and a residual together resolve no more.
MOST_STEPS = 2.0**47
# Scales are fitted to the errors that they gave if that should save so many bits a sample. Each then moves by at most
# the second number, as a factor.
WORTH_REFITTING, MOST_MOVE = 0.07, 2
# A faint band's error falls more slowly than its scale, since transforms across the bands drop what is its own. So its
# first scale, relative to the others', is taken to the first power, and each later fall to the second.
FAINT_POWER, MOVE_POWER = 1.25, 2


@immutable
class Demands:
    """All that a chunk's samples are held to. Each array has an entry for each band."""

    guarantees: Sequence[Guarantee]
    sums: BandSums  # Of the chunk's samples, less the origin.
    origin: float  # The stored number that stands for a physical zero.
    nodata: Sequence[float]
    # A band's mean error may be the larger of `bias`, and `bias_share` times its root-mean-square error.
    bias: Floats
    bias_share: Floats
    counts_zeros: bool = False  # Whether to count the zeros that change.

    def __getitem__(self, among: slice | Array) -> "Demands":
        guarantees, sums = [each[among] for each in self.guarantees], BandSums(self.sums.table[:, among])
        return replace(self, guarantees=guarantees, sums=sums, bias=self.bias[among], bias_share=self.bias_share[among])

    def excusing(self, exact: Mask) -> "Demands":
        """With no limit on the bands that are `exact`, for when those are masked."""
        guarantees = [replace(each, limits=np.where(exact, np.inf, each.limits)) for each in self.guarantees]
        sums = BandSums(np.where(exact, BandSums.empty(len(exact)).table, self.sums.table))
        return replace(self, guarantees=guarantees, sums=sums)

    @property
    def averages(self) -> list[Average]:
        """Those over each band come first."""
        found = (each for each in self.guarantees if isinstance(each, Average) and each.applies.any())
        return sorted(found, key=lambda each: each.pooled)

    @property
    def bounds(self) -> list[Bound]:
        return [each for each in self.guarantees if isinstance(each, Bound) and each.applies.any()]

    @property
    def keeps_zeros(self) -> Mask:
        chosen = (each.applies for each in self.guarantees if each.keeps_zeros)
        return reduce(operator.or_, chosen, np.zeros(len(self.bias), bool))

    @property
    def tolerance(self) -> Tolerance:
        return reduce(operator.and_, (each.tolerance() for each in self.bounds), Tolerance.unlimited(len(self.bias)))

    def margin(self, errors: Errors) -> float:
        """The decibels by which the errors could grow until an average reaches its limit."""
        usage = max((float(each.usage(errors).max()) for each in self.averages), default=0)
        return -20 * math.log10(min(usage, 1e100)) if usage else math.inf

    def biased(self, errors: Errors) -> Mask:
        return np.asarray(np.abs(errors.bias) > self.allowed_bias(errors))

    def allowed_bias(self, errors: Errors) -> Floats:
        return np.maximum(self.bias, self.bias_share * errors.means(2))


@immutable
class Goal:
    """The methods code the values of `coded`, and `rounding` turns those into the samples of `reference`."""

    reference: Reference
    demands: Demands
    coded: Reference
    rounding: Rounding
    noises: Floats  # Each band's root-mean-square error that should meet the averages, or infinity.
    scales: Floats  # The most that a band's samples move when a coded value moves by 1.
    step: float | None  # The widest step of a residual that keeps the bounds, if any is of use.

    @classmethod
    def of(cls, given: Reference, demands: Demands, *, may_compand: bool, noises: Floats | None = None) -> "Goal":
        """`noises` replaces the first guess."""
        reference = _with_zeros_masked(given, demands)
        low, high = ends if (ends := range_of(reference.samples, reference.masked))[0] <= ends[1] else (0, 0)
        reference, dtype = replace(reference, low=low, high=high), reference.samples.dtype
        rounding, bounded = Rounding(dtype, np.array([low, high], dtype)), bool(demands.bounds)
        wanted = _noises(demands, None) if noises is None else noises
        allowed, ones = _allowance(reference, demands), np.ones(len(wanted))
        before_rounding = (
            wanted
            if dtype.kind == "f" or noises is not None
            else np.maximum(wanted, FAINT_NOISE + FAINT_SLOPE * wanted)
        )
        spread = allowed.within(before_rounding * (NOISE_ROOM if bounded else 1))
        limited = np.isfinite(spread.smallest) & (demands.sums.counts > 0)
        scales, alike = spread.smallest[limited], 1 if noises is not None else BOUNDED_ALIKE if bounded else ALIKE
        if not (may_compand and limited.any() and (spread.grows.any() or scales.max() > alike * scales.min())):
            step = _usable(_plain_step(float(allowed.smallest.min()), reference), reference)
            return cls(reference, demands, reference, rounding, ones * wanted.min(), ones, step)
        spread = spread.within(np.where(limited, np.inf, scales.max()))
        compander = companding.design(
            spread, reference.band_axis, _origins(demands, spread), _signs(reference, demands, spread), bounded=bounded
        )
        # Values that lie within FAR steps of zero lose nothing that matters in float32, which halves their memory.
        rough = not bounded and (_sizes(demands) + abs(demands.origin) < companding.FAR * compander.parameters[1]).all()
        values = companding.compress(reference, compander, np.float32 if rough else np.float64)
        coded = Reference.of(values, reference.masked)
        step = _usable(companding.STEP if bounded else _plain_step(math.inf, coded), coded)
        scales = np.where(spread.grows, spread.at(_sizes(demands)), compander.parameters[1])
        return cls(reference, demands, coded, replace(rounding, compander=compander), before_rounding, scales, step)

    def __getitem__(self, crop: Index) -> "Goal":
        """A part, on which to try settings. It is held to the same mean errors as the whole."""
        reference, among = self.reference[crop], bands.within(crop, self.reference.band_axis)
        share, demands = reference.samples.size / self.reference.samples.size, self.demands[among]
        share *= len(self.scales) / len(self.scales[among])
        guarantees = [
            replace(each, counts=each.counts * share) if isinstance(each, Average) else each
            for each in demands.guarantees
        ]
        demands = replace(demands, guarantees=guarantees)
        return Goal(
            reference, demands, self.coded[crop], self.rounding[crop], self.noises[among], self.scales[among], self.step
        )

    @property
    def noise(self) -> float:
        """The root-mean-square error of coded values that should meet the averages, or infinity."""
        return float((self.noises / self.scales).min())

    @property
    def likely_step(self) -> float:
        """That of a residual, if its errors are spread evenly."""
        assert self.step is not None
        return min(self.step, self.noise * math.sqrt(12)) or self.step

    @property
    def is_lossless(self) -> bool:
        """Whether the samples' values lie so far apart that a residual would keep them all."""
        if self.step is None or self.rounding.compander:
            return False
        whole = self.coded.samples.dtype.kind != "f" and self.step <= 1
        return whole or quantising.table_gap(self.coded, 2 * self.likely_step) is not None

    @property
    def may_be_refitted(self) -> bool:
        apart = not all(each.pooled for each in self.demands.averages)
        return apart and len(self.scales) > 1 and not np.isfinite(self.demands.tolerance.share).any()

    def refitted(self, errors: Errors) -> "Goal | None":
        """With scales that suit the `errors` which these gave, if that is worth transforming the chunk again."""
        demands, used = self.demands, errors.counts > 0
        typical = math.sqrt(np.average(np.square(errors.means(2) / self.scales), weights=errors.counts + 1e-9))
        if not 0 < typical < math.inf:
            return None
        before = self.scales * typical
        wanted = _noises(demands, {power: (errors.means(power) / before).clip(1e-3) for power in (1, 2)})
        moves = np.where(used, (wanted / before).clip(1 / MOST_MOVE, MOST_MOVE), 1)
        # Rate control alone would move all the errors by the margin.
        gain = np.average(np.log2(moves), weights=errors.counts) - demands.margin(errors) / (20 * math.log10(2))
        if not gain >= WORTH_REFITTING:
            return None
        usual = np.median(moves)
        moves = np.minimum(moves, usual * (moves / usual) ** MOVE_POWER)
        return Goal.of(self.reference, demands, may_compand=True, noises=before * moves)


def _noises(demands: Demands, gains: dict[int, Floats] | None) -> Floats:
    """`gains` has each band's mean error over its noise, for each power."""
    coded = demands.sums.counts - demands.sums.zeros * demands.keeps_zeros
    noises = np.full(len(coded), np.inf)
    for each in demands.averages:
        noises = each.noise(coded, noises, None if gains is None else gains[each.power])
    if gains is None and any(each.pooled for each in demands.averages):
        common = noises.max(where=np.isfinite(noises), initial=0)
        return np.where(noises < common, common * (noises / common) ** FAINT_POWER, noises)
    return noises


def _sizes(demands: Demands) -> Floats:
    """Each band's largest distance from the origin."""
    return np.maximum(demands.sums.highs, -demands.sums.lows).clip(0, np.finfo(np.float64).max)


def _with_zeros_masked(reference: Reference, demands: Demands) -> Reference:
    """Integers under a pointwise bound keep their zeros by rounding."""
    chosen = demands.keeps_zeros & (demands.sums.zeros > 0)
    if reference.samples.dtype.kind != "f":
        chosen &= demands.tolerance.floor > 0
    if not chosen.any():
        return reference
    zeros = companding.where_in(chosen, reference, reference.samples == np.float64(demands.origin))
    return replace(
        reference, masked=zeros if reference.masked is None else np.logical_or(zeros, reference.masked, out=zeros)
    )


def _allowance(reference: Reference, demands: Demands) -> Allowance:
    tolerance, floors = demands.tolerance, demands.tolerance.floor
    if reference.samples.dtype.kind == "f" and not floors.all():
        floors = np.where(floors == 0, companding.smallest_sizes(reference, demands.origin), floors)
    return companding.allowance(
        reference, tolerance.bound, tolerance.share, floors, _sizes(demands) + abs(demands.origin)
    )


def _origins(demands: Demands, allowed: Allowance) -> Floats:
    if allowed.grows.any():
        return np.full(len(allowed.most), demands.origin * np.isfinite(demands.tolerance.share).any())
    return companding.origins_for(
        demands.sums.lows + demands.origin, demands.sums.highs + demands.origin, allowed.smallest
    )


def _signs(reference: Reference, demands: Demands, allowed: Allowance) -> Mask | None:
    """Floats that span many orders of magnitude on both sides of zero are smoother without their signs."""
    chosen = allowed.grows & (demands.tolerance.floor == 0) & (demands.sums.lows < 0)
    if reference.samples.dtype.kind != "f" or not chosen.any():
        return None
    return companding.where_in(chosen, reference, reference.samples < np.float64(demands.origin))


def _plain_step(allowed: float, reference: Reference) -> float:
    """Errors reach half of it. No step needs to be much wider than the range."""
    span = reference.high - reference.low
    return 2 * min(allowed, span + 1 if reference.samples.dtype.kind == "f" else span + 1.5)


def _usable(step: float, coded: Reference) -> float | None:
    return step if (coded.high - coded.low) / MOST_STEPS < step < 1e300 else None


def without(reference: Reference, exact: Mask) -> Reference:
    """Only the bands that are not `exact`."""
    kept = reference[bands.selecting(np.flatnonzero(~exact), reference.band_axis)]
    return kept if kept.masked is None or kept.masked.any() else replace(kept, masked=None)


def masking(reference: Reference, exact: Mask) -> Reference:
    """With the bands that are `exact` masked."""
    whole = bands.broadcast(exact, reference.band_axis, reference.samples.ndim)
    return replace(
        reference,
        masked=np.broadcast_to(
            whole if reference.masked is None else whole | reference.masked, reference.samples.shape
        ),
    )
