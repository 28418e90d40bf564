"""The lossy methods as the encoder sees them: each turns the caller's options into calls to its search."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from xcodec import quality
from xcodec.arrays import Array
from xcodec.decoder import Method
from xcodec.methods.bands import search as bands
from xcodec.methods.bands import subspace
from xcodec.methods.bands.rebuild import PIECE_BANDS
from xcodec.methods.layout import Layout
from xcodec.methods.mosaic import search as mosaic
from xcodec.methods.mosaic.tiles import TILE
from xcodec.methods.paper import search as paper
from xcodec.options import Options
from xcodec.runtime import Runtime

# With a rank and no target, blocks are stored finely enough for the rank to set the quality.
RANK_ONLY_STEP, RANK_ONLY_PSNR = 6, 70
# The mosaic's step over the root-mean-square error that it leaves, on photographs.
STEP_OVER_NOISE = 4


@dataclass(frozen=True)
class Coder(ABC):
    """A payload of None means that the method cannot code these samples so finely."""

    method: ClassVar[Method]
    options: Options
    layout: Layout
    runtime: Runtime

    @abstractmethod
    def most_rank(self, samples: Array) -> int: ...

    @abstractmethod
    def to_target(self, samples: Array, psnr: float | None) -> bytes | None:
        """The payload that reaches `psnr`, or comes nearest. With no target, the rank sets the quality."""

    @abstractmethod
    def under_residual(self, samples: Array, noise: float) -> bytes | None:
        """A payload with a root-mean-square error of about `noise`."""


class PaperCoder(Coder):
    method = Method.PAPER

    def most_rank(self, samples: Array) -> int:
        return int(min(samples.shape[:2]))

    def to_target(self, samples: Array, psnr: float | None) -> bytes:
        options = self.options
        forms = paper.forms(samples.shape, options.blocks, options.jpeg_quality)
        return paper.encode(np.atleast_3d(samples), psnr, options.rank, options.greedy, forms, self.runtime)

    def under_residual(self, samples: Array, noise: float) -> bytes:
        return self.to_target(samples, quality.decibels(255, noise**2))


class MosaicCoder(Coder):
    method = Method.MOSAIC

    def most_rank(self, samples: Array) -> int:
        return int(min(*samples.shape[:2], TILE))

    def to_target(self, samples: Array, psnr: float | None) -> bytes:
        if psnr is None:
            return self._encoder(samples, best=False).at_step(RANK_ONLY_STEP)
        payload = self._encoder(samples, best=False).to_target(psnr)
        if self.options.best:  # The wider sweep nearly always wins. Running both makes it never larger.
            return min(payload, self._encoder(samples, best=True).to_target(psnr), key=len)
        return payload

    def under_residual(self, samples: Array, noise: float) -> bytes:
        return self._encoder(samples, best=self.options.best).at_step(STEP_OVER_NOISE * noise)

    def _encoder(self, samples: Array, *, best: bool) -> mosaic.Encoder:
        rank, h = self.options.rank, self.options.greedy
        if rank:
            families = mosaic.fixed_rank_families(rank, h)
        else:
            families = mosaic.best_families(h) if best else mosaic.default_families(h)
        return mosaic.Encoder(np.atleast_3d(samples), families, self.runtime)


class BandsCoder(Coder):
    method = Method.BANDS

    def most_rank(self, samples: Array) -> int:
        return min(math.prod(self.layout.planes(samples).shape[:-2]), PIECE_BANDS)

    def to_target(self, samples: Array, psnr: float | None) -> bytes | None:
        peak = quality.peak(samples)
        noise = quality.allowed_error(peak, (psnr or RANK_ONLY_PSNR) + quality.MARGIN) if peak else 1
        return self._encode(samples, noise, reversible=False)

    def under_residual(self, samples: Array, noise: float) -> bytes | None:
        return self._encode(samples, noise, reversible=True)

    def _encode(self, samples: Array, noise: float, *, reversible: bool) -> bytes | None:
        if not 1e-300 < noise < math.inf:
            return None
        finder = partial(subspace.by_cross, h=self.options.greedy)
        return bands.encode(samples, self.layout, bands.Aim(noise, reversible, self.options.rank, finder), self.runtime)


CODERS: dict[str, type[Coder]] = {"paper": PaperCoder, "mosaic": MosaicCoder, "bands": BandsCoder}
