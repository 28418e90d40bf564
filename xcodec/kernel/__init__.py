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

from xcodec.errors import DamagedError, KernelError
from xcodec.wire import Buffer

FOLDER = Path(__file__).parent
SUFFIX = ".dll" if sys.platform == "win32" else ".so"
SCALARS = {"int": ctypes.c_int64, "float": ctypes.c_double}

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

    def call(*arguments: Any) -> int:
        try:
            function = getattr(library(), name)
        except AttributeError as error:
            raise _unusable(error) from error
        function.restype = ctypes.c_int64
        return int(function(*(_argument(kind, value) for kind, value in zip(kinds, arguments, strict=True))))

    return call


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


def _argument(kind: str, value: Any) -> object:
    if kind in SCALARS:
        return SCALARS[kind](value)
    if value is not None and not (value.dtype == kind and value.flags.c_contiguous and value.flags.aligned):
        raise TypeError(f"the kernel takes contiguous {kind}, not {value.dtype} with strides {value.strides}")
    return ctypes.c_void_p(None if value is None else value.ctypes.data)


def _unusable(error: Exception) -> KernelError:
    return KernelError(
        f"the C kernel does not load ({error}); reinstall xcodec with pip, or run `make kernel` in a clone"
    )
