"""One chunk of a stack, which is transformed once and can then be quantised at any step."""

import math
from dataclasses import replace

import numpy as np

from xcodec.coding.grid import search as grids
from xcodec.coding.layout import Layout
from xcodec.measures.quality import Blocks, Reference
from xcodec.methods import filling
from xcodec.methods.bands.format.chunk import FINISHED_SAMPLES, Means, StackChunk
from xcodec.methods.bands.format.rebuild import Stack
from xcodec.methods.bands.format.transforms import synthesise
from xcodec.methods.bands.search import choice, estimate
from xcodec.methods.bands.search.trellis import Trellis
from xcodec.model.arrays import Floats, Index, Integers, partition
from xcodec.runtime.immutable import immutable

# The classes are found anew when the step has moved by this factor.
STALE = 1.5
# The coder works along the last axis, which should have at least this length.
LONG_ROW = 64
# Samples are far from 0 if they reach this many times their range.
FAR = 1.5
# The bands' means are stored in this share of the allowed error.
MEAN_UNIT = 1 / 8


@immutable
class TransformSettings:
    """A `rank` is for all the band axes together. If `complete`, no vector of a basis is dropped."""

    layout: Layout
    rank: int | None
    greedy: int | None
    complete: bool = False
    halved: bool = False  # Whether to cut the samples in two, so that two cores can code and decode them.
    step: float | None = None  # Under a residual, the step is known, and the error is what it comes to.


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


class Transformed:
    """Steps are in units of `noise`, the root-mean-square error that the transforms are chosen for."""

    def __init__(self, given: Reference, noise: float, stack: Stack, settings: TransformSettings) -> None:
        layout = stack.layout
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
        self._stack, self._shape = stack, given.samples.shape
        self._trellis: tuple[float, Trellis] | None = None

    def levels(self, step: float) -> Integers:
        return self._trellis_for(step).quantise(step)

    def pack(self, step: float, levels: Integers) -> bytes:
        return replace(self.chunk, step=step * self.noise, levels=grids.encode(self.chunk.grid, levels)).pack()

    def values(self, step: float, levels: Integers) -> Blocks:
        """The unrounded samples that the levels decode to."""
        chunk, shape = replace(self.chunk, step=step * self.noise), self._shape
        values = synthesise(levels.astype(np.float32, order="C"), chunk.transforms)
        values, origins = (
            self._stack.restored(each.transpose(np.argsort(chunk.order)), shape) for each in (values, chunk.origins)
        )

        def scaled(block: Index) -> Floats:
            return chunk.scaled(values[block], origins[block])

        return scaled

    def _trellis_for(self, step: float) -> Trellis:
        if self._trellis is None or abs(math.log(step / self._trellis[0])) > math.log(STALE):
            self._trellis = step, Trellis(self.coefficients, self.chunk.grid, step)
        return self._trellis[1]
