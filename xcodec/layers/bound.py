"""The search for an error bound: a lossy layer of some quality, or none, under a residual."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xcodec.coding.axes import central_crop
from xcodec.coding.exact_search import Effort
from xcodec.coding.grid.search import regression
from xcodec.layers import quantising
from xcodec.layers.quantising import ResidualPlan
from xcodec.layers.residual import Residual
from xcodec.model import quality
from xcodec.model.arrays import Array, even_picks
from xcodec.model.chunking import default_grid
from xcodec.model.chunks import Region
from xcodec.model.quality import Reference
from xcodec.runtime import Runtime

# The lossy layer's root-mean-square error, over the residual's step, where the search starts.
FIRST_NOISE = 0.25
# Each move changes it by this factor.
NOISE_FACTOR, MOST_MOVES = 1.5, 3
# The search ends at once if the first layer makes the file this many times as large as none.
HOPELESS = 1.08
# Larger arrays are searched on a crop of this size.
SEARCH_SAMPLES = 1 << 23
# The samples at which the size of a residual with no layer is estimated.
ESTIMATED_SAMPLES = 4093


@dataclass(frozen=True)
class Layer:
    """A lossy method's payload, and what it decodes to."""

    payload: bytes
    prediction: Array


# Makes a lossy layer for some samples with about some error, or None if it cannot.
LayerMaker = Callable[[Reference, float], Layer | None]


def residual_over(layer: Layer | None, reference: Reference, plan: ResidualPlan, runtime: Runtime) -> bytes:
    grid, table = default_grid(reference.samples.shape), np.zeros(0, reference.samples.dtype)
    if layer is None:
        table = quantising.table_for(reference, quantising.likely_step(reference, plan))

    def code(region: Region) -> bytes:
        return quantising.encode_chunk(reference[region], layer.prediction[region] if layer else None, table, plan)

    return Residual(grid, table, runtime.map("bounding", code, grid)).pack()


def estimate_alone(reference: Reference, plan: ResidualPlan) -> float:
    """Roughly the bytes of a residual with no layer: the entropy of a linear predictor's errors at some samples."""
    shape, step = reference.samples.shape, quantising.likely_step(reference, plan)
    step = quantising.table_gap(reference, step) or step
    count = min(math.prod(shape), ESTIMATED_SAMPLES)
    at = np.unravel_index(even_picks(math.prod(shape), count), shape)
    axes = sorted(range(len(shape)), key=lambda axis: -shape[axis])[:4]

    def levels(back: tuple[int, ...]) -> Array:
        index = tuple(abs(own - back.count(axis)) % shape[axis] if axis in back else own for axis, own in enumerate(at))
        found = np.rint(np.subtract(reference.samples[index], reference.low, dtype=np.float64) / step)
        return found if reference.masked is None else np.where(reference.masked[index], np.nan, found)

    backs = [(), *zip(axes), *itertools.combinations_with_replacement(axes, 2), *itertools.combinations(axes, 3)]
    seen = np.stack([levels(back) for back in backs], axis=1)
    seen = seen[np.isfinite(seen[:, 0] + seen[:, 1])]
    seen = np.nan_to_num(seen - seen[:, 1:2])
    own, near = seen[:, 0], seen[:, 2:]
    spread = np.abs(near).mean(axis=1)
    trust = 1 / (spread + 0.3)
    for _ in range(2):
        errors = own - near @ regression(near, own, trust)
        trust = 1 / np.sqrt(np.square(errors) + np.square(spread / 2) + 0.1)
    context = np.minimum(2 * np.log2(1 + 4 * spread), 15).astype(int)
    rounded = np.rint(errors).clip(-(1 << 40), 1 << 40).astype(np.int64)
    # Large errors are counted by their two top bits, or each would seem to be the only one of its kind.
    plain = np.maximum(np.frexp(rounded)[1] - 3, 0)
    symbols = 16 * (rounded >> plain << plain) + context
    pairs, contexts = np.unique(symbols, return_counts=True)[1], np.unique(context, return_counts=True)[1]
    bits = contexts @ np.log2(contexts) - pairs @ np.log2(pairs) + plain.sum()
    # The real coder learns more than this from the edges of flat regions.
    flat = np.count_nonzero(spread == 0) / max(len(spread), 1)
    return float(bits) * (1 - flat / 3) / 8 * math.prod(shape) / count


def search(
    reference: Reference, plan: ResidualPlan, make_layer: LayerMaker, runtime: Runtime, *, must: bool
) -> Layer | None:
    """For a method that cannot estimate its best error. None if no layer is better, unless there `must` be one."""
    shape = reference.samples.shape
    crop = reference if math.prod(shape) <= SEARCH_SAMPLES else reference[central_crop(shape, SEARCH_SAMPLES // 2)]
    found = _walk(crop, replace(plan, effort=plan.effort and Effort.QUICK), make_layer, runtime, must)
    return found and (found[1] if crop is reference else make_layer(reference, found[0]))


def _walk(
    reference: Reference, plan: ResidualPlan, make_layer: LayerMaker, runtime: Runtime, must: bool
) -> tuple[float, Layer] | None:
    """Downhill in the lossy layer's error, first up and then down."""

    def size(layer: Layer) -> int:
        return len(layer.payload) + len(residual_over(layer, reference, plan, runtime))

    noise = FIRST_NOISE * plan.widest
    if plan.psnr:
        noise = min(noise, quality.allowed_error(reference.peak, plan.psnr) or noise)
    first = best = make_layer(reference, noise)
    if best is None:
        return None
    smallest, alone = size(best), math.inf if must else len(residual_over(None, reference, plan, runtime))
    for factor in (NOISE_FACTOR, 1 / NOISE_FACTOR):
        for _ in range(MOST_MOVES if best is first and smallest < HOPELESS * alone else 0):
            layer = make_layer(reference, noise * factor)
            if layer is None or (found := size(layer)) >= smallest:
                break
            best, smallest, noise = layer, found, noise * factor
    return (noise, best) if smallest < alone else None
