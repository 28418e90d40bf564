"""The C inner loops, through ctypes, which releases the GIL while one runs.

There are two builds of the same sources, portable and AVX2, and they give the same results.
`XCODEC_KERNEL` names a library to load instead, which is how the tests reach each build.
"""

import ctypes
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from xcodec.container.fields import Buffer
from xcodec.errors import DamagedError, KernelError

FOLDER = Path(__file__).parent
SUFFIX = ".dll" if sys.platform == "win32" else ".so"
SCALARS: dict[str, Any] = {"int": ctypes.c_int64, "float": ctypes.c_double}
CACHE_LINE = 64

Function = Callable[..., int]


@cache
def library() -> ctypes.CDLL:
    try:
        if chosen := os.environ.get("XCODEC_KERNEL"):
            return ctypes.CDLL(chosen)
        portable = ctypes.CDLL(str(FOLDER / f"portable{SUFFIX}"))
        return ctypes.CDLL(str(FOLDER / f"avx2{SUFFIX}")) if portable.has_avx2() else portable
    except (OSError, AttributeError) as error:
        raise _unusable(error) from error


def bind(name: str, parameters: str) -> Function:
    """The C function `int64_t name(...)`, which is looked up when first called.

    `parameters` has a word for each: `int` for int64_t, `float` for double, or a numpy type such as
    `float32` for a pointer, which takes a C-contiguous array of that type, or None.
    """
    kinds = parameters.split()
    pointers = [(place, np.dtype(kind)) for place, kind in enumerate(kinds) if kind not in SCALARS]

    @cache
    def function() -> Any:
        prototype = ctypes.CFUNCTYPE(ctypes.c_int64, *(SCALARS.get(kind, ctypes.c_void_p) for kind in kinds))
        try:
            return prototype((name, library()))
        except AttributeError as error:
            raise _unusable(error) from error

    def call(*arguments: Any) -> int:
        if len(arguments) != len(kinds):
            raise TypeError(f"{name} takes {len(kinds)} arguments, not {len(arguments)}")
        values = list(arguments)  # The arrays stay alive in `arguments`.
        for place, dtype in pointers:
            if (array := values[place]) is not None:
                if not (array.dtype == dtype and array.flags.c_contiguous and array.flags.aligned):
                    raise TypeError(
                        f"the kernel takes contiguous {dtype}, not {array.dtype} in strides {array.strides}"
                    )
                values[place] = array.ctypes.data
        return int(function()(*values))

    return call


def memory(length: int) -> np.ndarray[Any, np.dtype[np.uint8]]:
    """Working memory for the kernel, at the start of a cache line."""
    room = np.empty(length + CACHE_LINE, np.uint8)
    return room[-room.ctypes.data % CACHE_LINE :]


def encoded(function: Function, room: int, *arguments: Any) -> bytes:
    """The stream from `function(bytes, length, *arguments)`, which returns its length, or -1 if it needs more room."""
    while True:
        stream = np.empty(room + 64, np.uint8)
        if (length := function(stream, len(stream), *arguments)) >= 0:
            return stream[:length].tobytes()
        room = 4 * len(stream)


def decode(function: Function, what: str, stream: Buffer, *arguments: Any) -> None:
    """Run `function(bytes, length, *arguments)`, which returns below 0 for a stream that no encoder writes."""
    if function(np.frombuffer(stream, np.uint8), len(stream), *arguments) < 0:
        raise DamagedError(f"the stream of {what} does not decode")


def _unusable(error: Exception) -> KernelError:
    return KernelError(
        f"the C kernel does not load ({error}); reinstall xcodec with pip, or run `make kernel` in a clone"
    )
