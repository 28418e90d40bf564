"""The encoder for `--blocks jpeg`, which stores a chunk's levels as a real JPEG. `coding.atlas` decodes it."""

from collections.abc import Sequence

import numpy as np

from xcodec.coding import dct, integers, jpeg, jpegxl
from xcodec.coding.atlas import PACKED, QUANTISER, REPACKED, layout
from xcodec.container import packing
from xcodec.container.fields import prefixed
from xcodec.methods.mosaic.format.levels import atlas_stacks
from xcodec.methods.mosaic.format.tiles import Table
from xcodec.model.arrays import Floats, Integers

# Above this many bytes, JPEG XL's context modelling has always saved more than its headers cost.
SMALL_STREAM = 8192


def encode_levels(blocks: Table, levels: Integers) -> bytes:
    """What `levels.decode_atlas` reads."""
    stacks = [levels[numbers][..., dct.ZIGZAG] for numbers in atlas_stacks(blocks)]
    medians = [np.median(stack[..., 0], axis=(1, 2)).astype(np.int16) for stack in stacks]
    for stack, median in zip(stacks, medians, strict=True):
        stack[..., 0] -= median[:, None, None]
    return prefixed(integers.encode([np.zeros(0), *map(integers.fold, medians)])) + encode(stacks)


def encode(stacks: Sequence[Integers]) -> bytes:
    """Each stack is shaped (blocks, DCT blocks down, DCT blocks across, 64)."""
    places, down, across = layout([(len(stack), stack.shape[1], stack.shape[2]) for stack in stacks])
    if down == 0:
        return b""
    levels = np.zeros((down * across, 64), np.float32)
    for stack, place in zip(stacks, places, strict=True):
        levels[place] = stack
    escapes = _take_escapes(levels)
    pixels = dct.inverse(levels.reshape(1, down, across, 64))[0] * QUANTISER + 128
    stream = jpeg.encode(np.rint(pixels).astype(np.uint8), qtables=[[QUANTISER] * 64])
    positions = np.flatnonzero(escapes)
    listed = integers.encode([integers.position_list(positions), integers.fold(escapes.ravel()[positions])])
    return prefixed(listed) + _smallest_form(stream)


def _smallest_form(stream: bytes) -> bytes:
    repacked = bytes([REPACKED]) + jpegxl.repack_jpeg(stream)
    if len(repacked) >= SMALL_STREAM:
        return repacked
    return min(repacked, bytes([PACKED]) + packing.pack(stream), key=len)


def _take_escapes(levels: Floats) -> Integers:
    """Zero the largest levels of each DCT block until its pixels fit 8 bits. Returns those, shaped (64, DCT blocks)."""
    escapes = np.zeros(levels.shape[::-1], np.int16)
    unsafe = np.flatnonzero(np.abs(levels).sum(axis=1) > 127 / 2)  # No basis function exceeds 1/4.
    while len(unsafe):
        unsafe = unsafe[np.abs(levels[unsafe] @ dct.BASIS).max(axis=1) > 127 / QUANTISER]
        largest = np.abs(levels[unsafe]).argmax(axis=1)
        escapes[largest, unsafe] = levels[unsafe, largest]
        levels[unsafe, largest] = 0
    return escapes
