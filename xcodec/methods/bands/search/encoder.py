"""The encoder for stacks: cut them into chunks, share the allowed error among those, and code each."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from xcodec.methods.bands.format.rebuild import Stack
from xcodec.methods.bands.format.transforms import LONGEST_MATRIX
from xcodec.methods.bands.search import choice, estimate
from xcodec.methods.bands.search.draft import Draft, Settings, centred
from xcodec.methods.coder import Coder
from xcodec.model import quality
from xcodec.model.arrays import Floats
from xcodec.model.chunking import default_grid
from xcodec.model.chunks import Region
from xcodec.model.quality import Reference

# With a rank and no target, levels are stored finely enough for the rank to set the quality.
RANK_ONLY_PSNR = 70
# The least error, as a share of the range, that float32 transforms can deliver.
FINEST_NOISE = 2.0**-19
# Under a residual, the step over the error asked for. The best is nearly the same for all data.
STEP_OVER_NOISE = 3
# No chunk gets less than this share of the mean squared error, whatever its estimate says.
LEAST_SHARE = 0.02


class Search(Coder):
    def most_rank(self, reference: Reference) -> int:
        return min(math.prod(self.layout.planes(reference.samples).shape[:-2]), LONGEST_MATRIX)

    def to_target(self, reference: Reference, psnr: float | None) -> bytes | None:
        target = (psnr or RANK_ONLY_PSNR) + quality.MARGIN
        noise = quality.allowed_error(reference.visible_peak if reference.peak else 1, target)
        if not self._can_reach(reference, noise):
            return None
        stack = self._stack(reference)
        shares = self._shares(reference, stack, noise)

        def code(number: int, part: Reference) -> bytes | None:
            own = target - 10 * math.log10(shares[number])
            for settings in self._settings(stack):
                draft = Draft(part, noise * math.sqrt(shares[number]), settings)
                if found := draft.to_target(own, strict=psnr is not None) or (settings.rank and draft.at_first_step()):
                    return found
            return None

        return self._pack(reference, stack, code)

    def under_residual(self, reference: Reference, noise: float) -> bytes | None:
        noise = max(noise, 4 * FINEST_NOISE * (reference.high - reference.low))
        if not self._can_reach(reference, noise):
            return None
        stack = self._stack(reference)
        settings = replace(self._settings(stack)[0], step=STEP_OVER_NOISE)
        return self._pack(reference, stack, lambda _, part: Draft(part, noise, settings).at_first_step())

    @staticmethod
    def _can_reach(reference: Reference, noise: float) -> bool:
        return max(FINEST_NOISE * (reference.high - reference.low), 1e-290) < noise < 1e280

    def _stack(self, reference: Reference) -> Stack:
        shape, merged = reference.samples.shape, self.options.rank is not None
        stack = Stack(replace(self.layout, rgb=False), merged, default_grid(shape))
        return replace(stack, grid=default_grid(shape, stack.band_axes, LONGEST_MATRIX)) if merged else stack

    def _settings(self, stack: Stack) -> list[Settings]:
        """A basis that was learned from a sample can miss what a few fibres need. Then the second does without."""
        plane = (1, 2) if stack.merged else (stack.layout.down, stack.layout.across)
        settings = Settings(plane, self.options.rank, self.options.greedy)
        return [settings] if settings.rank else [settings, replace(settings, complete=True)]

    def _pack(self, reference: Reference, stack: Stack, code: Callable[[int, Reference], bytes | None]) -> bytes | None:
        found = self.runtime.map(
            "coding chunks", lambda at: code(at[0], _part(reference, stack, at[1])), enumerate(stack.grid)
        )
        chunks = [chunk for chunk in found if chunk is not None]
        return replace(stack, chunks=chunks).pack() if len(chunks) == len(found) else None

    def _shares(self, reference: Reference, stack: Stack, noise: float) -> Floats:
        """Each chunk's mean squared error over the whole's. Bits go furthest when all chunks have one step."""
        if len(stack.grid) == 1 or reference.visible is not None or stack.merged:
            return np.ones(len(stack.grid))

        def survey(region: Region) -> tuple[int, Floats]:
            part = reference[region]
            count = part.samples.size - (0 if part.masked is None else int(np.count_nonzero(part.masked)))
            values = centred(part, noise, self._settings(stack)[0].plane)[0]
            return count, estimate.error_curve(choice.by_wavelets(values)[0]) / values.size

        surveys = self.runtime.map("surveying", survey, stack.grid)
        counts, curves = np.array([each[0] for each in surveys]) + 1e-9, np.array([each[1] for each in surveys])
        step = estimate.step_for(counts @ curves, counts.sum())
        shares = np.array([np.interp(step, estimate.STEPS, curve) for curve in curves]) + 1e-9
        shares = np.maximum(shares * (counts.sum() / (counts @ shares)), LEAST_SHARE)
        return np.asarray(shares * (counts.sum() / (counts @ shares)))


def _part(reference: Reference, stack: Stack, region: Region) -> Reference:
    part = reference[region]
    masked, visible = (None if mask is None else stack.arranged(mask) for mask in (part.masked, part.visible))
    return replace(part, samples=stack.arranged(part.samples), masked=masked, visible=visible)
