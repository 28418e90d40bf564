# Frozen: released files depend on what this module computes.
"""Measurements through the kernel's learning coder, which fits its predictor and its probabilities as it goes."""

import math
from typing import Any

import numpy as np

from xcodec import kernel
from xcodec.coding.predictive.words import Words
from xcodec.container.fields import Reader, varint
from xcodec.model.arrays import Array, Mask
from xcodec.runtime.immutable import immutable

# The taps of the small model and of the large one, as in kernel/learning_model.h.
SMALL_TAPS, LARGE_TAPS = 22, 62
# The kernel's axes, and how far a tap may reach along each.
AXES, REACH = 4, 8
# A tap's distances are the digits of one number, in this base.
BASE = 2 * REACH + 1

# The distance back along each of the kernel's axes.
Tap = tuple[int, ...]

_encode, _decode = (
    kernel.bind(name, "uint8 int int64 int32 bool uint64 uint8") for name in ("encode_learning", "decode_learning")
)
_memory = kernel.bind("learning_memory", "int64")


@immutable
class Model:
    """If there are fewer `taps` than the model takes, they are used over again.

    If it `restarts`, the least squares forgets all at the start of each plane.
    """

    large: bool
    taps: tuple[Tap, ...]
    restarts: bool = False

    def pack(self) -> bytes:
        numbers = (sum(back * BASE**place for place, back in enumerate(reversed(tap))) for tap in self.taps)
        return varint(self.large | self.restarts << 1, len(self.taps), *numbers)

    @classmethod
    def read(cls, reader: Reader) -> "Model":
        restarts, large = map(bool, divmod(reader.varint("the flags of a model", 3), 2))
        count = reader.varint("the number of taps", LARGE_TAPS if large else SMALL_TAPS, 1)
        middle = BASE**AXES // 2
        numbers = [reader.varint("a tap", middle, 1) + middle for _ in range(count)]
        places = [BASE**place for place in reversed(range(AXES))]
        return cls(
            large, tuple(tuple(number // place % BASE - REACH for place in places) for number in numbers), restarts
        )


def sides_of(shape: tuple[int, ...]) -> tuple[int, ...]:
    """On the kernel's axes. Any axes beyond those join the first."""
    padded = (1,) * AXES + shape
    return math.prod(padded[: 1 - AXES]), *padded[1 - AXES :]


def encode(samples: Array, masked: Mask | None, words: Words, model: Model) -> bytes:
    arguments = _arguments(words.of(samples, np.uint64), masked, words, model)
    return words.pack() + model.pack() + kernel.encoded(_encode, samples.nbytes * 9 // 8, *arguments)


def decode(reader: Reader, shape: tuple[int, ...], dtype: np.dtype[Any], masked: Mask | None) -> Array:
    """Masked samples are arbitrary."""
    words, model, found = Words.read(reader, dtype), Model.read(reader), np.zeros(shape, np.uint64)
    kernel.decode(_decode, "exact samples", reader.view(reader.remaining), *_arguments(found, masked, words, model))
    return words.samples(found)


def _arguments(coded: Array, masked: Mask | None, words: Words, model: Model) -> tuple[Array | None, ...]:
    sides = sides_of(coded.shape)
    taps = np.resize(np.array(model.taps, np.int32), (LARGE_TAPS if model.large else SMALL_TAPS, AXES))
    rows_back = int((taps[:, :3].clip(0) @ [sides[1] * sides[2], sides[2], 1]).max())
    ring, margin = min(rows_back + 1, math.prod(sides[:3])), min(REACH + 1, sides[3])
    word_type = words.bits, words.unit is not None, words.mantissa, words.unit or 0
    plan = np.array([*sides, model.large, model.restarts, *word_type, ring, margin], np.int64)
    masked = None if masked is None else np.ascontiguousarray(np.broadcast_to(masked, coded.shape))
    return plan, taps, masked, coded, kernel.memory(_memory(plan))
