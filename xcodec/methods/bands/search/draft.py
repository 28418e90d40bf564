"""One chunk on its way to bytes: transformed once, then quantised until its error is right."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xcodec.coding.grid import search as grids
from xcodec.coding.layout import Layout
from xcodec.coding.rate_control import StepRange, search_step
from xcodec.measures.quality import Blocks, Reference
from xcodec.methods import filling
from xcodec.methods.bands.format.chunk import FINISHED_SAMPLES, Means, StackChunk
from xcodec.methods.bands.format.rebuild import Stack
from xcodec.methods.bands.format.transforms import LONGEST_MATRIX, synthesise
from xcodec.methods.bands.search import choice, estimate
from xcodec.methods.bands.search.trellis import Trellis
from xcodec.model.arrays import Floats, Index, Integers, partition
from xcodec.model.chunks import ChunkGrid

# The least error, as a share of the range, that float32 transforms can deliver.
FINEST_NOISE = 2.0**-19
# Rate control ends at any step that passes after so many trials.
PATIENCE = 5
# Rate control gives up at a step this many times finer than the estimate.
FINEST_STEP = 256
# The classes are found anew when the step has moved by this factor.
STALE = 1.5
# The coder works along the last axis, which should have at least this length.
LONG_ROW = 64
# Samples are far from 0 if they reach this many times their range.
FAR = 1.5
# The bands' means are stored in this share of the allowed error.
MEAN_UNIT = 1 / 8


@dataclass(frozen=True)
class Settings:
    """A `rank` is for all the band axes together. If `complete`, no vector of a basis is dropped."""

    layout: Layout
    rank: int | None
    greedy: int | None
    complete: bool = False
    step: float | None = None  # Under a residual, the step is known, and the error is what it comes to.


@dataclass(frozen=True)
class Quantised:
    """A draft at one step: its `levels`, and the unrounded samples that they decode to."""

    step: float
    levels: Integers
    values: Blocks


def most_rank(reference: Reference, layout: Layout) -> int:
    return min(math.prod(layout.planes(reference.samples).shape[:-2]), LONGEST_MATRIX)


def can_reach(reference: Reference, noise: float) -> bool:
    return max(FINEST_NOISE * (reference.high - reference.low), 1e-290) < noise < 1e280


def error_curve(reference: Reference, noise: float) -> Floats:
    """About the mean squared error at each of `estimate.STEPS`. Errors and steps are in units of `noise`."""
    down, across = sorted(np.argsort(reference.samples.shape)[-2:].tolist())
    values = centred(reference, noise, (down, across))[0]
    return estimate.error_curve(choice.by_wavelets(values)[0]) / values.size


def centred(reference: Reference, noise: float, plane: tuple[int, int]) -> tuple[Floats, float]:
    """The samples less an origin, in units of `noise` and with the masked ones filled in; and that origin."""
    samples = reference.samples
    # Any other origin than 0 adds one to the rank of a mixture of spectra. It is worth that only far from 0.
    origin, span = 0.0, reference.high - reference.low
    if max(-reference.low, reference.high) > FAR * span:
        some = reference.valid(
            tuple(slice(None, None, -(-side // round(4096 ** (1 / samples.ndim)))) for side in samples.shape)
        )
        origin = float(np.sort(some, axis=None)[some.size // 2]) if some.size else reference.low
    values = np.empty(samples.shape, np.float32)
    for part in partition(samples.shape, FINISHED_SAMPLES):
        np.multiply(np.subtract(samples[part], origin, dtype=np.float64), 1 / noise, out=values[part], casting="unsafe")
    if reference.masked is not None:
        filling.fill_stack(values, reference.masked, plane)
    return values, origin


class Draft:
    """Steps are in units of `noise`, the root-mean-square error that the transforms are chosen for."""

    def __init__(self, given: Reference, noise: float, settings: Settings) -> None:
        shape, layout = given.samples.shape, replace(settings.layout, rgb=False)
        stack = Stack(layout, settings.rank is not None, ChunkGrid(shape, shape))
        plane = (1, 2) if stack.merged else (layout.down, layout.across)
        reference = replace(
            given,
            samples=stack.arranged(given.samples),
            masked=None if given.masked is None else stack.arranged(given.masked),
        )
        values, origin = centred(reference, noise, plane)
        masked = reference.masked if reference.masked is not None and reference.masked.any() else None
        means = None
        if settings.rank:
            levels = np.rint(values.mean(axis=(1, 2), dtype=np.float64) / MEAN_UNIT).astype(np.int64)
            values -= (levels * MEAN_UNIT).astype(np.float32)[:, None, None]
            means = Means(MEAN_UNIT * noise, levels)
        allowed = max(values.size - (0 if masked is None else int(np.count_nonzero(masked))), 1)
        chooser = choice.Chooser(values, allowed, settings.step, settings.greedy)
        del values
        chooser.run(plane, settings.rank, complete=settings.complete)
        coefficients, transforms, self.step = chooser.values, chooser.transforms, chooser.step
        order = tuple(sorted(range(len(transforms)), key=lambda axis: min(transforms[axis].rank, LONG_ROW)))
        # Only the picks among the bands are of interest.
        transforms = [replace(each, picked=None) if axis in plane else each for axis, each in enumerate(transforms)]
        self.noise, self.chunk = noise, StackChunk(origin, noise, order, [transforms[axis] for axis in order], means)
        self.coefficients = np.ascontiguousarray(coefficients.transpose(order))
        self.start, self.slope = estimate.first_step(chooser.curve, self.step)
        self.stack = stack
        self._trellis: tuple[float, Trellis] | None = None
        self._latest: Quantised | None = None

    def estimated_bits(self, step: float) -> float:
        """Of the coefficients at that step."""
        return estimate.bits(self.coefficients, step)

    def at(self, step: float) -> Quantised:
        if self._latest is None or self._latest.step != step:
            self._latest = None  # Its memory is needed.
            levels = self._trellis_for(step).quantise(step)
            self._latest = Quantised(step, levels, self._values(step, levels))
        return self._latest

    def to_target(self, margin: Callable[[Blocks], float], window: float, *, strict: bool = True) -> Quantised | None:
        """At a step whose `margin` is from 0 to `window` dB, if any. Unless `strict`, none is finer than the first."""
        passed: list[Quantised] = []

        def reached(step: float) -> float:
            if (found := margin((trial := self.at(step)).values)) >= 0:
                passed[:] = [trial]
            return max(found, -40)

        finest = self.start / FINEST_STEP if strict else self.start
        search_step(reached, 0, StepRange(self.start, finest, self.start * 64, self.slope, window, PATIENCE))
        return next(iter(passed), None)

    def pack(self, found: Quantised) -> bytes:
        chunk = replace(self.chunk, step=found.step * self.noise, levels=grids.encode(self.chunk.grid, found.levels))
        return replace(self.stack, chunks=[chunk.pack()]).pack()

    def _trellis_for(self, step: float) -> Trellis:
        if self._trellis is None or abs(math.log(step / self._trellis[0])) > math.log(STALE):
            self._trellis = step, Trellis(self.coefficients, self.chunk.grid, step)
        return self._trellis[1]

    def _values(self, step: float, levels: Integers) -> Blocks:
        chunk, shape = replace(self.chunk, step=step * self.noise), self.stack.grid.shape
        values = synthesise(levels.astype(np.float32, order="C"), chunk.transforms)
        values, origins = (
            self.stack.restored(each.transpose(np.argsort(chunk.order)), shape) for each in (values, chunk.origins)
        )

        def scaled(block: Index) -> Floats:
            return chunk.scaled(values[block], origins[block])

        return scaled
