"""The search for an error bound: a lossy layer of some quality, or none, under a residual."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xcodec import quality
from xcodec.arrays import Array, cast, pieces
from xcodec.blocks.axes import central_crop
from xcodec.blocks.layout import Layout
from xcodec.blocks.lossless import Effort
from xcodec.landing import Range, land
from xcodec.layers import residual
from xcodec.quality import Errors, Subject
from xcodec.runtime import Runtime

# The lossy layer's root-mean-square error, over the residual's step, where the search starts.
FIRST_NOISE = 0.25
# Each move changes it by this factor.
NOISE_FACTOR, MOST_MOVES = 1.5, 3
# The search ends at once if the first layer makes the file this many times as large as none.
HOPELESS = 1.08
# Larger arrays are searched on a crop of this size.
SEARCH_SAMPLES = 1 << 23


@dataclass(frozen=True)
class Layer:
    noise: float
    payload: bytes
    prediction: Array


# Makes a lossy layer for some samples with about some error, or None if it cannot.
LayerMaker = Callable[[Subject, float], Layer | None]


@dataclass(frozen=True)
class Bounded:
    """`payload` is None when the residual stands alone."""

    payload: bytes | None
    residual: bytes
    sample_crc: bytes

    def __len__(self) -> int:
        return len(self.payload or b"") + len(self.residual)


@dataclass(frozen=True)
class Goal:
    """The residual's step may be at most `widest`, and the PSNR no lower than `psnr`."""

    widest: float
    psnr: float | None
    layout: Layout
    effort: Effort


def encode(
    subject: Subject, goal: Goal, make_layer: LayerMaker | None, runtime: Runtime, *, must_layer: bool
) -> Bounded:
    """With `must_layer` the residual stands alone only if no lossy layer can be made."""
    layer = None
    if make_layer:
        shape = subject.samples.shape
        crop = subject if math.prod(shape) <= SEARCH_SAMPLES else subject[central_crop(shape, SEARCH_SAMPLES // 2)]
        layer = _search(crop, replace(goal, effort=Effort.QUICK), make_layer, runtime, must_layer)
        if layer and crop is not subject:
            layer = make_layer(subject, layer.noise)
    return _attempt(subject, goal, layer, runtime)


def _search(subject: Subject, goal: Goal, make_layer: LayerMaker, runtime: Runtime, must_layer: bool) -> Layer | None:
    """Walk downhill in the lossy layer's error, first up and then down."""
    noise = FIRST_NOISE * goal.widest
    if goal.psnr:
        noise = min(noise, quality.allowed_error(subject.peak, goal.psnr) or noise)
    first = best = make_layer(subject, noise)
    if best is None:
        return None
    smallest = len(_attempt(subject, goal, best, runtime))
    alone = math.inf if must_layer else len(_attempt(subject, goal, None, runtime))
    for factor in (NOISE_FACTOR, 1 / NOISE_FACTOR):
        for _ in range(MOST_MOVES if best is first and smallest < HOPELESS * alone else 0):
            layer = make_layer(subject, best.noise * factor)
            if layer is None or (size := len(_attempt(subject, goal, layer, runtime))) >= smallest:
                break
            best, smallest = layer, size
    return best if smallest < alone else None


def _attempt(subject: Subject, goal: Goal, layer: Layer | None, runtime: Runtime) -> Bounded:
    prediction = layer.prediction if layer else None
    step = goal.widest if goal.psnr is None else _step_for_psnr(subject, prediction, goal.widest, goal.psnr)
    data, crc = residual.encode(subject, prediction, step, goal.layout, goal.effort, runtime)
    return Bounded(layer.payload if layer else None, data, crc)


def _step_for_psnr(subject: Subject, prediction: Array | None, widest: float, target: float) -> float:
    samples, low, high = subject.samples, subject.low, subject.high
    allowed = quality.allowed_error(subject.peak, target) or widest

    def reached(step: float) -> float:
        errors = Errors()
        for piece in pieces(samples.shape):
            guess = low if prediction is None else cast(prediction[piece].astype(np.float64), samples.dtype)
            levels = np.rint(np.subtract(samples[piece], guess, dtype=np.float64) / step)
            errors += subject[piece].errors(cast(levels * step + guess, samples.dtype))
        return max(subject.quality(errors).floor, 0)

    finest = min(widest, (high - low) / residual.MOST_LEVELS or widest if samples.dtype.kind == "f" else 1)
    steps = Range(allowed * math.sqrt(12), finest, widest, slope=8.7, patience=6)
    return land(reached, target + 10 * quality.MARGIN, steps) or finest
