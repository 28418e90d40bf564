"""The encoder's side of the residual: its step, its levels, and the cheapest way to store them."""

import math
from dataclasses import dataclass

import numpy as np

from xcodec.coding import exact_search, integers
from xcodec.coding.exact_search import Effort
from xcodec.coding.grid import search as grids
from xcodec.coding.layout import Layout
from xcodec.coding.rate_control import StepRange, search_step
from xcodec.container.fields import prefixed, varint
from xcodec.layers import residual
from xcodec.layers.residual import CORRECTED_SAMPLES, GUARD, LEVELS, NUMBER, TABLE_ENTRIES, Form
from xcodec.model import quality
from xcodec.model.arrays import Array, Integers, Mask, even_picks, partition
from xcodec.model.quality import Reference
from xcodec.runtime import Runtime

# Steps that the samples' range may span, which leaves the levels room for a poor prediction.
MOST_LEVELS = 1 << 29
# The samples that show whether there are few distinct ones, and how often each must then occur among them.
TABLE_SAMPLE, TABLE_REPEATS = 4093, 8
# A table pays if most gaps between its samples are at least this share of the step.
TABLE_GAP = 0.9


@dataclass(frozen=True)
class ResidualPlan:
    """The step may be at most `widest`, and the PSNR no lower than `psnr`.

    With an `effort`, the lossless image coders compete with the kernel's. They are slow, and good at drawings.
    """

    widest: float
    psnr: float | None
    layout: Layout
    effort: Effort | None


def widest_step(reference: Reference, bound: float) -> float | None:
    """The largest step that keeps `bound` after the cast to the samples' type, if one is of use."""
    samples, low, high = reference.samples, reference.low, reference.high
    bound = min(bound, high - low + 1)
    if samples.dtype.kind == "f":
        # Four roundings stand between the two samples, each of at most half a unit in the last place.
        step = 2 * (bound - 4 * float(np.finfo(samples.dtype).eps) * (max(-low, high) + 2 * bound))
        return step if (high - low) / MOST_LEVELS < step < 1e300 else None
    step = 2.0 * math.floor(bound) + 1
    return step if (high - low) / step <= MOST_LEVELS else None


def own_step(reference: Reference) -> float:
    """The gap between neighbouring samples of the largest size that occurs."""
    dtype = reference.samples.dtype
    return float(np.finfo(dtype).eps) * max(-reference.low, reference.high) if dtype.kind == "f" else 1


def likely_step(reference: Reference, plan: ResidualPlan) -> float:
    """If errors are spread evenly over a step."""
    allowed = quality.allowed_error(reference.peak, plan.psnr) if plan.psnr else 0
    return min(plan.widest, allowed * math.sqrt(12)) or plan.widest


def table_gap(reference: Reference, step: float) -> float | None:
    """The usual gap between the distinct samples, if they seem few and about a step apart."""
    shape = reference.samples.shape
    picks = even_picks(math.prod(shape), min(math.prod(shape), TABLE_SAMPLE))
    some = reference.valid(np.unravel_index(picks, shape))
    table = np.unique(some)
    if not 1 < len(table) <= len(some) / TABLE_REPEATS:
        return None
    gap = float(np.median(np.diff(table.astype(np.float64))))
    return None if gap < TABLE_GAP * step or (gap == 1 and table.dtype.kind != "f") else gap


def table_for(reference: Reference, step: float) -> Array:
    """For a residual with no layer: all distinct samples if that pays, or else the least."""
    shape, least = reference.samples.shape, np.array([reference.low], reference.samples.dtype)
    if table_gap(reference, step) is None:
        return least
    table = least
    for part in partition(shape):
        if len(table := np.union1d(table, reference.valid(part))) > TABLE_ENTRIES:
            return least
    return table


def encode_chunk(reference: Reference, prediction: Array | None, table: Array, plan: ResidualPlan) -> bytes:
    """`prediction` has the samples' type, or is floating point if it drifts."""
    guard = b""
    if prediction is not None and prediction.dtype != table.dtype:
        fragile = np.flatnonzero(np.abs(prediction - np.floor(prediction) - 0.5) < GUARD)
        guard = prefixed(integers.encode([integers.position_list(fragile)]))
        prediction = residual.settled(prediction, fragile)
    step = plan.widest if plan.psnr is None or len(table) > 1 else _step(reference, prediction, table, plan, plan.psnr)
    levels = levels_of(reference, prediction, table, step)
    crc = residual.checksum(residual.corrected(levels, step, prediction, table), reference.masked)
    return NUMBER.pack(step) + crc + guard + _stored(levels, reference.masked, plan)


def levels_of(reference: Reference, prediction: Array | None, table: Array, step: float) -> Integers:
    """Zeros where samples are masked."""
    samples = reference.samples
    levels = np.empty(samples.shape, LEVELS)
    for part in partition(samples.shape, CORRECTED_SAMPLES):
        if len(table) > 1:
            levels[part] = np.searchsorted(table, samples[part])
        else:
            misses = np.subtract(samples[part], table[0] if prediction is None else prediction[part], dtype=np.float64)
            misses /= step
            levels[part] = np.rint(misses, out=misses)
    if reference.masked is not None:
        np.copyto(levels, 0, where=reference.masked)
    return levels


def _step(reference: Reference, prediction: Array | None, table: Array, plan: ResidualPlan, psnr: float) -> float:
    def reached(step: float) -> float:
        levels = levels_of(reference, prediction, table, step)
        return max(reference.measure(residual.corrected(levels, step, prediction, table)).floor, 0)

    least = 0.0 if table.dtype.kind == "f" else 1.0
    finest = min(max((reference.high - reference.low) / MOST_LEVELS, least) or plan.widest, plan.widest)
    steps = StepRange(likely_step(reference, plan), finest, plan.widest, slope=8.7, patience=5)
    return search_step(reached, psnr + quality.MARGIN, steps) or finest


def _stored(levels: Integers, masked: Mask | None, plan: ResidualPlan) -> bytes:
    if not levels.any():
        return varint(Form.ZEROS)
    grid = residual.grid_of(levels.shape, masked)
    forms = [varint(Form.GRID) + grids.encode(grid, levels.transpose(residual.coded_order(levels.shape)))]
    if plan.effort is not None:
        if masked is not None:  # Repeating the neighbour is cheapest.
            last = np.maximum.accumulate(np.where(masked.ravel(), 0, np.arange(masked.size)))
            levels = levels.ravel()[last].reshape(levels.shape)
        forms.append(varint(Form.EXACT) + exact_search.encode(levels, plan.layout, plan.effort, Runtime()))
    return min(forms, key=len)
