# Frozen: released files depend on what this module computes.
"""A grid of whole numbers to bytes and back.

Each number has two weighted sums over its coded neighbours, or taps. The sum of their magnitudes is its scale, which
selects its contexts, and the sum of their values is its prediction.
"""

import itertools
import math
from functools import lru_cache

import numpy as np

from xcodec import kernel
from xcodec.container.fields import Buffer, Reader, prefixed, varint
from xcodec.errors import DamagedError
from xcodec.model.arrays import Array, Integers, Mask
from xcodec.runtime.caching import cached_property
from xcodec.runtime.immutable import immutable

# As in kernel/grid.h: the margin at both ends of each row, which also counts the left taps, and that after the last
# row.
MARGIN, RUN = 3, 16
# Every number lies within ±LARGEST, so the difference of two fits in 32 bits.
LARGEST = 1 << 30
# Weights are in units of 1 / UNIT. MOST_WEIGHT bounds each value weight and the sum of a group's scale weights, which
# keeps the kernel's sums from overflowing.
UNIT, MOST_WEIGHT = 256, 1 << 12
# The first slices along the first axis may each have weights of their own.
MOST_GROUPS = 3

GRID = "int64 int32 int32 bool int32 uint16 uint8"
_encode, _decode = kernel.bind("encode_grid", f"uint8 int {GRID}"), kernel.bind("decode_grid", f"uint8 int {GRID}")


@immutable
class Grid:
    """How the numbers of one grid are coded.

    `trellis_coded` numbers are levels of the trellis-coded quantiser. Each entry of `parent_axes` lists axes along
    which index i has the wavelet parent i // 2. `masked` has the grid's shape and is true where no number is coded; a
    trellis-coded grid has no mask.
    """

    shape: tuple[int, ...]
    trellis_coded: bool = False
    parent_axes: tuple[tuple[int, ...], ...] = ()
    masked: Mask | None = None

    @cached_property
    def slots(self) -> dict[int, int]:
        """Which of the kernel's four axes each axis longer than 1 becomes. Any beyond four join the first."""
        axes = [axis for axis, side in enumerate(self.shape) if side > 1]
        slots = (0, 2, 3) if len(axes) == 3 else [max(slot, 0) for slot in range(4 - len(axes), 4)]
        return dict(zip(axes, slots, strict=True))

    @cached_property
    def sides(self) -> tuple[int, ...]:
        return tuple(math.prod(self.shape[axis] for axis, at in self.slots.items() if at == slot) for slot in range(4))

    @cached_property
    def taps(self) -> Integers:
        """(taps, 5): how far back each lies on the four axes, and the axes that are halved first, as bits."""
        masks = (sum({1 << self.slots[axis] for axis in axes if axis in self.slots}) for axes in self.parent_axes)
        parents = [(0, 0, 0, 0, mask) for mask in sorted(set(masks) - {0})]
        return np.array([*_neighbours(tuple(side > 1 for side in self.sides)), *parents], np.int32).reshape(-1, 5)

    def geometry(self, groups: int = 1) -> Integers:
        return np.array([*self.sides, self.trellis_coded, len(self.taps), groups], np.int64)

    def blank(self, dtype: type = np.int32) -> Array:
        """Zeros for the numbers and their margins, as the kernel takes them."""
        return np.zeros(math.prod(self.sides[:3]) * (self.sides[3] + 2 * MARGIN) + RUN, dtype)

    def inside(self, padded: Array) -> Array:
        """The view of the numbers themselves."""
        return padded[:-RUN].reshape(*self.sides[:3], -1)[..., MARGIN:-MARGIN].reshape(self.shape)

    def padded(self, numbers: Array) -> Integers:
        values = self.blank()
        self.inside(values)[...] = numbers
        return values

    def plain_weights(self) -> Integers:
        """(1, 2, MARGIN + taps): equal scale weights, and no prediction."""
        weights = np.zeros((1, 2, MARGIN + len(self.taps)), np.int32)
        weights[0, 0] = UNIT // 2 // weights.shape[2]
        return weights

    def encode(self, values: Integers, weights: Integers) -> bytes:
        """The stream of `padded` values."""
        return kernel.encoded(_encode, 2 * values.size, *self.kernel_arguments(values, weights))

    def decode(self, stream: Buffer, weights: Integers) -> Integers:
        values = self.blank()
        kernel.decode(_decode, "a grid of numbers", stream, *self.kernel_arguments(values, weights))
        return self.inside(values)

    def pack(self, values: Integers, weights: Integers) -> bytes:
        """The stream, after the weights that it needs."""
        return varint(len(weights)) + pack_list(weights.ravel()) + prefixed(self.encode(values, weights))

    def unpack(self, data: Buffer) -> Integers:
        reader = Reader(data, "a grid of numbers")
        shape = reader.varint("the number of groups", MOST_GROUPS, 1), 2, MARGIN + len(self.taps)
        weights = read_list(reader, math.prod(shape)).reshape(shape)
        for_scale, for_values = weights[:, 0], weights[:, 1]
        if (
            for_scale.min() < 0
            or for_scale.sum(axis=1, dtype=np.int64).max() > MOST_WEIGHT
            or np.abs(for_values).max() > MOST_WEIGHT
            or for_values[:, MARGIN:][:, self.taps[:, 4] > 0].any()
        ):
            raise DamagedError("a grid of numbers has weights out of range")
        stream = reader.field_view()
        reader.finish()
        return self.decode(stream, weights)

    def kernel_arguments(self, values: Integers, weights: Integers) -> tuple[Array | None, ...]:
        masked = None if self.masked is None else np.ascontiguousarray(self.masked)
        nonzero = np.zeros(math.prod(self.sides[:3]), np.uint8)
        return self.geometry(len(weights)), self.taps, weights, masked, values, self.blank(np.uint16), nonzero


def pack_list(numbers: Integers, masked: Mask | None = None) -> bytes:
    """A length-prefixed field with a few numbers, too few to justify storing weights."""
    grid = Grid(numbers.shape, masked=masked)
    return prefixed(grid.encode(grid.padded(numbers), grid.plain_weights()))


def read_list(reader: Reader, *shape: int, masked: Mask | None = None) -> Integers:
    grid = Grid(shape, masked=masked)
    return np.ascontiguousarray(grid.decode(reader.field_view(), grid.plain_weights()))


@lru_cache
def _neighbours(present: tuple[bool, ...]) -> list[tuple[int, ...]]:
    """The offsets into earlier rows, the nearest first. `docs/format.md` defines the set."""
    reach = [range(-3, 4) if there else range(1) for there in present]
    near = [
        offset
        for offset in itertools.product(*reach)
        if offset[:3] > (0, 0, 0) and sum(map(abs, offset)) <= (3 if sum(present) > 2 else 4)
    ]
    far = [tuple(back * (at == axis) for at in range(4)) for axis in range(3) if present[axis] for back in (4, 5, 6)]
    return [(*offset, 0) for offset in sorted(near + far, key=lambda offset: (sum(d * d for d in offset), offset))]
