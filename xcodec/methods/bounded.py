"""The search for an error bound: a lossy layer of some quality, or none, under a residual."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xcodec import quality
from xcodec.arrays import Array, cast, pieces
from xcodec.blocks.lossless import Effort
from xcodec.methods import residual
from xcodec.methods.bands.axes import central_crop
from xcodec.methods.landing import Range, land
from xcodec.methods.layout import Layout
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
LayerMaker = Callable[[Array, float], Layer | None]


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


def encode(samples: Array, goal: Goal, make_layer: LayerMaker | None, runtime: Runtime, *, must_layer: bool) -> Bounded:
    """With `must_layer` the residual stands alone only if no lossy layer can be made."""
    layer = None
    if make_layer:
        crop = samples if samples.size <= SEARCH_SAMPLES else central_crop(samples, SEARCH_SAMPLES // 2)
        layer = _search(crop, replace(goal, effort=Effort.QUICK), make_layer, runtime, must_layer)
        if layer and crop is not samples:
            layer = make_layer(samples, layer.noise)
    return _attempt(samples, goal, layer, runtime)


def _search(samples: Array, goal: Goal, make_layer: LayerMaker, runtime: Runtime, must_layer: bool) -> Layer | None:
    """Walk downhill in the lossy layer's error, first up and then down."""
    noise = FIRST_NOISE * goal.widest
    if goal.psnr:
        noise = min(noise, quality.allowed_error(quality.peak(samples), goal.psnr) or noise)
    first = best = make_layer(samples, noise)
    if best is None:
        return None
    smallest = len(_attempt(samples, goal, best, runtime))
    alone = math.inf if must_layer else len(_attempt(samples, goal, None, runtime))
    for factor in (NOISE_FACTOR, 1 / NOISE_FACTOR):
        for _ in range(MOST_MOVES if best is first and smallest < HOPELESS * alone else 0):
            layer = make_layer(samples, best.noise * factor)
            if layer is None or (size := len(_attempt(samples, goal, layer, runtime))) >= smallest:
                break
            best, smallest = layer, size
    return best if smallest < alone else None


def _attempt(samples: Array, goal: Goal, layer: Layer | None, runtime: Runtime) -> Bounded:
    prediction = layer.prediction if layer else None
    step = goal.widest if goal.psnr is None else _step_for_psnr(samples, prediction, goal.widest, goal.psnr)
    data, crc = residual.encode(samples, prediction, step, goal.layout, goal.effort, runtime)
    return Bounded(layer.payload if layer else None, data, crc)


def _step_for_psnr(samples: Array, prediction: Array | None, widest: float, target: float) -> float:
    low, high = quality.finite_range(samples)
    allowed = quality.allowed_error(quality.peak(samples), target + 10 * quality.MARGIN) or widest

    def margin(step: float) -> float:
        total = count = 0.0
        for piece in pieces(samples.shape):
            original = samples[piece]
            guess = low if prediction is None else cast(prediction[piece].astype(np.float64), samples.dtype)
            decoded = cast(np.rint(np.subtract(original, guess, dtype=np.float64) / step) * step + guess, samples.dtype)
            error = np.subtract(original, decoded, dtype=np.float64)[np.isfinite(original)] / allowed
            total, count = total + float(error @ error), count + error.size
        return quality.decibels(1, total / max(count, 1))

    finest = min(widest, (high - low) / residual.MOST_LEVELS or widest if samples.dtype.kind == "f" else 1)
    return land(margin, 0, Range(allowed * math.sqrt(12), finest, widest, slope=8.7, patience=6)) or finest
