"""The notation and format 1's mosaic, written from docs/format.md alone. It shares no code with the package."""

import io
import lzma
import struct
import zlib
from collections import namedtuple

import imagecodecs
import numpy as np
from PIL import Image
from scipy.fft import dctn, idctn

COLUMNS, EVEN, ROWS = range(3)
Kind = namedtuple("Kind", "size height width down across skeleton row_block thin")
JXL_START = b"\0\0\0\x0cJXL \r\n\x87\n\0\0\0\x14ftypjxl \0\0\0\0jxl "
ZIGZAG = sorted(np.ndindex(8, 8), key=lambda at: (sum(at), at[0] if sum(at) % 2 else at[1]))


class Reader(io.BytesIO):
    def more(self):
        return self.tell() < len(self.getbuffer())

    def varint(self):
        byte = self.read(1)[0]
        return byte if byte < 128 else byte - 128 + 128 * self.varint()

    def varints(self, *shape):
        return np.array([self.varint() for _ in np.ndindex(shape)], np.int64).reshape(shape)

    def signed(self, *shape):
        u = self.varints(*shape)
        return np.where(u % 2, -(u + 1) // 2, u // 2)

    def positions(self):
        return (self.varints(self.varint()) + 1).cumsum() - 1

    def int8(self, rows, columns):
        return np.frombuffer(self.read(rows * columns), np.int8).reshape(rows, columns).astype(float)

    def field(self):
        return Reader(self.read(self.varint()))

    def unpacked(self):
        how, data = self.read(1)[0], self.read()
        if how == 2:
            return Reader(
                lzma.decompress(data, lzma.FORMAT_RAW, filters=[{"id": lzma.FILTER_LZMA2, "dict_size": 2**20}])
            )
        return Reader(zlib.decompress(data, -15) if how == 1 else data)


def to_dct_blocks(x):
    return x.reshape(len(x) // 8, 8, -1, 8).swapaxes(1, 2)


def from_dct_blocks(dct_blocks):
    return dct_blocks.swapaxes(1, 2).reshape(8 * len(dct_blocks), -1)


def kind_of(size, height, width, code, thin):
    if code < 81:
        return Kind(size, height, width, 8 * (code // 9), 8 * (code % 9), EVEN, 0, thin)
    rank, rows, row_block = (code - 81) // 4 + 1, (code - 81) // 2 % 2, (code - 81) % 2
    return Kind(size, height, width, width if rows else height, rank, ROWS if rows else COLUMNS, row_block, thin)


def sides(kind):
    """The page's (h, w)."""
    return (kind.width, kind.height) if kind.skeleton == ROWS else (kind.height, kind.width)


def read_mask(integers, n, rank):
    bits = np.unpackbits(integers.varints(n // 8).astype(np.uint8))
    bits[[(2 * k + 1) * n // (2 * rank) for k in range(rank)]] ^= 1
    assert bits.sum() == rank
    return np.flatnonzero(bits)


def read_groups(integers, channels, height, width):
    """A chunk's tiles, each a dict, as a sorted list of (kind, tiles)."""
    groups, split = {}, set()
    for size in (64, 32):
        places = [(c, y, x) for c in range(channels) for y in range(0, height, size) for x in range(0, width, size)]
        places = [(c, y, x) for c, y, x in places if size == 64 or (c, y - y % 64, x - x % 64) in split]
        codes = {place: integers.varint() for place in places}
        split = {place for place in places if codes[place] == 1}
        whole = [place for place in places if place not in split]
        thins, means = integers.varints(len(whole)), integers.signed(len(whole)).cumsum()
        for (c, y, x), thin, mean in zip(whole, thins, means, strict=True):
            kind = kind_of(size, min(size, height - y), min(size, width - x), codes[c, y, x], thin)
            groups.setdefault(kind, []).append({"place": (c, y, x), "mean": mean})
    groups = sorted(groups.items())
    for kind, tiles in groups:
        h, w = sides(kind)
        for tile in tiles if kind.row_block else []:
            tile["I"] = read_mask(integers, h, kind.across)
        for tile in tiles if kind.skeleton != EVEN else []:
            tile["J"] = read_mask(integers, w, kind.across)
    for kind, tiles in groups:
        for name, length in (("u", kind.height), ("v", kind.width)):
            for tile in tiles:
                tile[name] = integers.signed(kind.thin, length).cumsum(axis=1)
    assert not integers.more()
    return groups


def read_levels(chunk):
    """The atlas's levels, shaped (DCT blocks down, DCT blocks across, 8, 8)."""
    escapes = chunk.field().unpacked()
    positions = escapes.positions()
    jpeg = imagecodecs.jpegxl_decode_jpeg(JXL_START + chunk.read()) if chunk.varint() else chunk.unpacked().read()
    pixels = np.asarray(Image.open(io.BytesIO(jpeg)), float)
    levels = np.rint(dctn(to_dct_blocks(pixels - 128), axes=(2, 3), norm="ortho") / 8)
    down, across = levels.shape[:2]
    for position, value in zip(positions, escapes.signed(len(positions)), strict=True):
        level, dct_block = divmod(position, down * across)
        levels[divmod(dct_block, across) + ZIGZAG[level]] = value
    assert not escapes.more()
    return levels


def read_stacks(chunk, shapes):
    """The levels of blocks of these shapes, each shaped (DCT blocks down, DCT blocks across, 8, 8)."""
    shapes = [(-(-down // 8), -(-across // 8)) for down, across in shapes]
    if not shapes:
        return []
    lengths = {tall: sum(across for down, across in shapes if down == tall) for tall, _ in shapes}
    atlas, wide, found = read_levels(chunk), min(32, max(lengths.values())), {}
    assert atlas.shape[1] == wide
    for tall in sorted(lengths, reverse=True):
        cuts = -(-lengths[tall] // wide)
        strip, atlas = np.hstack(np.split(atlas[: tall * cuts], cuts)), atlas[tall * cuts :]
        for number, (down, across) in enumerate(shapes):
            if down == tall:
                found[number], strip = strip[:, :across], strip[:, across:]
    assert not len(atlas)
    return [found[number] for number in range(len(shapes))]


def read_blocks(chunk, groups):
    """Give each tile its block B, and its row block R if it has one."""
    blocks = []
    for kind, tiles in groups:
        stacks = [("B", kind.down, kind.across)] if kind.down else []
        stacks += [("R", sides(kind)[1] - kind.across, kind.across)] if kind.row_block else []
        blocks += [(tile, *stack) for stack in stacks for tile in tiles]
    for (tile, name, down, across), levels in zip(
        blocks, read_stacks(chunk, [each[2:] for each in blocks]), strict=True
    ):
        tile[name] = from_dct_blocks(idctn(levels, axes=(2, 3), norm="ortho"))[:down, :across]


def interpolator(points, n):
    """The page's F."""

    def k(a, b):
        distance = np.abs(np.subtract.outer(a, b)) / 8
        return (1 + distance) * np.exp(-distance) + 1

    return np.linalg.solve(k(points, points), k(points, np.arange(n)))


def expander(n, r):
    """The page's E."""
    if n == r:
        return np.eye(n)
    u, _, vt = np.linalg.svd(interpolator((np.arange(r) + 0.5) * n / r - 0.5, n), full_matrices=False)
    return u @ vt


def skeleton_part(kind, tile):
    """The page's T."""
    (h, w), r = sides(kind), kind.across
    if kind.skeleton == EVEN:
        return expander(h, kind.down).T @ tile["B"] @ expander(w, r) if r else np.zeros((h, w))
    c = tile["B"] / np.sqrt(w / r)
    t = c @ interpolator(tile["J"], w)
    if kind.row_block:
        d, a = tile["R"].T / np.sqrt(h / r), c[tile["I"]]
        ridge = 1 + 1e-10 * np.trace(a @ a.T)
        t[:, np.setdiff1d(np.arange(w), tile["J"])] += c @ a.T @ np.linalg.solve(a @ a.T + ridge * np.eye(r), d)
    return t.T if kind.skeleton == ROWS else t


def noise(plane, t, shifts):
    (height, width), total = plane.shape, 0
    for y, x in shifts:
        padded = np.pad(plane, ((8 - y, 8 + (y - height) % 8), (8 - x, 8 + (x - width) % 8)), "symmetric")
        c = dctn(to_dct_blocks(padded), axes=(2, 3), norm="ortho")
        c[..., 0, 0] = 0
        kept = from_dct_blocks(idctn(c * np.maximum(0, 1 - c**2 / t**2), axes=(2, 3), norm="ortho"))
        total = total + kept[8 - y :, 8 - x :][:height, :width]
    return total / len(shifts)


def estimates(plane, t, shifts):
    """The page's fine and coarse."""
    cells = plane.reshape(len(plane) // 4, 4, -1, 4).mean(axis=(1, 3))
    coarse = noise(cells, t / 4, [(1, 5), (3, 1), (5, 7), (7, 3)])
    for _ in range(2):
        n = coarse.shape[1]
        coarse = np.array([np.interp((np.arange(4 * n) + 0.5) / 4 - 0.5, np.arange(n), row) for row in coarse]).T
    return noise(plane, t, shifts), coarse


def decode_mosaic(payload, height, width, channels):
    """Clipped, but not rounded."""
    base, atlas = struct.unpack("<2f", payload.read(8))
    basis = payload.int8(channels, channels)
    planes = np.zeros((channels, height + -height % 8, width + -width % 8))
    weights = np.zeros((2, *planes.shape))
    for top in range(0, height, 1024):
        for left in range(0, width, 1024):
            window = np.s_[..., top : top + 1024, left : left + 1024]
            weights[window] = payload.int8(channels, 2).T[..., None, None]
            chunk = payload.field()
            groups = read_groups(chunk.field().unpacked(), *planes[window].shape)
            read_blocks(chunk, groups)
            assert not chunk.more()
            for kind, tiles in groups:
                for tile in tiles:
                    terms = zip(tile["u"], tile["v"], strict=True)
                    thin = sum(np.outer(u, v) / np.linalg.norm(u) for u, v in terms if u.any())
                    samples = atlas * skeleton_part(kind, tile) + base * (tile["mean"] / 32 + thin)
                    c, y, x = tile["place"]
                    planes[window][c, y : y + kind.height, x : x + kind.width] = samples
    assert not payload.more()
    return finish_mosaic(planes, weights, 0.56 * atlas, 128, basis)[:height, :width]


def finish_mosaic(planes, weights, threshold, origin, basis, thorough=False):
    six, three = [(1, 5), (2, 2), (3, 7), (5, 1), (6, 6), (7, 3)], [(2, 6), (4, 4), (6, 2)]
    sixteen = [(y, (3, 1, 2, 0)[y % 4] + x) for y in range(8) for x in (0, 4)]
    for c, plane in enumerate(planes):
        fine, coarse = estimates(plane, threshold, [sixteen, six, three][(c > 0) + (not thorough)])
        plane -= (weights[0, c] * fine + weights[1, c] * coarse) / 64
    return (origin + np.einsum("cyx,cj->yxj", planes, basis) / 127).clip(0, 255)
