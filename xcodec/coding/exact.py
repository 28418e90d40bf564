"""Exact storage, for whole images and for alpha."""

import math
from itertools import accumulate
from typing import Any

import numpy as np

from xcodec.coding import lossless
from xcodec.coding.layout import Layout
from xcodec.coding.lossless import Effort
from xcodec.container.fields import Buffer, Reader, prefixed, varint
from xcodec.model.arrays import Array, even_picks, partition
from xcodec.runtime import Runtime

# The most samples that get each effort, which holds each to some seconds.
EFFORT_SAMPLES = {Effort.UTMOST: 1 << 20, Effort.THOROUGH: 1 << 24, Effort.NORMAL: 1 << 25}
# Up to this many samples, exact storage is tried without asking.
ALWAYS_TRIED = 4096
# The cheap test codes this many probes, of at most this many samples each.
PROBES, PROBE_SAMPLES = 6, 1 << 14
# How many times too large its estimate can be: on measured data, and on drawn data, which repeats.
DOUBT, DRAWN_DOUBT = 1.5, 40


def effort_for(samples: Array, best: bool = False) -> Effort:
    affordable = (effort for effort, most in EFFORT_SAMPLES.items() if samples.size <= most)
    return min(next(affordable, Effort.QUICK), Effort.UTMOST if best else Effort.THOROUGH)


def may_beat(samples: Array, layout: Layout, size: int) -> bool:
    """A cheap test of whether exact storage could take fewer than `size` bytes."""
    if samples.size <= ALWAYS_TRIED:
        return True
    arranged = layout.arranged(samples)
    parts = list(partition(arranged.shape, min(PROBE_SAMPLES, samples.size // PROBES)))
    probes = [arranged[parts[index]] for index in sorted(set(even_picks(len(parts), PROBES).tolist()))]
    blocks = [np.ascontiguousarray(probe).reshape(layout.block_shape(probe)) for probe in probes]
    drawn = [block for block in blocks if block.itemsize == 1 and (lossless.looks_drawn(block) or _few_values(block))]
    doubt = DRAWN_DOUBT if 2 * len(drawn) >= len(blocks) else DOUBT
    allowed = doubt * size * sum(block.size for block in blocks) / samples.size
    # For a photograph, the first probe alone takes more than all may.
    return all(spent < allowed for spent in accumulate(len(lossless.encode(block, Effort.QUICK)) for block in blocks))


def _few_values(block: Array) -> bool:
    """At most 256 colours or 16 greys, each used often."""
    channels = np.atleast_3d(block[::3]).view(np.uint8)
    pixels = np.sort(channels @ 256 ** np.arange(channels.shape[2], dtype=np.int32), axis=None)
    return int(1 + np.count_nonzero(np.diff(pixels))) * 4 <= min(pixels.size // 4, 1024 if block.ndim == 3 else 64)


def encode(samples: Array, layout: Layout, effort: Effort, runtime: Runtime) -> bytes:
    parts = runtime.map("storing", lambda slab: encode_slab(slab, layout, effort), layout.slabs(samples))
    return b"".join([layout.pack(), *parts])


def decode(data: Buffer, shape: tuple[int, ...], dtype: np.dtype[Any], runtime: Runtime) -> Array:
    reader = Reader(data, "the exact samples")
    layout, samples = Layout.unpack(reader, shape), np.empty(shape, dtype)
    for slab in runtime.track("unpacking", list(layout.slabs(samples))):
        slab[...] = decode_slab(reader, slab, layout, dtype)
    reader.finish()
    return samples


def encode_slab(slab: Array, layout: Layout, effort: Effort) -> bytes:
    """The slab's planes as they are, or each as its change from the one before."""
    plain = np.ascontiguousarray(slab).reshape(layout.block_shape(slab))
    height = slab.shape[-2 - layout.rgb]
    if height < len(plain):
        keys = lossless.to_keys(plain)
        changes = keys.copy()
        changes[height:] -= keys[:-height]
        if _roughness(changes) < _roughness(keys):
            return varint(True) + prefixed(lossless.encode(changes.view(f"i{keys.itemsize}"), effort))
    return varint(False) + prefixed(lossless.encode(plain, effort))


def decode_slab(reader: Reader, like: Array, layout: Layout, dtype: np.dtype[Any]) -> Array:
    """Samples of `dtype` in the shape of the slab `like`."""
    shape = layout.block_shape(like)
    if not reader.varint("the change flag", 1):
        return lossless.decode(reader.field(), shape, dtype).reshape(like.shape)
    changes = lossless.decode(reader.field(), shape, np.dtype(f"i{dtype.itemsize}")).view(f"u{dtype.itemsize}")
    planes = changes.reshape(-1, math.prod(like.shape[-2 - layout.rgb :]))
    return lossless.from_keys(np.cumsum(planes, axis=0, dtype=planes.dtype), dtype).reshape(like.shape)


def _roughness(keys: Array) -> float:
    """Roughly the bits that a predictive coder would spend, from every seventh row."""
    steps = np.diff(keys[::7], axis=1).view(f"i{keys.itemsize}")
    return float(np.log2(1 + np.abs(steps.astype(np.float32))).sum())
