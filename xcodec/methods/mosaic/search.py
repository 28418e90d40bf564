"""The mosaic's encoder: guess a step, sweep the ranks, then land on the target."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from xcodec import quality
from xcodec.arrays import Floats, Integers
from xcodec.landing import Range, land
from xcodec.layers.filling import filled_image
from xcodec.methods.coder import Coder
from xcodec.methods.mosaic import analysis, candidates, colour, guess, payload, rebuild, smoothing, thin
from xcodec.methods.mosaic.payload import COARSEST_STEP, FINEST_STEP, Mosaic
from xcodec.methods.mosaic.sweep import Family, sweep
from xcodec.methods.mosaic.tiles import TILE, Group, Steps, Window, panels
from xcodec.quality import Errors, Subject
from xcodec.runtime import Runtime

# The candidates for tiles of each size.
Families = Sequence[Sequence[Family]]

# The ranks are swept again when the step has moved by this factor, at most so many times.
REPLAN_FACTOR, REPLANS = 1.2, 4
# With a rank and no target, blocks are stored finely enough for the rank to set the quality.
RANK_ONLY_STEP = 6
# The step over the root-mean-square error that it leaves, on photographs.
STEP_OVER_NOISE = 4


def default_families(h: int | None = None) -> Families:
    return [[candidates.flat, candidates.full_rank, partial(candidates.crosses, h=h)]]


def best_families(h: int | None = None) -> Families:
    """Cheap and likely candidates come first, since each family prunes by the best so far."""
    grids: list[Family] = [candidates.flat, candidates.full_rank, candidates.even_skeletons, thin.thin_crosses]
    return [[*grids, partial(candidates.crosses, h=h)], grids]


def fixed_rank_families(rank: int, h: int | None = None) -> Families:
    return [[partial(candidates.fixed_rank, rank=rank, h=h)]]


class Search(Coder):
    def most_rank(self, subject: Subject) -> int:
        return int(min(*subject.samples.shape[:2], TILE))

    def to_target(self, subject: Subject, psnr: float | None) -> bytes:
        if psnr is None:
            return self._encoder(subject, best=False).at_step(RANK_ONLY_STEP)
        payload = self._encoder(subject, best=False).to_target(psnr)
        if self.options.best:  # The wider sweep nearly always wins. Running both makes it never larger.
            return min(payload, self._encoder(subject, best=True).to_target(psnr), key=len)
        return payload

    def under_residual(self, subject: Subject, noise: float) -> bytes:
        return self._encoder(subject, best=self.options.best).at_step(STEP_OVER_NOISE * noise)

    def _encoder(self, subject: Subject, *, best: bool) -> "Encoder":
        rank, h = self.options.rank, self.options.greedy
        families = fixed_rank_families(rank, h) if rank else best_families(h) if best else default_families(h)
        return Encoder(subject.as_image(), families, self.runtime)


class Encoder:
    """Encodes uint8 samples shaped (height, width, channels)."""

    def __init__(self, subject: Subject, families: Families, runtime: Runtime) -> None:
        self._subject, samples = subject, filled_image(subject)
        self._samples, self._families, self._runtime = samples, families, runtime
        self._basis = colour.fit(samples)
        self._windows = list(panels(*samples.shape[:2]))
        self._planes = rebuild.empty_planes(samples.shape)
        self._plans: list[list[Group]] = []
        self._base = self._reached = 0.0
        self._latest: Mosaic | None = None

    def to_target(self, target: float) -> bytes:
        """A payload that reaches `target` if these candidates can, and otherwise their finest."""
        steps = self._guess(target)
        self._plan(steps.start)
        for _ in range(REPLANS):
            finest, coarsest = _clamped(self._base / REPLAN_FACTOR), _clamped(self._base * REPLAN_FACTOR)
            step = land(self._trial, target, Range(self._base, finest, coarsest, steps.slope))
            if step is not None and (step < coarsest or step == COARSEST_STEP):
                return self._pack(step)
            move = min(max((self._reached - target) / steps.slope, -1), 1)
            self._plan((step or finest) * math.exp(move))
        step = land(self._trial, target, Range(self._base, FINEST_STEP, COARSEST_STEP, steps.slope))
        return self._pack(step or FINEST_STEP)

    def at_step(self, step: float) -> bytes:
        self._plan(step)
        return self._pack(self._base)

    def _source(self, window: Window) -> Floats:
        return colour.to_planes(self._samples, window, self._basis)

    def _guess(self, target: float) -> Range:
        """A trial of a large image is dear, so a pilot measures how far the guess is off for its kind."""
        curve = guess.curve(self._samples, self._basis, self._runtime)
        step = curve.step_for(target - guess.USUAL_GAIN)
        if (patches := guess.pilot(self._samples)) is not None:
            pilot = Encoder(Subject.of(patches), self._families, Runtime())
            pilot._plan(step)
            gain = pilot._trial(step) - guess.curve(patches, pilot._basis, Runtime()).psnr_at(step)
            step = curve.step_for(target - gain)
        return Range(step, FINEST_STEP, COARSEST_STEP, curve.slope_at(step))

    def _plan(self, step: float) -> None:
        self._base, self._latest = _single(_clamped(step)), None
        self._plans = self._runtime.map(
            "sweeping ranks", lambda window: sweep(self._source(window), self._base, self._families), self._windows
        )

    def _trial(self, step: float) -> float:
        """Quantise the plan, and measure what the decoder will return."""
        steps = Steps(self._base, _single(step))
        self._latest = None
        weights = [np.zeros((len(self._basis), smoothing.ESTIMATES), np.int8) for _ in self._windows]

        def quantise(number: int) -> list[Group]:
            groups = analysis.quantise(self._plans[number], self._source(self._windows[number]), steps)
            rebuild.paint(self._planes, self._windows[number], groups, steps)
            return groups

        def measure(number: int) -> Errors:
            window = self._windows[number]
            error = self._planes[:, *window] - self._source(window)

            def weigh(channel: int, estimates: smoothing.Estimates) -> Integers:
                weights[number][channel] = fitted = smoothing.fit(estimates, error[channel])
                return fitted

            values = rebuild.finish(self._planes, window, steps, self._basis, weigh)
            part = self._subject[window]
            return part.errors(np.rint(values, out=values)[: part.samples.shape[0], : part.samples.shape[1]])

        groups = self._runtime.map("quantising", quantise, range(len(self._windows)))
        errors = sum(self._runtime.map("measuring", measure, range(len(self._windows))), Errors())
        self._latest = Mosaic(steps, self._basis, self._windows, groups, weights)
        self._reached = self._subject.quality(errors).floor - quality.MARGIN
        return self._reached

    def _pack(self, step: float) -> bytes:
        if self._latest is None or self._latest.steps.sheet != _single(step):
            self._trial(step)
        assert self._latest is not None
        return payload.pack(self._latest, self._runtime)


def _clamped(step: float) -> float:
    return min(max(step, FINEST_STEP), COARSEST_STEP)


def _single(step: float) -> float:
    """As the payload stores it."""
    return float(np.float32(step))
