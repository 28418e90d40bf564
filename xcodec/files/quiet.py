"""Holding back a library's log while it reads a file."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def unlogged(name: str) -> Iterator[None]:
    """Only this thread's messages are dropped, and the logger is left as it was."""
    logger, thread = logging.getLogger(name), threading.get_ident()

    def is_anothers(_: logging.LogRecord) -> bool:
        return threading.get_ident() != thread

    logger.addFilter(is_anothers)
    try:
        yield
    finally:
        logger.removeFilter(is_anothers)
