"""What the encoders of stacks and of pictures share: the residual, and the sections of a candidate."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from xcodec.coding.layout import Layout
from xcodec.coding.rate_control import StepRange, search_step
from xcodec.coding.storage import Storage
from xcodec.container import Section
from xcodec.container.fields import varint
from xcodec.errors import TargetError
from xcodec.layers import masked, quantising, valid_range
from xcodec.layers.quantising import MOST_LEVELS
from xcodec.layers.residual import Residual
from xcodec.measures.quality import MARGIN, Blocks
from xcodec.methods.table import RESIDUAL, Method
from xcodec.model.arrays import Mask
from xcodec.model.chunks import Region
from xcodec.model.options import Options
from xcodec.pipeline.bias import unbiased
from xcodec.pipeline.goal import Goal
from xcodec.pipeline.trial import Outcome, Trial
from xcodec.runtime import Runtime
from xcodec.runtime.caching import cached_property
from xcodec.runtime.immutable import immutable

# A candidate with a biased band counts as this many times as large.
BIAS_PENALTY = 1.25
# Under a residual, the layer's root-mean-square error over the step.
LAYER_NOISE = 0.25
# Rate control ends at most this many decibels above the target. Each tenth of a decibel costs about 1% of the bytes.
WINDOW, FAST_WINDOW = 0.15, 0.6


@immutable
class BaseLayer:
    """A method's unrounded `values`. Its payload is packed only if the layer is used."""

    values: Blocks
    pack: Callable[[], bytes]


@immutable
class Candidate:
    """A coded chunk that keeps its guarantees."""

    method: Method
    sections: dict[Section, bytes]
    outcome: Outcome
    biased: bool = False

    @cached_property
    def size(self) -> int:
        """With the sections' tags and lengths, which decide between tiny files."""
        return sum(len(varint(tag, len(data))) + len(data) for tag, data in self.sections.items())

    @property
    def cost(self) -> float:
        return self.size * (BIAS_PENALTY if self.biased else 1)


@immutable
class LossyEncoder(ABC):
    """A method's layer, a residual over it, or a residual alone. Each gives None if it cannot meet the goal."""

    goal: Goal
    method: Method
    options: Options
    layout: Layout
    storage: Storage
    runtime: Runtime
    is_whole: bool  # The chunk is its image's only one.

    @abstractmethod
    def most_rank(self) -> int: ...

    @abstractmethod
    def smallest(self) -> Candidate | None: ...

    @property
    def window(self) -> float:
        return FAST_WINDOW if self.options.fast else WINDOW

    @property
    def may_go_alone(self) -> bool:
        """Whether the levels of a residual can span the range."""
        goal = self.goal
        return goal.step is not None and (goal.coded.high - goal.coded.low) / goal.step <= MOST_LEVELS

    def residual_alone(self, *, unless_biased: bool = False) -> Candidate | None:
        if not self.may_go_alone:
            return None
        table = quantising.table_for(self.goal.coded, self.goal.likely_step).astype(self.goal.rounding.coded_type)
        trial = self._at_widest_step(Trial(self.goal, None, self.runtime, table=table))
        return None if trial is None or (unless_biased and trial.is_biased) else self.candidate(trial, None)

    def residual_over(self, layer: BaseLayer) -> Candidate | None:
        no_table = quantising.no_table(self.goal.rounding.coded_type)
        trial = self._at_widest_step(Trial(self.goal, layer.values, self.runtime, self.method.drifts, table=no_table))
        return self.candidate(trial, layer) if trial else None

    def candidate(self, trial: Trial, layer: BaseLayer | None) -> Candidate:
        """Its streams are entropy-coded side by side."""
        shape = self.goal.coded.samples.shape
        grid = None if trial.table is None else quantising.grid_for(shape, halved=layer is None)
        # What a layer misses is close to noise, in which the learning coder finds too little for its time.
        storage = replace(self.storage, best=self.storage.best and not layer)
        inner = self.runtime.for_each_of(len(grid or ()))

        def part(region: Region) -> bytes:
            return trial.quantised(region).pack(self.layout, storage, inner)

        jobs: list[Callable[[], bytes]] = [layer.pack] if layer else []
        jobs += [partial(part, region) for region in grid or ()]
        streams = self.runtime.map("entropy coding", lambda job: job(), jobs)
        sections = {
            Section.PAYLOAD: streams.pop(0) if layer else None,
            Section.RESIDUAL: None
            if grid is None or trial.table is None
            else Residual(grid, trial.table, streams).pack(),
            Section.OFFSETS: trial.offsets.pack() if trial.offsets else None,
            Section.OUTLIERS: self._apart(trial.outliers),
        }
        own = {tag: data for tag, data in sections.items() if data is not None}
        return Candidate(self.method if layer else RESIDUAL, self.shared | own, trial.outcome, trial.is_biased)

    @cached_property
    def shared(self) -> dict[Section, bytes]:
        """The sections that every candidate has."""
        reference, compander = self.goal.reference, self.goal.rounding.compander
        sections = {
            Section.RANGE: valid_range.encode((reference.low, reference.high), reference.samples.dtype),
            Section.MASKED: self._apart(reference.masked),
            Section.COMPANDER: compander and compander.pack(),
        }
        return {tag: data for tag, data in sections.items() if data}

    def _at_widest_step(self, base: Trial) -> Trial | None:
        """With the widest step of its residual that meets the averages too."""
        goal, passing = self.goal, Passing()
        assert goal.step is not None
        least = 0 if goal.rounding.coded_type.kind == "f" else 1
        finest = min(max((goal.coded.high - goal.coded.low) / MOST_LEVELS, least) or goal.step, goal.step)
        start = goal.step if base.values and goal.demands.bounds else goal.likely_step
        steps = StepRange(start, finest, goal.step, slope=8.7, window=self.window / 2, patience=5)
        search_step(lambda step: passing.margin(replace(base, step=step)), 0, steps)
        return passing.trial

    def _apart(self, mask: Mask | None) -> bytes | None:
        """A section that stores those samples exactly."""
        if mask is None or not mask.any():
            return None
        from xcodec.coding.predictive import search

        return masked.encode(self.goal.reference.samples, mask, lambda values: search.encode(values, Runtime()))


class Passing:
    """Judges trials for rate control, and keeps the latest that passed, with its offsets."""

    trial: Trial | None = None

    def margin(self, trial: Trial) -> float:
        if (trial := unbiased(trial) if trial.margin >= MARGIN else trial).margin >= MARGIN:
            self.trial = trial
        return max(trial.margin - MARGIN, -40)


def cheapest(*candidates: Candidate | None) -> Candidate | None:
    return min(filter(None, candidates), key=lambda each: each.cost, default=None)


def shortfall(trial: Trial) -> TargetError:
    errors = trial.outcome.errors
    worst = max(trial.goal.demands.averages, key=lambda each: each.usage(errors).max())
    reached, asked = (worst.text(usage) for usage in (float(worst.usage(errors).max()), 1))
    advice = "raise the rank or the JPEG quality, or leave them open"
    return TargetError(f"the options given reach only {reached}, short of the target of {asked}; {advice}")
