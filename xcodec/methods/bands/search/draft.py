"""A stack on its way to bytes: transformed once, then quantised until its error is right."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from xcodec.coding.layout import Layout
from xcodec.coding.rate_control import StepRange, search_step
from xcodec.measures.quality import Blocks, Reference
from xcodec.methods.bands.format.rebuild import Stack
from xcodec.methods.bands.format.transforms import LONGEST_MATRIX
from xcodec.methods.bands.search import estimate
from xcodec.methods.bands.search.transformed import Transformed, TransformSettings
from xcodec.model.arrays import Integers, partition
from xcodec.model.chunks import ChunkGrid, Region, shape_of
from xcodec.runtime import Runtime
from xcodec.runtime.immutable import immutable

# The least error, as a share of the range, that float32 transforms can deliver.
FINEST_NOISE = 2.0**-19
# Rate control ends at any step that passes after so many trials.
PATIENCE = 5
# Rate control gives up at a step this many times finer than the estimate, and goes no coarser than the second multiple.
FINEST_STEP, COARSEST_STEP = 256, 64


@immutable
class Quantisation:
    """A draft at one step: each chunk's step and levels, and the unrounded samples that they decode to."""

    step: float
    chunks: list[tuple[float, Integers]]
    values: Blocks


def most_rank(reference: Reference, layout: Layout) -> int:
    return min(math.prod(layout.planes(reference.samples).shape[:-2]), LONGEST_MATRIX)


def can_reach(reference: Reference, noise: float) -> bool:
    return max(FINEST_NOISE * (reference.high - reference.low), 1e-290) < noise < 1e280


class Draft:
    """`step` should leave the `noise` by an estimate, and rate control begins at `start`. Both are in units of it."""

    def __init__(self, reference: Reference, noise: float, settings: TransformSettings, runtime: Runtime) -> None:
        shape, layout = reference.samples.shape, replace(settings.layout, rgb=False)
        cut = max(layout.down, layout.across, key=shape.__getitem__) if settings.halved else None
        grid = ChunkGrid(shape, tuple(-(-side // 2) if axis == cut else side for axis, side in enumerate(shape)))
        self._stack, self._settings, self._runtime = Stack(layout, settings.rank is not None, grid), settings, runtime
        self._chunks = runtime.map(
            "transforming", lambda region: Transformed(reference[region], noise, self._stack, settings), grid
        )
        busiest = min(self._chunks, key=lambda each: each.step)
        self.noise, self.step, self.start, self._slope = noise, busiest.step, busiest.start, busiest.slope
        self._latest: Quantisation | None = None

    def estimated_bits(self, step: float) -> float:
        """Of the coefficients at that step."""
        return sum(estimate.bits(each.coefficients, step) for each in self._chunks)

    def at(self, step: float) -> Quantisation:
        if self._latest is None or self._latest.step != step:
            self._latest = None  # Its memory is needed.
            self._latest = self._quantised(step)
        return self._latest

    def to_target(
        self, margin: Callable[[Blocks], float], window: float, *, strict: bool = True
    ) -> Quantisation | None:
        """At a step whose `margin` is from 0 to `window` dB, if any. Unless `strict`, none is finer than the first."""
        passed: list[Quantisation] = []

        def reached(step: float) -> float:
            if (found := margin((trial := self.at(step)).values)) >= 0:
                passed[:] = [trial]
            return max(found, -40)

        finest = self.start / FINEST_STEP if strict else self.start
        search_step(
            reached, 0, StepRange(self.start, finest, self.start * COARSEST_STEP, self._slope, window, PATIENCE)
        )
        return next(iter(passed), None)

    def pack(self, found: Quantisation) -> bytes:
        jobs = zip(self._chunks, found.chunks, strict=True)
        chunks = Runtime(self._runtime.threads).map("entropy coding", lambda job: job[0].pack(*job[1]), jobs)
        return replace(self._stack, chunks=chunks).pack()

    def _quantised(self, step: float) -> Quantisation:
        """Bits go furthest when all chunks have one step. Under a residual, each has found its own."""
        if len(self._chunks) == 1:
            levels = self._chunks[0].levels(step)
            return Quantisation(step, [(step, levels)], self._chunks[0].values(step, levels))
        values = np.empty(self._stack.grid.shape)

        def fill(job: tuple[Transformed, Region]) -> tuple[float, Integers]:
            chunk, region = job
            own = chunk.step if self._settings.step else step
            found = chunk.values(own, levels := chunk.levels(own))
            for block in partition(shape_of(region)):
                values[region][block] = found(block)
            return own, levels

        chunks = self._runtime.map("quantising", fill, zip(self._chunks, self._stack.grid, strict=True))
        return Quantisation(step, chunks, lambda block: values[block].copy())
