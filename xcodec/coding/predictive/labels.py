# Frozen: released files depend on what this module computes.
"""Labels and masks through the kernel's label coder, which only asks whether a sample equals its neighbours."""

import math
from typing import Any

import numpy as np

from xcodec import kernel
from xcodec.coding.predictive.words import Words
from xcodec.container.fields import Reader
from xcodec.errors import DamagedError
from xcodec.model.arrays import Array

MOST_BITS = 32

_encode, _decode = (
    kernel.bind(name, "uint8 int uint32 int int int int uint8") for name in ("encode_labels", "decode_labels")
)
_memory = kernel.bind("labels_memory", "")


def encode(samples: Array, words: Words) -> bytes:
    labels = words.of(samples, np.uint32)
    return words.pack() + kernel.encoded(_encode, labels.size, *_arguments(labels, words))


def decode(reader: Reader, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    words, labels = Words.read(reader, dtype), np.empty(shape, np.uint32)
    if words.unit is not None or words.bits > MOST_BITS:
        raise DamagedError(f"labels are floats, or have over {MOST_BITS} bits")
    kernel.decode(_decode, "labels", reader.view(reader.remaining), *_arguments(labels, words))
    return words.samples(labels)


def _arguments(labels: Array, words: Words) -> tuple[Array | int, ...]:
    *planes, height, width = 1, 1, *(side for side in labels.shape if side > 1)
    return labels, math.prod(planes), height, width, words.bits, kernel.memory(_memory())
