# Frozen: released files depend on what this module computes.
"""A chunk's side information to bytes and back: all that is stored for its tiles, except their levels."""

import numpy as np

from xcodec.coding import integers, numbers
from xcodec.container.fields import Reader, prefixed
from xcodec.errors import DamagedError
from xcodec.methods.mosaic.format.tiles import SMALL_TILE, TILE, SideInfo, Table, coding_order, parents, uniform_tiles
from xcodec.model.arrays import Integers, Mask

# A tile's form. The two after ROWS are COLUMNS and ROWS with a row block.
NO_BLOCK, EVEN, FULL, COLUMNS, ROWS = range(5)
LAST_FORM = ROWS + 2
# Limits on the terms of a thin cross and on their entries, under which a running sum fits in 32 bits.
LARGEST_THIN, LARGEST_VALUE = 16, 1 << 24
LINES = np.arange(TILE)


def forms(tiles: Table) -> Integers:
    full = (tiles["down"] == tiles["height"]) & (tiles["across"] == tiles["width"])
    crosses = COLUMNS + tiles["transposed"] + 2 * tiles["row_block"]
    return np.where(tiles["picked"], crosses, np.where(tiles["down"] > 0, EVEN + full, NO_BLOCK))


def pack(info: SideInfo, shape: tuple[int, ...]) -> bytes:
    """`shape` is the chunk's (planes, height, width)."""
    tiles, large = info.tiles, uniform_tiles(shape, TILE)
    split = np.isin(np.arange(len(large)), parents(tiles[tiles["size"] < TILE], shape))
    form = forms(tiles)
    even, picked = tiles[form == EVEN], tiles[form >= COLUMNS]
    lists = [
        (split, large["plane"] > 0),
        (form, _kinds(tiles)),
        (np.column_stack([even["down"], even["across"]]) // 8 - 1, 2 * _kinds(even)[:, None] + [0, 1]),
        (_swap_digits(picked["across"]), _kinds(picked)),
        (tiles["thin"][form <= FULL], _kinds(tiles[form <= FULL])),
        (integers.fold(np.diff(tiles["mean"][_has_mean(tiles)], prepend=0)), _kinds(tiles[_has_mean(tiles)])),
    ]
    for name in ("cols", "rows"):
        used, start, kinds = _skeletons(tiles, name)
        lists.append((integers.fold(tiles[name][used] - start), kinds))
    changes = integers.fold(np.diff(info.vectors, prepend=0)[_entries(tiles)])
    together = prefixed(numbers.encode([*lists, (changes, 0 * changes)])) + prefixed(b"")
    if not changes.size:
        return together
    # Tables and charts repeat whole vectors, which only a general compressor sees.
    return min(prefixed(numbers.encode(lists)) + prefixed(integers.encode([changes])), together, key=len)


def unpack(reader: Reader, shape: tuple[int, ...]) -> SideInfo:
    lists, large = numbers.Decoder(reader.field()), uniform_tiles(shape, TILE)
    tiles, split = large, lists.take("the splits", large["plane"] > 0, 1) > 0
    if split.any():
        small = uniform_tiles(shape, SMALL_TILE)
        tiles = np.concatenate([large, small])[coding_order(large, small, split, shape)]
    _read_shapes(lists, tiles)
    with_mean = _has_mean(tiles)
    means = np.cumsum(integers.unfold(lists.take("the means", _kinds(tiles[with_mean]), 4 * LARGEST_VALUE)))
    if np.abs(means).max(initial=0) > LARGEST_VALUE:
        raise DamagedError("a tile's mean is out of range")
    tiles["mean"][with_mean] = means
    for name in ("cols", "rows"):
        used, start, kinds = _skeletons(tiles, name)
        if not len(start):
            continue
        picks = np.zeros(used.shape, np.int64)
        picks[used] = start + integers.unfold(lists.take("the picks' moves", kinds, 2 * TILE))
        side = tiles["width" if name == "cols" else "height"][:, None]
        if ((np.diff(picks, prepend=-1) <= 0) | (picks >= side))[used].any():
            raise DamagedError("a skeleton's indices do not ascend within their tile")
        tiles[name] = picks
    entries, packed = _entries(tiles), reader.field()
    changes = np.zeros(entries.shape, np.int32)
    if packed:
        listed = integers.Decoder(packed, int(entries.sum()))
        changes[entries] = listed.signed("the thin vectors", int(entries.sum()), LARGEST_VALUE)
        listed.finish()
    else:
        changes[entries] = integers.unfold(lists.take("the thin vectors", changes[entries], 2 * LARGEST_VALUE))
    lists.finish()
    return SideInfo(tiles, np.cumsum(changes, axis=2, dtype=np.int32) * entries)


def _read_shapes(lists: numbers.Decoder, tiles: Table) -> None:
    form = lists.take("the tiles' forms", _kinds(tiles), LAST_FORM)
    even, full, picked = form == EVEN, form == FULL, form >= COLUMNS
    tiles["picked"], tiles["transposed"], tiles["row_block"] = picked, picked & (form % 2 == 0), form > ROWS
    turned = tiles["transposed"] > 0
    tiles["height"][turned], tiles["width"][turned] = tiles["width"][turned], tiles["height"][turned]
    sides = 8 + 8 * lists.take("the even ranks", 2 * _kinds(tiles[even])[:, None] + [0, 1], TILE // 8 - 1)
    codes = lists.take("the ranks", _kinds(tiles[picked]), TILE - 1)
    tiles["down"], tiles["across"] = tiles["height"] * (full | picked), tiles["width"] * full
    tiles["down"][even], tiles["across"][even] = sides.T
    tiles["across"][picked] = ranks = _swap_digits(codes)
    too_large = (tiles["down"] > tiles["height"]) | (tiles["across"] > tiles["width"])
    if too_large.any() or ((ranks == 0) | (ranks >= np.minimum(tiles["height"], tiles["width"])[picked])).any():
        raise DamagedError("a tile has a rank that its sides do not allow")
    tiles["thin"][~picked] = lists.take("the thin ranks", _kinds(tiles[~picked]), LARGEST_THIN)


def _swap_digits(ranks: Integers) -> Integers:
    """Swap the two octal digits, so that multiples of 8, the usual ranks, get the smallest codes."""
    return ranks % 8 * 8 + ranks // 8


def _kinds(tiles: Table) -> Integers:
    """Each tile's context: whether it is beyond the first plane, and whether it is small."""
    return np.asarray((tiles["plane"] > 0) + 2 * (tiles["size"] < TILE))


def _has_mean(tiles: Table) -> Mask:
    return np.asarray((tiles["thin"] > 0) | (tiles["row_block"] > 0))


def _skeletons(tiles: Table, name: str) -> tuple[Mask, Integers, Integers]:
    """Which entries of `cols` or `rows` are in use; and for each, its prediction (the even pick) and its context."""
    ranks = tiles["across"] * tiles["picked" if name == "cols" else "row_block"]
    used = ranks[:, None] > LINES
    tile, line = np.nonzero(used)
    side, rank = tiles["width" if name == "cols" else "height"][tile], ranks[tile]
    return used, (2 * line + 1) * side // (2 * rank), np.minimum((rank - 1) // 8, 3) + 4 * (tiles["plane"][tile] > 0)


def _entries(tiles: Table) -> Mask:
    """Which entries of the thin vectors lie within their tiles."""
    sides = np.repeat(np.column_stack([tiles["height"], tiles["width"]]), tiles["thin"], axis=0)
    return np.asarray(sides[:, :, None] > LINES)
