"""`XcodecCodec`, which implements Zarr's codec interface."""

from __future__ import annotations

import asyncio
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from zarr.abc.codec import ArrayBytesCodec, ArrayBytesCodecPartialEncodeMixin

from xcodec.layers import nodata
from xcodec.model.arrays import Array
from xcodec.model.raster import Raster, check_samples
from xcodec.pipeline.patchwork import Patchwork
from xcodec.plugins.chunk_files import RUNTIME
from xcodec.plugins.settings import Settings
from xcodec.plugins.zarr import chunks, workarounds
from xcodec.survey.chunked import band_axis_of

if TYPE_CHECKING:
    from zarr.abc.buffer import Buffer, NDBuffer
    from zarr.abc.store import ByteSetter
    from zarr.core.array_spec import ArraySpec

NAME = "xcodec"


@dataclass(frozen=True, kw_only=True)
class XcodecCodec(Settings, ArrayBytesCodec, ArrayBytesCodecPartialEncodeMixin):
    """Pass it as `serializer=`, with `compressors=None`.

    The targets are those of `xcodec.encode`, and all that are given hold. `max_error` in units and `pointwise_error`
    mean the same everywhere, and hold however the array is written. The others are met by each write to each chunk
    alone, with its own range and sum.

    Samples equal to a `nodata` value or to the array's fill value come back exactly, and so do extreme values far from
    all others. A fill value of 0 can be taken for data that runs smoothly into it, unless `nodata=0` is given.
    `nodata=False` makes every finite sample data.
    """

    is_fixed_size = False

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        configuration = data.get("configuration", {})
        # Stores from release 1 can hold a `best` of any type.
        return cls.from_configuration({**configuration, "best": bool(configuration.get("best"))})

    def to_dict(self) -> dict[str, Any]:
        return {"name": NAME, "configuration": self.configuration | {"best": self.best}}

    def evolve_from_array_spec(self, array_spec: ArraySpec) -> Self:
        """The checks are here because Zarr does not call `validate` inside a shard."""
        if position := workarounds.find_position(self):
            filters = [each for each in position.filters if each["name"] != "transpose"]
            for name in [each["name"] for each in filters if not _widens_integers(each)]:
                self._warn(f"the filter {name} can change values, so the target may not hold for the array's own")
            if position.whole_shards:
                self._warn("with codecs outside the shards, each write codes a whole shard again and the errors add up")
            if not filters:  # Zarr's releases differ on whether `array_spec` has the type before or after a filter.
                self._check(array_spec)
        return self

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        raise NotImplementedError("the size of an encoded chunk depends on its contents")

    async def decode(self, chunks_and_specs: Iterable[tuple[Buffer | None, ArraySpec]]) -> list[NDBuffer | None]:
        workarounds.remember_decoded(batch := list(chunks_and_specs))
        return list(await super().decode(batch))

    async def encode(self, chunks_and_specs: Iterable[tuple[NDBuffer | None, ArraySpec]]) -> list[Buffer | None]:
        batch = list(chunks_and_specs)
        return await self._encode_batch(batch, workarounds.take_decoded([spec for _, spec in batch]))

    async def encode_partial(self, batch_info: Iterable[tuple[ByteSetter, NDBuffer, Any, ArraySpec]]) -> None:
        await asyncio.gather(*(self._write(*item) for item in batch_info))

    # Zarr's fused pipeline calls only these two methods, and does not say which chunk a write replaces.
    async def _decode_single(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        samples = await asyncio.to_thread(lambda: _stored(chunk_data, chunk_spec).to_array(RUNTIME))
        typed = samples.reshape(chunk_spec.shape).astype(chunk_spec.dtype.to_native_dtype(), copy=False)
        return chunk_spec.prototype.nd_buffer.from_numpy_array(typed)

    async def _encode_single(self, chunk_data: NDBuffer, chunk_spec: ArraySpec) -> Buffer | None:
        return (await self._encode_batch([(chunk_data, chunk_spec)], None))[0]

    async def _encode_batch(
        self, batch: list[tuple[NDBuffer | None, ArraySpec]], earlier: list[Buffer | None] | None
    ) -> list[Buffer | None]:
        """Encode chunks that Zarr has merged a write into. `earlier` has them as they were stored, if that is known."""
        if earlier is None:
            self._warn("this codec pipeline hides partial writes, whose errors then add up; write whole chunks, once")
        pairs = zip(earlier or [None] * len(batch), batch, strict=True)
        return await asyncio.gather(*(asyncio.to_thread(self._rewrite, data, *item) for data, item in pairs))

    def _rewrite(self, earlier: Buffer | None, merged: NDBuffer | None, spec: ArraySpec) -> Buffer | None:
        from xcodec.plugins.zarr import writes

        if merged is None:
            return None
        self._check(spec)
        stored = _stored(earlier, spec)
        given = np.asarray(merged.as_numpy_array())
        # The BitRound filter passes floats on as integers with the same bits, so view them as floats again.
        samples = given.astype(given.dtype.name, copy=False).view(stored.background.dtype).reshape(stored.shape)
        return spec.prototype.buffer.from_bytes(chunks.pack(writes.rewrite(stored, samples, self)))

    async def _write(self, place: ByteSetter, value: NDBuffer, selection: Any, spec: ArraySpec) -> None:
        """Add the selected samples to the chunk that is stored at `place`."""
        self._check(spec)
        samples, written = np.full(spec.shape, _background(spec)), np.zeros(spec.shape, bool)
        written[selection] = True
        given, wanted = np.asarray(value.as_numpy_array()), written[selection]
        # Where an orthogonal selection picks a single index, Zarr drops that axis from `value`.
        samples[selection] = given.reshape(wanted.shape) if given.size == wanted.size else given
        earlier = None if written.all() else await place.get(spec.prototype)

        def pack() -> bytes | None:
            from xcodec.plugins.zarr import writes

            stored = _stored(earlier, spec)
            stored = writes.write(stored, samples.reshape(stored.shape), written.reshape(stored.shape), self)
            return None if stored.is_empty and not spec.config.write_empty_chunks else chunks.pack(stored)

        data = await asyncio.to_thread(pack)
        await (place.delete() if data is None else place.set(spec.prototype.buffer.from_bytes(data)))

    def _check(self, spec: ArraySpec) -> None:
        """Raise if xcodec does not hold the sample type, if that type cannot hold `nodata`, or for a bad band axis."""
        samples = np.zeros((1,) * max(len(spec.shape), 1), spec.dtype.to_native_dtype())
        check_samples(samples)
        nodata.named(Raster(samples), self.options.nodata_values)
        band_axis_of(Raster(samples), self.options)

    def _warn(self, message: str) -> None:
        from xcodec.pipeline.targets import is_lossless

        if not is_lossless(self.options.targets):
            warnings.warn(f"xcodec: {message}", stacklevel=2)


def _widens_integers(described: dict[str, Any]) -> bool:
    """Whether a filter is `AsType` to an integer type that holds every value of the array's own."""
    own, stored = (described.get("configuration", {}).get(key) for key in ("decode_dtype", "encode_dtype"))
    integers = all(each and np.dtype(each).kind in "iu" for each in (own, stored))
    return described["name"] == "numcodecs.astype" and integers and np.can_cast(own, stored)


def _background(spec: ArraySpec) -> Array:
    """The fill value, or 0 if a filter has changed the type to one that cannot hold it."""
    dtype = np.dtype(spec.dtype.to_native_dtype().name)
    fill = np.asarray(spec.fill_value)
    if fill.dtype.name == dtype.name:
        return fill.astype(dtype)
    return np.asarray((nodata.held(float(fill), dtype) if fill.dtype.kind in "biuf" else None) or 0, dtype)


def _stored(data: Buffer | None, spec: ArraySpec) -> Patchwork:
    shape, background = spec.shape or (1,), _background(spec)
    return Patchwork.empty(shape, background) if data is None else chunks.unpack(data.to_bytes(), shape, background)
