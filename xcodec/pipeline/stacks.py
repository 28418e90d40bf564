"""Meeting a goal by the method `bands`, or by a residual alone where estimates favour that."""

import math
from dataclasses import replace
from functools import partial

from xcodec.coding.storage import ALWAYS_TRIED
from xcodec.layers import estimate
from xcodec.measures.quality import MARGIN, allowed_error
from xcodec.methods.bands.search.draft import FINEST_NOISE, Draft, Quantisation, can_reach, most_rank
from xcodec.methods.bands.search.transformed import TransformSettings
from xcodec.pipeline.lossy import LAYER_NOISE, BaseLayer, Candidate, LossyEncoder, Passing, cheapest, shortfall
from xcodec.pipeline.trial import Trial
from xcodec.runtime.caching import cached_property

# With a rank and no target, levels are stored finely enough for the rank to set the quality.
RANK_ONLY_PSNR = 70
# Under a residual, the layer's step over its noise. The best is nearly the same for all data.
STEP_OVER_NOISE = 3
# A residual alone is coded if its estimated size is under this multiple of the layer's, which is first an estimate and
# then the real size. The multiples are for no bound, for a bound, and for `best`, whose coder beats the estimate.
ALONE_DOUBT, BOUNDED_DOUBT, BEST_DOUBT = 1.02, 1.15, 1.6
# The layer is coded after all if a residual alone has come to this multiple of the layer's estimate.
MISJUDGED = 1.05
# Where the coefficients' estimate is e bits a sample, a layer seldom takes fewer than the lesser of a e and e + b. The
# pairs (a, b) are from some thirty arrays: for a layer by itself, and together with its residual.
LAYER_BITS, LAYERED_BITS = (1.5, 1.3), (2.2, 2.1)
# An image of one chunk is coded in halves, for two cores, if it is larger than this. Each half stores its own bases.
HALVED_SAMPLES = 5 << 20
# The bands' scales are fitted to their errors at most this often, or with `best` the second number of times.
MOST_REFITS, BEST_REFITS = 2, 4
# The decibels that the worst band loses when the step grows by a factor of e.
WORST_SLOPE = 2


class StackEncoder(LossyEncoder):
    def most_rank(self) -> int:
        return most_rank(self.goal.coded, self.layout)

    def smallest(self) -> Candidate | None:
        return (self._refitted() if self.goal.may_be_refitted and self._averages_decide else self)._coded()

    def _refitted(self) -> "StackEncoder":
        """With the bands' scales that promise the fewest bits. Only one draft is in memory at a time."""
        encoder, best, least = replace(self), self.goal, math.inf
        refits = BEST_REFITS if self.options.best else 1 if self.options.fast else MOST_REFITS
        for left in range(refits, -1, -1):
            if (draft := encoder._draft) is None:
                break
            errors = Trial(encoder.goal, draft.at(draft.start).values, self.runtime).outcome.errors
            margin = min(max(encoder.goal.demands.margin(errors), -20), 20)
            if (bits := draft.estimated_bits(draft.start * math.exp(margin / WORST_SLOPE))) < least:
                best, least = encoder.goal, bits
            if not left or (better := encoder.goal.refitted(errors)) is None:
                break
            encoder, draft = replace(self, goal=better), None
        return encoder if encoder.goal is best else replace(self, goal=best)

    def _coded(self) -> Candidate | None:
        bounded, alone = bool(self.goal.demands.bounds), None
        doubt = BEST_DOUBT if self.options.best else BOUNDED_DOUBT if bounded else ALONE_DOUBT
        if tried := self.options.fast and self.options.free and not self._averages_decide:
            alone, layer_bytes = self.residual_alone(unless_biased=True), math.inf
        elif self._alone_bytes < doubt * (layer_bytes := self._layer_bytes):
            alone = self.residual_alone()
        if alone and not alone.biased and self._own_bytes(alone) < MISJUDGED * layer_bytes:
            return alone
        if (found := (None if bounded else self._layer_alone()) or self._layered()) is None:
            return alone or self.residual_alone()
        if alone is None and not tried and self._alone_bytes < doubt * self._own_bytes(found):
            alone = self.residual_alone()
        return cheapest(found, alone)

    def _own_bytes(self, candidate: Candidate) -> float:
        return candidate.cost - sum(map(len, self.shared.values()))

    @cached_property
    def _alone_bytes(self) -> float:
        """An estimate. It is 0 where coding takes no longer than estimating, and infinite where a layer is needed."""
        if not (self.options.free and self.may_go_alone):
            return math.inf
        coded = self.goal.coded
        return estimate.residual_bytes(coded, self.goal.likely_step) if coded.samples.size > ALWAYS_TRIED else 0

    @property
    def _layer_bytes(self) -> float:
        """An estimate, or 0 if the layer is to be coded in any case."""
        if self.options.best or not 0 < self._alone_bytes < math.inf or (draft := self._draft) is None:
            return 0
        step, (factor, excess) = (draft.step, LAYER_BITS) if self._averages_decide else (STEP_OVER_NOISE, LAYERED_BITS)
        bits = draft.estimated_bits(step)
        return min(factor * bits, bits + excess * self.goal.coded.samples.size) / 8

    @property
    def _averages_decide(self) -> bool:
        """Whether they allow less noise than a layer under the bounds' residual would have."""
        goal = self.goal
        return not goal.demands.bounds or (goal.step is not None and goal.noise < LAYER_NOISE * goal.step)

    @property
    def _settings(self) -> TransformSettings:
        halved = self.is_whole and self.goal.coded.samples.size > HALVED_SAMPLES
        return TransformSettings(self.layout, self.options.rank, self.options.greedy, halved=halved)

    @cached_property
    def _draft(self) -> Draft | None:
        """For the layer that is tried first."""
        if not self._averages_decide:
            return self._draft_under_residual()
        coded = self.goal.coded
        noise = self.goal.noise if self.goal.demands.averages else allowed_error(coded.peak or 1, RANK_ONLY_PSNR)
        return Draft(coded, noise, self._settings, self.runtime) if can_reach(coded, noise) else None

    def _draft_under_residual(self) -> Draft | None:
        goal, coded = self.goal, self.goal.coded
        if goal.step is None:
            return None
        noise = max(min(LAYER_NOISE * goal.step, goal.noise), 4 * FINEST_NOISE * (coded.high - coded.low))
        return (
            Draft(coded, noise, replace(self._settings, step=STEP_OVER_NOISE), self.runtime)
            if can_reach(coded, noise)
            else None
        )

    def _layer_alone(self) -> Candidate | None:
        goal, passing = self.goal, Passing()
        if (draft := self._draft) is None:
            return None
        if not goal.demands.averages:
            found = draft.to_target(
                lambda values: goal.coded.measure(values).psnr - RANK_ONLY_PSNR, self.window, strict=False
            )
        else:
            found = draft.to_target(lambda values: passing.margin(Trial(goal, values, self.runtime)), self.window)
        if found is None and not self.options.rank:
            # A basis that was found on a sample can miss what a few fibres need.
            draft = Draft(goal.coded, draft.noise, replace(self._settings, complete=True), self.runtime)
            found = draft.to_target(lambda values: passing.margin(Trial(goal, values, self.runtime)), self.window)
        if found is None and not self.options.rank:
            return None
        found = found or draft.at(draft.step)
        if passing.trial is None and passing.margin(trial := Trial(goal, found.values, self.runtime)) < 0:
            raise shortfall(trial)
        return self.candidate(passing.trial, _layer(draft, found)) if passing.trial else None

    def _layered(self) -> Candidate | None:
        goal, draft, found = self.goal, self._draft, None
        if goal.step is None:
            return None
        if self._averages_decide:
            if draft and goal.demands.bounds:  # The residual then has little to do.
                found = draft.to_target(lambda values: Trial(goal, values, self.runtime).margin - MARGIN, self.window)
            draft = draft if found else self._draft_under_residual()
        return self.residual_over(_layer(draft, found or draft.at(draft.step))) if draft else None


def _layer(draft: Draft, found: Quantisation) -> BaseLayer:
    return BaseLayer(found.values, partial(draft.pack, found))
