# Frozen: released files depend on what this module computes.
"""The transforms along an axis. What a decoder runs here gives the same bits on every machine."""

import enum
import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from xcodec import kernel
from xcodec.model.arrays import Floats, Integers, spans
from xcodec.runtime.caching import cached_property
from xcodec.runtime.immutable import immutable

# The most vectors of a basis, and the longest axis with a DCT. A sample costs that many multiplications.
LONGEST_MATRIX = 1024
# A reflection's scale is √2 to a power of at most this, which gives 2²⁴: all that float32 can resolve.
LARGEST_EXPONENT = 48
# Entries that the wavelet works on at a time, which stay in the cache.
STRIP_ENTRIES = 1 << 15
# The columns of a basis that the kernel builds at a time, and those of a product. Each fills the vector registers.
BASIS_STRIP, PRODUCT_STRIP = 32, 16
# Rows up to this length are too short for vector instructions, so they are lifted as columns.
SHORT_ROW = 48

_lift = kernel.bind("lift_axis", "float32 int int int int int float32 int")
_multiply = kernel.bind("multiply_axis", "float32 float32 int int int int float32 float32")
_reflect = kernel.bind("reflect_basis", "float64 int int int float64 float64")


class Kind(enum.IntEnum):
    NONE = 0
    WAVELET = 1
    PYRAMID = 2  # A wavelet on several axes that splits only the subband that is low on all (Mallat's decomposition).
    DCT = 3
    LEARNED = 4  # A principal-component basis. `info --json` shows these names, so they cannot change.


@immutable
class Reflections:
    """An orthonormal basis as Householder reflections. They store no entry that orthogonality already determines."""

    in_dct: bool  # The basis applies to the axis's DCT coefficients, not to its samples.
    exponents: Integers  # (count,): the tails are in units of √2 to minus this power
    tails: Integers  # (count, length), above the diagonal: each Householder vector after its leading 1

    def matrix(self, rank: int) -> Floats:
        """(length, rank), for a rank of at least the count."""
        count, length = self.tails.shape
        normals = np.ascontiguousarray(np.triu(self.tails, 1) / scales(self.exponents)[:, None])
        np.fill_diagonal(normals, 1)
        basis = np.eye(length, rank)
        _reflect(normals, count, length, rank, basis, np.empty((length, min(rank, BASIS_STRIP))))
        return multiply(cosines(length), _single(basis), 0) if self.in_dct else _single(basis)


@immutable
class Transform:
    """`rank` is the number of coefficients along the axis. `picked` are the indices that the cross chose, if kept."""

    kind: Kind
    length: int
    rank: int
    depth: int = 0
    basis: Reflections | None = None
    picked: Integers | None = None

    @cached_property
    def matrix(self) -> Floats:
        """(length, rank), for a DCT or a principal-component basis."""
        if self.basis:
            return self.basis.matrix(self.rank)
        return np.ascontiguousarray(cosines(self.length)[:, : self.rank])


def scales(exponents: Integers) -> Floats:
    return np.asarray(np.ldexp(np.where(exponents % 2, math.sqrt(2), 1), exponents // 2))


def deepest(length: int) -> int:
    """The number of wavelet levels that leaves one low-pass coefficient."""
    return (length - 1).bit_length()


@lru_cache(8)
def cosines(length: int) -> Floats:
    """(length, length): the orthonormal DCT-II's functions as columns.

    C libraries round `cos` differently, so this sums the Taylor series, whose 12 terms reach float64's precision.
    """
    squares = np.square(np.arange(length + 1) * (math.pi / (2 * length)))
    quarter = np.ones(length + 1)
    for n in range(24, 0, -2):
        quarter = 1 - quarter * squares / (n * (n - 1))
    half = np.concatenate([quarter[:-1], -quarter[:0:-1]])
    turn = _single(np.concatenate([half, -half]) * math.sqrt(2 / length))
    index = np.arange(length, dtype=np.int32)
    matrix = turn[np.outer(2 * index + 1, index) % (4 * length)]
    matrix[:, 0] = _single(np.sqrt([1 / length]))
    matrix.flags.writeable = False
    return matrix


def multiply(matrix: Floats, values: Floats, axis: int) -> Floats:
    """`matrix` times each fibre along `axis`."""
    outer, length, inner = split(values.shape, axis)
    result = np.empty((*values.shape[:axis], len(matrix), *values.shape[axis + 1 :]), np.float32)
    packed = np.empty(PRODUCT_STRIP * length, np.float32)
    if inner > 1 or outer == 1:  # For a single fibre, transposing the matrix would cost more than the product.
        _multiply(matrix, values, outer, len(matrix), length, inner, result, packed)
    else:
        _multiply(values, np.ascontiguousarray(matrix.T), 1, outer, length, len(matrix), result, packed)
    return result


def lift(values: Floats, axis: int, depth: int, *, inverse: bool = False) -> Floats:
    """The CDF 9/7 wavelet, in place, with the low coefficients first."""
    outer, length, inner = split(values.shape, axis)
    if depth and inner == 1 and length <= SHORT_ROW < outer:
        rows = values.reshape(outer, length)
        for part in spans(outer, STRIP_ENTRIES // length):
            rows[part] = lift(rows[part].T.copy(), 0, depth, inverse=inverse).T
        return values
    strip = min(inner, max(STRIP_ENTRIES // length, 64))
    _lift(values, outer, length, inner, depth, inverse, np.empty(length * strip, np.float32), strip)
    return values


def pyramid(values: Floats, depths: dict[int, int], *, inverse: bool = False) -> Floats:
    """The wavelet in place, along the axes in `depths`.

    Each level splits only the subband that is low on all of them.
    """
    levels = range(max(depths.values(), default=0))
    for level in reversed(levels) if inverse else levels:
        sides = [((side - 1) >> min(level, depths.get(axis, 0))) + 1 for axis, side in enumerate(values.shape)]
        corner = values[tuple(map(slice, sides))]
        low = np.ascontiguousarray(corner)
        for axis in sorted(depths, reverse=inverse):
            lift(low, axis, int(level < depths[axis]), inverse=inverse)
        if low is not corner:
            corner[...] = low
    return values


def synthesise(values: Floats, transforms: Sequence[Transform]) -> Floats:
    """From float32 coefficients, which are overwritten, to samples. The matrices come last, since they expand."""
    pyramid(
        values, {axis: each.depth for axis, each in enumerate(transforms) if each.kind == Kind.PYRAMID}, inverse=True
    )
    for axis, each in enumerate(transforms):
        if each.kind == Kind.WAVELET:
            lift(values, axis, each.depth, inverse=True)
    for axis, each in reversed(list(enumerate(transforms))):
        if each.kind >= Kind.DCT:
            values = multiply(each.matrix, values, axis)
    return values


def split(shape: tuple[int, ...], axis: int) -> tuple[int, int, int]:
    return math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :])


def _single(entries: Floats) -> Floats:
    """Rounded to multiples of 2⁻³⁰ first, which keeps slow subnormal numbers out of the products."""
    return np.asarray(np.rint(entries * 2.0**30) / 2.0**30, np.float32)
