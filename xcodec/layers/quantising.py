"""The encoder's side of the residual: its levels, and the cheapest way to store them."""

import math
from typing import Any

import numpy as np

from xcodec.coding import integers
from xcodec.coding.grid import search as grids
from xcodec.coding.layout import Layout
from xcodec.coding.storage import Storage
from xcodec.container.fields import prefixed, varint
from xcodec.layers import residual
from xcodec.layers.residual import CORRECTED_SAMPLES, GUARD, LEVELS, NUMBER, TABLE_ENTRIES, Form
from xcodec.measures.quality import Reference
from xcodec.model.arrays import Array, Integers, Mask, even_picks, partition
from xcodec.model.chunking import even_grid
from xcodec.model.chunks import ChunkGrid
from xcodec.runtime import Runtime
from xcodec.runtime.immutable import immutable

# The largest size of a level. A sample that needs more misses its bound, and is stored exactly.
MOST_LEVELS = 1 << 29
# A residual up to the first size is coded whole. A larger one is cut to the second, which bounds the coder's memory.
WHOLE_SAMPLES, PART_SAMPLES = 5 << 20, 1 << 22
# Each part learns its probabilities afresh, so only a residual of at least this size is halved.
HALVED_SAMPLES = 1 << 19
# The samples that show whether there are few distinct ones, and how often each must then occur among them.
TABLE_SAMPLE, TABLE_REPEATS = 4093, 8
# A table pays if most gaps between its samples are at least this share of the step.
TABLE_GAP = 0.9


@immutable
class Quantised:
    """A residual's `levels`, and the `values` that they decode to. `fragile` is for a prediction that drifts."""

    step: float
    levels: Integers
    values: Array
    masked: Mask | None
    fragile: Integers | None

    def pack(self, layout: Layout, storage: Storage, runtime: Runtime) -> bytes:
        """Exact storage competes with the grid's coder for a picture, as it is good at drawings, and for the best."""
        guard = b""
        if self.fragile is not None:
            guard = prefixed(
                integers.encode([integers.position_list(self.fragile)], with_lzma=storage.effort is not None)
            )
        crc = residual.checksum(self.values, self.masked)
        return NUMBER.pack(self.step) + crc + guard + _stored(self.levels, self.masked, layout, storage, runtime)


def grid_for(shape: tuple[int, ...], *, halved: bool) -> ChunkGrid:
    """It is `halved` for a second core, unless that has a layer to code."""
    size = math.prod(shape)
    most = PART_SAMPLES if size > WHOLE_SAMPLES else size - (halved and size >= HALVED_SAMPLES)
    return even_grid(shape, most)


def no_table(dtype: np.dtype[Any]) -> Array:
    """That of a residual over a layer."""
    return np.zeros(0, dtype)


def quantise(samples: Array, masked: Mask | None, prediction: Array | None, table: Array, step: float) -> Quantised:
    """`prediction` has the samples' type, or is floating point if it drifts. Masked samples get the level 0."""
    fragile = None
    if prediction is not None and prediction.dtype != table.dtype:
        fragile = np.flatnonzero(np.abs(prediction - np.floor(prediction) - 0.5) < GUARD)
        prediction = residual.settled(prediction, fragile)
    levels = np.empty(samples.shape, LEVELS)
    for part in partition(samples.shape, CORRECTED_SAMPLES):
        if len(table) > 1:
            levels[part] = np.searchsorted(table, samples[part])
        else:
            misses = np.subtract(samples[part], table[0] if prediction is None else prediction[part], dtype=np.float64)
            misses /= step
            levels[part] = np.rint(misses, out=misses).clip(-MOST_LEVELS, MOST_LEVELS, out=misses)
    if masked is not None:
        np.copyto(levels, 0, where=masked)
    return Quantised(step, levels, residual.corrected(levels, step, prediction, table), masked, fragile)


def table_gap(reference: Reference, step: float) -> float | None:
    """The usual gap between the distinct samples, if they seem few and about a step apart."""
    shape = reference.samples.shape
    picks = even_picks(math.prod(shape), min(math.prod(shape), TABLE_SAMPLE))
    some = reference.valid(np.unravel_index(picks, shape))
    table, counts = np.unique(some, return_counts=True)
    # Spikes on a flat ground are few too, but each has a value of its own.
    if not 1 < len(table) <= len(some) / TABLE_REPEATS or np.median(counts) < 2:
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


def _stored(levels: Integers, masked: Mask | None, layout: Layout, storage: Storage, runtime: Runtime) -> bytes:
    if not levels.any():
        return varint(Form.ZEROS)
    grid = residual.grid_of(levels.shape, masked)
    forms = [
        varint(Form.GRID) + grids.encode(grid, levels.transpose(residual.coded_order(levels.shape)), fast=storage.fast)
    ]
    if storage.effort:
        if masked is not None:  # Repeating the neighbour is cheapest.
            last = np.maximum.accumulate(np.where(masked.ravel(), 0, np.arange(masked.size)))
            levels = levels.ravel()[last].reshape(levels.shape)
        forms.append(varint(Form.EXACT) + storage.encode(levels, layout, runtime))
    elif storage.best:
        from xcodec.coding.predictive import search

        forms.append(varint(Form.PREDICTIVE) + search.encode(levels, runtime, best=True, masked=masked))
    return min(forms, key=len)
