"""The compander, the offsets and the record of guarantees, from docs/format.md."""

import math
import struct

import numpy as np

from tests.support.second_decoder.reference_coder import read_mask
from tests.support.second_decoder.reference_grid import read_list
from tests.support.second_decoder.reference_stacks import cast

LN2 = 0.6931471805599453
OPTIONS = [
    "psnr",
    "max_error",
    "rel_error",
    "pointwise_error",
    "pointwise_floor",
    "mean_error",
    "per_band",
    "spread_error",
]


def band_shape(reader, shape):
    code = reader.varint()
    return [side if axis == code - 1 else 1 for axis, side in enumerate(shape)]


def read_offsets(reader, shape):
    sides, (unit,) = band_shape(reader, shape), struct.unpack("<d", reader.read(8))
    return read_list(reader, math.prod(sides)).reshape(sides) * unit


def read_row(reader, sides):
    if shift := reader.varint():
        return (read_list(reader, math.prod(sides)).astype(np.int64).cumsum() << shift).view("f8").reshape(sides)
    return np.full(sides, struct.unpack("<d", reader.read(8))[0])


def expand_one(y, origin, unit, knee, rate, cap, negative, curved):
    distance = unit * y
    if curved:
        t = rate * max(min(abs(y), cap) - knee, 0)
        k = min(round(t / LN2), 2200)
        series = 0.0
        for n in range(12, -1, -1):
            series = series * (t - k * LN2) + 1 / math.factorial(n)
        slope = math.ldexp(series * unit, k)
        beyond = (slope - unit) / (rate or 1) + slope * max(abs(y) - cap, 0)
        distance = math.copysign(unit * min(abs(y), knee) + beyond, y)
    return (-distance if negative else distance) + origin


def expanded(reader, values, dtype):
    sides = band_shape(reader, values.shape)
    rows = [read_row(reader, sides) for _ in range(5)]
    negative = read_mask(reader, values.shape) if reader.varint() else False
    return cast(np.vectorize(expand_one, "d")(values, *rows, negative, rows[3].any()), dtype)


def read_record(reader):
    """The band axis, the PSNR, the largest error, and each claim as its option, name, text and measured value."""
    axis, (psnr, largest), claims = reader.varint(), struct.unpack("<dd", reader.read(16)), []
    while reader.more():
        option, name, text = OPTIONS[reader.varint()], reader.field().read().decode(), reader.field().read().decode()
        claims.append((option, name, text, *struct.unpack("<f", reader.read(4))))
    return axis - 1 if axis else None, psnr, largest, claims
