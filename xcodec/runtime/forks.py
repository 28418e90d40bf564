"""Makes `os.fork` wait while another thread is importing a module for xcodec.

xcodec and its libraries import modules in the middle of a call, to start quickly. A child that is forked at that
moment inherits a half-run module, locked by a thread that it does not have, and hangs when it needs the module.

Python has no public way to wait for other threads' imports or to hold new ones back. So this module looks at their
stacks and takes the interpreter's import lock, as `os.fork` itself does. It touches nothing until the process forks.
"""

import _imp
import os
import sys
import threading
import time
from types import FrameType
from typing import Any

# The process does not fork while another thread holds this.
fork_lock = threading.RLock()

# An import could be waiting for the very thread that forks, so the fork goes ahead after this many seconds.
LONGEST_WAIT = 30
POLL_SECONDS = 0.001
# Standard modules with fork hooks of their own, which take this lock before a fork and release it afterwards.
HOOKED_LOCKS = {"logging": "_lock", "concurrent.futures.thread": "_global_shutdown_lock"}


def _is_importing_for_xcodec(frame: FrameType | None) -> bool:
    """Whether a stack, given by its innermost frame, is inside an import that xcodec's code led to."""
    importing = False
    while frame:
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if importing and package == "xcodec":
            return True
        importing, frame = importing or package == "importlib", frame.f_back
    return False


def _another_thread_is_importing() -> bool:
    stacks = sys._current_frames()
    del stacks[threading.get_ident()]
    return any(map(_is_importing_for_xcodec, stacks.values()))


def _hooked_lock(module: str) -> Any:
    """None until the module is imported."""
    return getattr(sys.modules.get(module), HOOKED_LOCKS[module], None)


def _before_fork() -> None:
    not_yet_imported = [module for module in HOOKED_LOCKS if not _hooked_lock(module)]
    fork_lock.acquire()
    deadline = time.monotonic() + LONGEST_WAIT
    # logging's hook may already hold its lock, which the module being imported needs for `getLogger`.
    # Waiting on a condition releases that lock for the time of the wait.
    pause = threading.Condition(_hooked_lock("logging"))
    with pause:
        _imp.acquire_lock()
        while _another_thread_is_importing() and time.monotonic() < deadline:
            _imp.release_lock()
            pause.wait(POLL_SECONDS)
            _imp.acquire_lock()
    # A hook that was registered during the wait is too late to take its lock, but will still release it.
    for lock in filter(None, map(_hooked_lock, not_yet_imported)):
        lock.acquire()


def _after_fork() -> None:
    _imp.release_lock()
    fork_lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork)
