"""A Zarr 3 codec that stores each chunk as an `.xca` file. Zarr finds it by its entry point."""

import asyncio
import math
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
from zarr.abc.codec import ArrayBytesCodec
from zarr.core.array_spec import ArraySpec
from zarr.core.buffer import Buffer, NDBuffer
from zarr.core.common import JSON

from xcodec import decoder
from xcodec.errors import DamagedError, OptionError
from xcodec.options import Options
from xcodec.picture import Picture, check_samples
from xcodec.runtime import Runtime

__all__ = ["XcodecCodec"]

_NAME = "xcodec"


@dataclass(frozen=True, kw_only=True)
class XcodecCodec(ArrayBytesCodec):
    """Pass it as `serializer=`, with `compressors=None`.

    Prefer `max_error`, which means the same in every chunk. `psnr` is met by each chunk alone,
    with that chunk's own range, fill values included, as its peak.
    """

    is_fixed_size = False

    max_error: float | None = None
    psnr: float | None = None
    best: bool = False

    def __post_init__(self) -> None:
        Options(self.psnr, self.max_error)
        for name in ("max_error", "psnr"):  # numpy's scalars would not go into JSON.
            if getattr(self, name) is not None:
                object.__setattr__(self, name, float(getattr(self, name)))

    @classmethod
    def from_dict(cls, data: dict[str, JSON]) -> Self:
        configuration: Any = data.get("configuration", {})
        try:
            return cls(**configuration)
        except TypeError as error:
            raise OptionError(f"the codec takes max_error, psnr and best, not {configuration}") from error

    def to_dict(self) -> dict[str, JSON]:
        return {
            "name": _NAME,
            "configuration": {key: value for key, value in asdict(self).items() if value is not None},
        }

    def validate(self, *, shape: tuple[int, ...], dtype: Any, chunk_grid: Any) -> None:
        check_samples(np.zeros((1, 1), dtype.to_native_dtype()))

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        raise NotImplementedError("the size of an encoded chunk depends on its contents")

    async def _encode_single(self, chunk_data: NDBuffer, chunk_spec: ArraySpec) -> Buffer:
        from xcodec import encoder

        # A bare Picture, since a chunk that happens to be four deep has no alpha. Zarr and Dask
        # run chunks side by side, so each gets one thread.
        picture = Picture(np.atleast_2d(chunk_data.as_numpy_array()))
        options = Options(self.psnr, self.max_error, self.best, max_samples=picture.samples.size)
        encoded = await asyncio.to_thread(encoder.encode, picture, options, Runtime())
        return chunk_spec.prototype.buffer.from_bytes(encoded.data)

    async def _decode_single(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        shape, dtype = chunk_spec.shape, chunk_spec.dtype.to_native_dtype()
        samples = (await asyncio.to_thread(decoder.decode, chunk_data.to_bytes(), math.prod(shape), Runtime())).samples
        if samples.shape != (1, 1, *shape)[-max(len(shape), 2) :] or samples.dtype.name != dtype.name:
            raise DamagedError(f"a chunk holds {samples.dtype} of shape {samples.shape}, not {dtype} of shape {shape}")
        return chunk_spec.prototype.nd_buffer.from_numpy_array(samples.reshape(shape))
