# Frozen: released files depend on what this module computes.
"""A chunk's levels to bytes and back, through the context model and the range coder; and from a JPEG atlas."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from xcodec import kernel
from xcodec.coding import dct, integers
from xcodec.container.fields import Buffer, Reader
from xcodec.methods.mosaic.format.synthesis import dct_block_numbers
from xcodec.methods.mosaic.format.tiles import LARGEST_LEVEL, Steps, Table, alike, dct_block_counts
from xcodec.model.arrays import Array, Integers

# The kernel's `Tables`: log2(1 + magnitude) for 1024 magnitudes in quarters, in units of 2⁻¹² and at most 32767; and
# the probability for each logit from −11 to 11 in 64ths, in units of 2⁻¹⁶.
LOGITS = np.arange(-11 * 64, 11 * 64 + 1) / 64
EXACT_TABLES = np.concatenate([4096 * np.log2(1 + np.arange(1024) / 4), 65536 / (1 + np.exp(-LOGITS))])
TABLES = np.rint(np.concatenate([EXACT_TABLES[:1024].clip(0, 32767), EXACT_TABLES[1024:]])).astype(np.int32)

SCAN_PARAMETERS = "uint8 int int int int16 int32 int32 int16 int"
_encode = kernel.bind("encode_mosaic", f"uint8 int {SCAN_PARAMETERS} int16")
_decode = kernel.bind("decode_mosaic", f"uint8 int {SCAN_PARAMETERS}")


def weights_path(trellis_coded: bool) -> Path:
    return kernel.FOLDER / ("trellis_levels.bin" if trellis_coded else "plain_levels.bin")


@cache
def weights(trellis_coded: bool) -> Integers:
    return np.frombuffer(weights_path(trellis_coded).read_bytes(), "<i2").astype(np.int16)


def empty(blocks: Table) -> Integers:
    """Zeros shaped (DCT blocks, 64). Each DCT block's frequencies are in reading order."""
    return np.zeros((dct_block_counts(blocks).sum(), 64), np.int16)


def scan_arguments(blocks: Table, levels: Integers, steps: Steps, sides: tuple[int, int]) -> tuple[Any, ...]:
    """The kernel's `Chunk`, for a chunk of that height and width."""
    # Rows of a power of two would all fall into the same sets of the processor's cache.
    reference = np.zeros((sides[0], sides[1] + 16), np.int32)
    model = TABLES, weights(steps.trellis_coded), steps.trellis_coded
    return blocks.view(np.uint8), len(blocks), reference.shape[1], int(4 * steps.level), levels, reference, *model


def encode(blocks: Table, levels: Integers, steps: Steps, sides: tuple[int, int], trace: Array | None = None) -> bytes:
    return kernel.encoded(_encode, levels.size // 2, *scan_arguments(blocks, levels, steps, sides), trace)


def decode(data: Buffer, blocks: Table, steps: Steps, sides: tuple[int, int]) -> Integers:
    levels = empty(blocks)
    kernel.decode(_decode, "the levels", data, *scan_arguments(blocks, levels, steps, sides))
    return levels


def decode_atlas(data: Buffer, blocks: Table) -> Integers:
    """A JPEG holds small levels only, so each block's median DC is listed beside it."""
    from xcodec.coding import atlas  # It loads Pillow, which nothing else here needs.

    reader, levels, stacks = Reader(data, "the atlas"), empty(blocks), atlas_stacks(blocks)
    medians = integers.Decoder(reader.field(), len(blocks))
    decoded = atlas.decode(reader.rest(), [(len(numbers), numbers.shape[1], numbers.shape[2]) for numbers in stacks])
    for numbers, stack in zip(stacks, decoded, strict=True):
        stack[..., 0] += medians.signed("the median DCs", len(stack), LARGEST_LEVEL).astype(np.int16)[:, None, None]
        levels[numbers[..., None], dct.ZIGZAG] = stack
    medians.finish()
    return levels


def atlas_stacks(blocks: Table) -> list[Integers]:
    """The `dct_block_numbers` for each shape of block."""
    return [dct_block_numbers(blocks[members]) for members in alike(blocks, "across", "down", among=blocks["down"] > 0)]
