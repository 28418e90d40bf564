"""The scientific codecs that the benchmarks compare with, each in every order of the axes that it can take."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import imagecodecs
import numpy as np
from scipy import ndimage

from xcodec.measures import quality
from xcodec.model.arrays import Array
from xcodec.runtime.caching import cached_property

NAMES = ("SPERR", "SZ3")
# Halvings of the range in which a peer's setting is sought.
BISECTIONS = 10


@dataclass(frozen=True)
class Run:
    """One peer with one setting: a bound, or for SPERR without `bounded` a root-mean-square error."""

    name: str
    volume: Array
    setting: float
    bounded: bool

    def encode(self) -> bytes:
        if self.name == "SZ3":
            return bytes(imagecodecs.sz3_encode(self.volume, mode="abs", abs=self.setting))
        if self.bounded:
            return bytes(imagecodecs.sperr_encode(self.volume, self.setting, "pwe", numthreads=1))
        return bytes(imagecodecs.sperr_encode(self.volume, self._decibels, "psnr", numthreads=1))

    def decode(self, data: bytes) -> Array:
        if self.name == "SZ3":
            return imagecodecs.sz3_decode(data, self.volume.shape, self.volume.dtype)
        return imagecodecs.sperr_decode(data, numthreads=1).reshape(self.volume.shape)

    @cached_property
    def _decibels(self) -> float:
        return quality.decibels(float(np.ptp(self.volume)), self.setting**2)


def arrangements(samples: Array) -> Iterator[tuple[Array, Array]]:
    """Float32 volumes with each axis first in turn, and where they are finite. All axes but two are merged.

    Non-finite samples take their nearest finite one's value, and the peers are not charged for a mask.
    """
    samples = samples.squeeze()
    finite = np.isfinite(samples)
    if not finite.all():
        samples = samples[tuple(ndimage.distance_transform_edt(~finite, return_distances=False, return_indices=True))]
    for first in itertools.permutations(range(samples.ndim), samples.ndim - 2):
        moved, valid = (np.moveaxis(each, first, range(len(first))) for each in (samples, finite))
        shape = (-1, *moved.shape[-2:]) if first else moved.shape
        yield np.ascontiguousarray(moved.reshape(shape), np.float32), valid.reshape(shape)


def at_error(name: str, samples: Array, allowed: float) -> Iterator[Run]:
    """For each arrangement, the coarsest run whose root-mean-square error is allowed. Integers are rounded."""
    for volume, valid in arrangements(samples):
        low, high = allowed / 4, allowed * 64
        for _ in range(BISECTIONS):
            run = Run(name, volume, math.sqrt(low * high), bounded=False)
            decoded = run.decode(run.encode())
            errors = (decoded if samples.dtype.kind == "f" else np.rint(decoded))[valid] - volume[valid].astype(float)
            low, high = (run.setting, high) if np.mean(np.square(errors)) <= allowed**2 else (low, run.setting)
        yield Run(name, volume, low, bounded=False)


def at_bound(name: str, samples: Array, bound: float) -> Iterator[Run]:
    """For each arrangement. Rounding the output keeps a bound on integers that is nearly a half wider."""
    setting = bound if samples.dtype.kind == "f" else bound + 0.499
    return (Run(name, volume, setting, bounded=True) for volume, _ in arrangements(samples))
