# Frozen: released files depend on what this module computes.
"""What an image was asked to guarantee, and the error that the encoder measured."""

import math
import re
import struct

from xcodec.container.fields import Buffer, Reader, prefixed, varint
from xcodec.errors import DamagedError
from xcodec.runtime.immutable import immutable

# In the order of their codes. `spread_error` is the default's limit on each band's RMS error, in spreads.
OPTIONS = (
    "psnr",
    "max_error",
    "rel_error",
    "pointwise_error",
    "pointwise_floor",
    "mean_error",
    "per_band",
    "spread_error",
)
QUALITY, MEASURED = struct.Struct("<dd"), struct.Struct("<f")
NUMBER = re.compile(rb"\d{1,20}(\.\d{1,30})?(e[-+]\d{1,3})?%?")


@immutable
class Claim:
    """A target as it was `asked` under some `name`, or under none. `measured` is in the same terms, or is NaN."""

    option: str
    name: str
    asked: float | str
    measured: float = math.nan


@immutable
class Record:
    """`max_error` is in the units of the targets."""

    band_axis: int | None
    psnr: float
    max_error: float
    claims: tuple[Claim, ...]

    def pack(self) -> bytes:
        parts = [varint(0 if self.band_axis is None else self.band_axis + 1), QUALITY.pack(self.psnr, self.max_error)]
        for claim in self.claims:
            asked = str(claim.asked).removesuffix(".0")
            parts += [varint(OPTIONS.index(claim.option)), prefixed(claim.name.encode(errors="replace"))]
            parts += [
                prefixed(asked.encode()),
                MEASURED.pack(claim.measured if abs(claim.measured) < 1e38 else math.nan),
            ]
        return b"".join(parts)

    @classmethod
    def read(cls, data: Buffer, ndim: int) -> "Record":
        reader, claims = Reader(data, "the record of guarantees"), []
        axis, quality = reader.varint("the band axis", ndim), QUALITY.unpack(reader.take(QUALITY.size))
        while reader.remaining:
            option, name, text = OPTIONS[reader.varint("an option", len(OPTIONS) - 1)], reader.field(), reader.field()
            if not NUMBER.fullmatch(text):
                raise DamagedError("one of its guarantees is no number")
            asked = text.decode() if text.endswith(b"%") else float(text)
            claims.append(
                Claim(option, name.decode(errors="replace"), asked, *MEASURED.unpack(reader.take(MEASURED.size)))
            )
        return cls(axis - 1 if axis else None, quality[0], quality[1], tuple(claims))
