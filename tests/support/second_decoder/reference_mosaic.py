"""The mosaic of format 2, written plainly from docs/format.md. It shares only the weights with the package."""

import math
import struct
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy.fft import dct, idctn

from tests.support.second_decoder.reference_coder import NumberDecoder, RangeDecoder
from tests.support.second_decoder.reference_decoder import ZIGZAG, finish_mosaic, from_dct_blocks, read_stacks

WEIGHTS = Path(__file__).parents[3] / "xcodec" / "kernel"
DCT = dct(np.eye(8), axis=0, norm="ortho")
COSINES = np.rint(4096 * DCT).astype(np.int64)
VALUE = np.rint(256 * (1.5 * DCT[:, 0] - 0.5 * DCT[:, 1])).astype(np.int64)
SLOPE = np.rint(256 * (DCT[:, 0] - DCT[:, 1])).astype(np.int64)
SIGNS = (-1) ** np.arange(8)
NEXT_STATE = [(0, 2), (5, 7), (1, 3), (6, 4), (2, 0), (4, 6), (3, 1), (7, 5)]


def unfold(u):
    return -(u + 1) // 2 if u % 2 else u // 2


def read_side_info(chunk, planes, height, width):
    numbers = NumberDecoder(chunk.field().read())
    large = [(c, y, x) for c in range(planes) for y in range(0, height, 64) for x in range(0, width, 64)]
    tiles = []
    for (c, y, x), split in zip(large, numbers.list([c > 0 for c, _, _ in large]), strict=True):
        size = 32 if split else 64
        for top in range(y, min(y + 64, height), size):
            for left in range(x, min(x + 64, width), size):
                sides = {"h": min(size, height - top), "w": min(size, width - left)}
                empty = {"down": 0, "across": 0, "thin": 0, "mean": 0, "J": None, "I": None}
                tiles.append(SimpleNamespace(plane=c, top=top, left=left, kind=(c > 0) + 2 * split, **sides, **empty))

    def each(test):
        chosen = [tile for tile in tiles if test(tile)]
        return zip(chosen, numbers.list([tile.kind for tile in chosen]), strict=True)

    for tile, form in each(lambda _: True):
        tile.form, tile.turned = form, form in (4, 6)
        tile.h, tile.w = (tile.w, tile.h) if tile.turned else (tile.h, tile.w)
        tile.down, tile.across = (tile.h, tile.w) if form > 1 else (0, 0)
    even = [tile for tile in tiles if tile.form == 1]
    sides = iter(numbers.list([2 * tile.kind + second for tile in even for second in (0, 1)]))
    for tile in even:
        tile.down, tile.across = 8 + 8 * next(sides), 8 + 8 * next(sides)
    for tile, code in each(lambda tile: tile.form > 2):
        tile.across = 8 * (code % 8) + code // 8
    for tile, thin in each(lambda tile: tile.form <= 2):
        tile.thin = thin
    mean = 0
    for tile, change in each(lambda tile: tile.thin or tile.form > 4):
        tile.mean = mean = mean + unfold(change)
    for name, least_form in (("J", 3), ("I", 5)):
        chosen = [tile for tile in tiles if tile.form >= least_form]
        kinds = [min((tile.across - 1) // 8, 3) + 4 * (tile.plane > 0) for tile in chosen for _ in range(tile.across)]
        moves = iter(numbers.list(kinds))
        for tile in chosen:
            side, r = tile.w if name == "J" else tile.h, tile.across
            setattr(tile, name, np.array([(2 * j + 1) * side // (2 * r) + unfold(next(moves)) for j in range(r)]))
    packed, count = chunk.field(), sum(tile.thin * (tile.h + tile.w) for tile in tiles)
    changes = iter(packed.unpacked().signed(count) if packed.more() else map(unfold, numbers.list([0] * count)))
    for tile in tiles:
        tile.terms = [
            [np.cumsum([next(changes) for _ in range(n)]) for n in (tile.h, tile.w)] for _ in range(tile.thin)
        ]
    return tiles


def compand(x):
    return int(math.copysign(min(round(4096 * math.log2(1 + min(abs(x), 1023) / 4)), 32767), x))


class Model:
    def __init__(self, data, trellis):
        units = 64 if trellis else 32
        weights = np.fromfile(WEIGHTS / f"{'trellis' if trellis else 'plain'}_levels.bin", "<i2").astype(np.int64)
        self.first, self.positions, output = np.split(weights[:-48].reshape(-1, units), [43, 107])
        self.output, self.bias = output * 512, weights[-48:] * 2048
        self.coder, self.trellis = RangeDecoder(data), trellis

    def symbol(self, active, row):
        logit = ((int(active @ (self.output[row] >> 9)) >> 1) + (int(self.bias[row]) >> 1) + 2048) >> 12
        probability = round(65536 / (1 + math.exp(-min(max(logit, -704), 704) / 64)))
        bit = self.coder.bit(probability)
        miss = (65536 * bit - probability + 8) >> 4
        self.output[row] = (self.output[row] + ((miss * active + 1024) >> 11)).clip(512 - 2**22, 2**22 - 512)
        self.bias[row] = min(max(self.bias[row] + (miss >> 1), -(2**26)), 2**26)
        return bit

    def index(self, active, first):
        if not self.symbol(active, first):
            return 0
        sign, size, step = 1 - 2 * self.symbol(active, first + 1), 1, 0
        while step < 31 and self.symbol(active, first + min(4 + step, 15)):
            size, step = size + 2 ** max(step // 2 - 1, 0), step + 1
        return sign * (size + self.coder.plain(max(step // 2 - 1, 0)))

    def dct_block(self, facts, near, known):
        """The levels, and the DCT block as a neighbour. A neighbour is the page's pair of Q and q."""
        (above, _), (left, _), _ = near
        quarters = [q for _, q in near]
        sizes = [np.abs(q) * (np.arange(64).reshape(8, 8) > 0) for q in quarters]
        facts = [*facts, 4096 * (not known[0]), 4096 * (not known[1]), *(compand(each.sum()) for each in sizes)]
        borders = [(SIGNS * VALUE) @ above, left @ (SIGNS * VALUE), -(SIGNS * SLOPE) @ above, -left @ (SIGNS * SLOPE)]
        twice = int(borders[0][0] + borders[1][0]) * (1 if all(known) else 2)
        dc_prediction = int(np.sign(twice)) * min((abs(twice) + 364) // 728, 32767)
        coded, state, run = np.zeros((8, 8), np.int64), 0, 0
        for side in (0, 1):
            borders[side][0] = (borders[side][0] - 4 * dc_prediction * VALUE[0]) * known[side]
        for k, (u, v) in enumerate(ZIGZAG):
            features = list(facts)
            for q, size in zip(quarters, sizes, strict=True):
                around = size[max(u - 1, 0) : u + 2, max(v - 1, 0) : v + 2].sum()
                features += map(compand, (abs(q[u, v]), around, sum(size[at] for at in ZIGZAG[k:])))
            features += [compand(q[u, v]) for q in quarters[:2]]
            own = np.pad(4 * np.abs(coded).clip(0, 255), 2)
            features += [
                compand(own[u + 2 - a, v + 2 - b])
                for a, b in ((1, 0), (0, 1), (1, 1), (2, 0), (0, 2), (1, -1), (-1, 1))
            ]
            own[2, 2] = 0
            unlike = [sum(abs(4 * coded[at] - q[at]) for at in ZIGZAG[:k]) for q in quarters[:2]]
            features += map(compand, (4 * np.count_nonzero(own), 4 * run, own.sum(), *unlike))
            mine = (VALUE @ coded)[v], (coded @ VALUE)[u], (SLOPE @ coded)[v], (coded @ SLOPE)[u]
            gaps = [
                compand((border[at] - 4 * part + 64) >> 7)
                for border, at, part in zip(borders, (v, u, v, u), mine, strict=True)
            ]
            features = np.array([*features, *gaps, *map(abs, gaps)])
            active = (self.positions[k] + (features[:, None] * self.first >> 16).sum(axis=0)).clip(0, 4095)
            first = 16 * (1 + state % 2) if k else 0
            index = self.index(active, first)
            coded[u, v] = 2 * index - np.sign(index) * (state % 2) if self.trellis and k else index
            if (index or not k) and k < 63 and self.symbol(active, first + 2 + (abs(index) > (k > 0))):
                break
            run = 0 if index or not k else run + 1
            state = NEXT_STATE[state][index % 2] if self.trellis else 0
        levels = coded.copy()
        levels[0, 0] += dc_prediction
        return levels, (4 * levels, (4 * coded).clip(-1023, 1023))


def two_passes(matrix, x, shifts):
    for shift in shifts:
        x = ((matrix @ x + (1 << shift - 1)) >> shift).clip(-(2**17), 2**17).T
    return x


def place(j, count, side, picks):
    j = min(j, count - 1)
    return 64 * picks[j] if picks is not None and j >= 0 else (2 * j + 1) * (32 * side // count) - 32


def stretched(lines, side, picks):
    places, result = [place(j, len(lines), side, picks) for j in range(len(lines))], []
    for at in range(0, 64 * side, 64):
        j = max([0, *(j for j, each in enumerate(places) if each <= at)])
        share = 0 if j + 1 == len(lines) else max(at - places[j], 0) * 64 // (places[j + 1] - places[j])
        result.append(lines[j] + ((lines[min(j + 1, len(lines) - 1)] - lines[j]) * share >> 6))
    return np.array(result)


def read_block(model, tile, reference, base, step):
    """A block's levels, shaped (DCT blocks down, DCT blocks across, 8, 8). A row block has no reference."""
    h, w, down, across = tile.h, tile.w, tile.down, tile.across
    top, left = (0, 0) if reference is None else (tile.left, tile.top) if tile.turned else (tile.top, tile.left)
    view = reference.T if reference is not None and tile.turned else reference
    offset, stretch = min(max(round(tile.mean * 8 * base / step), -(2**21)), 2**21), 0
    levels, seen = np.zeros((-(-down // 8), -(-across // 8), 8, 8), np.int64), {}
    gain = math.isqrt((h * w << 16) // (down * across)) if down else 0

    def neighbour(y, x):
        if (y, x) in seen or (y < 0 and not top) or (x < 0 and not left):
            return seen.get((y, x), np.zeros((2, 8, 8), np.int64))
        rows = [max(top + ((place(8 * y + i, down, h, None) + 32) >> 6), 0) for i in range(8)]
        cols = [max(left + ((place(8 * x + i, across, w, tile.J) + 32) >> 6), 0) for i in range(8)]
        samples = ((view[np.ix_(rows, cols)] - offset).clip(-(2**19), 2**19) * gain >> 12).clip(-(2**17), 2**17)
        wide = two_passes(COSINES, samples, (12, 14))
        return wide, wide.clip(-1023, 1023) * (np.arange(64).reshape(8, 8) > 0)

    for y, x in np.ndindex(levels.shape[:2]):
        facts = [compand(4 * h // down - 4), compand(4 * w // across - 4), compand(int(4 * step))]
        facts += [4096 * flag for flag in (tile.plane > 0, tile.J is not None, y == 0, x == 0)]
        near = neighbour(y - 1, x), neighbour(y, x - 1), neighbour(y - 1, x - 1)
        levels[y, x], seen[y, x] = model.dct_block(facts, near, (y + top > 0, x + left > 0))
    if reference is not None and down:
        dct_blocks = np.array([[two_passes(COSINES.T, each, (9, 11)) for each in row] for row in levels])
        block = from_dct_blocks(dct_blocks * (2**20 // gain) >> 8)[:down, :across]
        stretch = stretched(stretched(block, h, None).T, w, tile.J).T
    if reference is not None:
        view[top : top + h, left : left + w] = stretch + offset
    return levels


def read_levels(chunk, tiles, sides, flags, base, step):
    """Give each tile its `block`, and those that have one their `row_block`."""
    turned = [tile for tile in tiles if tile.form > 4]
    for tile in turned:
        h, w = tile.w - tile.across, tile.across
        tile.row_block = SimpleNamespace(plane=tile.plane, h=h, w=w, down=h, across=w, J=None, mean=0)
    blocks = [*tiles, *(tile.row_block for tile in turned)]
    if flags & 2:
        blocks = sorted((each for each in blocks if each.down), key=lambda each: (each.down, each.across))
        middles = chunk.field().unpacked().signed(len(blocks))
        found = read_stacks(chunk, [(each.down, each.across) for each in blocks])
        for levels, middle in zip(found, middles, strict=True):
            levels[:, :, 0, 0] += middle
    else:
        model, reference = Model(chunk.read(), flags & 1), np.zeros(sides, np.int64)
        found = [
            read_block(model, each, reference if number < len(tiles) else None, base, step)
            for number, each in enumerate(blocks)
        ]
    for each, levels in zip(blocks, found, strict=True):
        if each.down:
            each.levels = levels
            each.block = from_dct_blocks(idctn(levels, axes=(2, 3), norm="ortho"))[: each.down, : each.across]


def skeleton_part(tile):
    """The page's T."""

    def expander(n, r):
        return dct(np.eye(r), axis=0, norm="ortho").T @ dct(np.eye(n), axis=0, norm="ortho")[:r]

    def k(a, b):
        distance = np.abs(np.subtract.outer(a, b)) / 8
        return (1 + distance) * np.exp(-distance) + 10_000

    h, w, r = tile.h, tile.w, tile.across
    if tile.J is None:
        return expander(h, tile.down).T @ tile.block @ expander(w, r) if r else np.zeros((h, w))
    c = tile.block / np.sqrt(w / r)
    t = c @ np.linalg.solve(k(tile.J, tile.J), k(tile.J, np.arange(w)))
    if tile.I is not None:
        d, a = tile.row_block.block.T / np.sqrt(h / r), c[tile.I]
        ridge = 1 + 1e-10 * np.trace(a @ a.T)
        t[:, np.setdiff1d(np.arange(w), tile.J)] += c @ a.T @ np.linalg.solve(a @ a.T + ridge * np.eye(r), d)
    return t.T if tile.turned else t


def decode(payload, height, width, channels):
    """Clipped, but not rounded."""
    flags, (base, step, threshold) = payload.varint(), struct.unpack("<3e", payload.read(6))
    origin, basis = np.frombuffer(payload.read(channels), np.uint8), payload.int8(channels, channels)
    planes = np.zeros((channels, height + -height % 8, width + -width % 8))
    weights = np.zeros((2, *planes.shape))
    for top in range(0, height, 1024):
        for left in range(0, width, 1024):
            window = np.s_[..., top : top + 1024, left : left + 1024]
            weights[window], chunk = payload.int8(channels, 2).T[..., None, None], payload.field()
            tiles = read_side_info(chunk, *planes[window].shape)
            read_levels(chunk, tiles, planes[window].shape[1:], flags, base, step)
            for tile in tiles:
                thin = sum(np.outer(u, v) / np.linalg.norm(u) for u, v in tile.terms if u.any())
                samples = step * skeleton_part(tile) + base * (tile.mean / 32 + thin)
                planes[window][tile.plane, tile.top :, tile.left :][: len(samples), : samples.shape[1]] = samples
    assert not payload.more()
    return finish_mosaic(planes, weights, threshold, origin, basis, thorough=flags & 1)[:height, :width]
