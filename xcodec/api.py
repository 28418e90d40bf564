"""The public `encode` and `decode`. Each loads its side of the codec when it is first called."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

from xcodec.errors import InputError
from xcodec.model.limits import MAX_SAMPLES
from xcodec.model.options import Options, whole
from xcodec.runtime import Runtime, available_cores

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray


def encode(
    array: "ArrayLike",
    psnr: float | None = None,
    *,
    max_error: float | None = None,
    rel_error: float | None = None,
    nodata: float | Literal[False] | None = None,
    best: bool = False,
    method: str = "auto",
    rank: int | None = None,
    greedy: int | None = None,
    blocks: str | None = None,
    jpeg_quality: int | None = None,
    max_samples: int = MAX_SAMPLES,
    threads: int | None = None,
) -> bytes:
    """Compress an array of 1 to 16 axes into the bytes of an `.xca` file.

    The decoded array has at least `psnr` dB, and no sample of it is off by more than `max_error`,
    or by more than the share `rel_error` of the valid range. With none of these, nor a `rank`, the
    target is 32 dB for 8-bit pictures, 40 dB of their own range for other 8-bit data, and 50 dB
    otherwise. The other arguments are the command's options of the same names. `threads` defaults
    to all cores, and does not change the result.

    Samples equal to `nodata` come back exactly, and are outside the PSNR. By default that is a masked
    array's fill value, or an extreme value far from all others. `nodata=False` turns both off.

    In a uint8 or uint16 array shaped (height, width, 2 or 4) or (frames, height, width, 4), the
    last channel is alpha, and is kept exactly.

    Raises `XcodecError` for an array or options that cannot be used.
    """
    from xcodec.model import raster
    from xcodec.pipeline import encoder

    options = Options(psnr, max_error, best, method, rank, greedy, blocks, jpeg_quality, max_samples, nodata, rel_error)
    source = raster.from_array(array)
    if nodata is None:  # A masked array's fill value names all that its mask does, so the mask need not be stored.
        source = replace(source, mask=None)
    return encoder.encode(source, options, _runtime(threads)).data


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


def _runtime(threads: int | None) -> Runtime:
    return Runtime(available_cores() if threads is None else whole("threads", threads))
