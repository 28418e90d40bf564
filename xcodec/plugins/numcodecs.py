"""xcodec as a numcodecs codec, for Zarr's format 2. numcodecs finds it by its entry point."""

from dataclasses import replace
from typing import Any

import numpy as np

from xcodec.model.limits import MAX_SAMPLES
from xcodec.model.options import Options
from xcodec.model.raster import Raster, check_samples
from xcodec.pipeline import decoder
from xcodec.plugins import chunk_files
from xcodec.plugins.settings import Settings
from xcodec.survey.chunked import band_axis_of

try:
    from numcodecs.abc import Codec
    from numcodecs.compat import ndarray_copy
except ModuleNotFoundError as error:
    raise ModuleNotFoundError('this codec needs numcodecs: pip install "xcodec[zarr]"', name=error.name) from error

__all__ = ["Xcodec"]


class Xcodec(Codec):  # type: ignore[misc]
    """Pass it as an array's only compressor, with no filters. It takes the options of `XcodecCodec`.

    The targets hold for each chunk that it is given. It is never told which samples are new, so a write to a part
    of a chunk codes the rest with loss again. It is not told the fill value either: give that as `nodata`.
    """

    codec_id = "xcodec"

    def __init__(self, **options: Any) -> None:
        self._settings = Settings.from_configuration(options)

    def get_config(self) -> dict[str, Any]:
        return {"id": self.codec_id, **self._settings.configuration}

    def __repr__(self) -> str:
        return f"Xcodec({', '.join(f'{name}={value!r}' for name, value in self._settings.configuration.items())})"

    def encode(self, buf: Any) -> bytes:
        samples = np.atleast_1d(np.frombuffer(buf, np.uint8) if isinstance(buf, bytes) else np.asarray(buf))
        check_samples(samples)
        options = self._settings.options
        if samples.ndim == 1 and samples.dtype == np.uint8:
            # These may be the bytes of anything, such as what a filter has made of the samples.
            options = Options(max_error=0)
        axis = band_axis_of(Raster(samples), options)
        if samples.flags.f_contiguous and not samples.flags.c_contiguous:
            # A codec must give back the same memory, and an .xca file decodes in C order.
            samples, axis = samples.T, None if axis is None else samples.ndim - 1 - axis
        coded = chunk_files.encode(Raster(samples), replace(options, band_axis=axis))
        self._settings.tell(coded.harms)
        return coded.data

    def decode(self, buf: Any, out: Any = None) -> Any:
        samples = decoder.decode_samples(memoryview(buf).cast("B"), MAX_SAMPLES, chunk_files.RUNTIME)
        return ndarray_copy(np.ascontiguousarray(samples), out)
