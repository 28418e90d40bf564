"""The bands and the residual, written plainly from docs/format.md. It shares no code with the package."""

import itertools
import math
import struct
import zlib

import numpy as np

from tests.support.second_decoder.reference_coder import read_mask
from tests.support.second_decoder.reference_decoder import Reader
from tests.support.second_decoder.reference_exact import exact
from tests.support.second_decoder.reference_grid import read_grid, read_list
from tests.support.second_decoder.reference_predictive import predictive

NONE, WAVELET, PYRAMID, DCT, LEARNED = range(5)
LIFTS = np.float32([-1.586134342, -0.052980118, 0.882911076, 0.443506852])


def cast(values, dtype):
    if dtype.kind == "f":
        return values.clip(np.finfo(dtype).min, np.finfo(dtype).max).astype(dtype)
    return np.rint(values).clip(np.iinfo(dtype).min, np.iinfo(dtype).max).astype(dtype)


def read_chunk_grid(reader, shape):
    sides = [whole - reader.varint() for whole in shape]
    spans = [[slice(at, at + side) for at in range(0, whole, side)] for whole, side in zip(shape, sides, strict=True)]
    return list(itertools.product(*spans))


def undo_level(values, axis):
    x = np.moveaxis(values, axis, 0)
    n, low = len(x), (len(x) + 1) // 2
    x[::2], x[1::2] = x[:low] * np.float32(0.869864452), x[low:] * np.float32(1.149604398)
    for step in (3, 2, 1, 0):
        for i in range(1 - step % 2, n, 2):
            x[i] += -LIFTS[step] * (x[abs(i - 1)] + x[min(i + 1, 2 * n - 3 - i)])


def undo_levels(values, depths):
    for level in reversed(range(max(depths.values(), default=0))):
        halvings = [min(level, depths.get(axis, 0)) for axis in range(values.ndim)]
        corner = values[tuple(slice(-(-side // 2**times)) for side, times in zip(values.shape, halvings, strict=True))]
        for axis in sorted(depths, reverse=True):
            if level < depths[axis]:
                undo_level(corner, axis)


def single(entries):
    return np.float32(np.rint(np.multiply(entries, 2**30)) / 2**30)


def cosines(n):
    def cosine(m):
        if m >= 2 * n:
            return -cosine(m - 2 * n)
        if m >= n:
            return -series(2 * n - m)
        return series(m)

    def series(m):
        angle, total = m * (math.pi / (2 * n)), 1
        for k in range(24, 0, -2):
            total = 1 - total * (angle * angle) / (k * (k - 1))
        return total

    entries = [[cosine((2 * i + 1) * k % (4 * n)) * math.sqrt(2 / n) for k in range(1, n)] for i in range(n)]
    return single([[math.sqrt(1 / n), *row] for row in entries])


def times(matrix, values, axis):
    total = np.float32(0)
    for column, fibres in zip(matrix.T, np.moveaxis(values, axis, 0), strict=True):
        total = total + np.multiply.outer(column, fibres)
    return np.moveaxis(total, 0, axis)


def read_basis(reader, n, rank):
    count, in_dct = reader.varint(), reader.varint()
    exponents = np.cumsum(read_list(reader, count)).tolist()
    tails = read_list(reader, count, n, masked=np.arange(n) <= np.arange(count)[:, None])
    if reader.varint():
        read_mask(reader, (n,))
    basis = np.eye(n, rank)
    for k in reversed(range(count)):
        normal = [1, *(tails[k, k + 1 :] / (2 ** (exponents[k] // 2) * math.sqrt(1 + exponents[k] % 2)))]
        square, dots = 0, 0
        for i, entry in enumerate(normal, k):
            square, dots = square + entry * entry, dots + entry * basis[i, k:]
        for i, entry in enumerate(normal, k):
            basis[i, k:] -= 2 * entry / square * dots
    return times(cosines(n), single(basis), 0) if in_dct else single(basis)


def read_bands_chunk(reader, shape, merged):
    origin, step = struct.unpack("<dd", reader.read(16))
    order = reader.varints(len(shape)).tolist()
    if merged:
        (unit,) = struct.unpack("<d", reader.read(8))
        origin = np.cumsum(read_list(reader, shape[0]))[:, None, None] * unit + origin
    ranks, alone, joined, matrices = [shape[axis] for axis in order], {}, {}, {}
    for axis, n in enumerate(ranks):
        kind, number = reader.varint(), reader.varint()
        if kind >= DCT:
            matrices[axis] = cosines(n)[:, :number] if kind == DCT else read_basis(reader, n, number)
            ranks[axis] = number
        elif kind != NONE:
            (alone if kind == WAVELET else joined)[axis] = number
    values = read_grid(reader, ranks, True, [*zip(alone), joined]).astype(np.float32)
    undo_levels(values, joined)
    for axis, depth in alone.items():
        undo_levels(values, {axis: depth})
    for axis in reversed(matrices):
        values = times(matrices[axis], values, axis)
    return values.transpose(np.argsort(order)).astype(np.float64) * step + origin


def bands(payload, shape, dtype):
    reader, samples = Reader(payload), np.zeros(shape, dtype)
    down, across, _, merged = reader.varints(4)
    for chunk in read_chunk_grid(reader, shape):
        block = np.moveaxis(samples[chunk], (down, across), (-2, -1)) if merged else samples[chunk]
        sides = (math.prod(block.shape[:-2]), *block.shape[-2:]) if merged else block.shape
        block[...] = cast(read_bands_chunk(reader.field(), sides, merged), dtype).reshape(block.shape)
    return samples


def guarded(reader, prediction):
    """Round a prediction that drifts."""
    rounded, integers = np.rint(prediction), reader.field().unpacked()
    positions = integers.positions()
    assert not integers.more()
    rounded.flat[positions] = np.floor(prediction.flat[positions])
    return rounded


def corrected(section, prediction, masked, dtype, drifts=False, offsets=None):
    reader, samples = Reader(section), np.zeros(masked.shape, dtype)
    places = read_chunk_grid(reader, masked.shape)
    table = np.frombuffer(reader.field().read(), dtype.newbyteorder("<"))
    for chunk in places:
        part, shape = reader.field(), masked[chunk].shape
        step, crc = struct.unpack("<dI", part.read(12))
        levels, order = np.zeros(shape, int), np.argsort(np.minimum(shape, 32), kind="stable")
        guess = table[0] if len(table) else guarded(part, prediction[chunk]) if drifts else prediction[chunk]
        if len(table) and offsets is not None:
            guess = np.broadcast_to(cast(table[0] + offsets, dtype), masked.shape)[chunk]
        form = part.varint()
        if form == 1:
            turned = masked[chunk].transpose(order)
            levels = read_grid(part, turned.shape, masked=turned).transpose(np.argsort(order))
        elif form == 2:
            levels = exact(part, shape, np.int32)
        elif form == 3:
            levels = predictive(part, shape, np.int32, masked[chunk])
        assert not part.more()
        if len(table) > 1:
            samples[chunk] = table[levels.clip(0, len(table) - 1)]
        else:
            samples[chunk] = cast(levels * step + guess, dtype)
        assert zlib.crc32(samples[chunk][~masked[chunk]].tobytes()) == crc
    assert not reader.more()
    return samples
