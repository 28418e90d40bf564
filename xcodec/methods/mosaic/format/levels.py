# Frozen: released files depend on what this module computes.
"""A panel's levels to bytes and back: through the level model and the range coder, or as a real JPEG."""

from functools import cache
from typing import Any

import numpy as np

from xcodec import kernel
from xcodec.coding import dct, integers
from xcodec.container.fields import Buffer, Reader, prefixed
from xcodec.methods.mosaic.format.synthesis import square_numbers
from xcodec.methods.mosaic.format.tiles import LARGEST_LEVEL, Steps, Table, alike, squares_of
from xcodec.model.arrays import Array, Integers

# The kernel's `Tables`: log2(1 + size) for sizes in quarters, and the chance for each logit in 64ths.
LOGITS = np.arange(-11 * 64, 11 * 64 + 1) / 64
EXACT_TABLES = np.concatenate([4096 * np.log2(1 + np.arange(1024) / 4), 65536 / (1 + np.exp(-LOGITS))])
TABLES = np.rint(np.concatenate([EXACT_TABLES[:1024].clip(0, 32767), EXACT_TABLES[1024:]])).astype(np.int32)

WALK_PARAMETERS = "uint8 int int int int16 int32 int32 int16 int"
_encode = kernel.bind("encode_mosaic", f"uint8 int {WALK_PARAMETERS} int16")
_decode = kernel.bind("decode_mosaic", f"uint8 int {WALK_PARAMETERS}")


def weights_path(trellis_coded: bool) -> Any:
    return kernel.FOLDER / ("trellis_levels.bin" if trellis_coded else "plain_levels.bin")


@cache
def weights(trellis_coded: bool) -> Integers:
    return np.frombuffer(weights_path(trellis_coded).read_bytes(), "<i2").astype(np.int16)


def empty(blocks: Table) -> Integers:
    """Shaped (squares, 64), with each square's frequencies in reading order."""
    return np.zeros((squares_of(blocks).sum(), 64), np.int16)


def walk_arguments(blocks: Table, levels: Integers, steps: Steps, sides: tuple[int, int]) -> tuple[Any, ...]:
    """For the kernel's walk over a panel of that height and width."""
    # Rows of a power of two would all fall into the same sets of the processor's cache.
    guide = np.zeros((sides[0], sides[1] + 16), np.int32)
    model = TABLES, weights(steps.trellis_coded), steps.trellis_coded
    return blocks.view(np.uint8), len(blocks), guide.shape[1], int(4 * steps.level), levels, guide, *model


def encode(blocks: Table, levels: Integers, steps: Steps, sides: tuple[int, int], trace: Array | None = None) -> bytes:
    return kernel.encoded(_encode, levels.size // 2, *walk_arguments(blocks, levels, steps, sides), trace)


def decode(data: Buffer, blocks: Table, steps: Steps, sides: tuple[int, int]) -> Integers:
    levels = empty(blocks)
    kernel.decode(_decode, "the levels", data, *walk_arguments(blocks, levels, steps, sides))
    return levels


def encode_sheet(blocks: Table, levels: Integers) -> bytes:
    """A JPEG holds small levels only, so each block's middle DC is listed beside it."""
    from xcodec.coding import sheet  # It loads Pillow, which nothing else here needs.

    stacks = [levels[numbers][..., dct.ZIGZAG] for numbers in _stacks(blocks)]
    middles = [np.median(stack[..., 0], axis=(1, 2)).astype(np.int16) for stack in stacks]
    for stack, middle in zip(stacks, middles, strict=True):
        stack[..., 0] -= middle[:, None, None]
    return prefixed(integers.encode([np.zeros(0), *map(integers.fold, middles)])) + sheet.encode(stacks)


def decode_sheet(data: Buffer, blocks: Table) -> Integers:
    from xcodec.coding import sheet

    reader, levels, stacks = Reader(data, "the sheet"), empty(blocks), _stacks(blocks)
    middles = integers.Decoder(reader.field(), len(blocks))
    decoded = sheet.decode(reader.rest(), [(len(numbers), numbers.shape[1], numbers.shape[2]) for numbers in stacks])
    for numbers, stack in zip(stacks, decoded, strict=True):
        stack[..., 0] += middles.signed("the middle DCs", len(stack), LARGEST_LEVEL).astype(np.int16)[:, None, None]
        levels[numbers[..., None], dct.ZIGZAG] = stack
    middles.finish()
    return levels


def _stacks(blocks: Table) -> list[Integers]:
    return [square_numbers(blocks[members]) for members in alike(blocks, "across", "down", among=blocks["down"] > 0)]
