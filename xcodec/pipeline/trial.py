"""One way to code a chunk, before any entropy coding: the samples that it decodes to, and their errors.

It calls the decoder's own stages, a block at a time, so what is checked here is what a reader gets.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from xcodec.layers import nodata, quantising, residual
from xcodec.layers.offsets import Offsets
from xcodec.layers.quantising import Quantised
from xcodec.measures.quality import Blocks, Errors
from xcodec.model import bands
from xcodec.model.arrays import Array, Index, Integers, Mask
from xcodec.model.targets import Target
from xcodec.pipeline.goal import Goal
from xcodec.runtime.caching import cached_property


@dataclass(frozen=True)
class Outcome:
    """`usage` has the largest share of its allowance that any sample took, for each bound."""

    errors: Errors
    usage: dict[Target, float] = field(default_factory=dict)
    changed_zeros: int = 0

    def joined(self, other: "Outcome", where: slice | Array) -> "Outcome":
        """With that of further samples, which lie in the bands `where`."""
        usage = {key: max(self.usage.get(key, 0), other.usage.get(key, 0)) for key in self.usage | other.usage}
        return Outcome(self.errors.joined(other.errors, where), usage, self.changed_zeros + other.changed_zeros)


@dataclass(frozen=True)
class Trial:
    """A method's unrounded `values`, or a residual with some `step` and `table`, or that residual over those values."""

    goal: Goal
    values: Blocks | None
    drifts: bool = False
    step: float | None = None
    table: Array | None = None
    offsets: Offsets | None = None

    @property
    def outcome(self) -> Outcome:
        return self._checked[0]

    @property
    def outliers(self) -> Mask | None:
        """The samples that must be stored exactly: they would miss a bound, or be taken for no-data."""
        return self._checked[1]

    @property
    def margin(self) -> float:
        return self.goal.demands.margin(self.outcome.errors)

    def errors_of(self, only: Integers) -> Errors:
        """Of some bands."""
        return self._check(only)[0].errors

    def quantised(self, block: Index) -> Quantised:
        assert self.step is not None
        assert self.table is not None
        coded, values = self.goal.coded, self.values and self.values(block)
        samples, masked = coded.samples[block], None if coded.masked is None else coded.masked[block]
        rounding, moves = self.goal.rounding[block], self._moves(block)
        prediction = residual.predicted(values, self.table, moves, rounding, samples.shape, drifts=self.drifts)
        return quantising.quantise(samples, masked, prediction, self.table, self.step)

    def with_offsets(self, offsets: Offsets) -> "Trial":
        return replace(self, offsets=offsets if offsets.levels.any() else None)

    def _moves(self, block: Index) -> Array | None:
        if (offsets := self.offsets) is None:
            return None
        return replace(offsets, levels=offsets.levels[bands.within(block, offsets.axis)]).column(
            self.goal.coded.samples.ndim
        )

    def _samples(self, block: Index) -> Array:
        rounding = self.goal.rounding[block]
        if self.step is not None:
            return rounding.samples(self.quantised(block).values)
        assert self.values is not None
        return rounding.samples(rounding.prediction(self.values(block), self._moves(block)))

    @cached_property
    def _checked(self) -> tuple[Outcome, Mask | None]:
        return self._check(None)

    def _check(self, only: Integers | None) -> tuple[Outcome, Mask | None]:
        reference, demands = self.goal.reference, self.goal.demands
        # Without a residual, this is a layer that is still to get one.
        bounds = [] if self.step is None else demands.bounds
        risky = nodata.at_risk(demands.nodata, reference.low, reference.high, reference.samples.dtype)
        usage, outliers, changed = {each.target: 0.0 for each in bounds}, None, 0

        def corrected(block: Index) -> Array:
            nonlocal outliers, changed
            decoded, original = self._samples(block), reference.samples[block]
            valid = None if reference.masked is None else ~reference.masked[block]
            sizes = np.abs(reference.differences(decoded, block)) if bounds else np.zeros(0)
            shares = {each.target: sizes / each.allowed(reference, block) for each in bounds}
            wrong = nodata.mistaken(decoded, risky) if risky else None
            for target, share in shares.items():
                if valid is not None:
                    share *= valid
                if (most := float(np.fmax.reduce(share, None, initial=0))) > 1:
                    wrong = share > 1 if wrong is None else wrong | (share > 1)
                    most = float(share.max(where=share <= 1, initial=0))
                usage[target] = max(usage[target], most)
            if wrong is not None and (wrong := wrong if valid is None else wrong & valid).any():
                outliers = np.zeros(reference.samples.shape, bool) if outliers is None else outliers
                outliers[block], decoded = wrong, np.where(wrong, original, decoded)
            if demands.counts_zeros:
                moved = (original == 0) & (decoded != 0)
                changed += int(np.count_nonzero(moved if valid is None else moved & valid))
            return decoded

        errors = reference.errors(corrected, only)
        return Outcome(errors, usage, changed), outliers
