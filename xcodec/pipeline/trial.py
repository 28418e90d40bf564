"""One way to code a chunk, before any entropy coding: the samples that it decodes to, and their errors.

It calls the decoder's own stages, a block at a time, so what is checked here is what a reader gets.
"""

from dataclasses import field, replace
from functools import reduce

import numpy as np

from xcodec.layers import nodata, quantising, residual
from xcodec.layers.offsets import Offsets
from xcodec.layers.quantising import Quantised
from xcodec.layers.residual import LEVELS
from xcodec.measures.quality import Blocks, Errors
from xcodec.model import bands
from xcodec.model.arrays import Array, Floats, Index, Integers, Mask, spans
from xcodec.model.targets import Target
from xcodec.pipeline.goal import Goal
from xcodec.runtime import Runtime
from xcodec.runtime.caching import cached_property
from xcodec.runtime.immutable import immutable

# The blocks that one thread checks in one go.
GROUP_BLOCKS = 8


@immutable
class Outcome:
    """`usage` has the largest share of its allowance that any sample took, for each bound."""

    errors: Errors
    usage: dict[Target, float] = field(default_factory=dict)
    changed_zeros: int = 0

    def joined(self, other: "Outcome", where: slice | Array) -> "Outcome":
        """With that of further samples, which lie in the bands `where`."""
        usage = {key: max(self.usage.get(key, 0), other.usage.get(key, 0)) for key in self.usage | other.usage}
        return Outcome(self.errors.joined(other.errors, where), usage, self.changed_zeros + other.changed_zeros)


@immutable
class Trial:
    """A method's unrounded `values`, or a residual with some `step` and `table`, or that residual over those values."""

    goal: Goal
    values: Blocks | None
    runtime: Runtime
    drifts: bool = False
    step: float | None = None
    table: Array | None = None
    offsets: Offsets | None = None

    @property
    def outcome(self) -> Outcome:
        return self._checked.outcome

    @property
    def outliers(self) -> Mask | None:
        """The samples that must be stored exactly: they would miss a bound, or be taken for no-data."""
        return self._checked.outliers

    @property
    def margin(self) -> float:
        return self.goal.demands.margin(self.outcome.errors)

    @property
    def is_biased(self) -> bool:
        return bool(self.goal.demands.biased(self.outcome.errors).any())

    def errors_of(self, only: Integers) -> Errors:
        """Of some bands."""
        return self._check(only).outcome.errors

    def quantised(self, region: Index) -> Quantised:
        """A part of the residual."""
        if (kept := self._checked.kept) is None:
            return self._quantise(region)
        masked = None if kept.masked is None else kept.masked[region]
        return replace(kept, levels=kept.levels[region], values=kept.values[region], masked=masked)

    def _quantise(self, block: Index) -> Quantised:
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

    def _samples(self, block: Index, kept: Quantised | None) -> Array:
        rounding = self.goal.rounding[block]
        if self.step is None:
            assert self.values is not None
            return rounding.samples(rounding.prediction(self.values(block), self._moves(block)))
        found = self._quantise(block)
        if kept:
            kept.levels[block], kept.values[block] = found.levels, found.values
        return rounding.samples(found.values)

    @cached_property
    def _checked(self) -> "Checked":
        return self._check(None)

    def _check(self, only: Integers | None) -> "Checked":
        reference, demands, coded = self.goal.reference, self.goal.demands, self.goal.coded
        # Without a residual, this is a layer that is still to get one.
        bounds, shape, kept = [] if self.step is None else demands.bounds, reference.samples.shape, None
        risky = nodata.at_risk(demands.nodata, reference.low, reference.high, reference.samples.dtype)
        outliers = (
            np.zeros(shape, bool) if bounds or risky else None
        )  # Its pages take no memory until they are written.
        if self.step is not None and only is None and not self.drifts:
            kept = Quantised(
                self.step, np.empty(shape, LEVELS), np.empty(shape, self.goal.rounding.coded_type), coded.masked, None
            )

        def check(blocks: list[Index]) -> Outcome:
            usage, changed = {each.target: 0.0 for each in bounds}, 0

            def corrected(block: Index) -> Array:
                nonlocal changed
                decoded, original = self._samples(block, kept), reference.samples[block]
                valid = None if reference.masked is None else ~reference.masked[block]
                wrong = nodata.mistaken(decoded, risky) if risky else None
                sizes = np.abs(reference.differences(decoded, block)) if bounds else np.zeros(0)
                for bound in bounds:
                    most, beyond = _usage(sizes, bound.allowed(reference, block), valid)
                    usage[bound.target] = max(usage[bound.target], most)
                    wrong = beyond if wrong is None else wrong if beyond is None else wrong | beyond
                if (
                    outliers is not None
                    and wrong is not None
                    and (wrong := wrong if valid is None else wrong & valid).any()
                ):
                    outliers[block], decoded = wrong, np.where(wrong, original, decoded)
                if demands.counts_zeros:
                    moved = (original == 0) & (decoded != 0)
                    changed += int(np.count_nonzero(moved if valid is None else moved & valid))
                return decoded

            errors = reference.errors(corrected, blocks)
            return Outcome(errors, usage, changed)

        # The groups are the same on any number of threads, and so are the sums.
        blocks = list(reference.blocks(only))
        outcomes = Runtime(self.runtime.threads).map(
            "checking", check, (blocks[span] for span in spans(len(blocks), GROUP_BLOCKS))
        )
        return Checked(reduce(lambda one, other: one.joined(other, slice(None)), outcomes), outliers, kept)


@immutable
class Checked:
    """`kept` is the whole residual, if it was worth keeping."""

    outcome: Outcome
    outliers: Mask | None
    kept: Quantised | None


def _usage(sizes: Floats, allowed: Floats, valid: Mask | None) -> tuple[float, Mask | None]:
    """The largest share of its allowance that an error within it takes, and the errors beyond theirs, if any."""
    shares = sizes / allowed
    if valid is not None:
        shares *= valid
    if (most := float(np.fmax.reduce(shares, None, initial=0))) <= 1:
        return most, None
    return float(shares.max(where=shares <= 1, initial=0)), shares > 1
