"""Format 1's bands, residual and non-finite samples, written plainly from docs/format.md."""

import itertools
import math
import struct
import zlib

import imagecodecs
import numpy as np

from tests.support.second_decoder.reference_exact import chunks, read_chunk, read_layout, read_row
from tests.support.second_decoder.reference_stacks import cast, guarded


def read_planes(reader, count, h, w):
    if not count:
        assert not reader.more()
        return []
    rows = math.ceil(count / max(1, math.isqrt(count * h // w)))
    columns, depth = math.ceil(count / rows), reader.read(1)[0]
    sides_and_offsets = columns * w, rows * h, 0, 0
    siz = struct.pack(">HH8IH3B", 41, 0, *sides_and_offsets, *sides_and_offsets, 1, 128 + depth - 1, 1, 1)
    image = imagecodecs.jpeg2k_decode(b"\xff\x4f\xff\x51" + siz + reader.read() + b"\xff\xd9")
    return image.reshape(rows, h, columns, w).swapaxes(1, 2).reshape(-1, h, w)[:count]


def read_bands_chunk(reader, n, h, w):
    (origin, unit, mean_step), group = struct.unpack("<ddf", reader.read(20)), reader.varint()
    integers, starts = reader.field().unpacked(), range(0, n, group)
    mean, ranks, terms = integers.signed(n).cumsum(), [len(integers.positions()) for _ in starts], []
    for start, rank in zip(starts, ranks, strict=True):
        for number, flag in enumerate(integers.varints(rank)):
            s = integers.signed(min(group, n - start))
            s = s.cumsum() if flag else s
            terms.append((number, start, np.rint(s * 2**18 / math.sqrt(max(1, s @ s)))))
    assert not integers.more()
    total = np.zeros((n, h, w))
    for (_, start, b), plane in zip(sorted(terms), read_planes(reader.field(), len(terms), h, w), strict=True):
        total[start : start + group] += np.multiply.outer(b, plane)
    return (total + mean[:, None, None] * (mean_step * 2**18)) * (unit / 2**18) + origin


def bands(reader, shape, dtype):
    down, across, _, *most = reader.varints(6).tolist()
    samples = np.zeros(shape, dtype)
    arranged = np.moveaxis(samples, (down, across), (-2, -1))
    stack = np.zeros((math.prod(arranged.shape[:-2]), *arranged.shape[-2:]), dtype)
    spans = [[slice(at, at + n) for at in range(0, side, n)] for side, n in zip(stack.shape, most, strict=True)]
    for chunk in itertools.product(*spans):
        stack[chunk] = cast(read_bands_chunk(reader, *stack[chunk].shape), dtype)
    assert not reader.more()
    arranged[...] = stack.reshape(arranged.shape)
    return samples


def with_residual(reader, sample_crc, prediction, shape, dtype, drifts):
    samples, base, crc = np.zeros(shape, dtype), np.zeros(shape), 0
    rgb, arranged, predicted = read_layout(reader, samples, base)
    step, origin = struct.unpack("<dd", reader.read(16))
    base[...] = origin if prediction is None else prediction
    for chunk in chunks(arranged.shape):
        guess = guarded(reader, predicted[chunk]) if drifts else predicted[chunk]
        arranged[chunk] = cast(read_chunk(reader, guess.shape, np.dtype("i4"), rgb) * step + guess, dtype)
        crc = zlib.crc32(arranged[chunk].tobytes(), crc)
    assert not reader.more()
    assert sample_crc.read() == crc.to_bytes(4, "little")
    return samples


def put_back_nonfinite(reader, samples):
    rgb, arranged = read_layout(reader, samples)
    for chunk in chunks(arranged.shape):
        mask = read_chunk(reader, arranged[chunk].shape, np.dtype(bool), rgb)
        if mask.any():
            arranged[chunk][mask] = read_row(reader, mask.sum(), samples.dtype)
    assert not reader.more()
