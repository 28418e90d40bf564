"""The range decoder and the masks, written plainly from docs/format.md. They share no code with the package."""

from collections import defaultdict

import numpy as np


class RangeDecoder:
    def __init__(self, data):
        self.bytes = iter(data)
        self.range, self.offset = 2**32 - 1, int.from_bytes(bytes(next(self.bytes, 0) for _ in range(4)))
        self.contexts = defaultdict(lambda: (32768, 0))

    def bit(self, probability):
        split = (self.range >> 16) * probability
        one = self.offset < split
        self.range, self.offset = (split, self.offset) if one else (self.range - split, self.offset - split)
        while self.range < 2**24:
            self.range, self.offset = self.range << 8, (self.offset << 8 | next(self.bytes, 0)) % 2**32
        return int(one)

    def plain(self, count):
        return sum(self.bit(32768) << place for place in reversed(range(count)))

    def adaptive(self, context, slowest):
        probability, seen = self.contexts[context]
        one, shift = self.bit(probability), min((seen + 2).bit_length(), slowest)
        probability += -((probability - 65535) >> shift) if one else (1 - probability) >> shift
        self.contexts[context] = probability, seen + 1
        return one


class NumberDecoder(RangeDecoder):
    def list(self, kinds):
        self.contexts.clear()
        numbers, last, repeated = [], defaultdict(int), defaultdict(int)
        for kind in map(int, kinds):
            repeated[kind] = self.adaptive(("same", kind, min(last[kind], 9), repeated[kind]), 7)
            if not repeated[kind]:
                rank = bits = 0
                while rank < 12 and self.adaptive(("small", kind, last[kind] > 0, rank), 7):
                    rank += 1
                while rank == 12 and bits < 29 and self.adaptive(("large", kind, bits), 7):
                    bits += 1
                rank += 2**bits - 1 + self.plain(bits)
                last[kind] = rank + (rank >= last[kind])
            numbers.append(last[kind])
        return numbers


def read_mask(reader, shape):
    repeats = reader.varint()
    shape = [1 if repeats >> axis & 1 else side for axis, side in enumerate(shape)]
    coder, long = RangeDecoder(reader.field().read()), [1, 1, *(side for side in shape if side > 1)]
    found = {}
    near = [(0, 0, -2), (0, 0, -1), *((0, -1, x) for x in range(-2, 3)), *((0, -2, x) for x in range(-1, 2))]
    near += [(-1, 0, 0), (-1, 0, 1), (-1, 1, 0)]
    for z, y, x in np.ndindex(int(np.prod(long[:-2])), *long[-2:]):
        found[z, y, x] = coder.adaptive(tuple(found.get((z + a, y + b, x + c), 0) for a, b, c in near), 8)
    return np.array(list(found.values()), bool).reshape(shape)
