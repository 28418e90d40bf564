# Frozen: released files depend on what this module computes.
"""Lists of small integers, such as ranks, indices and means, as packed varints."""

from collections.abc import Iterable

import numpy as np

from xcodec.container import packing
from xcodec.errors import DamagedError
from xcodec.model.arrays import Array, Integers

# Five groups of seven bits hold any 32-bit value.
WIDEST = 5


def fold(values: Array) -> Integers:
    """0, −1, 1, −2, … as 0, 1, 2, 3, …"""
    wide = values.astype(np.int64)
    return (wide << 1) ^ (wide >> 63)


def unfold(values: Integers) -> Integers:
    return (values >> 1) ^ -(values & 1)


def gaps(positions: Integers) -> Integers:
    """The entries skipped before each of some ascending positions."""
    return np.diff(positions, prepend=-1) - 1


def encode(arrays: Iterable[Array], *, with_lzma: bool = False) -> bytes:
    values = np.concatenate([np.ravel(array).astype(np.int64) for array in arrays])
    width = max(1, -(-int(values.max(initial=0)).bit_length() // 7))
    shifted = values[:, None] >> 7 * np.arange(width)
    used = shifted > 0
    used[:, 0] = True
    return packing.pack((shifted & 0x7F | (shifted > 0x7F) << 7)[used].astype(np.uint8).tobytes(), with_lzma=with_lzma)


class Decoder:
    """Hands out, in order, the at most `most` integers that `encode` stored."""

    def __init__(self, data: bytes, most: int) -> None:
        raw = np.frombuffer(packing.unpack(data, WIDEST * most), np.uint8)
        ends = np.flatnonzero(raw < 0x80)
        extra = gaps(ends)
        if (raw[-1:] >= 0x80).any() or extra.max(initial=0) >= WIDEST:
            raise DamagedError("an integer in a list has no end")
        self._values = raw[ends].astype(np.int64)
        for back in range(1, extra.max(initial=0) + 1):
            longer = np.flatnonzero(extra >= back)
            self._values[longer] = self._values[longer] << 7 | raw[ends[longer] - back] & 0x7F

    def take(self, what: str, count: int, most: int) -> Integers:
        values, self._values = self._values[:count], self._values[count:]
        if len(values) < count:
            raise DamagedError(f"the list of integers ends within {what}")
        if values.max(initial=0) > most:
            raise DamagedError(f"one of {what} is {values.max()}, above {most}")
        return values

    def signed(self, what: str, count: int, most: int) -> Integers:
        return unfold(self.take(what, count, 2 * most))

    def positions(self, what: str, length: int) -> Integers:
        """A count, then that many `gaps`: ascending positions below `length`."""
        count = int(self.take(f"the counts of {what}", 1, length)[0])
        positions = np.cumsum(self.take(what, count, length) + 1) - 1
        if count and positions[-1] >= length:
            raise DamagedError(f"one of {what} is {positions[-1]}, beyond the last, {length - 1}")
        return positions

    def finish(self) -> None:
        if len(self._values):
            raise DamagedError(f"a list has {len(self._values)} integers too many")


def position_list(positions: Integers) -> Integers:
    """What `Decoder.positions` reads."""
    return np.concatenate([[len(positions)], gaps(positions)])
