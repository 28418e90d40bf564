"""The encoder of a picture's exact storage: which coders it tries, how hard, and whether a trial is worth its time."""

import enum
from itertools import accumulate

import imagecodecs
import numpy as np

from xcodec.coding import jpegxl
from xcodec.coding.keys import to_keys
from xcodec.coding.layout import Layout
from xcodec.coding.lossless import CONSTANT, JPEG_XL, PACKED, WEBP
from xcodec.container import packing
from xcodec.container.fields import prefixed, varint
from xcodec.model.arrays import Array, dense, even_picks, partition
from xcodec.runtime import Runtime


class Effort(enum.IntEnum):
    """Each is several times as slow as the one before. The values are libjxl's efforts."""

    QUICK = 3
    NORMAL = 5
    THOROUGH = 7
    UTMOST = 9


# The most samples that are coded at each effort. These limits keep the time to a few seconds.
EFFORT_SAMPLES = {Effort.UTMOST: 1 << 20, Effort.THOROUGH: 1 << 24, Effort.NORMAL: 1 << 25}
# The size is estimated from this many probes, of at most this many samples each.
PROBES, PROBE_SAMPLES = 6, 1 << 14
# The factor by which that estimate can be too large: on measured data, and on drawn data, whose repeats a probe misses.
OVERESTIMATE, DRAWN_OVERESTIMATE = 1.5, 40
# Below this many bytes an image coder's headers can outweigh its modelling.
SMALL_BYTES = 1 << 14
# A block looks drawn, not measured, when this share of its pixels repeat their left neighbour.
GRAPHIC_SHARE = 0.5
# It also does when it fits a palette of this size, and uses each entry this often on average.
PALETTE_COLOURS, PALETTE_GREYS, PALETTE_USES = 256, 16, 16
WEBP_LONGEST_SIDE = 16_383


def effort_for(count: int, best: bool = False) -> Effort:
    affordable = (effort for effort, most in EFFORT_SAMPLES.items() if count <= most)
    return min(next(affordable, Effort.QUICK), Effort.UTMOST if best else Effort.THOROUGH)


def may_beat(samples: Array, layout: Layout, size: float) -> bool:
    """A cheap test of whether exact storage could take fewer than `size` bytes."""
    arranged = layout.arranged(samples)
    parts = list(partition(arranged.shape, min(PROBE_SAMPLES, samples.size // PROBES)))
    probes = [arranged[parts[index]] for index in sorted(set(even_picks(len(parts), PROBES).tolist()))]
    blocks = [np.ascontiguousarray(probe).reshape(layout.block_shape(probe)) for probe in probes]
    drawn = [block for block in blocks if block.itemsize == 1 and (looks_drawn(block) or _fits_palette(block))]
    margin = DRAWN_OVERESTIMATE if 2 * len(drawn) >= len(blocks) else OVERESTIMATE
    allowed = margin * size * sum(block.size for block in blocks) / samples.size
    # The sum is lazy, so for a photograph the test ends at the first probe, which alone exceeds the allowance.
    return all(spent < allowed for spent in accumulate(len(encode_block(block, Effort.QUICK)) for block in blocks))


def looks_drawn(block: Array) -> bool:
    """For a block shaped (height, width) or (height, width, channels)."""
    same = np.atleast_3d(block[:, 1:] == block[:, :-1]).all(axis=2)
    return same.size == 0 or bool(same.mean() > GRAPHIC_SHARE)


def encode(samples: Array, layout: Layout, effort: Effort, runtime: Runtime) -> bytes:
    """What `exact.decode` reads."""
    parts = runtime.map("storing", lambda chunk: _encode_chunk(chunk, layout, effort), layout.chunks(samples))
    return b"".join([layout.pack(), *parts])


def encode_block(block: Array, effort: Effort) -> bytes:
    """What `lossless.decode` reads. `block` is shaped (height, width) or (height, width, 3)."""
    if effort == Effort.UTMOST:  # More effort now and then gives a larger stream.
        return min(_smallest_form(block, Effort.THOROUGH), _smallest_form(block, effort), key=len)
    return _smallest_form(block, effort)


def _encode_chunk(chunk: Array, layout: Layout, effort: Effort) -> bytes:
    """The chunk's planes as they are, or each as its difference from the one before."""
    plain = np.ascontiguousarray(chunk).reshape(layout.block_shape(chunk))
    height = chunk.shape[-2 - layout.rgb]
    if height < len(plain):
        keys = to_keys(plain)
        differences = keys.copy()
        differences[height:] -= keys[:-height]
        if _roughness(differences) < _roughness(keys):
            return varint(True) + prefixed(encode_block(differences.view(f"i{keys.itemsize}"), effort))
    return varint(False) + prefixed(encode_block(plain, effort))


def _smallest_form(block: Array, effort: Effort) -> bytes:
    keys = to_keys(block)
    least = keys.min()
    keys = keys - least
    keys = keys.astype(np.min_scalar_type(keys.max()), copy=False)
    head = int(least).to_bytes(block.itemsize, "little") + varint(keys.itemsize)
    if not keys.any():
        return head + varint(CONSTANT)
    forms = {JPEG_XL: b"".join(prefixed(jpegxl.encode(word, effort)) for word in _split(keys, 2))}
    if keys.nbytes < SMALL_BYTES or (keys.itemsize > 2 and effort > Effort.QUICK):
        forms[PACKED] = packing.pack(b"".join(plane.tobytes() for plane in _split(keys, 1)))
    if keys.itemsize == 1 and effort >= Effort.THOROUGH and max(keys.shape) <= WEBP_LONGEST_SIDE and looks_drawn(keys):
        colour = dense(np.broadcast_to(np.atleast_3d(keys), (*keys.shape[:2], 3)))
        level, method = (100, 6) if effort == Effort.UTMOST else (75, 4)
        forms[WEBP] = bytes(imagecodecs.webp_encode(colour, level=level, lossless=True, method=method, numthreads=1))
    form = min(forms, key=lambda key: len(forms[key]))
    return head + varint(form) + forms[form]


def _split(keys: Array, size: int) -> list[Array]:
    """Words of `size` bytes, the highest first."""
    if keys.itemsize <= size:
        return [keys]
    return [(keys >> 8 * shift).astype(f"u{size}") for shift in range(keys.itemsize - size, -1, -size)]


def _fits_palette(block: Array) -> bool:
    """Judged on every third row."""
    channels = np.atleast_3d(block[::3]).view(np.uint8)
    pixels = np.sort(channels @ 256 ** np.arange(channels.shape[2], dtype=np.int32), axis=None)
    distinct = 1 + int(np.count_nonzero(np.diff(pixels)))
    return distinct <= min(pixels.size // PALETTE_USES, PALETTE_COLOURS if block.ndim == 3 else PALETTE_GREYS)


def _roughness(keys: Array) -> float:
    """Roughly the bits that a predictive coder would spend, from every seventh row."""
    steps = np.diff(keys[::7], axis=1).view(f"i{keys.itemsize}")
    return float(np.log2(1 + np.abs(steps.astype(np.float32))).sum())
