"""One chunk on its way to bytes: transformed once, then quantised until its error is right."""

import math
from dataclasses import dataclass, replace

import numpy as np

from xcodec.coding.grid import search as grids
from xcodec.coding.rate_control import StepRange, search_step
from xcodec.measures.quality import Blocks, Reference
from xcodec.methods import filling
from xcodec.methods.bands.format.chunk import FINISHED_SAMPLES, Means, StackChunk
from xcodec.methods.bands.format.rebuild import Stack
from xcodec.methods.bands.format.transforms import synthesise
from xcodec.methods.bands.search import choice, estimate
from xcodec.methods.bands.search.trellis import Trellis
from xcodec.methods.coder import Layer, Margin
from xcodec.model.arrays import Floats, Index, Integers, partition

# A result at most this many dB above the target ends rate control, as does any pass after so many trials.
WINDOW, PATIENCE = 0.09, 5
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
    """`plane` is the pair of axes that are no bands. A `rank` is for axis 0. If `complete`, no vector is dropped."""

    plane: tuple[int, int]
    rank: int | None
    greedy: int | None
    complete: bool = False
    step: float | None = None  # Under a residual, the step is known, and the error is what it comes to.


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

    def __init__(self, given: Reference, noise: float, stack: Stack, settings: Settings) -> None:
        reference = replace(
            given,
            samples=stack.arranged(given.samples),
            masked=None if given.masked is None else stack.arranged(given.masked),
        )
        values, origin = centred(reference, noise, settings.plane)
        masked = reference.masked if reference.masked is not None and reference.masked.any() else None
        means = None
        if settings.rank:
            levels = np.rint(values.mean(axis=(1, 2), dtype=np.float64) / MEAN_UNIT).astype(np.int64)
            values -= (levels * MEAN_UNIT).astype(np.float32)[:, None, None]
            means = Means(MEAN_UNIT * noise, levels)
        allowed = max(values.size - (0 if masked is None else int(np.count_nonzero(masked))), 1)
        chooser = choice.Chooser(values, allowed, settings.step, settings.greedy)
        del values
        chooser.run(settings.plane, settings.rank, complete=settings.complete)
        coefficients, transforms, self.step = chooser.values, chooser.transforms, chooser.step
        order = tuple(sorted(range(len(transforms)), key=lambda axis: min(transforms[axis].rank, LONG_ROW)))
        # Only the picks among the bands are of interest.
        transforms = [
            replace(each, picked=None) if axis in settings.plane else each for axis, each in enumerate(transforms)
        ]
        self.noise, self.chunk = noise, StackChunk(origin, noise, order, [transforms[axis] for axis in order], means)
        self.coefficients = np.ascontiguousarray(coefficients.transpose(order))
        self.start, self.slope = estimate.first_step(chooser.curve, self.step)
        self.stack = stack
        self._trellis: tuple[float, Trellis] | None = None

    def at_first_step(self) -> Layer:
        levels = self._levels(self.step)
        return Layer(self._pack(self.step, levels), self._values(self.step, levels))

    def to_target(self, margin: Margin, *, strict: bool) -> Layer | None:
        """None if the margin is negative at every step. Unless `strict`, none finer than the first is tried."""
        passed: list[tuple[Integers, Blocks]] = []

        def reached(step: float) -> float:
            values = self._values(step, levels := self._levels(step))
            if (found := margin(values)) >= 0:
                passed[:] = [(levels, values)]
            return max(found, -40)

        finest = self.start / FINEST_STEP if strict else self.start
        step = search_step(reached, 0, StepRange(self.start, finest, self.start * 64, self.slope, WINDOW, PATIENCE))
        return None if step is None else Layer(self._pack(step, passed[0][0]), passed[0][1])

    def _trellis_for(self, step: float) -> Trellis:
        if self._trellis is None or abs(math.log(step / self._trellis[0])) > math.log(STALE):
            self._trellis = step, Trellis(self.coefficients, self.chunk.grid, step)
        return self._trellis[1]

    def _levels(self, step: float) -> Integers:
        return self._trellis_for(step).quantise(step)

    def _values(self, step: float, levels: Integers) -> Blocks:
        chunk, shape = replace(self.chunk, step=step * self.noise), self.stack.grid.shape
        values = synthesise(levels.astype(np.float32, order="C"), chunk.transforms)
        values, origins = (
            self.stack.restored(each.transpose(np.argsort(chunk.order)), shape) for each in (values, chunk.origins)
        )

        def scaled(block: Index) -> Floats:
            return chunk.scaled(values[block], origins[block])

        return scaled

    def _pack(self, step: float, levels: Integers) -> bytes:
        chunk = replace(self.chunk, step=step * self.noise, levels=grids.encode(self.chunk.grid, levels))
        return replace(self.stack, chunks=[chunk.pack()]).pack()
