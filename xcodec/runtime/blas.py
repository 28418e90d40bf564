"""Holding BLAS to one thread during a call, since its rounding depends on the count, and then letting it go.

threadpoolctl finds the libraries. Its setter is passed over for OpenBLAS, because from version 3.8 it obeys only the
first thread that used it, while calls here overlap and end in any order.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

# The one module that xcodec imports during a call and that brings a BLAS of its own.
LATE_MODULE = "scipy.linalg"


@dataclass(frozen=True)
class Library:
    """`swap` sets the count and returns the former setting. With `per_thread`, only for the thread that calls it."""

    path: str
    swap: Callable[[int], int]
    per_thread: bool


class Hold:
    """One thread's calls, and the settings of its own that they put aside."""

    def __init__(self) -> None:
        self.depth = 0
        self.former: dict[Library, int] = {}


_lock = threading.RLock()
_holds: dict[int, Hold] = {}
_former: dict[Library, int] = {}
_libraries: dict[str, Library] = {}
_modules_seen = 0


@contextmanager
def serial_blas() -> Iterator[None]:
    """Most libraries have one setting for the process, which is given back when the last thread leaves."""
    with _lock:
        hold = _holds.setdefault(threading.get_ident(), Hold())
        hold.depth += 1
    try:
        _limit()
        yield
    finally:
        with _lock:
            hold.depth -= 1
            if not hold.depth:
                _restore(hold.former)
                del _holds[threading.get_ident()]
            if not _holds:
                _restore(_former)


def is_held() -> bool:
    return threading.get_ident() in _holds


def _limit() -> None:
    with _lock:
        if _holds:
            hold = _holds.get(threading.get_ident())
            for library in _loaded():
                if library.per_thread and not hold:
                    continue
                if (count := library.swap(1)) != 1:
                    (hold.former if hold and library.per_thread else _former)[library] = count


def _restore(former: dict[Library, int]) -> None:
    while former:
        library, count = former.popitem()
        library.swap(count)


def _loaded() -> list[Library]:
    """The search takes milliseconds, so it is made again only after an import."""
    global _modules_seen
    if len(sys.modules) != _modules_seen:
        from threadpoolctl import ThreadpoolController

        if LATE_MODULE not in sys.modules and _ImportWatch not in sys.meta_path:
            sys.meta_path.insert(0, _ImportWatch)
        _modules_seen = len(sys.modules)
        for found in ThreadpoolController().select(user_api="blas").lib_controllers:
            _libraries.setdefault(found.filepath, _library(found))
    return list(_libraries.values())


def _library(found: Any) -> Library:
    if found.internal_api == "mkl":
        return Library(found.filepath, found.dynlib.MKL_Set_Num_Threads_Local, per_thread=True)
    per_thread = found.internal_api == "openblas" and found.threading_layer == "openmp"
    setter = found.set_num_threads
    if found.internal_api == "openblas" and not per_thread:
        names = (f"{start}openblas_set_num_threads{end}" for start in ("", "scipy_") for end in ("", "64_", "_64"))
        setter = next((getattr(found.dynlib, name) for name in names if hasattr(found.dynlib, name)), setter)

    def swap(count: int) -> int:
        former = found.get_num_threads() or count
        if former != count:
            setter(count)
        return int(former)

    return Library(found.filepath, swap, per_thread)


class _ImportWatch:
    """Limits the late module's BLAS as soon as it is loaded, if a call is running. It does nothing else.

    It stays on `sys.meta_path`, since taking it off could make an import in another thread skip a finder.
    """

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, _target: ModuleType | None = None, /) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name == LATE_MODULE else None
        if spec:
            loader: Any = spec.loader
            execute = loader.exec_module

            def execute_and_limit(module: ModuleType) -> None:
                del loader.exec_module
                execute(module)
                _limit()

            loader.exec_module = execute_and_limit
        return spec


def _after_fork() -> None:
    """Only the thread that forked lives on in the child, so the others' calls are over."""
    for thread in _holds.keys() - {threading.get_ident()}:
        del _holds[thread]
    if not _holds:
        _restore(_former)
    _lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_after_fork)
