"""The grids of whole numbers, written plainly from docs/format.md. It shares no code with the package."""

import itertools
import math

import numpy as np

from tests.support.second_decoder.reference_coder import RangeDecoder

NEXT_STATE = [(0, 2), (5, 7), (1, 3), (6, 4), (2, 0), (4, 6), (3, 1), (7, 5)]
LEFT = [(0, 0, 0, back) for back in (1, 2, 3)]


def clamp(value, low=-(2**30), high=2**30):
    return min(max(value, low), high)


def arrange(shape, parent_axes=()):
    """The four sides, the offsets and the parents."""
    long = [axis for axis, side in enumerate(shape) if side > 1]
    slots = {0: [], 1: [3], 2: [2, 3], 3: [0, 2, 3]}.get(len(long), [0] * (len(long) - 3) + [1, 2, 3])
    sides = [math.prod(shape[axis] for axis, at in zip(long, slots, strict=True) if at == slot) for slot in range(4)]
    offsets = [
        d
        for d in itertools.product(*(range(-6, 7) if side > 1 else [0] for side in sides))
        if d[:3] > (0, 0, 0)
        and (
            (max(map(abs, d)) <= 3 and sum(map(abs, d)) <= (3 if len(long) > 2 else 4))
            or (d.count(0) == 3 and max(d) > 3)
        )
    ]
    masks = {sum({2 ** slots[long.index(axis)] for axis in axes if axis in long}) for axes in parent_axes}
    return sides, sorted(offsets, key=lambda d: (np.dot(d, d), d)), sorted(masks - {0})


def read_list(reader, *shape, masked=None):
    count = 3 + len(arrange(shape)[1])
    return decode(reader.field().read(), shape, [[[128 // count] * count, [0] * count]], masked=masked)


def read_grid(reader, shape, trellis_coded=False, parent_axes=(), masked=None):
    _, offsets, parents = arrange(shape, parent_axes)
    layout = reader.varint(), 2, 3 + len(offsets) + len(parents)
    weights = read_list(reader, math.prod(layout)).reshape(layout).tolist()
    return decode(reader.field().read(), shape, weights, trellis_coded, parent_axes, masked)


def read_number(coder, scale, subcontext, prediction):
    octave = (scale + 16).bit_length() - 5
    kind = min(4 * octave + (scale + 16 >> octave + 2) % 4, 79)
    shift, mean = max(kind // 4 - 4, 0), (9 + 2 * (kind % 4) << kind // 4 + 1) - 16

    def symbol(name, probability):
        coder.contexts.setdefault((kind, subcontext, name), (probability, 14))
        return coder.adaptive((kind, subcontext, name), 9)

    if not symbol("nonzero", min(65536 * mean // (mean + 192), 65472)):
        return 0
    high = 0
    while high < 10 and symbol(high, 65536 * ((mean >> shift) + 16) // ((mean >> shift) + 400)):
        high += 1
    if high == 10:
        bits = 0
        while bits < 31 and coder.adaptive(("escape", bits), 9):
            bits += 1
        high += 2**bits - 1 + coder.plain(bits)
    if shift:
        high = (2 * high + symbol(("upper", min(high, 2)), 30720) << shift - 1) + coder.plain(shift - 1)
    weight = (min(abs(prediction), 2**20 - 1) * min(high + 1, 4095)).bit_length() - max(kind, 12) // 2 + 6
    against = coder.adaptive(("sign", clamp(weight, 1, 11) if prediction else 0), 9)
    return -high - 1 if against != (prediction < 0) else high + 1


def row_taps(row, sides, offsets, parents, for_sizes, for_values):
    """For one row: (row, columns back, halved, size weight, value weight) for each tap, the left ones first."""
    places = [(tuple(np.subtract(row, d[:3]).tolist()), d[3], 0) for d in LEFT + offsets]
    places += [(tuple(at >> (mask >> axis & 1) for axis, at in enumerate(row)), 0, mask >> 3) for mask in parents]
    taps, moved = [], 0
    for number, (place, size, value) in enumerate(zip(places, for_sizes, for_values, strict=True)):
        inside = all(0 <= at < side for at, side in zip(place[0], sides, strict=False))
        if number < 3 or (inside and (place[0] < row or place[2])):
            taps.append([*place, size, value])
        else:
            moved += value
    taps[0][4] += moved
    if present := sum(tap[3] for tap in taps):
        for tap in taps:
            tap[3] = tap[3] * (256 * sum(for_sizes) // present) >> 8
    return taps


def decode(stream, shape, weights, trellis_coded=False, parent_axes=(), masked=None):
    (*heights, width), offsets, parents = arrange(shape, parent_axes)
    masked = np.zeros(shape, bool) if masked is None else masked
    masked, coder, state = masked.reshape(*heights, width), RangeDecoder(stream), 0
    values, sizes, first = {}, {}, (0, 0)
    for row in np.ndindex(*heights):
        taps = row_taps(row, heights, offsets, parents, *weights[min(row[0], len(weights) - 1)])
        # Three entries of margin come first, so column x is at index x + 3.
        own_values, own_sizes = values[row], sizes[row] = [first[0]] * 3 + [0] * width, [first[1]] * 3 + [0] * width
        for start in range(0, width, 16):
            run = range(start, min(start + 16, width))
            known = [sum(w * sizes[at][(x >> half) - back + 3] for at, back, half, w, _ in taps[3:]) for x in run]
            stirred = bool(own_sizes[start + 2] or own_sizes[start + 1])
            if len(run) == 16 and sum(known) < 256 and coder.adaptive(("quiet", sum(known).bit_length(), stirred), 9):
                own_values[start + 3 : start + 19] = [0 if trellis_coded else own_values[start + 2]] * 16
                continue
            for x, scale in zip(run, known, strict=True):
                scale += sum(w * own_sizes[x - back + 3] for _, back, _, w, _ in taps[:3])
                prediction = sum(w * values[at][x - back + 3] for at, back, _, _, w in taps if w)
                if trellis_coded:
                    number = read_number(coder, scale, state % 2, prediction)
                    size = clamp(2 * abs(number) - state % 2, 0)
                    value, state = -size if number < 0 else size, NEXT_STATE[state][number % 2]
                elif masked[row][x]:
                    value, size = own_values[x + 2], own_sizes[x + 2]
                else:
                    rounded, prediction = clamp(prediction + 128 >> 8), (prediction + 128) % 256 - 128
                    number = read_number(coder, scale, abs(prediction) // 43, prediction)
                    value, size = clamp(rounded + number), abs(256 * number - prediction) + 64 >> 7
                own_values[x + 3], own_sizes[x + 3] = value, min(size, 65535)
        own_values += own_values[-1:] * 3
        own_sizes += own_sizes[-1:] * 3
        first = own_values[3], own_sizes[3]
    return np.array([each[3:-3] for each in values.values()], np.int64).reshape(shape)
