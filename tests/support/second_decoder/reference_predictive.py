"""Predictive storage and its label coder, written plainly from docs/format.md. It shares no code with the package."""

import itertools
import math
from collections import defaultdict

import numpy as np

from tests.support.second_decoder import reference_learning
from tests.support.second_decoder.reference_coder import read_mask


class IntervalDecoder:
    def __init__(self, data):
        self.bytes = iter(data)
        self.range, self.offset = 2**64 - 1, self.next(8)
        self.contexts = defaultdict(lambda: (32768, 0))

    def next(self, count):
        return int.from_bytes(bytes(next(self.bytes, 0) for _ in range(count)))

    def point(self, bits):
        return min(self.offset // (self.range >> bits), 2**bits - 1)

    def take(self, bits, start, end):
        share = self.range >> bits
        self.offset, self.range = self.offset - share * start, share * (end - start)
        if self.range < 2**32:
            self.range, self.offset = self.range << 32, (self.offset << 32 | self.next(4)) % 2**64

    def flag(self, probability):
        one = self.point(16) < probability
        self.take(16, *((0, probability) if one else (probability, 65536)))
        return one

    def adapt(self, context, one):
        probability, seen = self.contexts[context]
        shift = min((seen + 2).bit_length(), 8)
        probability += -((probability - 65535) >> shift) if one else (1 - probability) >> shift
        self.contexts[context] = probability, seen + 1
        return one

    def adaptive(self, context):
        return self.adapt(context, self.flag(self.contexts[context][0]))

    def plain(self, count):
        number = 0
        for done in range(0, count, 16):
            bits = min(count - done, 16)
            part = self.point(bits)
            self.take(bits, part, part + 1)
            number = number << bits | part
        return number


def from_keys(keys, dtype):
    sign = keys.dtype.type(1 << 8 * dtype.itemsize - 1)
    if dtype.kind == "f":
        return np.where(keys & sign, keys ^ sign, ~keys).view(dtype)
    return (keys ^ sign if dtype.kind == "i" else keys).view(dtype)


def read_labels(coder, shape, bits):
    *_, h, width = 1, 1, *(side for side in shape if side > 1)
    backs = [0, 1, h, 1, max(h - 1, 1), h, 1, h, h + 1, 0, 1, 2, 1, 2]
    rights = [-1, 0, 0, 1, 0, 1, -1, -1, 0, -2, 2, 0, -2, 1]
    rows, greatest = [], 0

    def neighbour(n, x):
        y, x = len(rows) - 1, x + rights[n]
        back = 1 if backs[n] > y or (n == 4 and y < h) else backs[n]
        return rows[y - back][x] if 0 <= x < width and back <= y else left

    def word_at(x):
        near, offered = [neighbour(n, x) for n in range(14)], set()
        for word in dict.fromkeys(near[:9]):
            offered.add(word)
            if coder.adaptive((tuple(each == word for each in near), offered == set(near))):
                return word
        if coder.adaptive("next"):
            return greatest + 1
        word = 0
        for done in range(min(bits, 10)):
            word = 2 * word + coder.adaptive(("tree", done, word))
        return word << max(bits - 10, 0) | coder.plain(bits - 10)

    for _ in range(math.prod(shape) // width):
        left = rows[-1][0] if rows else 0
        rows.append(row := [])
        for start in range(0, width, 16):
            run = range(start, min(start + 16, width))
            if len(run) == 16 and all(neighbour(n, x) == left for n in (1, 2) for x in run) and coder.adaptive("run"):
                row += [left] * 16
                continue
            for x in run:
                row.append(left := word_at(x))
                greatest = max(greatest, left)
    return rows


def read_words(reader, shape, dtype, masked, form):
    bits, zeros, unsigned = reader.varint(), reader.varint(), f"u{dtype.itemsize}"
    if bits:
        least, kind = int.from_bytes(reader.read(dtype.itemsize), "little"), reference_learning.Kind(bits)
    else:
        kind = reference_learning.Kind(8 * dtype.itemsize - zeros, np.finfo(dtype).nmant - zeros, reader.varint())
    if form == 5:
        words = read_labels(IntervalDecoder(reader.read()), shape, bits)
    else:
        flags = reader.varint()
        taps = [reader.varint() for _ in range(reader.varint())]
        words = reference_learning.Decoder(IntervalDecoder(reader.read()), kind, flags).array(masked, taps)
    whole = np.array(words, unsigned).reshape(shape) << zeros
    return from_keys(whole + least, dtype) if bits else whole.view(dtype)


def read_chunk(reader, dtype, masked):
    form, shape, stored = reader.varint(), masked.shape, dtype.newbyteorder("<")
    if form == 0:
        fill, filled = np.frombuffer(reader.read(dtype.itemsize), stored), read_mask(reader, shape)
        return np.where(filled, fill, read_chunk(reader, dtype, masked | filled))
    if form == 1:
        step = 2.0 ** (reader.varint() - 64)
        return (read_chunk(reader, np.dtype("i4"), masked) * step).astype(dtype)
    if form == 2:
        count = reader.varint()
        table = read_chunk(reader.field(), dtype, np.zeros(count, bool))
        return table[np.minimum(read_chunk(reader, np.min_scalar_type(count - 1), masked), count - 1)]
    if form == 3:
        return np.broadcast_to(np.frombuffer(reader.read(), stored), shape)
    if form == 4:
        planes = np.frombuffer(reader.unpacked().read(), np.uint8).reshape(dtype.itemsize, -1)
        return np.frombuffer(planes.T.tobytes(), stored).reshape(shape)
    return read_words(reader, shape, dtype, masked, form)


def predictive(reader, shape, dtype, masked=None):
    samples, order = np.zeros(shape, dtype), [reader.varint() for _ in shape]
    ordered, masked = samples.transpose(order), np.broadcast_to(False if masked is None else masked, shape)
    sides = [side - reader.varint() for side in ordered.shape]
    spans = (
        [slice(at, at + side) for at in range(0, whole, side)] for whole, side in zip(ordered.shape, sides, strict=True)
    )
    for region in itertools.product(*spans):
        ordered[region] = read_chunk(reader.field(), samples.dtype, masked.transpose(order)[region])
    assert not reader.more()
    return samples
