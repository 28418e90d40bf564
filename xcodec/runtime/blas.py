"""Limits BLAS to one thread during a call, because its rounding depends on the number of threads."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from xcodec.runtime.forks import fork_lock
from xcodec.runtime.immutable import immutable


@immutable
class Library:
    """`swap` sets the thread count and returns the previous one. With `per_thread`, only for the calling thread."""

    path: str
    swap: Callable[[int], int] = field(compare=False)
    per_thread: bool


@dataclass
class Caller:
    """A thread that is inside `serial_blas`: how many times over, and the per-thread counts to restore."""

    depth: int = 0
    saved: dict[Library, int] = field(default_factory=dict)


# `fork_lock` guards these two, so that a child never inherits them half changed.
_callers: dict[int, Caller] = {}
# The counts to restore in the libraries that have one setting for the whole process.
_saved: dict[Library, int] = {}


@contextmanager
def serial_blas() -> Iterator[None]:
    """Limit the libraries that are loaded now. Blocks may nest and overlap, and the last to end restores the counts.

    scipy brings a BLAS of its own, and a method's search imports it in the middle of a call. That one is limited
    when the search starts its work, because the encoder then enters this block again.
    """
    with fork_lock:
        caller = _callers.setdefault(threading.get_ident(), Caller())
        caller.depth += 1
    try:
        with fork_lock:
            # Another thread may be halfway through importing scipy.linalg. Once it has `qr`, its BLAS is loaded.
            for library in _libraries(hasattr(sys.modules.get("scipy.linalg"), "qr")):
                if (count := library.swap(1)) != 1:
                    (caller.saved if library.per_thread else _saved)[library] = count
        yield
    finally:
        with fork_lock:
            caller.depth -= 1
            if not caller.depth:
                _restore(caller.saved)
                del _callers[threading.get_ident()]
            if not _callers:
                _restore(_saved)


def _restore(saved: dict[Library, int]) -> None:
    while saved:
        library, count = saved.popitem()
        library.swap(count)


@cache
def _libraries(scipy_is_loaded: bool) -> list[Library]:
    """The search takes milliseconds. The argument is only the cache's key, so that it is repeated once for scipy."""
    from threadpoolctl import ThreadpoolController

    return [_library(found) for found in ThreadpoolController().select(user_api="blas").lib_controllers]


def _library(found: Any) -> Library:
    if found.internal_api == "mkl":
        return Library(found.filepath, found.dynlib.MKL_Set_Num_Threads_Local, per_thread=True)
    per_thread = found.internal_api == "openblas" and found.threading_layer == "openmp"
    setter = found.set_num_threads
    if found.internal_api == "openblas" and not per_thread:
        # From 3.8, threadpoolctl's setter obeys only the first thread that used it, so OpenBLAS's own is called.
        names = (f"{start}openblas_set_num_threads{end}" for start in ("", "scipy_") for end in ("", "64_", "_64"))
        setter = next((getattr(found.dynlib, name) for name in names if hasattr(found.dynlib, name)), setter)

    def swap(count: int) -> int:
        previous = found.get_num_threads() or count
        if previous != count:
            setter(count)
        return int(previous)

    return Library(found.filepath, swap, per_thread)


def _after_fork() -> None:
    """Only the thread that forked lives on in the child, so the other threads' calls are over."""
    for thread in _callers.keys() - {threading.get_ident()}:
        del _callers[thread]
    if not _callers:
        _restore(_saved)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
