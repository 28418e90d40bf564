"""A small process that removes temporary folders if their maker is killed, as it may be for lack of memory."""

import atexit
import os
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

# Its input ends when the maker does, in whatever way.
PROGRAM = """
import os, sys
for folder in filter(os.path.isdir, sys.stdin.buffer.read().split(b"\\0")[:-1]):
    import shutil
    shutil.rmtree(folder, ignore_errors=True)
"""


def remove_at_exit(folder: Path) -> None:
    with suppress(OSError):  # A job is still worth doing if the system is out of processes.
        pipe = _process().stdin
        assert pipe is not None
        pipe.write(os.fsencode(folder) + b"\0")


@cache
def _process() -> "subprocess.Popen[bytes]":
    """In a session of its own, so that a signal to the whole process group spares it."""
    line, null = [sys.executable, "-I", "-S", "-c", PROGRAM], subprocess.DEVNULL
    process = subprocess.Popen(line, 0, stdin=subprocess.PIPE, stdout=null, stderr=null, start_new_session=True)
    atexit.register(process.communicate)
    return process
