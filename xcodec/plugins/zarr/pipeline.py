"""The other codecs of an array, which decide what reaches this one and whether its promises can hold.

Zarr shows a codec none of them. But it calls `evolve_from_array_spec` from a loop over them, so they are found on the
stack, by identity and under any name. Where they are not, the sample type is checked only at the first write.
"""

import inspect
from dataclasses import dataclass
from typing import Any

from zarr.abc.codec import ArrayArrayCodec
from zarr.codecs import ShardingCodec

# Enough for shards within shards.
MOST_FRAMES = 12


@dataclass(frozen=True)
class Place:
    """`filters` describe those before the codec. With `whole_shards`, other codecs are wrapped round its shards."""

    filters: tuple[dict[str, Any], ...]
    whole_shards: bool


def find(codec: object) -> Place | None:
    """The outermost of Zarr's own frames counts, since those within a shard may hold only that shard's codecs."""
    frame, found = inspect.currentframe(), None
    for _ in range(MOST_FRAMES):
        frame = frame and frame.f_back
        if frame and frame.f_globals.get("__name__", "").startswith("zarr."):
            for value in list(frame.f_locals.values()):
                found = (_within(value, codec) if type(value) is tuple else None) or found
    return found


def _within(codecs: tuple[Any, ...], codec: object) -> Place | None:
    for position, each in enumerate(codecs):
        inner = _within(each.codecs, codec) if isinstance(each, ShardingCodec) else None
        if each is codec or inner:
            filters = tuple(other.to_dict() for other in codecs[:position] if isinstance(other, ArrayArrayCodec))
            if inner:
                return Place(filters + inner.filters, inner.whole_shards or len(codecs) > 1)
            return Place(filters, False)
    return None
