"""Which coders store an image's samples exactly."""

from xcodec.coding import exact_search
from xcodec.coding.layout import Layout
from xcodec.container.fields import varint
from xcodec.model.arrays import Array
from xcodec.runtime import Runtime
from xcodec.runtime.immutable import immutable

# Up to this many samples, coding the array costs less than estimating its size.
ALWAYS_TRIED = 4096
# The factor by which the estimate for measurements can be too large. The second holds below a bit a sample.
OVERESTIMATE, SPARSE_OVERESTIMATE = 1.3, 2


@immutable
class Storage:
    """A picture has an `effort` for JPEG XL and WebP. Measurements go to predictive storage, which `best` is for."""

    effort: exact_search.Effort | None
    best: bool
    fast: bool = False  # A residual's coder then has fixed weights for its scales.

    def encode(self, samples: Array, layout: Layout, runtime: Runtime) -> bytes:
        """What `exact.decode` reads."""
        if self.effort:
            return exact_search.encode(samples, layout, self.effort, runtime)
        from xcodec.coding.predictive import search

        return varint(samples.ndim) + search.encode(samples, runtime, best=self.best)

    def may_beat(self, samples: Array, layout: Layout, size: float) -> bool:
        """A cheap test of whether exact storage could take fewer than `size` bytes."""
        if samples.size <= ALWAYS_TRIED:
            return True
        if self.effort:
            return exact_search.may_beat(samples, layout, size)
        from xcodec.coding.predictive import search

        estimate = search.estimate(samples)
        return estimate < size * (SPARSE_OVERESTIMATE if 8 * estimate < samples.size else OVERESTIMATE)
