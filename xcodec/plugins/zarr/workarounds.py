"""Two things that the codec needs to keep its promises, and that Zarr has no supported way to tell it.

The array's other codecs. Some of them defeat the target, and the user must be warned. No method of a codec is given
them, but Zarr calls `evolve_from_array_spec` from a loop over them, so `find_position` reads them off the call stack.
If that fails, there is no warning, and the sample type is checked only at the first write.

The chunk that a write replaces. Samples that were written before must not be coded with loss again. With filters or
compressors, Zarr does not call `encode_partial`. It calls `decode`, merges the new samples in and calls `encode`, all
in one task, so a context variable can carry the old chunks from one call to the next. If that fails, the codec warns.
"""

from __future__ import annotations

import inspect
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from zarr.abc.codec import ArrayArrayCodec
from zarr.codecs import ShardingCodec

if TYPE_CHECKING:
    from zarr.abc.buffer import Buffer
    from zarr.core.array_spec import ArraySpec

# How far up the stack to look. This is enough for shards within shards.
MOST_FRAMES = 12

_decoded: ContextVar[list[tuple[Buffer | None, ArraySpec]] | None] = ContextVar("decoded", default=None)


@dataclass(frozen=True)
class Position:
    """Where a codec stands among an array's codecs."""

    filters: tuple[dict[str, Any], ...]  # The metadata of the filters that run before it
    whole_shards: bool  # Other codecs wrap its shards, so Zarr can only rewrite a shard as a whole


def find_position(codec: object) -> Position | None:
    """The outermost of Zarr's frames decides, because the frames within a shard hold only that shard's codecs."""
    frame, found = inspect.currentframe(), None
    for _ in range(MOST_FRAMES):
        frame = frame and frame.f_back
        if frame and frame.f_globals.get("__name__", "").startswith("zarr."):
            for value in list(frame.f_locals.values()):
                found = (_position_in(value, codec) if type(value) is tuple else None) or found
    return found


def _position_in(codecs: tuple[Any, ...], codec: object) -> Position | None:
    for index, each in enumerate(codecs):
        inner = _position_in(each.codecs, codec) if isinstance(each, ShardingCodec) else None
        if each is codec or inner:
            filters = tuple(other.to_dict() for other in codecs[:index] if isinstance(other, ArrayArrayCodec))
            if inner:
                return Position(filters + inner.filters, inner.whole_shards or len(codecs) > 1)
            return Position(filters, False)
    return None


def remember_decoded(batch: list[tuple[Buffer | None, ArraySpec]]) -> None:
    _decoded.set(batch)


def take_decoded(specs: list[ArraySpec]) -> list[Buffer | None] | None:
    """The stored chunks that this task decoded last, or None if they do not match the chunks to be encoded."""
    batch = _decoded.get() or []
    _decoded.set(None)
    matches = [(spec.shape, spec.dtype) for _, spec in batch] == [(spec.shape, spec.dtype) for spec in specs]
    return [data for data, _ in batch] if matches else None
