# Frozen: released files depend on what this module computes.
"""From a method's unrounded values to samples. The encoder's trials and the decoder share these two steps."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from xcodec.model.arrays import Array, Floats, Index, cast, partition
from xcodec.runtime.immutable import immutable

if TYPE_CHECKING:
    from xcodec.layers.compander import Compander

# Samples rounded at a time, which stay in the cache.
ROUNDED_SAMPLES = 1 << 15


@immutable
class Rounding:
    """`ends` is the valid range, if the samples' type allows more."""

    dtype: np.dtype[Any]
    ends: Array | None
    compander: "Compander | None" = None

    def __getitem__(self, index: Index) -> "Rounding":
        return replace(self, compander=self.compander and self.compander[index])

    @property
    def coded_type(self) -> np.dtype[Any]:
        """That of the values which a method and a residual code."""
        return np.dtype(np.float64) if self.compander else self.dtype

    def prediction(self, values: Array, offsets: Floats | None = None) -> Array:
        """A method's values, moved by the offsets, in the coded type. They may be overwritten if they have it."""
        if values.dtype != self.coded_type or offsets is not None:
            given, values = values, np.empty(values.shape, self.coded_type)
            moves = np.broadcast_to(0.0 if offsets is None else offsets, values.shape)
            for block in partition(values.shape, ROUNDED_SAMPLES):
                exact = given[block].astype(np.float64) if offsets is None else given[block] + moves[block]
                values[block] = cast(exact, self.coded_type)
        return values if self.compander else self.clipped(values)

    def samples(self, values: Array) -> Array:
        """From values of the coded type, which may be overwritten."""
        return self.clipped(self.compander.expand(values, self.dtype) if self.compander else values)

    def clipped(self, samples: Array) -> Array:
        return samples if self.ends is None else samples.clip(self.ends[0], self.ends[1], out=samples)
