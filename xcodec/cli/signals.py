"""Stopping on a signal: first unwind, which ends the workers and removes a half-written file, then die of it.

A shell leaves a loop only if the command died of SIGINT. An exit status of 130 tells it to carry on.
"""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import NoReturn

_received = 0
_held = False


class Stopped(BaseException):
    """A signal asked the command to end."""


def install() -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), _handle)
    report = sys.unraisablehook
    sys.unraisablehook = lambda lost: None if lost.exc_type is Stopped else report(lost)


def _handle(number: int, _frame: FrameType | None) -> None:
    global _received
    _received = number
    if not _held:
        raise Stopped


def check() -> None:
    """Raise `Stopped` again. A finaliser, a C callback or an import can swallow it, or turn it into another error."""
    if _received:
        raise Stopped


@contextmanager
def held() -> Iterator[None]:
    """Put off any signal until the block ends. Processes that start in it never see SIGINT."""
    global _held
    _held = True
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT]) if sys.platform != "win32" else None
    try:
        yield
    finally:
        if mask is not None:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        _held = False
        check()


def die() -> NoReturn:
    if sys.platform != "win32":
        signal.signal(_received, signal.SIG_DFL)
        signal.raise_signal(_received)
    sys.exit(128 + _received)  # A container's first process does not die of its own signals.
