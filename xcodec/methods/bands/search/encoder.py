"""The encoder for stacks: cut them into pieces, share the allowed error among those, and code each."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from xcodec import quality
from xcodec.arrays import Floats
from xcodec.blocks.tiling import Box, Tiling
from xcodec.methods.bands.format.rebuild import Stack
from xcodec.methods.bands.format.transforms import LONGEST_MATRIX
from xcodec.methods.bands.search import choice, estimate
from xcodec.methods.bands.search.draft import Draft, Wishes, centred
from xcodec.methods.coder import Coder
from xcodec.quality import Subject

# With a rank and no target, levels are stored finely enough for the rank to set the quality.
RANK_ONLY_PSNR = 70
# The least error, as a share of the range, that float32 transforms can deliver.
FINEST_NOISE = 2.0**-19
# Under a residual, the step over the error asked for. The best is nearly the same for all data.
STEP_OVER_NOISE = 3
# No piece gets less than this share of the mean squared error, whatever its estimate says.
LEAST_SHARE = 0.02


class Search(Coder):
    def most_rank(self, subject: Subject) -> int:
        return min(math.prod(self.layout.planes(subject.samples).shape[:-2]), LONGEST_MATRIX)

    def to_target(self, subject: Subject, psnr: float | None) -> bytes | None:
        target = (psnr or RANK_ONLY_PSNR) + quality.MARGIN
        noise = quality.allowed_error(subject.visible_peak if subject.peak else 1, target)
        if not self._can_reach(subject, noise):
            return None
        stack = self._stack(subject)
        shares = self._shares(subject, stack, noise)

        def code(number: int, part: Subject) -> bytes | None:
            own = target - 10 * math.log10(shares[number])
            for wishes in self._wishes(stack):
                draft = Draft(part, noise * math.sqrt(shares[number]), wishes)
                if found := draft.to_target(own, strict=psnr is not None) or (wishes.rank and draft.at_first_step()):
                    return found
            return None

        return self._pack(subject, stack, code)

    def under_residual(self, subject: Subject, noise: float) -> bytes | None:
        noise = max(noise, 4 * FINEST_NOISE * (subject.high - subject.low))
        if not self._can_reach(subject, noise):
            return None
        stack = self._stack(subject)
        wishes = replace(self._wishes(stack)[0], step=STEP_OVER_NOISE)
        return self._pack(subject, stack, lambda _, part: Draft(part, noise, wishes).at_first_step())

    @staticmethod
    def _can_reach(subject: Subject, noise: float) -> bool:
        return max(FINEST_NOISE * (subject.high - subject.low), 1e-290) < noise < 1e280

    def _stack(self, subject: Subject) -> Stack:
        shape, merged = subject.samples.shape, self.options.rank is not None
        stack = Stack(replace(self.layout, rgb=False), merged, Tiling.of(shape))
        return replace(stack, tiling=Tiling.of(shape, stack.band_axes, LONGEST_MATRIX)) if merged else stack

    def _wishes(self, stack: Stack) -> list[Wishes]:
        """A basis that was learned from a sample can miss what a few fibres need. Then the second does without."""
        plane = (1, 2) if stack.merged else (stack.layout.down, stack.layout.across)
        wishes = Wishes(plane, self.options.rank, self.options.greedy)
        return [wishes] if wishes.rank else [wishes, replace(wishes, complete=True)]

    def _pack(self, subject: Subject, stack: Stack, code: Callable[[int, Subject], bytes | None]) -> bytes | None:
        found = self.runtime.map(
            "coding pieces", lambda at: code(at[0], _part(subject, stack, at[1])), enumerate(stack.tiling)
        )
        pieces = [piece for piece in found if piece is not None]
        return replace(stack, pieces=pieces).pack() if len(pieces) == len(found) else None

    def _shares(self, subject: Subject, stack: Stack, noise: float) -> Floats:
        """Each piece's mean squared error over the whole's. Bits go furthest when all pieces have one step."""
        if len(stack.tiling) == 1 or subject.visible is not None or stack.merged:
            return np.ones(len(stack.tiling))

        def survey(box: Box) -> tuple[int, Floats]:
            part = subject[box]
            count = part.samples.size - (0 if part.holes is None else int(np.count_nonzero(part.holes)))
            values = centred(part, noise, self._wishes(stack)[0].plane)[0]
            return count, estimate.error_curve(choice.by_wavelets(values)[0]) / values.size

        surveys = self.runtime.map("surveying", survey, stack.tiling)
        counts, curves = np.array([each[0] for each in surveys]) + 1e-9, np.array([each[1] for each in surveys])
        step = estimate.step_for(counts @ curves, counts.sum())
        shares = np.array([np.interp(step, estimate.STEPS, curve) for curve in curves]) + 1e-9
        shares = np.maximum(shares * (counts.sum() / (counts @ shares)), LEAST_SHARE)
        return np.asarray(shares * (counts.sum() / (counts @ shares)))


def _part(subject: Subject, stack: Stack, box: Box) -> Subject:
    part = subject[box]
    holes, visible = (None if mask is None else stack.arranged(mask) for mask in (part.holes, part.visible))
    return replace(part, samples=stack.arranged(part.samples), holes=holes, visible=visible)
