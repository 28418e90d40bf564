"""Standard output and error: results, messages and progress bars."""

import math
import os
import select
import sys
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import IO, Any

from xcodec.errors import OutputError
from xcodec.runtime import Progress

FAILED, WRONG_USAGE = 1, 2
# What a shell reports for a process that SIGPIPE ended.
PIPE_CLOSED = 141
# Seconds before a bar appears, so that quick jobs do not flicker.
BAR_DELAY = 0.2
ERASE_LINE = "\r\x1b[K"


class PipeClosed(BaseException):
    """The reader has gone. This is no fault, and ends the command quietly."""


def replace_closed_streams() -> None:
    """Open the null device for each closed standard stream, so that no later file takes its descriptor.

    Reading or writing data still fails. Messages are dropped.
    """
    for number, (name, flags) in enumerate((("stdin", os.O_WRONLY), ("stdout", os.O_RDONLY), ("stderr", os.O_WRONLY))):
        if getattr(sys, name) is None:
            os.dup2(os.open(os.devnull, flags), number)
            os.set_inheritable(number, True)
            setattr(sys, name, os.fdopen(number, "w" if number else "r", closefd=False))


def flush() -> None:
    """Send what click has left in the buffer, or else drop it, so that Python does not try again as it exits."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def text(name: object) -> str:
    """With any bytes that are not UTF-8 written as escapes, which a file's name can have."""
    return str(name).encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")


def line(message: str) -> str:
    """With newlines and terminal controls escaped too."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text(message))


def tell(*lines: str) -> None:
    """Status lines, on standard error."""
    _send(sys.stderr, (ERASE_LINE if sys.stderr.isatty() else "") + "".join(line(each) + "\n" for each in lines))


def complain(message: str) -> None:
    tell(f"xcodec: {message}")


def show(*lines: str) -> None:
    """A result, on standard output."""
    _send(sys.stdout, "".join(line(each) + "\n" for each in lines))


def columns(rows: Sequence[Sequence[str]], left: int) -> list[str]:
    """The lines of a table, in which so many columns are flush left and the rest flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([*map(str.ljust, row[:left], widths), *map(str.rjust, row[left:], widths[left:])]) for row in rows
    ]


def silence_libraries() -> None:
    """Pillow and astropy warn of oddities in files that they read well. The command's own notes say what matters."""
    warnings.simplefilter("ignore", UserWarning)
    warnings.filterwarnings("ignore", module="PIL")


def show_json(record: Mapping[str, Any]) -> None:
    """JSON has no infinity, so an exact result's PSNR is null."""
    import json

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: plain(each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return list(map(plain, value))
        return None if isinstance(value, float) and not math.isfinite(value) else value

    _send(sys.stdout, json.dumps(plain(record)) + "\n")


def show_bytes(data: bytes | memoryview) -> None:
    _send(sys.stdout, data)


def _send(stream: IO[str], data: str | bytes | memoryview) -> None:
    """Unbuffered, so that a failure shows here and not as Python exits."""
    rest = memoryview(
        data.encode(getattr(stream, "encoding", "utf-8"), "backslashreplace") if isinstance(data, str) else data
    )
    try:
        while rest:
            try:
                rest = rest[os.write(stream.fileno(), rest) :]
            except BlockingIOError:  # The flag is shared with other processes, so it is not ours to clear.
                select.select([], [stream], [])
    except BrokenPipeError:
        raise PipeClosed from None
    except OSError as error:
        if stream is not sys.stderr:
            raise OutputError(f"cannot write to standard output: {error.strerror}") from error


def size(count: float) -> str:
    for unit in ("bytes", "kB", "MB"):
        if count < 1000:
            return f"{count:.0f} {unit}" if unit == "bytes" else f"{count:.1f} {unit}"
        count /= 1000
    return f"{count:.2f} GB"


@contextmanager
def progress_bar(*, wanted: bool = True) -> Iterator[Progress | None]:
    """A callback that draws a bar, or None if standard error is no terminal."""
    if not (wanted and sys.stderr.isatty()):
        yield None
        return
    from tqdm import tqdm

    lock = threading.Lock()
    with tqdm(
        leave=False, delay=BAR_DELAY, miniters=0, bar_format="{desc} {bar} {n_fmt}/{total_fmt} [{elapsed}]"
    ) as bar:

        def draw(stage: str, done: int, total: int) -> None:
            with lock:
                bar.total, bar.n = max(total, 1), done
                bar.set_description_str(stage, refresh=False)
                bar.update(0)

        yield draw
