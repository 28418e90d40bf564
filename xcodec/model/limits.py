# Frozen: released files depend on what this module computes.
"""How much a file may make its reader unpack. A few bytes can claim any size."""

import math

from xcodec.errors import TooLargeError

# The default limit, which admits 350 megapixels of RGB.
MAX_SAMPLES = 1 << 30
MOST_METADATA = 1 << 26
# Real metadata packs less than this well, so a file may hold this many times its own size beyond MOST_METADATA.
METADATA_RATIO = 64


def check_size(shape: tuple[int, ...], limit: int) -> None:
    if (count := math.prod(shape)) > limit:
        size = "×".join(map(str, shape))
        raise TooLargeError(f"{size} is {count:,} samples, over the limit of {limit:,}; raise it with --max-samples")


class Budget:
    """One file's allowance, which all its images share. Each claim is charged before anything is allocated for it.

    With no `max_samples`, the default limit holds only for what is in memory at once, and not for all the samples.
    `metadata` is the bytes that may still be unpacked merely to open and describe the file.
    """

    def __init__(self, max_samples: int | None = MAX_SAMPLES, file_bytes: int = 0) -> None:
        self.max_samples, self._limits_all = max_samples or MAX_SAMPLES, max_samples is not None
        self.metadata = MOST_METADATA * max(1, self.max_samples // MAX_SAMPLES) + METADATA_RATIO * file_bytes
        self._samples = self._source_bytes = 0

    def charge_samples(self, shape: tuple[int, ...]) -> None:
        self._samples += math.prod(shape)
        if self._limits_all:
            check_size(shape, self.max_samples)
            check_size((self._samples,), self.max_samples)

    def charge_metadata(self, length: int) -> None:
        self.metadata -= length
        if self.metadata < 0:
            raise TooLargeError("the metadata of its images is over the limit; raise it with --max-samples")

    def charge_source_header(self, length: int) -> None:
        """A source's header can hold tables, so it may take a byte for each sample that the limit allows."""
        self._source_bytes += length
        if self._source_bytes > max(self.max_samples, MOST_METADATA):
            raise TooLargeError(
                f"its headers and tables take {self._source_bytes:,} bytes, over the limit; raise it with --max-samples"
            )
