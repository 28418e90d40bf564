"""Standard output and error: results, messages and progress bars."""

import json
import math
import os
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any

from xcodec.errors import OutputError
from xcodec.runtime import Progress

# Seconds before a bar appears, so that quick jobs do not flicker.
BAR_DELAY = 0.2


class PipeClosed(BaseException):
    """The reader has gone. This is no fault, and ends the command quietly."""


def text(name: object) -> str:
    """With any bytes that are not UTF-8 written as escapes, which a file's name can have."""
    return str(name).encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")


def line(message: str) -> str:
    """With newlines and terminal controls escaped too."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text(message))


def tell(message: str) -> None:
    """A status line, on standard error."""
    _send(sys.stderr, ("\r\x1b[K" if sys.stderr.isatty() else "") + line(message) + "\n")


def complain(message: str) -> None:
    tell(f"xcodec: {message}")


def show(*lines: str) -> None:
    """A result, on standard output."""
    _send(sys.stdout, "".join(line(each) + "\n" for each in lines))


def show_json(record: Mapping[str, Any]) -> None:
    """JSON has no infinity, so an exact result's PSNR is null."""
    plain = {
        key: None if isinstance(value, float) and not math.isfinite(value) else value for key, value in record.items()
    }
    _send(sys.stdout, json.dumps(plain) + "\n")


def show_bytes(data: bytes) -> None:
    _send(sys.stdout, data)


def _send(stream: IO[str], data: str | bytes) -> None:
    """Unbuffered, so that a failure shows here and not as Python exits."""
    rest = memoryview(
        data.encode(getattr(stream, "encoding", "utf-8"), "backslashreplace") if isinstance(data, str) else data
    )
    try:
        while rest:
            rest = rest[os.write(stream.fileno(), rest) :]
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
