"""The ways to meet a goal with loss: a method's layer, a residual over it, or a residual alone."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xcodec.coding.axes import central_crop
from xcodec.coding.exact_search import Effort
from xcodec.coding.rate_control import StepRange, search_step
from xcodec.coding.storage import Storage
from xcodec.container import Section, pack_sections
from xcodec.container.header import Header
from xcodec.errors import TargetError
from xcodec.layers import masked, quantising, valid_range
from xcodec.layers.chunk import CodedChunk
from xcodec.layers.quantising import MOST_LEVELS
from xcodec.layers.residual import Residual
from xcodec.measures.quality import MARGIN, Blocks
from xcodec.methods.coder import Coder, Layer
from xcodec.methods.table import RESIDUAL, Method
from xcodec.model.arrays import Mask
from xcodec.model.raster import Colour
from xcodec.pipeline.bias import unbiased
from xcodec.pipeline.goal import Goal
from xcodec.pipeline.trial import Outcome, Trial
from xcodec.runtime import Runtime
from xcodec.runtime.caching import cached_property

# A candidate with a biased band counts as this many times as large.
BIAS_PENALTY = 1.25
# How often a method that goes by the noise alone may try again with less.
MOST_ATTEMPTS = 4
# Under a residual, the layer's root-mean-square error over the step.
LAYER_NOISE = 0.25
# For a method that cannot estimate its best noise, each move changes that by this factor.
NOISE_FACTOR, MOST_MOVES = 1.5, 3
# That search ends at once if the first layer makes the chunk this many times as large as none.
HOPELESS = 1.08
# Larger chunks are searched on a crop of half this size.
SEARCH_SAMPLES = 1 << 23


@dataclass(frozen=True)
class Candidate:
    """A coded chunk that keeps its guarantees."""

    method: Method
    sections: dict[Section, bytes]
    outcome: Outcome
    biased: bool = False

    @cached_property
    def size(self) -> int:
        return len(pack_sections(self.sections))

    @property
    def cost(self) -> float:
        return self.size * (BIAS_PENALTY if self.biased else 1)


@dataclass(frozen=True)
class Lossy:
    """Each way gives None if it cannot meet the goal."""

    goal: Goal
    method: Method
    coder: Coder
    header: Header
    storage: Storage

    def layer_alone(self) -> Candidate | None:
        """For a goal without bounds."""
        goal, noise, passed = self.goal, self.goal.noise, list[Trial]()

        def margin(values: Blocks) -> float:
            if (trial := self._unbiased(Trial(goal, values))).margin >= MARGIN:
                passed[:] = [trial]
            return trial.margin - MARGIN

        for _ in range(MOST_ATTEMPTS):
            if (layer := self.coder.to_target(goal.coded, noise if goal.demands.averages else None, margin)) is None:
                return None
            trial = passed[0] if passed and passed[0].values is layer.values else self._trial_of(layer)
            if trial.margin >= 0:
                return self._candidate(trial, layer)
            if self.coder.options.constrained:
                raise TargetError(_shortfall(trial))
            if trial.outcome.errors.mean(2) > noise:  # The method can do no better.
                break
            noise *= 10 ** ((trial.margin - 10 * MARGIN) / 20)
        return None

    def layered(self) -> Candidate | None:
        """A residual over the method's layer."""
        goal = self.goal
        if goal.step is None:
            return None
        noise, layer = min(LAYER_NOISE * goal.step, goal.noise), None
        if noise == goal.noise and goal.demands.bounds:  # The averages decide, and the residual has little to do.
            layer = self.coder.to_target(goal.coded, noise, lambda values: Trial(goal, values).margin - MARGIN)
        return self._over(layer or self.coder.under_residual(goal.coded, noise))

    def best_layered(self, alone: Callable[["Lossy"], Candidate | None]) -> Candidate | None:
        """As `layered`, for a method that cannot estimate its best noise. None if it does not beat `alone`."""
        shape = self.goal.coded.samples.shape
        if self.goal.step is None:
            return None
        crop = self.goal if math.prod(shape) <= SEARCH_SAMPLES else self.goal[central_crop(shape, SEARCH_SAMPLES // 2)]
        quick = replace(self, goal=crop, storage=Storage(self.storage.effort and Effort.QUICK, best=False))
        if (found := quick._walk(alone(quick))) is None:
            return None
        return self._over(found[1] if crop is self.goal else self.coder.under_residual(self.goal.coded, found[0]))

    def residual_alone(self) -> Candidate | None:
        goal = self.goal
        if goal.step is None or (goal.coded.high - goal.coded.low) / goal.step > MOST_LEVELS:
            return None
        return self._with_residual(Trial(goal, None, table=quantising.table_for(goal.coded, goal.likely_step)), None)

    @cached_property
    def shared(self) -> dict[Section, bytes]:
        """The sections that every way has."""
        reference, compander = self.goal.reference, self.goal.rounding.compander
        sections = {
            Section.RANGE: valid_range.encode((reference.low, reference.high), reference.samples.dtype),
            Section.MASKED: self._apart(reference.masked),
            Section.COMPANDER: compander and compander.pack(),
        }
        return {tag: data for tag, data in sections.items() if data}

    def _walk(self, alone: Candidate | None) -> tuple[float, Layer] | None:
        """Downhill in the layer's noise, first up and then down."""

        def tried(noise: float) -> tuple[float, float, Layer | None]:
            found = self._over(layer := self.coder.under_residual(self.goal.coded, noise))
            return found.cost if found else math.inf, noise, layer

        assert self.goal.step is not None
        first = best = tried(min(LAYER_NOISE * self.goal.step, self.goal.noise))
        most = alone.cost if alone else math.inf
        for factor in (NOISE_FACTOR, 1 / NOISE_FACTOR):
            for _ in range(MOST_MOVES if best is first and best[0] < HOPELESS * most else 0):
                if (found := tried(best[1] * factor))[0] >= best[0]:
                    break
                best = found
        return (best[1], best[2]) if best[2] and best[0] < most else None

    def _trial_of(self, layer: Layer) -> Trial:
        """Offsets need unrounded values. Without them, a method that drifts rounds its values itself."""
        trial = Trial(self.goal, self._values(layer, unrounded=False))
        if not self.goal.demands.biased(trial.outcome.errors).any():
            return trial
        moved = unbiased(Trial(self.goal, self._values(layer, unrounded=True)))
        return moved if moved.offsets else trial

    def _values(self, layer: Layer, *, unrounded: bool) -> Blocks:
        if layer.values:
            return layer.values
        header = replace(self.header, shape=self.goal.coded.samples.shape, colour=Colour.NONE, alpha_bands=None)
        chunk = CodedChunk(header, self.method, {Section.PAYLOAD: layer.payload})
        values = chunk.predict(self.coder.runtime, unrounded=unrounded)
        assert values is not None
        return values.__getitem__

    def _over(self, layer: Layer | None) -> Candidate | None:
        if layer is None:
            return None
        no_table = np.zeros(0, self.goal.rounding.coded_type)
        return self._with_residual(
            Trial(self.goal, self._values(layer, unrounded=True), self.method.drifts, table=no_table), layer
        )

    def _with_residual(self, base: Trial, layer: Layer | None) -> Candidate | None:
        """At the widest step that meets the averages too."""
        goal, passed = self.goal, list[Trial]()
        assert goal.step is not None

        def margin(step: float) -> float:
            if (trial := self._unbiased(replace(base, step=step))).margin >= MARGIN:
                passed[:] = [trial]
            return max(trial.margin - MARGIN, -40)

        least = 0 if goal.rounding.coded_type.kind == "f" else 1
        finest = min(max((goal.coded.high - goal.coded.low) / MOST_LEVELS, least) or goal.step, goal.step)
        start = goal.step if layer and goal.demands.bounds else goal.likely_step
        search_step(margin, 0, StepRange(start, finest, goal.step, slope=8.7, patience=5))
        return self._candidate(passed[0], layer) if passed else None

    @staticmethod
    def _unbiased(trial: Trial) -> Trial:
        return unbiased(trial) if trial.margin > -1 else trial

    def _candidate(self, trial: Trial, layer: Layer | None) -> Candidate:
        sections = {
            Section.PAYLOAD: layer.payload if layer else None,
            Section.RESIDUAL: None if trial.table is None else self._residual(trial, alone=layer is None),
            Section.OFFSETS: trial.offsets.pack() if trial.offsets else None,
            Section.OUTLIERS: self._apart(trial.outliers),
        }
        own = {tag: data for tag, data in sections.items() if data is not None}
        biased = bool(self.goal.demands.biased(trial.outcome.errors).any())
        return Candidate(self.method if layer else RESIDUAL, self.shared | own, trial.outcome, biased)

    def _residual(self, trial: Trial, *, alone: bool) -> bytes:
        assert trial.table is not None
        grid, runtime = quantising.grid_for(self.goal.coded.samples.shape), self.coder.runtime
        # What a layer misses is close to noise, in which the learning coder finds too little for its time.
        storage, inner = replace(self.storage, best=self.storage.best and alone), runtime.for_each_of(len(grid))
        parts = runtime.map(
            "bounding", lambda region: trial.quantised(region).pack(self.coder.layout, storage, inner), grid
        )
        return Residual(grid, trial.table, parts).pack()

    def _apart(self, mask: Mask | None) -> bytes | None:
        """A section that stores those samples exactly."""
        if mask is None or not mask.any():
            return None
        from xcodec.coding.predictive import search

        return masked.encode(self.goal.reference.samples, mask, lambda values: search.encode(values, Runtime()))


def _shortfall(trial: Trial) -> str:
    errors = trial.outcome.errors
    worst = max(trial.goal.demands.averages, key=lambda each: each.usage(errors).max())
    reached, asked = (worst.text(usage) for usage in (float(worst.usage(errors).max()), 1))
    advice = "raise the rank or the JPEG quality, or leave them open"
    return f"the options given reach only {reached}, short of the target of {asked}; {advice}"
