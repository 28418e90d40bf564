# Frozen: released files depend on what this module computes.
"""Samples as words: the unsigned integers that the kernel codes, without the bits that all samples share."""

from typing import Any

import numpy as np

from xcodec.coding.keys import from_keys, to_keys
from xcodec.container.fields import Reader, varint
from xcodec.errors import DamagedError
from xcodec.model.arrays import Array
from xcodec.runtime.immutable import immutable


@immutable
class Words:
    """A word has `bits` bits, and `zeros` low bits of zero are left out.

    With a `unit`, it is a float's own bits, and that exponent field stands for 1 in the kernel's arithmetic. Otherwise
    it is a sample's key less the `least` key.
    """

    dtype: np.dtype[Any]
    zeros: int
    bits: int
    least: int = 0
    unit: int | None = None

    @property
    def mantissa(self) -> int:
        return 0 if self.unit is None else int(np.finfo(self.dtype).nmant) - self.zeros

    def of(self, samples: Array, dtype: type) -> Array:
        whole = to_keys(samples) - self.least if self.unit is None else samples.view(f"u{samples.itemsize}")
        return np.array(whole >> self.zeros if self.zeros else whole, dtype, order="C")

    def samples(self, words: Array) -> Array:
        whole = words.astype(f"u{self.dtype.itemsize}") << self.zeros
        return from_keys(whole + self.least, self.dtype) if self.unit is None else whole.view(self.dtype)

    def pack(self) -> bytes:
        if self.unit is not None:
            return varint(0, self.zeros, self.unit)
        return varint(self.bits, self.zeros) + self.least.to_bytes(self.dtype.itemsize, "little")

    @classmethod
    def read(cls, reader: Reader, dtype: np.dtype[Any]) -> "Words":
        width = 8 * dtype.itemsize
        if bits := reader.varint("the bits of a word", width):
            zeros = reader.varint("the bits left out of a word", width - bits)
            return cls(dtype, zeros, bits, int.from_bytes(reader.take(dtype.itemsize), "little"))
        if dtype.kind != "f":
            raise DamagedError(f"samples of {dtype} are coded as floats")
        zeros = reader.varint("the bits left out of a float", np.finfo(dtype).nmant)
        return cls(dtype, zeros, width - zeros, unit=reader.varint("an exponent", (1 << np.finfo(dtype).nexp) - 1))
