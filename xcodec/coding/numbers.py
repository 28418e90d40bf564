# Frozen: released files depend on what this module computes.
"""Lists of small whole numbers through the range coder, one list after another in one stream."""

from collections.abc import Sequence

import numpy as np

from xcodec import kernel
from xcodec.container.fields import Buffer
from xcodec.errors import DamagedError
from xcodec.model.arrays import Array, Integers

_encode, _decode = (
    kernel.bind(name, "uint8 int int64 int32 uint8 int") for name in ("encode_numbers", "decode_numbers")
)
# The range coder's state between lists is three words. This count, in place of a list's, ends the stream.
STATE_WORDS, END = 3, -1


def encode(lists: Sequence[tuple[Array, Array]]) -> bytes:
    """Each list is its numbers, from 0 to below 2²⁹, and their kinds, from 0 to 7. Each kind has its own contexts."""

    def write(stream: Array, length: int) -> int:
        state = np.zeros(STATE_WORDS, np.int64)
        for numbers, kinds in lists:
            _encode(stream, length, state, numbers.astype(np.int32).ravel(), kinds.astype(np.uint8).ravel(), kinds.size)
        return _encode(stream, length, state, None, None, END)

    return kernel.encoded(write, sum(kinds.size for _, kinds in lists))


class Decoder:
    def __init__(self, data: Buffer) -> None:
        self._data, self._state = data, np.zeros(STATE_WORDS, np.int64)

    def take(self, what: str, kinds: Array, most: int) -> Integers:
        numbers = np.empty(kinds.shape, np.int32)
        kernel.decode(_decode, what, self._data, self._state, numbers, kinds.astype(np.uint8).ravel(), kinds.size)
        if numbers.max(initial=0) > most:
            raise DamagedError(f"one of {what} is {numbers.max()}, above {most}")
        return numbers

    def finish(self) -> None:
        kernel.decode(_decode, "a list of numbers", self._data, self._state, None, None, END)
