# Frozen: released files depend on what this module computes.
"""A mask of any shape. One that repeats along an axis is stored once."""

import math

import numpy as np

from xcodec import kernel
from xcodec.container.fields import Reader, prefixed, varint
from xcodec.model.arrays import Mask

_encode, _decode = (kernel.bind(name, "uint8 int bool int int int") for name in ("encode_mask", "decode_mask"))


def reduced(mask: Mask) -> Mask:
    """The mask with length 1 on each axis along which it repeats."""
    for axis in range(mask.ndim):
        first, *_ = np.split(mask, [1], axis)
        # Comparing the last slice first rules out most axes at little cost.
        if mask.strides[axis] == 0 or ((first == mask.take([-1], axis)).all() and (first == mask).all()):
            mask = first
    return np.array(mask, order="C")


def encode(mask: Mask) -> bytes:
    """`mask` has all the axes of its array, each whole or of length 1."""
    mask = reduced(mask)
    repeats = sum((side == 1) << axis for axis, side in enumerate(mask.shape))
    return varint(repeats) + prefixed(kernel.encoded(_encode, mask.size // 8, mask, *_sides(mask.shape)))


def decode(reader: Reader, shape: tuple[int, ...]) -> Mask:
    """A mask that broadcasts to `shape`."""
    repeats = reader.varint("the axes along which a mask repeats", (1 << len(shape)) - 1)
    mask = np.empty([1 if repeats >> axis & 1 else side for axis, side in enumerate(shape)], bool)
    kernel.decode(_decode, "a mask", reader.field(), mask, *_sides(mask.shape))
    return mask


def _sides(shape: tuple[int, ...]) -> tuple[int, int, int]:
    *planes, height, width = 1, 1, *(side for side in shape if side > 1)
    return math.prod(planes), height, width
