"""The mosaic's encoder: guess a step, sweep the ranks, and then search for the step that just reaches the target."""

import math
from functools import partial

import numpy as np

from xcodec.coding.rate_control import StepRange, search_step
from xcodec.measures import quality
from xcodec.measures.quality import Errors, Reference
from xcodec.methods.coder import Coder
from xcodec.methods.filling import filled_image
from xcodec.methods.mosaic.format import payload, rebuild, side_info, synthesis
from xcodec.methods.mosaic.format.deblocking import Filter
from xcodec.methods.mosaic.format.levels import encode as encode_levels
from xcodec.methods.mosaic.format.payload import Chunk, Head
from xcodec.methods.mosaic.format.tiles import TILE, Steps, Window, blocks_of, chunk_windows, extent
from xcodec.methods.mosaic.search import colour, crosses, even, guess, thin, trellis, weights
from xcodec.methods.mosaic.search.guess import COARSEST, FINEST
from xcodec.methods.mosaic.search.sweep import Families, Family, Swept, sweep
from xcodec.model.arrays import Floats, Integers
from xcodec.runtime import Runtime
from xcodec.runtime.immutable import immutable

# The ranks are swept again when rate control moves the step by this factor, at most this many times.
RESWEEP_FACTOR, RESWEEPS = 1.2, 4
# With a rank and no target, blocks are stored finely enough for the rank to set the quality.
RANK_ONLY_STEP = 6
# The step over the root-mean-square error that it leaves, on photographs.
STEP_OVER_NOISE = 4
# The filter takes coefficients below this many steps for noise.
THRESHOLD = 0.53


@immutable
class Effort:
    families: Families
    trellis_coded: bool = False


FAST_EFFORT = Effort([[even.flat, even.full_rank]])


def default_effort(h: int | None = None) -> Effort:
    return Effort([[even.flat, even.full_rank, partial(crosses.swept, h=h)]])


def best_effort(h: int | None = None) -> Effort:
    """Cheap and likely candidates come first, since each family prunes by the best so far."""
    evenly_spaced: list[Family] = [even.flat, even.full_rank, even.even_skeletons, thin.thin_crosses]
    return Effort([[*evenly_spaced, partial(crosses.swept, h=h)], evenly_spaced], trellis_coded=True)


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
        effort = best_effort(h) if best else FAST_EFFORT if self.options.fast else default_effort(h)
        if rank:
            effort = Effort([[partial(crosses.fixed_rank, rank=rank, h=h)]])
        return Encoder(reference.as_image(), effort, self.runtime, jpeg=self.options.blocks == "jpeg")


@immutable
class Trial:
    """`levels` has one entry a chunk."""

    head: Head
    levels: list[Integers]
    psnr: float


class Encoder:
    """Encodes uint8 samples shaped (height, width, channels)."""

    def __init__(self, reference: Reference, effort: Effort, runtime: Runtime, *, jpeg: bool = False) -> None:
        self._reference, self._effort, self._runtime, self._jpeg = reference, effort, runtime, jpeg
        self._samples = filled_image(reference)
        self._colours = colour.fit(self._samples)
        self.windows = list(chunk_windows(*self._samples.shape[:2]))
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
        self.sweep_at(steps.start)
        for _ in range(RESWEEPS):
            finest, coarsest = _clamped(self._base / RESWEEP_FACTOR), _clamped(self._base * RESWEEP_FACTOR)
            step = search_step(self._psnr_at, target, StepRange(self._base, finest, coarsest, steps.slope))
            if step is not None and (step < coarsest or step == COARSEST):
                return self._pack(step)
            move = min(max((self._psnr_at(step or finest) - target) / steps.slope, -1), 1)
            self.sweep_at((step or finest) * math.exp(move))
        return self._pack(
            search_step(self._psnr_at, target, StepRange(self._base, FINEST, COARSEST, steps.slope)) or FINEST
        )

    def at_step(self, step: float) -> bytes:
        self.sweep_at(step)
        return self._pack(self._base)

    def guess(self, target: float) -> StepRange:
        """A trial on a large image is slow, so a pilot run on patches of it calibrates the guess."""
        curve = guess.curve(self._samples, self._colours)
        step = curve.step_for(target - guess.USUAL_GAIN[self._effort.trellis_coded])
        if (patches := guess.pilot(self._samples)) is not None:
            pilot = Encoder(Reference.of(patches), self._effort, Runtime())
            pilot.sweep_at(step)
            step = curve.step_for(target - pilot._psnr_at(step) + guess.curve(patches, pilot._colours).psnr_at(step))
        return StepRange(step, FINEST, COARSEST, curve.slope_at(step))

    def sweep_at(self, step: float) -> None:
        self._base, self._latest, self.swept, self._weights = _stored(_clamped(step)), None, [], {}
        self.swept = self._runtime.map(
            "sweeping ranks",
            lambda window: sweep(self._source(window), self._base, self._effort.families),
            self.windows,
        )

    def trial(self, step: float) -> Trial:
        """Quantise the chosen blocks, and measure what the decoder will return."""
        coded = self._effort.trellis_coded
        ratio = trellis.TUNINGS[coded].step_ratio
        steps = Steps(self._base, _stored(step * ratio), coded)
        if self._latest and self._latest.head.steps == steps:
            return self._latest
        head = Head(steps, _stored(THRESHOLD * steps.level / ratio), self._colours, self._jpeg)
        self._latest, numbers = None, range(len(self.windows))

        def quantise(number: int) -> Integers:
            window, swept = self.windows[number], self.swept[number]
            source = self._source(window) if swept.info.tiles["row_block"].any() else None
            levels = trellis.quantise(swept, source, steps, extent(window))
            synthesis.reconstruct(self._planes, window, swept.info, levels, steps)
            return levels

        def measure(number: int) -> Errors:
            window = self.windows[number]
            if number not in self._weights:  # Rate control moves the step too little to change them.
                self._weights[number] = weights.fit(deblock, self._source(window), window)
            deblock.finish(self._decoded, window, self._weights[number], self._colours)
            decoded, part = self._decoded[window], self._reference[window]
            return part.errors(decoded.clip(int(part.low), int(part.high), out=decoded))

        levels = self._runtime.map("quantising", quantise, numbers)
        deblock = Filter(self._planes, head.threshold, self._runtime, thorough=coded)
        errors = sum(self._runtime.map("measuring", measure, numbers), self._reference.no_errors())
        self._latest = Trial(head, levels, self._reference.quality(errors).floor - quality.MARGIN)
        return self._latest

    def _source(self, window: Window) -> Floats:
        """A chunk's planes. They are cached only if there is one chunk, since for a large image memory matters more."""
        source = (
            colour.to_planes(self._samples, window, self._colours) if self._only_source is None else self._only_source
        )
        self._only_source = source if len(self.windows) == 1 else None
        return source

    def _psnr_at(self, step: float) -> float:
        return self.trial(step).psnr

    def _pack(self, step: float) -> bytes:
        trial = self.trial(step)

        def pack(number: int) -> Chunk:
            window, info, own = self.windows[number], self.swept[number].info, trial.levels[number]
            blocks, sides = blocks_of(info.tiles, trial.head.steps), extent(window)
            if self._jpeg:
                from xcodec.methods.mosaic.search import jpeg_atlas  # It loads Pillow, which nothing else here needs.

                data = jpeg_atlas.encode_levels(blocks, own)
            else:
                data = encode_levels(blocks, own, trial.head.steps, sides)
            return Chunk(window, self._weights[number], side_info.pack(info, (len(self._planes), *sides)) + data)

        return payload.pack(trial.head, self._runtime.map("packing", pack, range(len(self.windows))))


def _clamped(step: float) -> float:
    return min(max(step, FINEST), COARSEST)


def _stored(step: float) -> float:
    return float(np.float16(step))
