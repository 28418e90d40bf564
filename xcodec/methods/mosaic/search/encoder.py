"""The mosaic's encoder: guess a step, sweep the ranks, then land on the target."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from xcodec.coding.rate_control import StepRange, search_step
from xcodec.methods.coder import Coder
from xcodec.methods.filling import filled_image
from xcodec.methods.mosaic.format import payload, rebuild, synthesis
from xcodec.methods.mosaic.format.deblocking import Filter
from xcodec.methods.mosaic.format.payload import Head, Panel
from xcodec.methods.mosaic.format.tiles import TILE, Steps, Window, extent, panels
from xcodec.methods.mosaic.search import colour, crosses, grids, guess, thin, trellis, weights
from xcodec.methods.mosaic.search.guess import COARSEST, FINEST
from xcodec.methods.mosaic.search.sweep import Families, Family, Swept, sweep
from xcodec.model import quality
from xcodec.model.arrays import Floats, Integers
from xcodec.model.quality import Errors, Reference
from xcodec.runtime import Runtime

# The ranks are swept again when the step has moved by this factor, at most so many times.
REPLAN_FACTOR, REPLANS = 1.2, 4
# With a rank and no target, blocks are stored finely enough for the rank to set the quality.
RANK_ONLY_STEP = 6
# The step over the root-mean-square error that it leaves, on photographs.
STEP_OVER_NOISE = 4
# The filter takes coefficients below this many steps for noise.
THRESHOLD = 0.53


@dataclass(frozen=True)
class Effort:
    families: Families
    trellis_coded: bool = False


def default_effort(h: int | None = None) -> Effort:
    return Effort([[grids.flat, grids.full_rank, partial(crosses.swept, h=h)]])


def best_effort(h: int | None = None) -> Effort:
    """Cheap and likely candidates come first, since each family prunes by the best so far."""
    even: list[Family] = [grids.flat, grids.full_rank, grids.even_skeletons, thin.thin_crosses]
    return Effort([[*even, partial(crosses.swept, h=h)], even], trellis_coded=True)


class Search(Coder):
    def most_rank(self, reference: Reference) -> int:
        return int(min(*reference.samples.shape[:2], TILE))

    def to_target(self, reference: Reference, psnr: float | None) -> bytes:
        if psnr is None:
            return self._encoder(reference, best=False).at_step(RANK_ONLY_STEP)
        data = self._encoder(reference, best=False).to_target(psnr)
        if self.options.best:  # The wider search nearly always wins. Running both makes it never larger.
            return min(data, self._encoder(reference, best=True).to_target(psnr), key=len)
        return data

    def under_residual(self, reference: Reference, noise: float) -> bytes:
        return self._encoder(reference, best=self.options.best).at_step(STEP_OVER_NOISE * noise)

    def _encoder(self, reference: Reference, *, best: bool) -> "Encoder":
        rank, h = self.options.rank, self.options.greedy
        effort = best_effort(h) if best else default_effort(h)
        if rank:
            effort = Effort([[partial(crosses.fixed_rank, rank=rank, h=h)]])
        return Encoder(reference.as_image(), effort, self.runtime, jpeg=self.options.blocks == "jpeg")


@dataclass(frozen=True)
class Trial:
    """`levels` has one entry a panel."""

    head: Head
    levels: list[Integers]
    psnr: float


class Encoder:
    """Encodes uint8 samples shaped (height, width, channels)."""

    def __init__(self, reference: Reference, effort: Effort, runtime: Runtime, *, jpeg: bool = False) -> None:
        self._reference, self._effort, self._runtime, self._jpeg = reference, effort, runtime, jpeg
        self._samples = filled_image(reference)
        self._colours = colour.fit(self._samples)
        self.windows = list(panels(*self._samples.shape[:2]))
        self._planes = rebuild.empty_planes(self._samples.shape)
        self._only_source: Floats | None = None
        self.swept: list[Swept] = []
        self._weights: dict[int, Integers] = {}
        self._decoded = np.empty(self._samples.shape, np.uint8)
        self._base = 0.0
        self._latest: Trial | None = None

    def to_target(self, target: float) -> bytes:
        """A payload that reaches `target` if these candidates can, and otherwise their finest."""
        steps = self.guess(target)
        self.plan(steps.start)
        for _ in range(REPLANS):
            finest, coarsest = _clamped(self._base / REPLAN_FACTOR), _clamped(self._base * REPLAN_FACTOR)
            step = search_step(self._psnr_at, target, StepRange(self._base, finest, coarsest, steps.slope))
            if step is not None and (step < coarsest or step == COARSEST):
                return self._pack(step)
            move = min(max((self._psnr_at(step or finest) - target) / steps.slope, -1), 1)
            self.plan((step or finest) * math.exp(move))
        return self._pack(
            search_step(self._psnr_at, target, StepRange(self._base, FINEST, COARSEST, steps.slope)) or FINEST
        )

    def at_step(self, step: float) -> bytes:
        self.plan(step)
        return self._pack(self._base)

    def guess(self, target: float) -> StepRange:
        """A trial of a large image is dear, so a pilot measures how far the guess is off for its kind."""
        curve = guess.curve(self._samples, self._colours)
        step = curve.step_for(target - guess.USUAL_GAIN[self._effort.trellis_coded])
        if (patches := guess.pilot(self._samples)) is not None:
            pilot = Encoder(Reference.of(patches), self._effort, Runtime())
            pilot.plan(step)
            step = curve.step_for(target - pilot._psnr_at(step) + guess.curve(patches, pilot._colours).psnr_at(step))
        return StepRange(step, FINEST, COARSEST, curve.slope_at(step))

    def plan(self, step: float) -> None:
        self._base, self._latest, self.swept, self._weights = _stored(_clamped(step)), None, [], {}
        self.swept = self._runtime.map(
            "sweeping ranks",
            lambda window: sweep(self._source(window), self._base, self._effort.families),
            self.windows,
        )

    def trial(self, step: float) -> Trial:
        """Quantise the plan, and measure what the decoder will return."""
        coded = self._effort.trellis_coded
        steps = Steps(self._base, _stored(step * trellis.PRICES[coded].fineness), coded)
        if self._latest and self._latest.head.steps == steps:
            return self._latest
        head = Head(steps, _stored(THRESHOLD * steps.level / trellis.PRICES[coded].fineness), self._colours, self._jpeg)
        self._latest, numbers = None, range(len(self.windows))

        def quantise(number: int) -> Integers:
            window, swept = self.windows[number], self.swept[number]
            source = self._source(window) if swept.plan.tiles["row_block"].any() else None
            levels = trellis.quantise(swept, source, steps, extent(window))
            synthesis.paint(self._planes, window, swept.plan, levels, steps)
            return levels

        def measure(number: int) -> Errors:
            window = self.windows[number]
            if number not in self._weights:  # Landing moves the step too little to change them.
                self._weights[number] = weights.fit(smoother, self._source(window), window)
            smoother.finish(self._decoded, window, self._weights[number], self._colours)
            decoded, part = self._decoded[window], self._reference[window]
            return part.errors(decoded.clip(int(part.low), int(part.high), out=decoded))

        levels = self._runtime.map("quantising", quantise, numbers)
        smoother = Filter(self._planes, head.threshold, self._runtime, thorough=coded)
        errors = sum(self._runtime.map("measuring", measure, numbers), Errors())
        self._latest = Trial(head, levels, self._reference.quality(errors).floor - quality.MARGIN)
        return self._latest

    def _source(self, window: Window) -> Floats:
        """Kept if there is only one panel. For a large image, memory is dearer than making it again."""
        source = (
            colour.to_planes(self._samples, window, self._colours) if self._only_source is None else self._only_source
        )
        self._only_source = source if len(self.windows) == 1 else None
        return source

    def _psnr_at(self, step: float) -> float:
        return self.trial(step).psnr

    def _pack(self, step: float) -> bytes:
        trial = self.trial(step)

        def pack(number: int) -> Panel:
            own = self.windows[number], self._weights[number], self.swept[number].plan, trial.levels[number]
            return Panel.of(trial.head, *own)

        return payload.pack(trial.head, self._runtime.map("packing", pack, range(len(self.windows))))


def _clamped(step: float) -> float:
    return min(max(step, FINEST), COARSEST)


def _stored(step: float) -> float:
    return float(np.float16(step))
