# Frozen: released files depend on what this module computes.
"""An offset for each band, which is added to the prediction so that the band's errors average to zero."""

import math

from xcodec.coding.grid.coder import pack_list, read_list
from xcodec.container.fields import Buffer, Reader
from xcodec.errors import DamagedError
from xcodec.layers.compander import NUMBER, pack_axis, read_axis
from xcodec.model import bands
from xcodec.model.arrays import Floats, Integers
from xcodec.runtime.immutable import immutable


@immutable
class Offsets:
    """Each band along `axis` moves by its level times `unit`."""

    axis: int | None
    unit: float
    levels: Integers

    def column(self, ndim: int) -> Floats:
        """Shaped to broadcast to the samples."""
        return bands.broadcast(self.levels * self.unit, self.axis, ndim)

    def pack(self) -> bytes:
        return pack_axis(self.axis) + NUMBER.pack(self.unit) + pack_list(self.levels)

    @classmethod
    def read(cls, data: Buffer, shape: tuple[int, ...]) -> "Offsets":
        reader = Reader(data, "the offsets")
        axis, (unit,) = read_axis(reader, shape), NUMBER.unpack(reader.take(NUMBER.size))
        if not 0 < unit < math.inf:
            raise DamagedError(f"the offsets have the unit {unit}")
        levels = read_list(reader, bands.count(shape, axis))
        reader.finish()
        return cls(axis, unit, levels)
