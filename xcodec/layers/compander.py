# Frozen: released files depend on what this module computes.
"""The compander, which makes one quantiser step stand for a different error in each band, or at each size of sample.

The methods code companded values y. A sample lies at `origin`, plus the integral from 0 to y of a slope. The slope is
`unit` up to |y| = `knee`, grows as exp(`rate` (|y| − `knee`)) up to |y| = `cap`, and is constant beyond. With a rate of
0 that is a scale for each band. With a rate above 0 it is a logarithm, under which equal steps are equal ratios.

Expansion uses only IEEE sums, products and quotients, so it gives the same bits on every machine.
"""

import math
import struct
from dataclasses import replace
from typing import Any

import numpy as np

from xcodec.coding import masks
from xcodec.coding.grid.coder import pack_list, read_list
from xcodec.container.fields import Buffer, Reader, varint
from xcodec.errors import DamagedError
from xcodec.model import bands
from xcodec.model.arrays import Array, Floats, Index, Mask, cast, partition
from xcodec.runtime.immutable import immutable

PARAMETERS = 5
NUMBER = struct.Struct("<d")
# A list that differs among the bands drops at least the first number of bits from each float64, so that the differences
# fit the list coder. The second number leaves only the sign and the exponent.
LEAST_SHIFT, MOST_SHIFT = 35, 52
# Samples expanded at a time, which stay in the cache.
EXPANDED_SAMPLES = 1 << 14
LN2 = 0.6931471805599453
# Taylor's series for exp, highest power first. Within ±ln 2 / 2, the next term is below 2⁻⁵².
SERIES = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
# Any float64 overflows when it is doubled so many times.
MOST_DOUBLINGS = 2200


@immutable
class Compander:
    """The rows of `parameters` are the origin, unit, knee, rate and cap of each band along `axis`.

    With `negative`, which has the samples' shape, the values stand for distances from the origin, and it has the signs.
    """

    axis: int | None
    parameters: Floats
    negative: Mask | None = None

    def __getitem__(self, index: Index) -> "Compander":
        negative = None if self.negative is None else self.negative[index]
        return replace(self, parameters=self.parameters[:, bands.within(index, self.axis)], negative=negative)

    def columns(self, ndim: int) -> list[Array]:
        """The parameters, shaped to broadcast to the samples."""
        return [bands.broadcast(row, self.axis, ndim) for row in self.parameters]

    def expand(self, values: Floats, dtype: np.dtype[Any]) -> Array:
        samples = np.empty(values.shape, dtype)
        for block in partition(values.shape, EXPANDED_SAMPLES):
            part, own = self[block], values[block]
            origin, unit, knee, rate, cap = part.columns(values.ndim)
            if self.parameters[3].any():
                sizes = np.abs(own)
                slope = _scaled_exp(unit, rate * (np.minimum(sizes, cap) - knee).clip(0))
                curved = (slope - unit) / np.where(rate > 0, rate, 1) + slope * (sizes - cap).clip(0)
                distances = np.copysign(unit * np.minimum(sizes, knee) + curved, own)
            else:
                distances = unit * own
            if part.negative is not None:
                np.negative(distances, out=distances, where=part.negative)
            # A slope that overflowed gives NaN, which must not reach the cast.
            samples[block] = cast(np.nan_to_num(distances + origin, copy=False), dtype)
        return samples

    def pack(self) -> bytes:
        """Parameters that differ among the bands must have been `shortened`."""
        signs = varint(False) if self.negative is None else varint(True) + masks.encode(self.negative)
        return pack_axis(self.axis) + b"".join(map(_pack_row, self.parameters)) + signs

    @classmethod
    def read(cls, data: Buffer, shape: tuple[int, ...]) -> "Compander":
        reader = Reader(data, "the compander")
        axis = read_axis(reader, shape)
        rows = np.array([_read_row(reader, bands.count(shape, axis)) for _ in range(PARAMETERS)])
        if not (
            np.isfinite(rows).all() and (rows[1] > 0).all() and (rows[2:] >= 0).all() and (rows[2] <= rows[4]).all()
        ):
            raise DamagedError("the compander has parameters out of range")
        negative = (
            np.broadcast_to(masks.decode(reader, shape), shape) if reader.varint("the flag for signs", 1) else None
        )
        reader.finish()
        return cls(axis, rows, negative)


def shortened(row: Floats, bits: int) -> Floats:
    """Rounded towards zero to so many bits after the point, unless all bands have the same value."""
    shift = max(MOST_SHIFT - bits, LEAST_SHIFT)
    return row if (row == row[0]).all() else (row.view(np.int64) >> shift << shift).view(np.float64)


def pack_axis(axis: int | None) -> bytes:
    return varint(0 if axis is None else axis + 1)


def read_axis(reader: Reader, shape: tuple[int, ...]) -> int | None:
    return code - 1 if (code := reader.varint("the band axis", len(shape))) else None


def _pack_row(row: Floats) -> bytes:
    if (row == row[0]).all():
        return varint(0) + NUMBER.pack(row[0])
    bits = np.ascontiguousarray(row).view(np.int64)
    used = int(np.bitwise_or.reduce(bits))
    shift = min((used & -used).bit_length() - 1, MOST_SHIFT)
    return varint(shift) + pack_list(np.diff(bits >> shift, prepend=0))


def _read_row(reader: Reader, count: int) -> Floats:
    if not (shift := reader.varint("a list's shift", MOST_SHIFT)):
        return np.full(count, *NUMBER.unpack(reader.take(NUMBER.size)))
    return (np.cumsum(read_list(reader, count), dtype=np.int64) << shift).view(np.float64)


def _scaled_exp(factor: Floats, exponent: Floats) -> Floats:
    """`factor` times exp(`exponent`), for exponents of at least 0. Libraries' exp differ in their last bits."""
    doublings = np.fmin(np.rint(exponent / LN2), MOST_DOUBLINGS)
    rest = exponent - doublings * LN2
    series = np.full_like(rest, SERIES[0])
    for coefficient in SERIES[1:]:
        series *= rest
        series += coefficient
    return np.asarray(np.ldexp(series * factor, doublings.astype(np.int32)))
