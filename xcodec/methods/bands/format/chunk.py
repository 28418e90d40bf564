# Frozen: released files depend on what this module computes.
"""One chunk of a stack to bytes and back, and the samples that it stands for."""

import math
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from xcodec.coding import masks
from xcodec.coding.grid.coder import Grid, pack_list, read_list
from xcodec.container.fields import Buffer, Reader, varint
from xcodec.errors import DamagedError
from xcodec.methods.bands.format.transforms import (
    LARGEST_EXPONENT,
    LONGEST_MATRIX,
    Kind,
    Reflections,
    Transform,
    deepest,
    synthesise,
)
from xcodec.model.arrays import Array, Floats, Integers, cast, partition
from xcodec.runtime.immutable import immutable

# The sample that a value of 0 stands for, and the size of a step.
SCALE = struct.Struct("<dd")
UNIT = struct.Struct("<d")
# Samples finished at a time, which stay in the cache.
FINISHED_SAMPLES = 1 << 15


@immutable
class Means:
    """What each band adds to the origin: `levels` of `unit` each."""

    unit: float
    levels: Integers


@immutable
class StackChunk:
    """Its axes are coded in `order`, and `transforms` are in that order. With `means`, axis 0 holds all the bands."""

    origin: float
    step: float
    order: tuple[int, ...]
    transforms: Sequence[Transform]
    means: Means | None = None
    levels: Buffer = b""

    @property
    def grid(self) -> Grid:
        alone = [(axis,) for axis, each in enumerate(self.transforms) if each.kind == Kind.WAVELET]
        joined = tuple(axis for axis, each in enumerate(self.transforms) if each.kind == Kind.PYRAMID)
        return Grid(tuple(each.rank for each in self.transforms), trellis_coded=True, parent_axes=(*alone, joined))

    @property
    def origins(self) -> Floats:
        """The sample that each value of 0 stands for, with the axes in the coded order."""
        origins = np.array(self.origin)
        if self.means:
            origins = (self.means.levels * self.means.unit + self.origin)[:, None, None].transpose(self.order)
        return np.broadcast_to(origins, [each.length for each in self.transforms])

    def scaled(self, values: Floats, origins: Floats) -> Floats:
        """Unrounded samples, from some of the synthesised values and their origins."""
        exact = np.multiply(values, self.step, dtype=np.float64, order="C")
        exact += origins if self.means else self.origin
        return np.asarray(exact)

    def samples(self, levels: Integers, dtype: np.dtype[Any]) -> Array:
        """With the axes in the coded order."""
        values = synthesise(levels.astype(np.float32, order="C"), self.transforms)
        origins, samples = self.origins, np.empty(values.shape, dtype)
        for part in partition(values.shape, FINISHED_SAMPLES):
            samples[part] = cast(self.scaled(values[part], origins[part]), dtype)
        return samples

    def decode(self, dtype: np.dtype[Any]) -> Array:
        return self.samples(self.grid.unpack(self.levels), dtype).transpose(np.argsort(self.order))

    def pack(self) -> bytes:
        parts = [SCALE.pack(self.origin, self.step), varint(*self.order)]
        if self.means:
            parts += [UNIT.pack(self.means.unit), pack_list(np.diff(self.means.levels, prepend=0))]
        return b"".join([*parts, *map(_pack_transform, self.transforms), self.levels])

    @classmethod
    def read(cls, data: Buffer, shape: tuple[int, ...], *, merged: bool) -> "StackChunk":
        reader = Reader(data, "a chunk of the bands")
        origin, step = SCALE.unpack(reader.take(SCALE.size))
        order = tuple(reader.varint("an axis", len(shape) - 1) for _ in shape)
        unit = UNIT.unpack(reader.take(UNIT.size))[0] if merged else 1
        if not (math.isfinite(origin) and 0 < step < math.inf and 0 < unit < 1e290 and len(set(order)) == len(order)):
            raise DamagedError(f"a chunk has the origin {origin}, the steps {step} and {unit}, and the order {order}")
        means = Means(unit, np.cumsum(read_list(reader, shape[0]), dtype=np.int64)) if merged else None
        transforms = [_read_transform(reader, shape[axis], math.prod(shape) // shape[axis]) for axis in order]
        return cls(origin, step, order, transforms, means, reader.view(reader.remaining))


def pack_basis(basis: Reflections) -> bytes:
    masked = np.tri(*basis.tails.shape, dtype=np.bool_)
    head = varint(len(basis.tails), basis.in_dct)
    return head + pack_list(np.diff(basis.exponents, prepend=0)) + pack_list(basis.tails, masked)


def _pack_transform(transform: Transform) -> bytes:
    if transform.kind < Kind.DCT:
        return varint(transform.kind, transform.depth)
    head = varint(transform.kind, transform.rank)
    if transform.basis is None:
        return head
    if transform.picked is None or len(transform.picked) == transform.length:
        return head + pack_basis(transform.basis) + varint(False)
    picked = np.isin(np.arange(transform.length), transform.picked)
    return head + pack_basis(transform.basis) + varint(True) + masks.encode(picked)


def _read_transform(reader: Reader, length: int, fibres: int) -> Transform:
    kind = Kind(reader.varint("a transform", max(Kind)))
    if kind < Kind.DCT:
        return Transform(kind, length, length, reader.varint("a depth", deepest(length) if kind else 0))
    # With no more vectors than fibres, a matrix has no more entries than the chunk has samples.
    rank = reader.varint("a rank", min(length, fibres, LONGEST_MATRIX), 1)
    if kind == Kind.DCT:
        if length > LONGEST_MATRIX:
            raise DamagedError(f"an axis of {length} is too long for a DCT")
        return Transform(kind, length, rank)
    count, in_dct = (
        reader.varint("the number of reflections", rank, 1),
        reader.varint("the DCT flag", length <= LONGEST_MATRIX),
    )
    exponents = np.cumsum(read_list(reader, count), dtype=np.int64)
    if exponents.min() < 0 or exponents.max() > LARGEST_EXPONENT:
        raise DamagedError("a basis has a scale out of range")
    tails = read_list(reader, count, length, masked=np.tri(count, length, dtype=np.bool_))
    picked = None
    if reader.varint("the flag for picks", 1):
        picked = np.flatnonzero(np.broadcast_to(masks.decode(reader, (length,)), length))
    return Transform(kind, length, rank, 0, Reflections(bool(in_dct), exponents, tails), picked)
