# Frozen: released files depend on what this module computes.
"""The numerical settings under which all methods run."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from xcodec.errors import TooLargeError
from xcodec.runtime import serial_blas


@contextmanager
def arithmetic() -> Iterator[None]:
    """BLAS on one thread, so that results do not depend on the cores. Methods detect overflow, so numpy keeps quiet."""
    try:
        with serial_blas(), np.errstate(all="ignore"):
            yield
    except MemoryError as error:
        raise TooLargeError("there is not enough memory for an image of this size") from error
