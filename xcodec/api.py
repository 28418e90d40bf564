"""The public functions. Each loads its side of the codec when it is first called."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import IO, TYPE_CHECKING, Any, Literal

from xcodec.errors import InputError
from xcodec.model.limits import MAX_SAMPLES
from xcodec.model.options import Options, whole
from xcodec.model.targets import Asked
from xcodec.runtime import Runtime, available_cores

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

    from xcodec.model.raster import Raster
    from xcodec.pipeline.opened import OpenArray


def encode(
    array: "ArrayLike",
    psnr: Asked = None,
    *,
    max_error: Asked = None,
    rel_error: Asked = None,
    pointwise_error: Asked = None,
    pointwise_floor: Asked = None,
    mean_error: Asked = None,
    per_band: bool = False,
    band_axis: int | None = None,
    nodata: Sequence[float] | float | Literal[False] | None = None,
    chunks: Sequence[int] | None = None,
    best: bool = False,
    fast: bool = False,
    method: str = "auto",
    rank: int | None = None,
    greedy: int | None = None,
    blocks: str | None = None,
    jpeg_quality: int | None = None,
    max_samples: int = MAX_SAMPLES,
    threads: int | None = None,
) -> bytes:
    """Compress an array of 1 to 16 axes into the bytes of an `.xca` file.

    All the targets that are given hold:

    - `psnr`: the least peak signal-to-noise ratio, in dB.
    - `max_error`: the most that any sample may change. `"0.5%"`, or `rel_error=0.005`, is that
      share of the range.
    - `pointwise_error`: the most that a sample may change, as a share of its own size, such as
      `0.01` or `"1%"`. Samples smaller than `pointwise_floor` are held to that share of the floor.
    - `mean_error`: the most that samples may change on average. `"1%"` is that share of their mean
      size, and keeps zeros exact.

    With `per_band`, each target holds in every slice along `band_axis`. A mapping such as
    `{"band3": 0, "*": 0.5}` gives some bands their own. With no target and no `rank`, 8-bit pictures
    get 32 dB, other 8-bit data 40 dB of its own range, and the rest 50 dB. The default also keeps
    each band's RMS error within a quarter of its spread. A target that erases a band gives a warning.

    Samples equal to a `nodata` value come back exactly, and are outside the targets. So do a masked
    array's masked samples, extreme values far from all others, and a background of one value.
    `nodata=False` turns that off. In a uint8 or uint16 array shaped (height, width, 2 or 4) or
    (frames, height, width, 4), the last channel is alpha, and is kept exactly.

    The other arguments are the command's options of the same names. `threads` defaults to all
    cores, and does not change the result.

    Raises `XcodecError` for an array or options that cannot be used.
    """
    max_samples = whole("the sample limit", max_samples)
    given = {name: value for name, value in locals().items() if name not in ("array", "threads")}
    from xcodec.pipeline import encoder

    options = Options(**given)
    encoded = encoder.encode(_raster(array, options), options, _runtime(threads))
    _warn(encoded.harms)
    return encoded.data


def save(file: "str | os.PathLike[str] | IO[bytes]", source: Any, psnr: Asked = None, **options: Any) -> None:
    """Compress an array into an `.xca` file, a chunk at a time, so that it may be larger than memory.

    `source` is anything with a shape and slicing, such as a memmap or an array of h5py, Zarr or
    Dask. The options are those of `encode`, but there is no limit on the samples unless
    `max_samples` is given. A file at the path is replaced only once the new one is complete.
    """
    import inspect

    import numpy as np

    from xcodec.model.sliced import Sliced
    from xcodec.pipeline import encoder
    from xcodec.runtime.sinks import sink_for

    inspect.signature(encode).bind(source, psnr, **options)
    runtime = _runtime(options.pop("threads", None))
    settings = Options(psnr, max_samples=options.pop("max_samples", None), **options)
    lazy = (
        not isinstance(source, np.ndarray | np.generic) and hasattr(source, "shape") and hasattr(source, "__getitem__")
    )
    sliced = Sliced(source) if lazy else None
    raster = _raster(source, settings) if sliced is None else replace(_raster(sliced, settings), nodata=sliced.fill)
    with sink_for(file) as sink:
        report = encoder.encode_to(sink, raster, settings, runtime)
    _warn(report.harms)


def open(
    file: "str | os.PathLike[str] | IO[bytes]",
    name: str | None = None,
    *,
    max_samples: int | None = None,
    threads: int | None = None,
) -> "OpenArray":
    """An array in an `.xca` file, which is decoded only where it is indexed.

    `file` is a path, or a binary file that has `seek` and `read`. `name` picks one of the result's
    `names`, in a file of several arrays. The result takes numpy's basic indexing, works from
    several threads, can be pickled, and is a context manager.

    One index may select at most 2^30 samples. `max_samples` replaces that limit, and then also
    limits the whole file.
    """
    from xcodec.pipeline.opened import OpenArray

    limit = None if max_samples is None else whole("the sample limit", max_samples)
    return OpenArray(file, name, limit, None if threads is None else whole("threads", threads))


def decode(
    data: bytes | bytearray | memoryview, *, max_samples: int = MAX_SAMPLES, threads: int | None = None
) -> "NDArray[Any]":
    """The array in an `.xca` file's bytes, with the shape and dtype that it was encoded from.

    Raises `XcodecError` if the file is foreign, truncated, damaged, newer than this xcodec, or
    larger than `max_samples`.
    """
    from xcodec.pipeline import decoder

    max_samples = whole("the sample limit", max_samples)
    try:
        view = memoryview(data).cast("B")
    except TypeError as error:
        raise InputError(f"decode takes the bytes of a file, not {type(data).__name__}") from error
    return decoder.decode_samples(view, max_samples, _runtime(threads))


def _raster(array: object, options: Options) -> "Raster":
    from xcodec.model.raster import from_array

    raster = from_array(array)
    # A masked array's fill value names all that its mask does, so the mask need not be stored.
    mask = None if options.nodata is None else raster.mask
    return replace(raster, mask=mask, measured=raster.is_picture and raster.samples.itemsize > 1)


def _warn(harms: list[str]) -> None:
    for harm in harms:
        warnings.warn(f"xcodec: {harm}", stacklevel=3)


def _runtime(threads: int | None) -> Runtime:
    return Runtime(available_cores() if threads is None else whole("threads", threads))
