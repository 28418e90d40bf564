"""Meeting a goal by a method for 8-bit pictures. Such a method knows only a PSNR, and is checked by decoding it."""

import math
from dataclasses import replace

import numpy as np

from xcodec.coding.axes import central_crop
from xcodec.coding.exact_search import Effort
from xcodec.coding.storage import Storage
from xcodec.measures.quality import MARGIN, Blocks, decibels
from xcodec.methods.coder import Coder, coder_for
from xcodec.pipeline.bias import unbiased
from xcodec.pipeline.lossy import LAYER_NOISE, BaseLayer, Candidate, LossyEncoder, cheapest, shortfall
from xcodec.pipeline.trial import Trial

# How often the method may try again at a higher PSNR, for the sake of a band or of another kind of mean.
MOST_ATTEMPTS = 4
# Under a residual, each move of the search changes the layer's noise by this factor.
NOISE_FACTOR, MOST_MOVES = 1.5, 3
# That search ends at once if the first layer makes the chunk this many times as large as none.
HOPELESS = 1.08
# Larger chunks are searched on a crop of half this size.
SEARCH_SAMPLES = 1 << 23


class PictureEncoder(LossyEncoder):
    def most_rank(self) -> int:
        return self._coder.most_rank(self.goal.coded)

    def smallest(self) -> Candidate | None:
        free = self.options.free
        if self.goal.demands.bounds:
            found = None if free and self.options.fast else self._layered()
        else:
            found = self._layer_alone()
        return cheapest(found, self.residual_alone()) if found is None or (found.biased and free) else found

    @property
    def _coder(self) -> Coder:
        return coder_for(self.method, self.options, self.runtime)

    def _layer_alone(self) -> Candidate | None:
        goal, noise = self.goal, self.goal.noise
        for _ in range(MOST_ATTEMPTS):
            payload = self._coder.to_target(goal.coded, decibels(255, noise**2) if goal.demands.averages else None)
            if (trial := self._trial_of(payload)).margin >= 0:
                assert trial.values is not None
                return self.candidate(trial, BaseLayer(trial.values, payload.__bytes__))
            if self.options.constrained:
                raise shortfall(trial)
            if trial.outcome.errors.mean(2) > noise:  # The method can do no better.
                break
            noise *= 10 ** ((trial.margin - 10 * MARGIN) / 20)
        return None

    def _trial_of(self, payload: bytes) -> Trial:
        """Offsets need unrounded values. Without offsets, the method rounds its values itself."""
        trial = Trial(self.goal, self._decoded(payload, "u1"), self.runtime)
        if not trial.is_biased:
            return trial
        moved = unbiased(Trial(self.goal, self._decoded(payload, "f4"), self.runtime))
        return moved if moved.offsets else trial

    def _decoded(self, payload: bytes, dtype: str) -> Blocks:
        image, shape = self.goal.coded.as_image().samples.shape, self.goal.coded.samples.shape
        return self.method.decoder().decode(payload, image, np.dtype(dtype), self.runtime).reshape(shape).__getitem__

    def _layered(self) -> Candidate | None:
        """None if a residual alone is allowed and smaller."""
        shape = self.goal.coded.samples.shape
        if self.goal.step is None:
            return None
        crop = self.goal if math.prod(shape) <= SEARCH_SAMPLES else self.goal[central_crop(shape, SEARCH_SAMPLES // 2)]
        quick = replace(self, goal=crop, storage=Storage(self.storage.effort and Effort.QUICK, best=False))
        if (found := quick._best_layer()) is None:
            return None
        return self.residual_over(found[1] if crop is self.goal else self._layer(found[0]))

    def _layer(self, noise: float) -> BaseLayer:
        payload = self._coder.under_residual(self.goal.coded, noise)
        return BaseLayer(self._decoded(payload, "f4"), payload.__bytes__)

    def _best_layer(self) -> tuple[float, BaseLayer] | None:
        """And its noise. The search goes downhill, first to more noise and then to less."""

        def tried(noise: float) -> tuple[float, float, BaseLayer]:
            found = self.residual_over(layer := self._layer(noise))
            return found.cost if found else math.inf, noise, layer

        assert self.goal.step is not None
        first = best = tried(min(LAYER_NOISE * self.goal.step, self.goal.noise))
        most = alone.cost if (alone := self.options.free and self.residual_alone()) else math.inf
        for factor in (NOISE_FACTOR, 1 / NOISE_FACTOR):
            for _ in range(MOST_MOVES if best is first and best[0] < HOPELESS * most else 0):
                if (found := tried(best[1] * factor))[0] >= best[0]:
                    break
                best = found
        return best[1:] if best[0] < most else None
