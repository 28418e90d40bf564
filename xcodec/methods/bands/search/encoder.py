"""The encoder for stacks."""

import math
from dataclasses import replace

import numpy as np

from xcodec.measures import quality
from xcodec.measures.quality import Blocks, Reference
from xcodec.methods.bands.format.rebuild import Stack
from xcodec.methods.bands.format.transforms import LONGEST_MATRIX
from xcodec.methods.bands.search import choice, estimate
from xcodec.methods.bands.search.draft import Draft, Settings, centred
from xcodec.methods.coder import Coder, Layer, Margin
from xcodec.model.arrays import Floats
from xcodec.model.chunks import ChunkGrid

# With a rank and no target, levels are stored finely enough for the rank to set the quality.
RANK_ONLY_PSNR = 70
# The least error, as a share of the range, that float32 transforms can deliver.
FINEST_NOISE = 2.0**-19
# Under a residual, the step over the error asked for. The best is nearly the same for all data.
STEP_OVER_NOISE = 3


class Search(Coder):
    def most_rank(self, reference: Reference) -> int:
        return min(math.prod(self.layout.planes(reference.samples).shape[:-2]), LONGEST_MATRIX)

    def to_target(self, reference: Reference, noise: float | None, margin: Margin) -> Layer | None:
        if not (strict := noise is not None):
            noise = quality.allowed_error(reference.peak or 1, RANK_ONLY_PSNR)

            def margin(values: Blocks) -> float:
                return reference.measure(values).psnr - RANK_ONLY_PSNR

        assert noise is not None
        if not _can_reach(reference, noise):
            return None
        for settings in self._settings(stack := self._stack(reference)):
            draft = Draft(reference, noise, stack, settings)
            if found := draft.to_target(margin, strict=strict) or (settings.rank and draft.at_first_step()):
                return found
        return None

    def under_residual(self, reference: Reference, noise: float) -> Layer | None:
        noise = max(noise, 4 * FINEST_NOISE * (reference.high - reference.low))
        if not _can_reach(reference, noise):
            return None
        stack = self._stack(reference)
        return Draft(reference, noise, stack, replace(self._settings(stack)[0], step=STEP_OVER_NOISE)).at_first_step()

    def _stack(self, reference: Reference) -> Stack:
        shape = reference.samples.shape
        return Stack(replace(self.layout, rgb=False), self.options.rank is not None, ChunkGrid(shape, shape))

    def _settings(self, stack: Stack) -> list[Settings]:
        """A basis that was found on a sample can miss what a few fibres need. Then the second does without."""
        plane = (1, 2) if stack.merged else (stack.layout.down, stack.layout.across)
        settings = Settings(plane, self.options.rank, self.options.greedy)
        return [settings] if settings.rank else [settings, replace(settings, complete=True)]


def error_curve(reference: Reference, noise: float) -> Floats:
    """About the mean squared error at each of `estimate.STEPS`. Errors and steps are in units of `noise`."""
    plane = sorted(np.argsort(reference.samples.shape)[-2:].tolist())
    values = centred(reference, noise, (plane[0], plane[1]))[0]
    return estimate.error_curve(choice.by_wavelets(values)[0]) / values.size


def _can_reach(reference: Reference, noise: float) -> bool:
    return max(FINEST_NOISE * (reference.high - reference.low), 1e-290) < noise < 1e280
